"""The acceleration in the self-consistent field, -(q/m) (E + v x B) . grad_v f, in a stage."""

from __future__ import annotations

from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.terms.discrete import StepLimits
from sgdg_mpi.terms.lorentz.coupled_flow import CoupledFlow
from sgdg_mpi.terms.lorentz.electrodes import Electrodes
from sgdg_mpi.terms.lorentz.force import LorentzForce


class FieldFlow(CoupledFlow):
    """The acceleration of one species under a Runge-Kutta scheme.

    The field changes during a step, so the step's limits include the field's rate of change and
    the plasma frequency.
    """

    def __init__(
        self, problem: Problem, species: Species, force: LorentzForce, ratio: float
    ) -> None:
        super().__init__(problem, species, force, ratio)
        self._lorentz = force
        self._electrodes = Electrodes(problem)
        self.timelines = self._electrodes.timelines
        for axis in self.axes:
            if "inflow" in axis.ends:
                raise problem.refuse(
                    f"domain.{axis.name}.boundary",
                    "a velocity axis that the self-consistent field acts along cannot be `inflow`: "
                    "use `zero` or `reflecting` and a range on which f dies out, or `field: none`",
                )

    def limits(self, since: float, until: float) -> StepLimits:
        field = self._lorentz.field
        assert field
        limits = super().limits(since, until)
        rates = field.rates
        if field.walls.is_timed:
            of_walls = field.walls.field_bound(self._electrodes.slopes(since, until))
            rates = [rate + of_walls for rate in rates]
        return limits._replace(
            growth=self._by_axis(rates),
            rate=field.peak_frequency,
            frequency=limits.frequency + field.mean_frequency,
        )

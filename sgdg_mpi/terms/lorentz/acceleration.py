"""The acceleration in the self-consistent field, -(q/m) (E + v x B) . grad_v f."""

from __future__ import annotations

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import DIRECTIONS, Problem, Species
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.walls import WalledPoisson
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import StepLimits
from sgdg_mpi.terms.lorentz.coupled_flow import CoupledFlow
from sgdg_mpi.terms.lorentz.electrodes import Electrodes


class LorentzForce(Coupling):
    """The components of the field as coefficients, for all species. Its model has computed them."""

    def __init__(self, problem: Problem, field: ElectricField) -> None:
        magnetic = [DIRECTIONS.index(name[1]) for name in field.components if name[0] == "B"]
        super().__init__(problem, field.electric, magnetic)
        self.field = field

    def compute(self, f: Floats, register: int) -> Floats:
        return self.field.values


class FieldFlow(CoupledFlow):
    """The acceleration of one species."""

    def __init__(self, problem: Problem, species: Species, force: LorentzForce) -> None:
        super().__init__(problem, species, force)
        self._lorentz, self._electrodes = force, Electrodes(problem)
        self.timelines = self._electrodes.timelines
        for axis in self.axes:
            if "inflow" in axis.ends:
                raise problem.refuse(
                    f"domain.{axis.name}.boundary",
                    "a velocity axis that the self-consistent field acts along cannot be `inflow`: "
                    "use `zero` or `reflecting` and a range on which f dies out, or `field: none`",
                )

    def limits(self, since: float, until: float) -> StepLimits:
        field, limits = self._lorentz.field, super().limits(since, until)
        rates = field.rates
        if field.is_timed and isinstance(field, WalledPoisson):
            of_walls = field.field_bound(self._electrodes.slopes(since, until))
            rates = [rate + of_walls for rate in rates]
        return limits._replace(
            growth=self._by_axis(rates),
            rate=field.peak_frequency,
            frequency=limits.frequency + field.mean_frequency,
        )

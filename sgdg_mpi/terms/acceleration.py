"""The acceleration in the self-consistent field, -(q/m) E . grad_v f."""

from __future__ import annotations

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.terms.coupled_flow import CoupledFlow
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import StepLimits


class ElectricForce(Coupling):
    """The components of E as coefficients, for all species. The field model has computed them."""

    def __init__(self, problem: Problem, field: ElectricField) -> None:
        super().__init__(problem, problem.positions)
        self.field = field

    def compute(self, f: Floats, register: int) -> Floats:
        return self.field.values


class FieldFlow(CoupledFlow):
    """The acceleration of one species, whose charge over its mass is `ratio`."""

    def __init__(
        self, problem: Problem, species: Species, ratio: float, force: ElectricForce
    ) -> None:
        axes = {k: species.axes[k] for k in range(problem.positions, 2 * problem.positions)}
        for axis in axes.values():
            if axis.boundary == "inflow":
                raise problem.refuse(
                    f"domain.{axis.name}.boundary",
                    "a velocity axis that the self-consistent field acts along cannot be `inflow`: "
                    "use `zero` and a range on which f dies out, or `field: none`",
                )
        super().__init__(problem.grid.degree, force, axes, ratio)
        self._force = force

    def limits(self, since: float, until: float) -> StepLimits:
        field = self._force.field
        return (
            super()
            .limits(since, until)
            ._replace(
                growth=self._by_axis(field.rates),
                rate=field.peak_frequency,
                frequency=field.mean_frequency,
            )
        )

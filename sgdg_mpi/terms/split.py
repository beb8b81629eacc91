"""The terms of a split step that move particles: free streaming, and the kick of all fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.coupled_flow import CoupledFlow
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.source import Projection

_SHIFT = 2.0  # the work of a shift, in sweeps, for each stage of a kick


class TotalForce(Coupling):
    """The force on a unit charge: the self-consistent field plus the `given` ones, by component.

    A backward kick is a forward one with the force reversed, so that it damps jumps too.
    """

    def __init__(self, problem: Problem, field: ElectricField | None) -> None:
        super().__init__(problem, problem.positions)
        self.field, self.axes = field, problem.axes[: problem.positions]
        self._time, self._sign = 0.0, 1.0
        self.given: dict[int, Formula] = {}
        for index, axis in enumerate(self.axes):
            formula = problem.external_field.get(axis.name, Formula.constant(0))
            if problem.potential is not None:
                formula -= differentiate(problem.potential, axis.name, axis.length)
            if formula.number != 0:
                self.given[index] = formula
        self._projections = {i: Projection(each, self.axes) for i, each in self.given.items()}
        self.exists = bool(field or self.given)

    def bind(self, subdomain: Subdomain) -> None:
        super().bind(subdomain)
        self._given_at = {index: each.on(self.space) for index, each in self._projections.items()}

    def take(self, time: float, sign: float = 1.0) -> None:
        """Refresh, with the present self-consistent field and the given ones of `time`."""
        self._time, self._sign = time, sign
        self.refresh(np.empty(0), 0)

    def compute(self, f: Floats, register: int) -> Floats:
        values = np.zeros((self.positions, len(self.space), self.space.element_size))
        if self.field:
            np.multiply(self.field.values, self._sign, out=values)
        for index, at in self._given_at.items():
            values[index] += at(self._sign, self._time)
        return values


class Streaming(DiscreteTerm):
    """Free streaming, -v . grad_x f, which a split step takes as a shift along each position."""

    def __init__(self, positions: int) -> None:
        self._positions = positions

    def work(self, space: Space) -> float:
        return _SHIFT * self._positions


class Kick(CoupledFlow):
    """One species' acceleration by the total force. `ratio` is its charge over its mass.

    With one position that is a shift along the velocity. With more, it is sweeps.
    """

    def __init__(
        self, problem: Problem, species: Species, force: TotalForce,
        given: Sequence[tuple[str, Formula, Timeline]],
    ) -> None:  # fmt: skip
        self.ratio, self.is_shift = species.charge / species.mass, problem.positions == 1
        axes = {k: species.axes[k] for k in range(problem.positions, 2 * problem.positions)}
        super().__init__(problem.grid.degree, force, axes, self.ratio)
        self.timelines = [(key, timeline) for key, _, timeline in given]
        self._shapes = [
            (key, shape, force.axes)
            for key, formula, timeline in given
            for shape in Projection(formula, force.axes).specimens(timeline, problem.time.end)
        ]

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes

    def extend(self, chain: Chain) -> None:
        if not self.is_shift:
            super().extend(chain)

    def work(self, space: Space) -> Floats | float:
        return _SHIFT if self.is_shift else super().work(space)

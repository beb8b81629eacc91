"""The terms of a split step that move particles: free streaming, kicks and turns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species, Wall
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import cross_product
from sgdg_mpi.models.vlasov import given_electric_field, given_magnetic_field
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.lorentz.coupled_flow import CoupledFlow
from sgdg_mpi.terms.lorentz.electrodes import Electrodes
from sgdg_mpi.terms.lorentz.gyration import GyrationTerm
from sgdg_mpi.terms.magnitudes import timeline_of
from sgdg_mpi.terms.source import Projection

_SHIFT = 2.0  # the work of a shift, in sweeps, for each stage of a kick
_WIDEST_TURN = 0.5  # radians: its shears carry a particle up to 3% further out than it ends


class TotalForce(Coupling):
    """The force on a unit charge: the self-consistent field plus the `given` ones, by component.

    A backward kick is a forward one with the force reversed, so that it damps jumps too. A given B
    is part of it, unless that is `uniform` in space and so can be taken by shifts, which know no
    closed end.
    """

    def __init__(self, problem: Problem, field: ElectricField | None) -> None:
        electric: dict[int, Formula] = {}
        for direction, formula in given_electric_field(problem):
            electric[direction] = electric.get(direction, Formula.constant(0)) + formula
        self.given = {k: each for k, each in sorted(electric.items()) if each.number != 0}
        magnetic, self.uniform = given_magnetic_field(problem), {}
        is_uniform = all(each.names <= {"t"} for each in magnetic.values())
        if is_uniform and not problem.has_closed_velocities:
            magnetic, self.uniform = {}, magnetic
        super().__init__(problem, max(problem.positions - 1, *self.given, 0) + 1, [*magnetic])
        self.given |= dict(enumerate(magnetic.values(), self.electric))
        self.field, self.axes = field, problem.axes[: problem.positions]
        self._time, self._sign = 0.0, 1.0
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
        values = np.zeros((len(self.peaks), len(self.space), self.space.element_size))
        if self.field:
            np.multiply(self.field.values, self._sign, out=values[: self.positions])
        for index, at in self._given_at.items():
            values[index] += at(self._sign, self._time)
        return values


class Streaming(DiscreteTerm):
    """Free streaming, -v . grad_x f, which a split step takes as a shift along each position."""

    def __init__(self, positions: int) -> None:
        self._positions = positions

    def work(self, space: Space) -> float:
        return _SHIFT * self._positions


class Emission(DiscreteTerm):
    """What one species streams in from: the `outside` value at each wall that has one."""

    def __init__(self, problem: Problem, species: Species) -> None:
        key, axes, end = problem.key_of(species, "inflow"), species.axes, problem.time.end
        self.outside: dict[Wall, Projection] = {}
        self.timelines, self._shapes = [], []
        for wall in product(range(problem.positions), range(2)):
            if (formula := species.outside(*wall)) is not None:
                timeline = timeline_of(formula, axes, end)
                self.outside[wall] = Projection(formula, axes)
                self.timelines += [(key, timeline)]
                self._shapes += [
                    (key, f, axes) for f in self.outside[wall].specimens(timeline, end)
                ]

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes


class Kick(CoupledFlow):
    """One species' acceleration by the total force.

    With one position, no B and no closed end, that is a shift along each velocity of `shifted`.
    Otherwise it is sweeps.
    """

    def __init__(
        self, problem: Problem, species: Species, force: TotalForce,
        given: Sequence[tuple[str, Formula, Timeline]],
    ) -> None:  # fmt: skip
        super().__init__(problem, species, force)
        needs_sweeps = bool(force.magnetic) or problem.has_closed_velocities
        self.is_shift = problem.positions == 1 and not needs_sweeps
        self.shifted = sorted({*force.given, *[0] * bool(force.field)}) if self.is_shift else []
        self.timelines = [(key, timeline) for key, _, timeline in given]
        self.timelines += Electrodes(problem).timelines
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
        return _SHIFT * len(self.shifted) if self.is_shift else super().work(space)


class ShearRotation(GyrationTerm):
    """One species' gyration in a B that is uniform in space, exactly, by shifts.

    A rotation is three shears (Paeth, Graphics Interface 1986), and each is a shift along one
    velocity by a distance that is linear in another.
    """

    def shears(self, duration: float, time: float) -> Iterator[tuple[int, int, float]]:
        """The direction of each shear, that of the velocity which it goes by, and its slope.

        They turn about each direction in turn, and in the reverse order give the adjoint.
        """
        for direction, component in self.field.items():
            (i, j, _), _ = cross_product(direction)
            angle = self.ratio * duration * float(component(t=np.float64(time)))
            count = max(math.ceil(abs(angle) / _WIDEST_TURN), 1)
            outer, inner = math.tan(angle / count / 2), -math.sin(angle / count)
            yield from [(i, j, outer), (j, i, inner), (i, j, outer)] * count

    def work(self, space: Space) -> float:
        return _SHIFT * len(self.field)

"""Maxwell's equations in a vacuum, E_t = c^2 curl B and B_t = -curl E, by upwind DG.

Along each axis, a transverse component of E pairs with the transverse component of B that is
perpendicular to it, such as Ey with Bz along x. Each pair carries two waves, of speeds c and -c.
Their upwind flux is the central flux plus a penalty, of strength c, on both components' jumps.

`fields.light` uses `Curls` to add this right-hand side in each Runge-Kutta stage.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from sgdg_mpi.config.problem import DIRECTIONS, Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import flux
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule


class _Term(NamedTuple):
    """The component `target` gains `scale` times an operator on the component `source`.

    The operator is -d/d(axis) with the central flux, or if `is_penalty` the penalty of strength 1
    on the jumps along the axis.
    """

    target: int
    source: int
    axis: int
    is_penalty: bool
    scale: float


class Curls:
    """The right-hand side for the field `components` on periodic `axes`.

    The caller holds copies of all patches that it needs, so nothing here communicates.

    After `bind`, `registers` holds the numbered copies of the field that a time scheme works on.
    Each has the shape (components, elements, element size).
    """

    def __init__(
        self, degree: int, axes: Sequence[Axis], components: Sequence[str], light_speed: float
    ) -> None:
        self._count = len(components)
        self.terms = list(_terms(len(axes), components, light_speed))
        self._schedules = {}
        for axis, is_penalty in {(term.axis, term.is_penalty) for term in self.terms}:
            speed, penalty = (0.0, 1.0) if is_penalty else (1.0, 0.0)
            factor = flux(degree, speed, penalty, periodic=True)
            chain = Chain()
            chain.add(Kronecker({axis: factor}, 1 / axes[axis].length))
            self._schedules[axis, is_penalty] = Schedule(chain)

    def bind(self, space: Space, registers: int) -> None:
        """Move to another grid of positions, on which all registers start as 0."""
        subdomain = Subdomain.alone(space)
        arena = Arena(subdomain, registers, self._count, temporaries=0)
        self._offsets = arena.offsets
        self.registers = [arena.state(i) for i in range(registers)]
        self._operators = {key: Operator(s, subdomain, arena) for key, s in self._schedules.items()}

    def add(self, source: int, target: int, scale: float) -> None:
        """Add `scale` times the right-hand side of register `source` to register `target`."""
        read = self._offsets[source]
        written = self._offsets[target]
        for term in self.terms:
            operator = self._operators[term.axis, term.is_penalty]
            at = written[term.target]
            factor = scale * term.scale
            operator.apply(read[term.source], at, at, factor, shift=0.0, keep=1.0, time=0.0)


def _terms(axes: int, components: Sequence[str], c: float) -> Iterator[_Term]:
    """Yield the terms that couple each pair E_i and B_k along the third direction."""
    for i, axis, k in permutations(range(3)):
        pair = f"E{DIRECTIONS[i]}", f"B{DIRECTIONS[k]}"
        if axis < axes and all(name in components for name in pair):
            e, b = map(components.index, pair)
            sign = 1 if (axis - i) % 3 == 1 else -1  # Levi-Civita's symbol of (i, axis, k)
            yield _Term(e, b, axis, is_penalty=False, scale=-sign * c * c)
            yield _Term(b, e, axis, is_penalty=False, scale=-sign)
            yield from (_Term(each, each, axis, is_penalty=True, scale=c) for each in (e, b))

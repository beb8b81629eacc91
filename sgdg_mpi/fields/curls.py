"""Maxwell's equations in a vacuum, E_t = c^2 curl B and B_t = -curl E, by upwind DG.

Along each axis, a transverse component of E pairs with the transverse component of B that is
perpendicular to it, such as Ey with Bz along x. Each pair carries two waves, of speeds c and -c.
Their upwind flux is the central flux plus a penalty, of strength c, on both components' jumps.

`fields.light` uses `Curls` for this right-hand side in each Runge-Kutta stage.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import DIRECTIONS, Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import flux
from sgdg_mpi.sweeps.operator import Operator, OperatorSum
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

    def bind(self, space: Space) -> None:
        """Move to another grid of positions."""
        subdomain = Subdomain.alone(space)
        arena = Arena(subdomain, states=2, species=self._count, temporaries=0)
        self._field, self._change = arena.state(0), arena.state(1)
        operators = {key: Operator(each, subdomain, arena) for key, each in self._schedules.items()}
        read, written = arena.offsets
        self._sum = OperatorSum(
            [
                (operators[term.axis, term.is_penalty], read[term.source], written[term.target])
                for term in self.terms
            ]
        )

    def __call__(self, field: Floats, of_curls: float, of_penalty: float) -> Floats:
        """Return the right-hand side, with these factors on its central part and on its penalty.

        `field` and the result have the shape (components, elements, element size). The next call
        overwrites the result.
        """
        self._field[:] = field
        self._change[:] = 0
        self._sum.add(
            tuple([t.scale * (of_penalty if t.is_penalty else of_curls) for t in self.terms])
        )
        return self._change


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

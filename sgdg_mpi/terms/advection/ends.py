"""The flux of a given flow through the two ends of its axis, which is always upwind.

Within the box any penalty on a jump is consistent, since the true solution has none. At an end
where the flow leaves, the solution does differ from the outside value, and only the penalty |a|
gives the flux a u. But |a| need not be a sum of products, so each end takes the first of these
ways that applies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.faces import Face
from sgdg_mpi.approximation.products.pointwise import MOST_AXES, tiles_of
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.formulas.products import Product, merge
from sgdg_mpi.formulas.sampling import finite
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.coefficients import on_face
from sgdg_mpi.terms.discrete import Outflow
from sgdg_mpi.terms.magnitudes import Peak
from sgdg_mpi.terms.source import Projection


class Way(Enum):
    """How the penalty |a| is formed on one face of the box."""

    SIGN = auto()  # a keeps its sign, so |a| has the same products and costs nothing
    MODULUS = auto()  # a is one product, and |a| is one more
    POINTS = auto()  # |a| is taken at Gauss points on the face
    INNER = auto()  # the penalty is that within the box


@dataclass(frozen=True)
class End:
    """One face of the box, at the `side` 0 or 1 of an axis. `speed` is the velocity on it."""

    side: int
    way: Way
    speed: Sequence[Product] = ()
    sign: int = 0

    @property
    def normal(self) -> int:
        """The outward normal along the axis: -1 or 1."""
        return 2 * self.side - 1

    @property
    def formula(self) -> Formula:
        """The velocity on the face, as one formula."""
        return combine("+", [Formula.constant(0), *(product.formula for product in self.speed)])


def choose_end(
    products: Sequence[Product], peak: Peak, axes: Sequence[Axis], index: int, side: int,
    timeline: Timeline, until: float, is_cut_off: bool,
) -> End:  # fmt: skip
    """How to upwind the velocity `products` at this end of the axis `index`, up to t = `until`.

    The solution at a cut-off in velocity must be negligible, so that is not worth the Gauss points.
    """
    speed = on_face(products, axes[index], side)
    lowest, highest = Peak(speed, axes).extremes(timeline, 0, until)
    noise = 1e-9 * peak.over(timeline, 0, until)
    if lowest >= -noise or highest <= noise:
        return End(side, Way.SIGN, speed, 1 if highest > -lowest else -1)
    if len(speed := merge(speed)) == 1:
        return End(side, Way.MODULUS, speed)
    spatial = frozenset().union(*(product.formula.names for product in speed)) - {"t"}
    return End(side, Way.INNER if is_cut_off or len(spatial) > MOST_AXES else Way.POINTS, speed)


def at_gauss_points(
    end: End, axes: Sequence[Axis], index: int, outside: Formula | None, subdomain: Subdomain
) -> Outflow:
    """The boundary term of `Way.POINTS`, which turns the central flux into the upwind one.

    It is (|a| u + (a n - |a|) outside) / 2. The function that this returns is collective.
    """
    face, others = Face(subdomain, index, end.side), [*axes[:index], *axes[index + 1 :]]
    speed = end.normal / (2 * axes[index].length) * end.formula
    across = [k for k, axis in enumerate(others) if axis.name in speed.names]
    groups = list(tiles_of(face.space, across, face.own))
    given = None if outside is None else Projection(outside, others).on(face.space)
    has_mean = bool(len(subdomain.elements)) and subdomain.elements[0] == 0
    points = {tiles.levels: np.ix_(*tiles.points) for tiles in groups}

    def sample(levels: tuple[int, ...], time: float) -> tuple[Floats, Floats]:
        spans = zip((others[k] for k in across), points[levels], strict=True)
        a = finite(speed, t=np.array(time), **{s.name: s.lower + s.length * x for s, x in spans})
        return abs(a), a - abs(a)

    steady = cache(lambda levels: sample(levels, 0.0))

    def add(source: Floats, target: Floats, scale: float, time: float) -> float:
        inner, outer = face.trace(source), given(1.0, time) if given else None
        flux = np.zeros_like(inner)
        for tiles in groups:
            a = sample(tiles.levels, time) if "t" in speed.names else steady(tiles.levels)
            values = a[0] * tiles.values(inner)
            if outer is not None:
                values += a[1] * tiles.values(outer)
            tiles.project(values, flux)
        face.lift(-scale * flux, target)
        return float(flux[0, 0]) if has_mean else 0.0

    return add

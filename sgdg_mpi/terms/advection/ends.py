"""The flux of a given flow through the two ends of its axis, which is upwind wherever possible.

`GivenFlow` calls `choose_end` to decide how an end is treated, and `at_gauss_points` for an end
that its sweeps cannot treat. The flux is a {u} + penalty [u] / 2, with the mean {u} and jump [u].

Within the box any penalty on a jump is consistent, since the true solution has no jumps. At an end
where the flow of velocity a leaves, the solution u does differ from the outside value, and only the
penalty |a| gives the flux a u. But |a| need not be a sum of products of 1D functions, so each end
takes the first `Way` of forming |a| that applies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.faces import Face
from sgdg_mpi.approximation.products.pointwise import MOST_AXES, Lattice, tiles_of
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
from sgdg_mpi.terms.projection import Projection


class Way(Enum):
    """How the penalty |a| is formed on one face of the box."""

    SIGN = auto()  # a keeps its sign, so |a| has the same products and costs nothing
    MODULUS = auto()  # a is one product, and |a| is one more
    POINTS = auto()  # |a| is taken at Gauss points on the face
    INNER = auto()  # the end keeps the penalty of the interior faces


@dataclass(frozen=True)
class End:
    """One end of a flow's axis, and how the flux is upwinded there.

    Attributes:
        side: 0 for the lower end, and 1 for the upper.
        way: How the penalty is formed.
        speed: The velocity on that face, as a sum of products.
        sign: For `Way.SIGN`, the sign of the velocity on the face.
    """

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
    """Choose how to upwind a velocity at one end of the axis `index`.

    Args:
        products: The velocity, as a sum of products.
        peak: The velocity's largest modulus, which is the scale of its round-off.
        timeline: How the velocity varies in time.
        until: The end of the time in which its sign is examined.
        is_cut_off: Whether the end is a cut-off in velocity. The solution must be negligible there,
            so Gauss points are not worth their cost.
    """
    speed = on_face(products, axes[index], side)
    lowest, highest = Peak(speed, axes).extremes(timeline, since=0, until=until)
    noise = 1e-9 * peak.over(timeline, since=0, until=until)
    if lowest >= -noise or highest <= noise:
        return End(side, Way.SIGN, speed, 1 if highest > -lowest else -1)
    speed = merge(speed)
    if len(speed) == 1:
        return End(side, Way.MODULUS, speed)
    spatial = frozenset().union(*(product.formula.names for product in speed)) - {"t"}
    return End(side, Way.INNER if is_cut_off or len(spatial) > MOST_AXES else Way.POINTS, speed)


def at_gauss_points(
    end: End, axes: Sequence[Axis], index: int, outside: Formula | None, subdomain: Subdomain
) -> Outflow:
    """Return the boundary term of `Way.POINTS`, which turns the central flux into the upwind one.

    The outward flux is (|a| u + (a n - |a|) outside) / 2, for the normal n. It is formed at Gauss
    points along the axes that a depends on. Calling the term is collective: it adds to `target`,
    and returns this rank's share of the mean outflow.

    The sweeps supply the central part, a n u / 2. An `outside` of None stands for 0.
    """
    others = [*axes[:index], *axes[index + 1 :]]
    speed = end.normal / (2 * axes[index].length) * end.formula  # a n / 2, on the unit axis
    across = [k for k, axis in enumerate(others) if axis.name in speed.names]
    face = Face(subdomain, index, end.side, whole=[axes.index(others[k]) for k in across])
    batches = list(tiles_of(face.space, across))
    given = None if outside is None else Projection(outside, others).on(face.space)

    def sample(lattice: Lattice, time: float) -> tuple[Floats, Floats]:
        """Return the weights of u and of the outside value, at the points of some tiles."""
        spans = zip((others[k] for k in across), lattice.points, strict=True)
        a = finite(speed, t=np.array(time), **{s.name: s.lower + s.length * x for s, x in spans})
        return abs(a), a - abs(a)

    steady = cache(lambda lattice: sample(lattice, 0.0))

    def add(source: Floats, target: Floats, scale: float, time: float) -> float:
        inner = face.trace(source)
        outer = given(1.0, time) if given else None
        flux = np.zeros_like(inner)
        for tiles in batches:
            if "t" in speed.names:
                inner_weight, outer_weight = sample(tiles.lattice, time)
            else:
                inner_weight, outer_weight = steady(tiles.lattice)
            values = inner_weight * tiles.values(inner)
            if outer is not None:
                values += outer_weight * tiles.values(outer)
            tiles.project(values, flux)
        face.lift(flux, target, -scale)
        return float(face.space.mean(flux))

    return add

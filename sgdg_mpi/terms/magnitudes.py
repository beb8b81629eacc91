"""How large a given coefficient gets on the box, and how quickly it changes with time.

The terms use these estimates for step limits, Lax-Friedrichs penalties and tests of sign. They come
from samples, and so are not rigorous bounds. A `Timeline` holds a formula's breakpoints
(`switches`), and gives the times at which to sample the formula between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, ranges_of
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.formulas.timeline import Timeline, survey

_SCATTERED_POINTS = 4096
_MISSED = 0.1  # a lattice is aliased if it misses this fraction of a function's range


def _samples(formulas: Sequence[Formula], axes: Sequence[Axis], size: int) -> Floats:
    """Return the values of `formulas` on a lattice of about `size` points: (formulas, points).

    In a box of many wavelengths, the lattice may fall on the zeros of a wave. If scattered points
    show that it has missed much, the values at those points are returned too.
    """

    def values_at(points: dict[str, Floats]) -> Floats:
        each = np.broadcast_arrays(*(finite(formula, **points) for formula in formulas))
        return np.reshape(each, (len(formulas), -1))

    on_lattice = values_at(_lattice(axes, size))
    scattered = values_at(sample(ranges_of(axes), _SCATTERED_POINTS))
    # The sum is tested too: a lattice can have the crests of sin(x) and cos(x), and miss their
    # sum's.
    for seen, found in [
        *zip(on_lattice, scattered, strict=True),
        (sum(on_lattice), sum(scattered)),
    ]:
        missed = max(np.max(found) - np.max(seen), np.min(seen) - np.min(found))
        if missed > _MISSED * np.ptp(found):
            return np.hstack([on_lattice, scattered])
    return on_lattice


def _lattice(axes: Sequence[Axis], size: int) -> dict[str, Floats]:
    """Return a lattice of up to about `size` points, among them the box's corners and centre."""
    count = 2 ** min(max(1, int(math.log2(size)) // max(len(axes), 1)), 12) + 1
    lines = [np.linspace(axis.lower, axis.upper, count) for axis in axes]
    return dict(zip((axis.name for axis in axes), np.ix_(*lines), strict=True))


def by_time_factor(products: Iterable[Product]) -> dict[Formula, Formula]:
    """Write a sum of products as the sum of g(t) s(x) over distinct g. Return {g: s}."""
    groups: dict[Formula, Formula] = {}
    for product in products:
        timed = Product(1.0, tuple(f for f in product.factors if f.names == {"t"})).formula
        rest = Product(product.coefficient, tuple(f for f in product.factors if f.names != {"t"}))
        groups[timed] = groups.get(timed, 0.0) + rest.formula
    return groups


class Peak:
    """The largest modulus of a sum of products over the box, as a function of time.

    The sum is written as the sum of g_j(t) s_j(x), and each s_j is sampled once on a lattice. With
    a single g, only the least and the greatest sample are kept.
    """

    def __init__(self, products: Sequence[Product], axes: Sequence[Axis]) -> None:
        groups = by_time_factor(products or [Product(0.0, ())])
        self._timed = list(groups)
        self.is_steady = not any(factor.names for factor in groups)
        # `samples` has the shape (distinct g, points).
        if len(products) == 1:  # the extremes of a product follow from those of its 1D factors
            samples = np.array([[products[0].coefficient]])
            for factor in products[0].factors:
                for axis in (axis for axis in axes if axis.name in factor.names):
                    samples = _extremes(np.outer(samples, _samples([factor], [axis], 4096)))
        else:
            used = [axis for axis in axes if any(axis.name in f.names for f in groups.values())]
            samples = _samples([*groups.values()], used, 1 << (18 if len(groups) == 1 else 12))
        self._samples = _extremes(samples) if len(groups) == 1 else samples

    def __call__(self, time: float) -> float:
        return float(abs([float(f(t=time)) for f in self._timed] @ self._samples).max())

    def over(self, timeline: Timeline, since: float, until: float) -> float:
        """Return the largest modulus between two times."""
        return max(map(abs, self.extremes(timeline, since, until)))

    def extremes(self, timeline: Timeline, since: float, until: float) -> tuple[float, float]:
        """Return the least and the greatest value of the sum between two times."""
        if self.is_steady:
            return float(self._samples.min()), float(self._samples.max())
        times = times_within(timeline, since, until)
        weights = np.stack([finite(f, t=times) + 0 * times for f in self._timed], axis=1)
        count = min(1 + len(times) * self._samples.shape[1] // (1 << 18), len(times))
        found = np.array([_extremes(w @ self._samples) for w in np.array_split(weights, count)])
        return float(found.min()), float(found.max())


def _extremes(values: Floats) -> Floats:
    return np.array([[values.min(), values.max()]])


def times_within(timeline: Timeline, since: float, until: float) -> Floats:
    """Return times that resolve a formula between these two, across any breakpoints."""
    switches = timeline.switches[slice(*np.searchsorted(timeline.switches, [since, until]))]
    stretches = pairwise([since, *switches[switches > since], until])
    return np.concatenate([timeline.times(*stretch) for stretch in stretches])


def timeline_of(formula: Formula, axes: Sequence[Axis], end: float) -> Timeline:
    """Survey when and how quickly a formula changes, anywhere in the box."""
    return survey(formula, ranges_of(axes), end)

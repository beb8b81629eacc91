"""The approximation of a formula by a short sum of products of functions of one variable each.

    f(x_1, ..., x_d) ~ sum_r c_r g_r1(x_1) ... g_rd(x_d)

A sweep applies a 1D operator, so the package `terms` calls `products` to bring a coefficient of an
equation into this form. The time t counts as one more variable.

The formula is first split exactly, as far as that goes. Each factor that still has several
variables is sampled on a Chebyshev grid, and `tensor.py` decomposes the samples. The vectors of the
decomposition become Chebyshev series, whose sum of products is tested at other points.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sgdg_mpi.approximation.separation import chebyshev
from sgdg_mpi.approximation.separation.chebyshev import Range, Series
from sgdg_mpi.approximation.separation.tensor import decompose, largest_gap
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.sampling import scattered
from sgdg_mpi.formulas.separate import separate

MAX_TERMS = 200  # the most products that numerical splitting may give for one formula
_MAX_SAMPLES = 6_000_000  # samples of one factor on its Chebyshev grid
_MAX_COUNT = 2304  # samples along one axis
# Below this tolerance, round-off in the samples would be mistaken for roughness.
_MIN_TOLERANCE = 1e-13
_SCATTERED_POINTS = 8192  # scattered points at which a result is tested
_GRID_POINTS = 1 << 20  # about the number of points of the uniform grid on which a result is tested


class NotSeparable(ValueError):
    """Raised for a formula that has no short form as a sum of products."""


def products(formula: Formula, axes: Sequence[Axis], end: float, tolerance: float) -> list[Product]:
    """Return products that add up to a formula of the axes and of t in [0, end].

    Every factor of the result has one variable. A factor of `formula` that does not split exactly
    is matched to `tolerance` times its largest modulus.

    Raises:
        NotSeparable: If such a factor is singular or too rough, or needs too many products.
    """
    ranges = [*(Range(axis.name, axis.lower, axis.upper) for axis in axes), Range("t", 0, end)]
    if end <= 0:
        formula = formula.substitute(t=0)
    result = []
    numerical = 0  # the number of products so far that come from numerical splitting
    for term in separate(formula):
        coupled = sum(len(factor.names) > 1 for factor in term.factors)
        sums = []  # each factor as a sum of products
        for factor in term.factors:
            if len(factor.names) > 1:
                factor_ranges = tuple(span for span in ranges if span.name in factor.names)
                sums.append(_split(factor, factor_ranges, tolerance / coupled))
            else:
                sums.append((Product(1.0, (factor,)),))
        if coupled:
            numerical += math.prod(map(len, sums))
        if numerical > MAX_TERMS:
            raise _too_many(formula.names, tolerance)
        for parts in itertools.product(*sums):
            number = term.coefficient * math.prod(part.coefficient for part in parts)
            result.append(Product(number, tuple(f for part in parts for f in part.factors)))
    return result


@lru_cache(maxsize=32)
def _split(factor: Formula, ranges: tuple[Range, ...], tolerance: float) -> tuple[Product, ...]:
    """Split one factor into products, adding samples until the sum is accurate between them."""
    tolerance = max(tolerance, _MIN_TOLERANCE)
    checks = _Checks(factor, ranges)
    counts = [{2: 96, 3: 32, 4: 16}.get(len(ranges), 8)] * len(ranges)
    rough = list(range(len(ranges)))
    while math.prod(counts) <= _MAX_SAMPLES and max(counts) <= _MAX_COUNT:
        samples = chebyshev.sample(factor, ranges, counts)
        scale = float(np.maximum(abs(samples).max(), checks.largest))
        if not math.isfinite(scale):
            raise NotSeparable(
                f"its part in {_listed(factor.names)} is infinite or undefined somewhere in the"
                " box. Remove the singularity, for instance with a small core radius, or shrink"
                " the box"
            )
        if scale == 0:
            return ()
        samples /= scale
        rough = [k for k in range(len(ranges)) if chebyshev.roughness(samples, k) > tolerance / 2]
        if not rough:
            vectors = decompose(samples, tolerance / 2, MAX_TERMS)
            if vectors is None:
                raise _too_many(factor.names, tolerance)
            series = [chebyshev.transform(len(each)) @ each for each in vectors]
            if checks.error(scale, series) <= tolerance * scale:
                return _as_products(scale, series, ranges)
            rough = list(range(len(ranges)))
        # Give each rough axis about a third more samples, and keep the counts even.
        counts = [n + 2 * (n // 6) if k in rough else n for k, n in enumerate(counts)]
    raise NotSeparable(
        f"its part in {_listed(factor.names)} is not smooth enough along"
        f" {_listed({ranges[k].name for k in rough})} to be split into products to a tolerance of"
        f" {tolerance:g}: it has a jump, a kink or a very narrow feature. Smooth it (tanh in place"
        " of a step), loosen `separation_tolerance`, or write it as a sum of products of"
        " functions of one variable, which may have jumps"
    )


class _Checks:
    """A factor's values away from the samples, against which its products are tested.

    A uniform grid finds small spots, and quasi-random scattered points find thin sheets.
    """

    def __init__(self, factor: Formula, ranges: Sequence[Range]) -> None:
        def at(unit: Iterable[Floats]) -> Floats:
            return factor(**{span.name: span.at(x) for span, x in zip(ranges, unit, strict=True)})

        self._scattered = 2 * scattered(_SCATTERED_POINTS, len(ranges)) - 1
        count = round(_GRID_POINTS ** (1 / len(ranges)) / 2) * 2
        self._line = (2 * np.arange(count) + 1) / count - 1
        self._at_scattered = at(self._scattered)
        self._on_grid = at(np.ix_(*[self._line] * len(ranges)))
        self.largest = np.maximum(abs(self._at_scattered).max(), abs(self._on_grid).max())

    def error(self, scale: float, series: Sequence[Floats]) -> float:
        """Return the largest error of `scale` times the sum of products, at the test points.

        `series` has the Chebyshev coefficients for each variable, with the shape (orders,
        products).
        """
        first, *others = series
        series = [scale * first, *others]
        on_grid = [chebvander(self._line, len(c) - 1) @ c for c in series]
        at_scattered = [
            chebvander(x, len(c) - 1) @ c for x, c in zip(self._scattered, series, strict=True)
        ]
        gap = abs(np.prod(at_scattered, axis=0).sum(axis=1) - self._at_scattered).max()
        return max(largest_gap(self._on_grid, on_grid), float(gap))


def _as_products(
    scale: float, series: Sequence[Floats], ranges: Sequence[Range]
) -> tuple[Product, ...]:
    """Return a product for each column of the coefficients. Equal columns share one formula."""
    known: dict[tuple[str, bytes], Formula] = {}
    terms = []
    for columns in zip(*(each.T for each in series), strict=True):
        factors = [
            known.setdefault(
                (span.name, column.tobytes()), Formula.of(Series(column.copy(), span), [span.name])
            )
            for span, column in zip(ranges, columns, strict=True)
        ]
        terms.append(Product(scale, tuple(factors)))
    return tuple(terms)


def _listed(names: frozenset[str] | set[str]) -> str:
    """Return the names as a phrase such as "x, y and t", with t last."""
    return listed(sorted(names, key=lambda name: (name == "t", name)))


def _too_many(names: frozenset[str], tolerance: float) -> NotSeparable:
    """Return the error for a function of `names` that needs more than `MAX_TERMS` products."""
    shorter = " shorten `time.end`," if "t" in names else ""
    return NotSeparable(
        f"its part in {_listed(names)} needs more than {MAX_TERMS} products of functions of one"
        f" variable to meet a tolerance of {tolerance:g}, and each product adds to the cost of"
        f" every step. Loosen `separation_tolerance`,{shorter} or widen its sharpest features"
    )

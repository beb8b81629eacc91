"""The approximation of a formula by a short sum of products of functions of one variable each."""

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
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.sampling import scattered
from sgdg_mpi.formulas.separate import separate

MAX_TERMS = 200
_MAX_SAMPLES = 6_000_000
_MAX_COUNT = 2304  # samples along one axis
_TIGHTEST = 1e-13  # below this, round-off in the samples passes for roughness
_SCATTERED, _EVEN = 8192, 1 << 20  # points of the two kinds at which a result is tested


class NotSeparable(ValueError):
    """Raised for a formula that has no short form as a sum of products."""


def products(formula: Formula, axes: Sequence[Axis], end: float, tolerance: float) -> list[Product]:
    """Products that add up to a formula of the axes and of t in [0, end].

    Every factor has one variable. What does not split exactly is matched to `tolerance` times its
    largest value.
    """
    ranges = [*(Range(axis.name, axis.lower, axis.upper) for axis in axes), Range("t", 0, end)]
    if end <= 0:
        formula = formula.substitute(t=0)
    result, numerical = [], 0
    for term in separate(formula):
        tangled = sum(len(factor.names) > 1 for factor in term.factors)
        sums = [
            _split(f, tuple(r for r in ranges if r.name in f.names), tolerance / tangled)
            if len(f.names) > 1
            else (Product(1.0, (f,)),)
            for f in term.factors
        ]
        numerical += math.prod(map(len, sums)) if tangled else 0
        if numerical > MAX_TERMS:
            raise _too_many(formula.names, tolerance)
        for parts in itertools.product(*sums):
            number = term.coefficient * math.prod(part.coefficient for part in parts)
            result.append(Product(number, tuple(f for part in parts for f in part.factors)))
    return result


@lru_cache(maxsize=32)
def _split(factor: Formula, ranges: tuple[Range, ...], tolerance: float) -> tuple[Product, ...]:
    """One factor as products, sampled ever more finely until they hold between the samples too."""
    tolerance = max(tolerance, _TIGHTEST)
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

    An even grid finds small spots, and a Kronecker sequence finds thin sheets.
    """

    def __init__(self, factor: Formula, ranges: Sequence[Range]) -> None:
        def at(unit: Iterable[Floats]) -> Floats:
            return factor(**{span.name: span.at(x) for span, x in zip(ranges, unit, strict=True)})

        self._scattered = 2 * scattered(_SCATTERED, len(ranges)) - 1
        count = round(_EVEN ** (1 / len(ranges)) / 2) * 2
        self._line = (2 * np.arange(count) + 1) / count - 1
        self._at_scattered = at(self._scattered)
        self._on_grid = at(np.ix_(*[self._line] * len(ranges)))
        self.largest = np.maximum(abs(self._at_scattered).max(), abs(self._on_grid).max())

    def error(self, scale: float, series: Sequence[Floats]) -> float:
        """The largest error of `scale` times the products with these Chebyshev coefficients."""
        first, *others = series
        series = [scale * first, *others]
        lines = [chebvander(self._line, len(c) - 1) @ c for c in series]
        points = [
            chebvander(x, len(c) - 1) @ c for x, c in zip(self._scattered, series, strict=True)
        ]
        gap = abs(np.prod(points, axis=0).sum(axis=1) - self._at_scattered).max()
        return max(largest_gap(self._on_grid, lines), float(gap))


def _as_products(
    scale: float, series: Sequence[Floats], ranges: Sequence[Range]
) -> tuple[Product, ...]:
    """One product per column of the Chebyshev coefficients. Equal columns share one formula."""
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
    *others, last = sorted(names, key=lambda name: (name == "t", name))
    return f"{', '.join(others)} and {last}" if others else last


def _too_many(names: frozenset[str], tolerance: float) -> NotSeparable:
    shorter = " shorten `time.end`," if "t" in names else ""
    return NotSeparable(
        f"its part in {_listed(names)} needs more than {MAX_TERMS} products of functions of one"
        f" variable to meet a tolerance of {tolerance:g}, and each product adds to the cost of"
        f" every step. Loosen `separation_tolerance`,{shorter} or widen its sharpest features"
    )

"""The points where a formula may have a feature so narrow that it falls between samples.

`survey.py` samples the formula near these points, and `accuracy.py` estimates what a quadrature
rule may have missed there.

A narrow exp(a) peaks where -a is least, and -a itself is broad, so a search can follow it downhill.
We call such a broad function a *valley*. A denominator, and the difference between the two sides of
a comparison, give valleys too. All are read from the formula's expression tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import scattered

# Distances along the unit interval, at every scale from nearly 1 down to round-off.
OFFSETS = 0.5 ** (np.arange(1, 177) / 4)
_MOST_PEAKS = 64  # valleys that are searched in one formula
_MAX_PASSES = 10  # the most passes of coordinate descent over the axes


def values_at(formula: Formula, axes: Sequence[Axis], unit: Sequence[Floats] | Floats) -> Floats:
    """Return the formula's values at points of the unit cube, given as one array for each axis."""
    shape = np.broadcast_shapes(*(np.shape(x) for x in unit))
    # A user's function may count on arrays that all have the same number of dimensions.
    arrays = (np.array(x, ndmin=max(len(shape), 1)) for x in unit)
    values = formula(**{a.name: a.lower + a.length * x for a, x in zip(axes, arrays, strict=True)})
    return np.broadcast_to(values, shape or (1,))


@lru_cache(maxsize=64)
def peaks(formula: Formula, axes: tuple[Axis, ...]) -> list[tuple[frozenset[str], Floats]]:
    """Return the likely peaks, each as the variables of its valley and a point of the unit cube."""
    valleys = [each for each in dict.fromkeys(_valleys(formula)) if each.names]
    return [(each.names, _minimise(each, axes)) for each in valleys[:_MOST_PEAKS]]


def extremes(formula: Formula, axes: Sequence[Axis]) -> list[tuple[frozenset[str], Floats]]:
    """Return where each Python function in the formula is least and greatest, like `peaks`.

    A Python function has no tree to take valleys from, so its search starts from 2^20 samples.
    """
    calls = [node for node in formula.nodes() if node.operation == "call"]
    return [
        (f.names, _minimise(valley, axes, thousands=1 << 10)) for f in calls for valley in (f, -f)
    ]


def _valleys(formula: Formula) -> Iterator[Formula]:
    """Yield broad functions that are least where a part of the formula has a peak or a jump."""
    for node in formula.nodes():
        match node.operation, node.operands:
            case "exp", (a,):
                yield -a
            case ("sech" | "cosh", (a,)) | ("/", (_, a)):
                yield abs(a)
            case "pow", (a, b) if (b.number or 0) < 0:
                yield abs(a)
            case "<" | "<=" | "min" | "max", (a, b):
                yield from (a - b, b - a, abs(a - b))
            case "heaviside" | "sign" | "tanh" | "erf" | "erfc", (a,):
                yield from (a, -a, abs(a))


def _minimise(valley: Formula, axes: Sequence[Axis], thousands: int = 1) -> Floats:
    """Return a point of the unit cube where `valley` has a minimum.

    The search is a coordinate descent that tries steps of every length in `OFFSETS`. It starts from
    the best of `thousands` * 1024 scattered samples.
    """

    def best(unit: Sequence[Floats] | Floats) -> int:
        """Return the index of the point at which the valley is least."""
        values = values_at(valley, axes, unit)
        return int(np.where(np.isnan(values), np.inf, values).argmin())

    batches = (scattered(1024, len(axes), 1024 * k) for k in range(thousands))
    starts = np.column_stack([batch[:, best(batch)] for batch in batches])
    point = starts[:, best(starts)].copy()
    steps = np.concatenate([[0], OFFSETS, -OFFSETS])
    for _ in range(_MAX_PASSES):
        before = point.copy()
        for k, axis in enumerate(axes):
            if axis.name in valley.names:
                candidates = np.clip(point[k] + steps, 0, 1)
                point[k] = candidates[best([*point[:k], candidates, *point[k + 1 :]])]
        if np.array_equal(point, before):
            break
    return point

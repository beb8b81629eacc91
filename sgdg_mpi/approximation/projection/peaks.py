"""The places where a formula may have a feature too narrow for any samples to meet.

A narrow exp(a) peaks where `a` does, and `a` itself is broad, so a search can follow it there.
The same goes for a small denominator and for the two sides of a comparison.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import scattered

OFFSETS = 0.5 ** (np.arange(1, 177) / 4)  # every scale, from the whole axis down to round-off
_MOST_PEAKS = 64
_SWEEPS = 10


def values_at(formula: Formula, axes: Sequence[Axis], unit: Sequence[Floats] | Floats) -> Floats:
    """The values at points of the unit cube, which are given as one array for each axis."""
    shape = np.broadcast_shapes(*(np.shape(x) for x in unit))
    # A user's function may count on arrays that all have the same number of dimensions.
    arrays = (np.array(x, ndmin=max(len(shape), 1)) for x in unit)
    values = formula(**{a.name: a.lower + a.length * x for a, x in zip(axes, arrays, strict=True)})
    return np.broadcast_to(values, shape or (1,))


@lru_cache(maxsize=64)
def peaks(formula: Formula, axes: tuple[Axis, ...]) -> list[tuple[frozenset[str], Floats]]:
    """The likely peaks in the unit cube, each with the variables of its subexpression."""
    valleys = [each for each in dict.fromkeys(_valleys(formula)) if each.names]
    return [(each.names, _lowest(each, axes)) for each in valleys[:_MOST_PEAKS]]


def extremes(formula: Formula, axes: Sequence[Axis]) -> list[tuple[frozenset[str], Floats]]:
    """Where each Python function is least and greatest. It has no tree, so it gets many samples."""
    calls = [node for node in formula.nodes() if node.operation == "call"]
    return [(f.names, _lowest(valley, axes, 1 << 10)) for f in calls for valley in (f, -f)]


def _valleys(formula: Formula) -> Iterator[Formula]:
    """Broad functions that are least where some part of the formula has a peak or an edge."""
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


def _lowest(valley: Formula, axes: Sequence[Axis], thousands: int = 1) -> Floats:
    """A point where `valley` is least, by coordinate descent from the best of many samples.

    It tries steps of every length.
    """

    def best(unit: Sequence[Floats] | Floats) -> int:
        values = values_at(valley, axes, unit)
        return int(np.where(np.isnan(values), np.inf, values).argmin())

    batches = (scattered(1024, len(axes), 1024 * k) for k in range(thousands))
    starts = np.column_stack([batch[:, best(batch)] for batch in batches])
    point = starts[:, best(starts)].copy()
    steps = np.concatenate([[0], OFFSETS, -OFFSETS])
    for _ in range(_SWEEPS):
        before = point.copy()
        for k, axis in enumerate(axes):
            if axis.name in valley.names:
                line = np.clip(point[k] + steps, 0, 1)
                point[k] = line[best([*point[:k], line, *point[k + 1 :]])]
        if np.array_equal(point, before):
            break
    return point

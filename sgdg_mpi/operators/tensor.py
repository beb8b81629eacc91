"""A table of values as a short sum of outer products of vectors, by nested SVDs."""

from __future__ import annotations

import itertools
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.basis.legendre import Floats

_Term = tuple[float, tuple[Floats, ...]]  # a weight and one unit vector per axis
_SPARE = 32  # directions sketched beyond the most that may be kept


def decompose(values: Floats, tolerance: float, most: int) -> list[Floats] | None:
    """One matrix (entries, terms) per axis, whose columns' outer products add up to `values`.

    No entry is off by more than `tolerance`. Gives None if that takes more than `most` terms.
    """
    negligible = tolerance / 4  # a singular value bounds the entries of its term
    bases, core = [], values
    for _ in range(values.ndim):
        rows = core.reshape(len(core), -1)
        bases.append(_basis(rows, negligible, most))
        core = (rows.T @ bases[-1]).reshape(*core.shape[1:], -1)

    best = None
    for order in _orders(core.shape):
        terms = _nested(core.transpose(order), negligible / 8)
        terms = sorted(terms, key=lambda term: -term[0])[: most if best is None else most - 1]
        if not terms:
            continue
        vectors = [
            basis @ np.array([term[1][order.index(k)] for term in terms]).T
            for k, basis in enumerate(bases)
        ]
        vectors[order[-1]] *= [weight for weight, _ in terms]
        if count := _fewest(values, vectors, tolerance):
            best, most = [each[:, :count] for each in vectors], count
    return best


def _basis(rows: Floats, negligible: float, most: int) -> Floats:
    """The left singular vectors that matter."""
    if min(rows.shape) > most + _SPARE:
        sketch = np.random.default_rng(0).standard_normal((rows.shape[1], most + _SPARE))
        frame = np.linalg.qr(rows @ sketch)[0]
        return np.asarray(frame @ _basis(frame.T @ rows, negligible, most))
    left, sizes, _ = np.linalg.svd(np.linalg.qr(rows.T, mode="r").T, full_matrices=False)
    return np.asarray(
        left[:, : max(np.count_nonzero(sizes > max(negligible, 2e-16 * sizes[0])), 1)]
    )


def _orders(ranks: Sequence[int]) -> list[tuple[int, ...]]:
    """The orders in which to peel off axes that are worth trying. The last two commute."""
    by_rank = np.argsort(ranks, kind="stable").tolist()
    if len(ranks) > 3:
        return [tuple(by_rank)]
    return [o for o in itertools.permutations(by_rank) if o[-2] < o[-1]]


def _nested(core: Floats, negligible: float) -> list[_Term]:
    """Orthogonal terms: the SVD along the first axis, and then the same for each right vector."""
    left, sizes, right = np.linalg.svd(core.reshape(len(core), -1), full_matrices=False)
    terms: list[_Term] = []
    for k in np.flatnonzero(sizes > negligible):
        if core.ndim == 2:
            terms.append((sizes[k], (left[:, k], right[k])))
        else:
            inner = _nested(sizes[k] * right[k].reshape(core.shape[1:]), negligible)
            terms += [(weight, (left[:, k], *vectors)) for weight, vectors in inner]
    return terms


def _fewest(values: Floats, vectors: Sequence[Floats], tolerance: float) -> int | None:
    """How many of the leading terms it takes to meet `tolerance`, if all of them do."""

    def suffices(count: int) -> bool:
        half = len(vectors) // 2
        left, right = _columns(vectors[:half], count), _columns(vectors[half:], count)
        gap = left @ right.T
        gap -= values.reshape(gap.shape)
        return bool(max(gap.max(), -gap.min()) <= tolerance)

    total = vectors[0].shape[1]
    return bisect_left(range(total), True, lo=1, key=suffices) if suffices(total) else None


def _columns(vectors: Sequence[Floats], count: int) -> Floats:
    """The outer products of the first `count` terms over some axes, one in each column."""
    result = np.ones((1, count))
    for each in vectors:
        result = (result[:, None] * each[:, :count]).reshape(-1, count)
    return result

"""A table of values as a short sum of outer products of vectors (a CP decomposition).

    values[i, j, ...] ~ sum_r a[i, r] b[j, r] ...

`low_rank.py` calls `decompose` on the samples of a formula. A *term* is one outer product.

An SVD along each axis first compresses the table to a small core (a Tucker decomposition). The core
is then split by nested SVDs, and for three axes also by a matrix pencil. The shortest sum that
meets the tolerance is kept.
"""

from __future__ import annotations

import itertools
from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.arrays import Floats

_Term = tuple[float, tuple[Floats, ...]]  # a weight and one unit vector per axis
# The randomised SVD sketches this many directions more than may be kept.
_OVERSAMPLING = 32
# The limit on sum_r max |term r| / max |values|, for a sum from the matrix pencil.
_MAX_CANCELLATION = 100


def decompose(values: Floats, tolerance: float, most: int) -> list[Floats] | None:
    """Split `values` into a sum of outer products, with no entry off by more than `tolerance`.

    Returns:
        A matrix of shape (entries, terms) for each axis, with one column for each term. The result
        is None if no sum was found within the limit of `most` terms.
    """
    negligible = tolerance / 4  # a singular value bounds the entries of its term
    bases = []
    core = values
    for _ in range(values.ndim):  # each round compresses the first axis, and moves it to the end
        rows = core.reshape(len(core), -1)
        bases.append(_basis(rows, negligible / 64, most))
        core = (rows.T @ bases[-1]).reshape(*core.shape[1:], -1)

    best = None
    candidates = _by_pencil(core, tolerance * np.sqrt(values.size)) if core.ndim == 3 else ()
    for core_vectors in candidates:
        vectors = [basis @ each for basis, each in zip(bases, core_vectors, strict=True)]
        sum_of_maxima = np.prod([abs(each).max(axis=0) for each in vectors], axis=0).sum()
        cancels_little = sum_of_maxima <= _MAX_CANCELLATION * abs(values).max()
        if cancels_little and largest_gap(values, vectors) <= tolerance:
            best = vectors
            most = vectors[0].shape[1]
            break
    for order in _orders(core.shape):
        terms = _nested_svd(core.transpose(order), negligible / 8)
        limit = most if best is None else most - 1  # only a shorter sum replaces the best
        terms = sorted(terms, key=lambda term: -term[0])[:limit]
        if not terms:
            continue
        vectors = [
            basis @ np.array([term[1][order.index(k)] for term in terms]).T
            for k, basis in enumerate(bases)
        ]
        vectors[order[-1]] *= [weight for weight, _ in terms]
        count = _fewest_terms(values, vectors, tolerance)
        if count:
            best = [each[:, :count] for each in vectors]
            most = count
    return best


def _basis(rows: Floats, negligible: float, most: int) -> Floats:
    """Return, as columns, the left singular vectors whose singular values exceed `negligible`.

    There is always at least one. A large matrix is first reduced by a random sketch (a randomised
    SVD), since no more than `most` vectors will be needed.
    """
    if min(rows.shape) > most + _OVERSAMPLING:
        sketch = np.random.default_rng(0).standard_normal((rows.shape[1], most + _OVERSAMPLING))
        frame = np.linalg.qr(rows @ sketch)[0]
        return np.asarray(frame @ _basis(frame.T @ rows, negligible, most))
    # The triangular factor has the same left singular vectors, and is smaller if `rows` is wide.
    triangle = np.transpose(np.linalg.qr(rows.T, mode="r"))
    left, singular_values, _ = np.linalg.svd(triangle, full_matrices=False)
    rank = np.count_nonzero(singular_values > max(negligible, 2e-16 * singular_values[0]))
    return np.asarray(left[:, : max(rank, 1)])


def _by_pencil(core: Floats, allowed: float) -> Iterator[list[Floats]]:
    """Yield ever longer sums for a core of three axes, with Frobenius errors within `allowed`.

    If core = sum_r a_r b_r c_r, the a_r are the eigenvectors of one slice times the inverse of
    another (Jennrich's method). Alternating least squares then refines the terms. For a function of
    a sum or a product, such as a vortex that depends on x^2 + y^2 + z^2, this takes about r terms
    where orthogonal terms would number r^2 / 2.
    """
    for count in range(2, min(sorted(core.shape)[1], 40) + 1):
        for order in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
            table = core.transpose(order)
            if min(table.shape[:2]) < count or table.shape[2] < 2:
                continue
            first, second = table[:count, :count, 0], table[:count, :count, 1]
            roots, a = np.linalg.eig(second @ np.linalg.pinv(first))
            if roots.imag.any():
                continue
            vectors = [np.eye(n, count) for n in table.shape]
            vectors[0][:count] = a.real
            vectors[1][:count] = (np.linalg.pinv(a.real) @ first).T
            error = _refit(table, vectors, axis=2)
            if error <= 30 * allowed:  # alternating least squares gains about that much
                for step in range(12):
                    error = _refit(table, vectors, step % 3)
            if error <= allowed:
                yield [vectors[order.index(k)] for k in range(3)]


def _refit(table: Floats, vectors: list[Floats], axis: int) -> float:
    """Replace one axis's `vectors` by their least-squares fit, and return the norm of the error.

    `vectors` has a matrix (entries, terms) for each axis. Those of the other axes are normalised in
    place.
    """
    others = [each for k, each in enumerate(vectors) if k != axis]
    for each in others:
        each /= np.maximum(np.linalg.norm(each, axis=0), np.finfo(float).tiny)
    columns = _columns(others)
    target = np.moveaxis(table, axis, -1).reshape(len(columns), -1)
    vectors[axis] = np.asarray(np.linalg.lstsq(columns, target, rcond=None)[0].T, np.float64)
    return float(np.linalg.norm(columns @ vectors[axis].T - target))


def _orders(ranks: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the orders of the axes that are worth trying in `_nested_svd`.

    Swapping the last two axes gives the same terms, so only one order of each such pair is listed.
    """
    by_rank = np.argsort(ranks, kind="stable").tolist()
    if len(ranks) > 3:
        return [tuple(by_rank)]
    return [o for o in itertools.permutations(by_rank) if o[-2] < o[-1]]


def _nested_svd(core: Floats, negligible: float) -> list[_Term]:
    """Return orthogonal terms, by an SVD along the first axis and then of each right vector."""
    left, singular_values, right = np.linalg.svd(core.reshape(len(core), -1), full_matrices=False)
    terms: list[_Term] = []
    for k in np.flatnonzero(singular_values > negligible):
        if core.ndim == 2:
            terms.append((singular_values[k], (left[:, k], right[k])))
        else:
            inner = _nested_svd(singular_values[k] * right[k].reshape(core.shape[1:]), negligible)
            terms += [(weight, (left[:, k], *vectors)) for weight, vectors in inner]
    return terms


def _fewest_terms(values: Floats, vectors: Sequence[Floats], tolerance: float) -> int | None:
    """Return how many leading terms meet `tolerance`, or None if even all of them do not."""

    def suffices(count: int) -> bool:
        return largest_gap(values, [each[:, :count] for each in vectors]) <= tolerance

    total = vectors[0].shape[1]
    return bisect_left(range(total), True, lo=1, key=suffices) if suffices(total) else None


def largest_gap(values: Floats, vectors: Sequence[Floats]) -> float:
    """Return the largest difference between `values` and the sum of outer products of `vectors`."""
    half = len(vectors) // 2
    gap = _columns(vectors[:half]) @ _columns(vectors[half:]).T
    gap -= values.reshape(gap.shape)
    return float(max(gap.max(), -gap.min()))


def _columns(vectors: Sequence[Floats]) -> Floats:
    """Return the outer products over some axes, one in each column (the Khatri-Rao product)."""
    result = vectors[0]
    for each in vectors[1:]:
        result = (result[:, None] * each).reshape(-1, each.shape[1])
    return result

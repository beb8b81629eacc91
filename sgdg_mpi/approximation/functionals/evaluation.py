"""Values of a sparse-grid function at points of the unit cube.

`evaluate_grid` takes a tensor product of points, and `evaluate_points` takes scattered points. The
output and the diagnostics call them. Nothing here communicates.

`coefficients` has the shape (elements, p^d), for d axes and p = degree + 1. The elements may be any
set, even one that lacks parents: the values from disjoint sets add up. On a cell's edge the value
is the limit from above. A *node* is the index of a level and a cell in the 1D basis.
A *fibre* is a set of elements whose nodes differ along one axis only.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil, prod

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.grid.space import Space, encode

GATHERED_VALUES = 1 << 17  # coefficients gathered at once for scattered points: they stay in cache
POINTS_AT_ONCE = 1 << 14  # scattered points whose basis functions are tabulated together
WORKING_VALUES = 1 << 19  # the size of the intermediate arrays above which a grid is split


def evaluate_grid(space: Space, coefficients: Floats, points: Sequence[Floats]) -> Floats:
    """Return the values on the tensor product of `points`, which holds one 1D array per axis.

    The result has the shape (len(points[0]), len(points[1]), ...).

    The axes are turned from coefficients into values one after another (sum factorisation). The
    axes with the fewest points go first, so an axis with a single point is gone before any array
    grows. If the intermediate arrays would still be large, the points are taken in batches.
    """
    p = space.degree + 1
    shape = [len(x) for x in points]
    if len(space) == 0 or 0 in shape:
        return np.zeros(shape)
    order = np.argsort(shape, kind="stable")
    nodes = space.nodes[:, order]
    patches = [space.patches[axis] for axis in order]
    batches = ceil(_working_values(nodes, patches, p, sorted(shape)) / WORKING_VALUES)
    divisible = [axis for axis in order[:-1].tolist() if shape[axis] > 1]
    if batches > 1 and divisible:
        axis = divisible[0]
        parts = [
            evaluate_grid(space, coefficients, [*points[:axis], some, *points[axis + 1 :]])
            for some in np.array_split(points[axis], min(batches, shape[axis]))
        ]
        return np.concatenate(parts, axis)
    data = coefficients.reshape(-1, *[p] * space.dimensions).transpose(0, *(order + 1))
    for done, axis in enumerate(order):
        along = np.asarray(points[axis], dtype=np.float64)
        nodes, data = _sample_first_axis(nodes, patches[done:], data, along)
        if len(nodes) == 0:
            return np.zeros(shape)
    return np.array(data[0].transpose(np.argsort(order)), order="C")


def evaluate_in_pieces(space: Space, coefficients: Floats, points: Sequence[Floats]) -> Floats:
    """Return `evaluate_grid`, summed over a few elements at a time to keep its copies small."""
    size = max(GATHERED_VALUES // space.element_size, len(space) // 6, 1)
    total = np.zeros([len(x) for x in points])
    for start in range(0, len(space), size):
        some = slice(start, start + size)
        total += evaluate_grid(space.part(some), coefficients[some], points)
    return total


def _working_values(nodes: Integers, patches: Sequence[int], p: int, shape: Sequence[int]) -> int:
    """Bound the number of values in an intermediate array of `evaluate_grid`.

    `shape` has the numbers of points by axis. All arguments have the axes in the order in which
    they are evaluated.
    """
    most = 0
    for done in range(1, len(shape)):
        if prod(shape[:done]) > p**done:
            fibres = len(np.unique(encode(nodes[:, done:], patches[done:])))
            most = max(most, fibres * p ** (len(shape) - done) * prod(shape[:done]))
    return most


def _sample_first_axis(
    nodes: Integers, patches: Sequence[int], data: Floats, points: Floats
) -> tuple[Integers, Floats]:
    """Evaluate along the first axis, which merges the elements of each fibre.

    `data` has the shape (elements, p, ...), and `patches` has an entry for each column of `nodes`.

    Returns:
        The nodes along the other axes of the fibres that cover any point, and the values on those
        fibres, with the shape (fibres, ..., points).
    """
    p = data.shape[1]
    others = data.shape[2:]
    ascending = np.argsort(points, kind="stable")
    supports = list(_supports(p - 1, nodes[:, 0], patches[0], points[ascending]))
    if not supports:
        return nodes[:0, 1:], data[:0]
    seen = np.concatenate([members for members, _, _ in supports])
    keys = encode(nodes[seen, 1:], patches[1:])
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    fibre = np.empty(len(nodes), dtype=np.int64)
    fibre[seen] = inverse
    values = np.zeros((len(firsts), len(points), prod(others)))
    for members, covered, basis in supports:
        values[fibre[members], covered] += basis @ data[members].reshape(len(members), p, -1)
    if np.any(np.diff(ascending) < 0):
        values = values[:, np.argsort(ascending)]
    values = values.reshape(len(firsts), len(points), *others)
    return nodes[seen[firsts], 1:], np.moveaxis(values, 1, -1)


def _supports(
    degree: int, nodes: Integers, patches: int, points: Floats
) -> Iterator[tuple[Integers, slice, Floats]]:
    """Yield a tuple for each distinct node whose support holds some of the ascending `points`.

    The tuple holds the indices of the elements that have this node, the slice of the points in its
    support, and its basis functions at those points, with the shape (points, p).
    """
    by_node = np.argsort(nodes, kind="stable")
    ordered = nodes[by_node]
    for level in np.unique(level_of(nodes, patches)).tolist():
        covering, basis = wavelets.values(degree, level, points, patches)
        distinct, starts = np.unique(covering, return_index=True)
        firsts, lasts = np.searchsorted(ordered, [distinct, distinct + 1])
        runs = pairwise([*starts, len(points)])
        for first, last, (start, stop) in zip(firsts, lasts, runs, strict=True):
            if first < last:
                yield by_node[first:last], slice(start, stop), basis[start:stop]


def evaluate_points(space: Space, coefficients: Floats, points: Floats) -> Floats:
    """Return the values at scattered `points`, which have the shape (count, dimensions)."""
    values = np.zeros(len(points))
    for start in range(0, len(points), POINTS_AT_ONCE):
        chunk = slice(start, start + POINTS_AT_ONCE)
        values[chunk] = _sum_over_blocks(space, coefficients, points[chunk])
    return values


def _sum_over_blocks(space: Space, coefficients: Floats, points: Floats) -> Floats:
    """Return the values at `points`, summed over the level-blocks.

    In each level-block at most one element covers a point. With that element's coefficients as a
    matrix C, the value is left^T C right, where `left` and `right` are the tensor products of the
    basis functions along the first and the second half of the axes.
    """
    tables = [
        [wavelets.values(space.degree, level, x, patches) for level in range(finest + 1)]
        for x, finest, patches in zip(points.T, space.finest, space.patches, strict=True)
    ]
    half = space.dimensions // 2
    matrices = coefficients.reshape(len(space), (space.degree + 1) ** half, -1)
    batch = max(GATHERED_VALUES // space.element_size, 1)
    values = np.zeros(len(points))
    previous = None
    for levels, members in space.blocks():
        by_axis = [table[level] for table, level in zip(tables, levels, strict=True)]
        covering, bases = zip(*by_axis, strict=True)
        if levels[:half] != previous:  # consecutive blocks often share their leading levels
            previous = levels[:half]
            left = _outer(bases[:half], len(points))
        right = _outer(bases[half:], len(points))
        in_block = space.part(members).find(np.array(covering).T)
        inside = np.flatnonzero(in_block >= 0)
        for first in range(0, len(inside), batch):
            some = inside[first : first + batch]
            rows = left[some, None, :] @ matrices[members[in_block[some]]]
            values[some] += np.einsum("nj,nj->n", rows[:, 0], right[some])
    return values


def _outer(factors: Sequence[Floats], count: int) -> Floats:
    """Return the row-by-row Kronecker product of arrays of shape (count, p)."""
    product = np.ones((count, 1))
    for factor in factors:
        product = np.einsum("ni,nj->nij", product, factor).reshape(count, -1)
    return product

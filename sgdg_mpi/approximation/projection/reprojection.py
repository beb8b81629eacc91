"""The exact L2 projection of a sparse-grid function on another grid, degree or box.

`solver.start` calls `reproject` to start a run from the solution or the fields of another run.

The projection is a Kronecker product of 1D maps, which is applied by the unidirectional principle.
Each 1D map is split as W + N, where W goes to cells that are at least as wide and N goes to
narrower cells. In every term of the expanded product, all the W are applied before all the N. The
intermediate results are then no larger than the two grids, and no full grid arises.

A *node* is the index of a level and a cell in the 1D basis. In shapes, p = degree + 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space, among, decode, encode

_AT_ONCE = 1 << 21  # coefficients that are read at a time
_ROUND_OFF = 1e-14  # a block of a 1D map is dropped if no entry is larger


@dataclass(frozen=True)
class Stored:
    """A stored function on the box of `axes`.

    `read` takes ascending indices into `space`, and returns the coefficients of those elements,
    with the shape (elements, p^d) for d axes.
    """

    axes: Sequence[Axis]
    space: Space
    read: Callable[[Integers], Floats]


class _Line(NamedTuple):
    """The nodes that a grid has along one axis."""

    axis: Axis
    degree: int
    nodes: Integers

    def edges(self, nodes: Integers) -> Floats:
        """Return the coordinates of each node's start, middle and end: (nodes, 3)."""
        count = np.maximum(1 << level_of(nodes) >> 1, 1)[:, None]
        unit = (nodes[:, None] % count + np.arange(3) / 2) / count
        return np.asarray(self.axis.lower + self.axis.length * unit)

    def values(self, nodes: Integers, x: Floats) -> Floats:
        """Return each node's basis functions at its row of `x`, with the shape (nodes, points, p).

        The coordinates in a row must lie in that node's support.
        """
        levels = level_of(nodes)
        result = np.empty((*x.shape, self.degree + 1))
        unit = (x - self.axis.lower) / self.axis.length
        for level in np.unique(levels).tolist():
            result[levels == level] = wavelets.values(self.degree, level, unit[levels == level])[1]
        return result


class _Map(NamedTuple):
    """A sparse 1D map: `blocks[i]`, of shape (new p, old p), takes node `old[i]` to `new[i]`."""

    old: Integers
    new: Integers
    blocks: Floats

    def some(self, chosen: Mask) -> _Map:
        """Return the map that has only the `chosen` blocks."""
        return _Map(self.old[chosen], self.new[chosen], self.blocks[chosen])


def reproject(stored: Stored, axes: Sequence[Axis], part: Space) -> Floats:
    """Return the coefficients of `stored` on `part`, which may be any set of elements on `axes`.

    The result has the shape (elements, p^d). The stored function is taken as 0 outside its own box.
    """
    old = stored.space
    result = np.zeros((len(part), part.element_size))
    maps = []  # (axis, W, N) for each axis whose basis changes
    same = []  # the other axes
    for k, (before, after) in enumerate(zip(stored.axes, axes, strict=True)):
        if (old.degree, before.lower, before.upper) == (part.degree, after.lower, after.upper):
            same.append(k)
            continue
        line_map = _line_map(
            _Line(before, old.degree, np.unique(old.nodes[:, k])),
            _Line(after, part.degree, np.unique(part.nodes[:, k])),
        )
        new_widths = after.length / 2.0 ** level_of(line_map.new)
        old_widths = before.length / 2.0 ** level_of(line_map.old)
        widens = new_widths >= old_widths
        maps.append((k, line_map.some(widens), line_map.some(~widens)))
    needed = np.flatnonzero(among(encode(old.nodes[:, same]), encode(part.nodes[:, same])))
    count = max(_AT_ONCE // old.element_size, 1)
    for some in (needed[start : start + count] for start in range(0, len(needed), count)):
        data = stored.read(some).reshape(-1, *[old.degree + 1] * old.dimensions)
        result += _apply_maps(old.keys[some], data, part.keys, maps).reshape(result.shape)
    return result


def _apply_maps(
    keys: Integers, data: Floats, wanted: Integers, maps: Sequence[tuple[int, _Map, _Map]]
) -> Floats:
    """Apply all `maps` to `data` on the elements `keys`, and return the result on `wanted`.

    `data` has the shape (elements, p, ..., p), `wanted` holds keys too, and each map is
    (axis, W, N). With R for the product of the remaining maps, the first map gives R W + N R, by
    recursion.
    """
    if not maps:
        result = np.zeros((len(wanted), *data.shape[1:]))
        is_there = among(wanted, keys)
        result[is_there] = data[keys.searchsorted(wanted[is_there])]
        return result
    (axis, wider, narrower), *rest = maps

    # R W: go forwards from `keys` to their images under W, and then apply the remaining maps.
    elements, pairs, images, indices = _connections(keys, data.ndim - 1, axis, wider.old, wider.new)
    widened = _apply(data, axis, wider.blocks[pairs], indices, elements, len(images))
    result = _apply_maps(images, widened, wanted, rest)

    # N R: go backwards from `wanted` to the elements that N reads, and compute R only on those.
    backwards = narrower.new, narrower.old
    elements, pairs, needed, indices = _connections(wanted, data.ndim - 1, axis, *backwards)
    if len(needed):
        before = _apply_maps(keys, data, needed, rest)
        result += _apply(before, axis, narrower.blocks[pairs], elements, indices, len(wanted))
    return result


def _spans(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Concatenate the ranges first[i] <= n < last[i]. Return the i and the n of every entry."""
    range_indices = np.repeat(np.arange(len(first)), last - first)
    return range_indices, np.arange(len(range_indices)) + (last - np.cumsum(last - first))[
        range_indices
    ]


def _connections(
    keys: Integers, dimensions: int, axis: int, sources: Integers, targets: Integers
) -> tuple[Integers, Integers, Integers, Integers]:
    """Find the elements that a 1D map along `axis` connects to the elements `keys`.

    An element whose node along `axis` is sources[i] is connected to its *image*: the same element
    with the node targets[i] instead.

    Returns:
        elements: For each connection, the index of its element in `keys`.
        pairs: For each connection, its i.
        images: The distinct keys of the images.
        indices: For each connection, the index of its image in `images`.
    """
    nodes = decode(keys, dimensions)
    order = np.argsort(sources, kind="stable")
    ends = (sources[order].searchsorted(nodes[:, axis] + k) for k in range(2))
    elements, pairs = _spans(*ends)
    others = nodes[elements]
    others[:, axis] = targets[order[pairs]]
    return elements, order[pairs], *np.unique(encode(others), return_inverse=True)


def _apply(
    data: Floats, axis: int, blocks: Floats, rows: Integers, columns: Integers, count: int
) -> Floats:
    """Multiply `data` along `axis` by a sparse block matrix, which gives `count` elements.

    `blocks[i]` takes the element `columns[i]` of `data` to the element `rows[i]` of the result.
    """
    _, q, p = blocks.shape
    lines = np.moveaxis(data, axis + 1, 1)
    i = rows[:, None, None] * q + np.arange(q)[:, None]
    j = columns[:, None, None] * p + np.arange(p)
    indices = tuple(np.broadcast_to(each, blocks.shape).ravel() for each in (i, j))
    matrix = sparse.csr_array((blocks.ravel(), indices), (count * q, len(data) * p))
    product: Floats = matrix @ lines.reshape(len(data) * p, int(np.prod(lines.shape[2:])))
    return np.moveaxis(product.reshape(count, q, *lines.shape[2:]), 1, axis + 1)


def _line_map(old: _Line, new: _Line) -> _Map:
    """Return the 1D projection, whose entries are the means of phi_new phi_old on the new axis."""
    new_edges = new.edges(new.nodes)
    old_edges = old.edges(old.nodes)

    # Find the pairs (new node i, old node j) that overlap. Within a level the supports are sorted.
    levels = level_of(old.nodes)
    pairs = []
    for level in np.unique(levels).tolist():
        members = np.flatnonzero(levels == level)
        first = old_edges[members, 2].searchsorted(new_edges[:, 0], side="right")
        last = np.maximum(old_edges[members, 0].searchsorted(new_edges[:, 2]), first)
        i, j = _spans(first, last)
        pairs.append((i, members[j]))
    i, j = map(np.concatenate, zip(*pairs, strict=True))

    # The two midpoints cut an overlap into three pieces, on which both functions are polynomials.
    lower = np.maximum(new_edges[i, :1], old_edges[j, :1])
    upper = np.minimum(new_edges[i, 2:], old_edges[j, 2:])
    cuts = np.hstack([lower, new_edges[i, 1:2], old_edges[j, 1:2], upper])
    cuts = np.sort(cuts.clip(lower, upper))
    points, weights = legendre.gauss(max(old.degree, new.degree) + 1)
    widths = np.diff(cuts)[..., None]
    size = 3 * len(points)
    x = (cuts[:, :3, None] + widths * points).reshape(len(i), size)
    unit_weights = (widths * weights).reshape(len(i), size, 1) / new.axis.length
    weighted_new = unit_weights * new.values(new.nodes[i], x)
    blocks = weighted_new.transpose(0, 2, 1) @ old.values(old.nodes[j], x)
    line_map = _Map(old.nodes[j], new.nodes[i], blocks)
    return line_map.some(abs(blocks).max(axis=(1, 2), initial=0) > _ROUND_OFF)

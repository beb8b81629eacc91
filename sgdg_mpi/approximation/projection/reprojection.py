"""The exact L2 projection of a sparse-grid function on other elements, patches, degree or box.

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

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of, supports_of
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space, among, encode, pairs_within, unique_keys

_AT_ONCE = 1 << 21  # coefficients that are read at a time
_ROUND_OFF = 1e-14  # a block of a 1D map is dropped if no entry is larger


@dataclass(frozen=True)
class Stored:
    """A stored function on the box of `axes`, or on some of the box's patches.

    `read` takes ascending indices into `space`, and returns the coefficients of those elements,
    with the shape (elements, p^d) for d axes.
    """

    axes: Sequence[Axis]
    space: Space
    read: Callable[[Integers], Floats]


@dataclass(frozen=True)
class StoredPatches:
    """A stored function, of which a rank loads only the patches that it needs.

    Attributes:
        patches: The number of patches along each of the `axes`.
        load: Takes the ascending numbers of some patches, and returns the function there.
    """

    axes: Sequence[Axis]
    patches: tuple[int, ...]
    load: Callable[[Integers], Stored]

    @classmethod
    def of(cls, whole: Stored) -> StoredPatches:
        """Return the patches of a function whose elements are all at hand."""

        def load(patches: Integers) -> Stored:
            elements, _ = whole.space.in_patches(patches)
            space = whole.space.part(elements)
            return Stored(whole.axes, space, lambda some: whole.read(elements[some]))

        return cls(whole.axes, whole.space.patches, load)


def overlapping(patches: Sequence[int], part: Space) -> Integers:
    """Return the ascending numbers of the patches of another grid that overlap those of `part`.

    The other grid has so many `patches` along each axis. Both grids must have the same range along
    each axis that either of them cuts into patches.
    """
    corners = np.column_stack(np.unravel_index(unique_keys(part.patch_of), part.patches))
    for axis, (theirs, ours) in enumerate(zip(patches, part.patches, strict=True)):
        first = corners[:, axis] * theirs // ours
        last = ((corners[:, axis] + 1) * theirs - 1) // ours
        rows, indices = pairs_within(first, last)
        corners = corners[rows]
        corners[:, axis] = indices
    return unique_keys(np.ravel_multi_index(tuple(corners.T), patches))


class _Line(NamedTuple):
    """The nodes that a grid has along one axis."""

    axis: Axis
    degree: int
    nodes: Integers
    patches: int

    def cell_widths(self, nodes: Integers) -> Floats:
        """Return the width of the cells on which each node's functions are polynomials."""
        return np.asarray(self.axis.length / (self.patches << level_of(nodes, self.patches)))

    def edges(self, nodes: Integers) -> Floats:
        """Return the coordinates of each node's start, middle and end: (nodes, 3)."""
        index, count = supports_of(nodes[:, None], self.patches)
        unit = (index + np.arange(3) / 2) / count
        return np.asarray(self.axis.lower + self.axis.length * unit)

    def values(self, nodes: Integers, x: Floats) -> Floats:
        """Return each node's basis functions at its row of `x`, with the shape (nodes, points, p).

        The coordinates in a row must lie in that node's support.
        """
        levels = level_of(nodes, self.patches)
        result = np.empty((*x.shape, self.degree + 1))
        unit = (x - self.axis.lower) / self.axis.length
        for level in np.unique(levels).tolist():
            rows = levels == level
            result[rows] = wavelets.values(self.degree, level, unit[rows], self.patches)[1]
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

    The result has the shape (elements, p^d). The stored function is taken as 0 outside its own box,
    and in any patch that it lacks.
    """
    old = stored.space
    result = np.zeros((len(part), part.element_size))
    if not len(part):
        return result
    maps = []  # (axis, W, N) for each axis whose basis changes
    same = []  # the other axes
    is_needed = np.ones(len(old), dtype=bool)
    for k, (before, after) in enumerate(zip(stored.axes, axes, strict=True)):
        old_basis = old.degree, old.patches[k], before.lower, before.upper
        if old_basis == (part.degree, part.patches[k], after.lower, after.upper):
            same.append(k)
            continue
        old_line = _Line(before, old.degree, np.unique(old.nodes[:, k]), old.patches[k])
        new_line = _Line(after, part.degree, np.unique(part.nodes[:, k]), part.patches[k])
        line_map = _line_map(old_line, new_line)
        widens = new_line.cell_widths(line_map.new) >= old_line.cell_widths(line_map.old)
        maps.append((k, line_map.some(widens), line_map.some(~widens)))
        is_needed &= among(old.nodes[:, k], line_map.old)
    shape = [old.patches[k] for k in same]
    is_needed &= among(encode(old.nodes[:, same], shape), encode(part.nodes[:, same], shape))
    needed = np.flatnonzero(is_needed)
    count = max(_AT_ONCE // old.element_size, 1)
    for some in (needed[start : start + count] for start in range(0, len(needed), count)):
        data = stored.read(some).reshape(-1, *[old.degree + 1] * old.dimensions)
        result += _apply_maps(old.part(some), data, part, maps).reshape(result.shape)
    return result


def _apply_maps(
    given: Space, data: Floats, wanted: Space, maps: Sequence[tuple[int, _Map, _Map]]
) -> Floats:
    """Apply all `maps` to `data` on the elements `given`, and return the result on `wanted`.

    `data` has the shape (elements, p, ..., p), and each map is (axis, W, N). With R for the product
    of the remaining maps, the first map gives R W + N R, by recursion. The patches of `given` and
    `wanted` differ only along the axes of `maps`.
    """
    if not maps:
        result = np.zeros((len(wanted), *data.shape[1:]))
        found = given.find_keys(wanted.keys)
        result[found >= 0] = data[found[found >= 0]]
        return result
    (axis, wider, narrower), *rest = maps

    # R W: go forwards from `given` to its images under W, and then apply the remaining maps.
    forwards = wider.old, wider.new, wanted.patches[axis]
    elements, pairs, images, indices = _connections(given, axis, *forwards)
    widened = _apply(data, axis, wider.blocks[pairs], indices, elements, len(images))
    result = _apply_maps(images, widened, wanted, rest)

    # N R: go backwards from `wanted` to the elements that N reads, and compute R only on those.
    backwards = narrower.new, narrower.old, given.patches[axis]
    elements, pairs, needed, indices = _connections(wanted, axis, *backwards)
    if len(needed):
        before = _apply_maps(given, data, needed, rest)
        result += _apply(before, axis, narrower.blocks[pairs], elements, indices, len(wanted))
    return result


def _connections(
    space: Space, axis: int, sources: Integers, targets: Integers, patches: int
) -> tuple[Integers, Integers, Space, Integers]:
    """Find the elements that a 1D map along `axis` connects to the elements of `space`.

    An element whose node along `axis` is sources[i] is connected to its *image*: the same element
    with the node targets[i] instead. The targets lie on an axis of so many `patches`.

    Returns:
        elements: For each connection, the index of its element in `space`.
        pairs: For each connection, its i.
        images: The distinct images.
        indices: For each connection, the index of its image in `images`.
    """
    order = np.argsort(sources, kind="stable")
    first, stop = (sources[order].searchsorted(space.nodes[:, axis] + k) for k in range(2))
    elements, pairs = pairs_within(first, stop - 1)
    nodes = space.nodes[elements]
    nodes[:, axis] = targets[order[pairs]]
    shape = (*space.patches[:axis], patches, *space.patches[axis + 1 :])
    keys, indices = np.unique(encode(nodes, shape), return_inverse=True)
    return elements, order[pairs], Space(space.degree, space.dimensions, keys, shape), indices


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
    from scipy import sparse  # a slow import, which most runs do not need

    matrix = sparse.csr_array((blocks.ravel(), indices), (count * q, len(data) * p))
    product: Floats = matrix @ lines.reshape(len(data) * p, int(np.prod(lines.shape[2:])))
    return np.moveaxis(product.reshape(count, q, *lines.shape[2:]), 1, axis + 1)


def _line_map(old: _Line, new: _Line) -> _Map:
    """Return the 1D projection, whose entries are the means of phi_new phi_old on the new axis."""
    new_edges = new.edges(new.nodes)
    old_edges = old.edges(old.nodes)

    # Find the pairs (new node i, old node j) that overlap. Within a level the supports are sorted.
    levels = level_of(old.nodes, old.patches)
    pairs = []
    for level in np.unique(levels).tolist():
        members = np.flatnonzero(levels == level)
        first = old_edges[members, 2].searchsorted(new_edges[:, 0], side="right")
        stop = np.maximum(old_edges[members, 0].searchsorted(new_edges[:, 2]), first)
        i, j = pairs_within(first, stop - 1)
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

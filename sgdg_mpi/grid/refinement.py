"""Elements related to given ones: children, neighbours, ancestors and mirror images.

Elements are given as rows of nodes, of shape (elements, dimensions).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import INDEX_BITS, Space, among, level_of, parent_keys, unique_keys


def _with_each(nodes: Integers, changed: Integers) -> Integers:
    """Copies of `nodes` with one column replaced, for each axis and each table in `changed`."""
    dimensions = nodes.shape[1]
    rows = np.tile(nodes, (dimensions, len(changed), 1, 1))
    for axis in range(dimensions):
        rows[axis, :, :, axis] = changed[:, :, axis]
    return rows.reshape(-1, dimensions)


def around(nodes: Integers, max_levels: Sequence[int], periodic: Sequence[bool]) -> Integers:
    """The children, up to `max_levels`, and the neighbours of the same level, along every axis.

    An element stands in for any of these that it does not have.
    """
    levels, sides = level_of(nodes), np.arange(2)[:, None, None]
    has_room = np.maximum(levels - 1, 0).sum(axis=1, keepdims=True) < INDEX_BITS
    children = np.where((levels < max_levels) & has_room, 2 * nodes + sides, nodes)
    first = (1 << levels) >> 1
    beside = nodes - first + 2 * sides - 1
    wrapped = beside & np.maximum(first - 1, 0)
    neighbours = np.where((wrapped == beside) | periodic, first + wrapped, nodes)
    return _with_each(nodes, np.concatenate([children, neighbours]))


def lacks_children(space: Space, max_levels: Sequence[int]) -> Mask:
    """Which elements of `space` could have another child along some axis."""
    lacking = np.zeros(len(space), dtype=bool)
    for nodes, parents, cap in zip(space.nodes.T, space.parents, max_levels, strict=True):
        present = np.bincount(parents, minlength=len(space))  # level 0 counts itself as one
        lacking |= (present < 2) & (nodes < (1 << cap) >> 1)
    return lacking


def with_ancestors(keys: Integers, dimensions: int) -> Integers:
    """The sorted keys of these elements and of all their ancestors."""
    new = keys = unique_keys(keys)
    while len(new):
        parents = unique_keys(parent_keys(new, dimensions))
        new = parents[~among(parents, keys)]
        keys = np.concatenate([keys, new])
    return np.sort(keys)


def mirrored(nodes: Integers, axes: Sequence[int]) -> Integers:
    """The mirror images of these elements when `axes` are reversed."""
    images = nodes.copy()
    for axis in axes:
        images[:, axis] ^= np.maximum((1 << level_of(nodes[:, axis]) >> 1) - 1, 0)
    return images

"""Elements related to given ones: children, neighbours, ancestors and mirror images.

Elements are given as rows of nodes, of shape (elements, dimensions).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import (
    INDEX_BITS,
    Space,
    among,
    decode,
    encode,
    level_of,
    parent_keys,
    unique_keys,
)

_SIDES = np.arange(2)[:, None, None]
_ALL = np.array(True)


def _with_each(nodes: Integers, changed: Integers, chosen: Mask) -> Integers:
    """Copies of `nodes` with one `chosen` entry replaced, from each table in `changed`."""
    tables, elements, axes = np.nonzero(chosen & (changed != nodes))
    rows = nodes[elements]
    rows[np.arange(len(rows)), axes] = changed[tables, elements, axes]
    return rows


def _has_room(nodes: Integers, max_levels: Sequence[int]) -> Mask:
    """By element and axis, whether there can be a child."""
    levels = level_of(nodes)
    fits = np.maximum(levels - 1, 0).sum(axis=1, keepdims=True) < INDEX_BITS
    return np.asarray((levels < max_levels) & fits)


def children(nodes: Integers, max_levels: Sequence[int], along: Mask = _ALL) -> Integers:
    """The children up to `max_levels`: `along` says, by element and axis, which are meant."""
    return _with_each(nodes, 2 * nodes + _SIDES, _has_room(nodes, max_levels) & along)


def neighbours(nodes: Integers, periodic: Sequence[bool]) -> Integers:
    """The neighbours of the same level, along every axis."""
    first = (1 << level_of(nodes)) >> 1
    beside = nodes - first + 2 * _SIDES - 1
    wrapped = beside & np.maximum(first - 1, 0)
    return _with_each(nodes, first + wrapped, (wrapped == beside) | periodic)


def around(nodes: Integers, max_levels: Sequence[int], periodic: Sequence[bool]) -> Integers:
    """The children and the neighbours."""
    return np.concatenate([children(nodes, max_levels), neighbours(nodes, periodic)])


def count_children(space: Space) -> Integers:
    """By element and axis, how many of its two children are there. Level 0 counts itself as one."""
    return np.column_stack([np.bincount(each, minlength=len(space)) for each in space.parents])


def lacks_children(space: Space, max_levels: Sequence[int]) -> Mask:
    """By element and axis, where `space` could have another child."""
    return (count_children(space) < 2) & _has_room(space.nodes, max_levels)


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


def touching(nodes: Integers, axis: int, side: int) -> Mask:
    """Which elements reach the lower end of an axis, side 0, or the upper."""
    along = nodes[:, axis]
    return np.asarray(along & (along + 2 * side - 1) == 0)


def with_images(
    keys: Integers, dimensions: int, mirrors: Sequence[tuple[int, int, int]]
) -> Integers:
    """The sorted keys of these elements, and of the images of those on a mirror.

    Each of the `mirrors` is an axis, its side, and the axis that is reversed there.
    """
    for axis, side, reversed_axis in mirrors:
        nodes = decode(keys, dimensions)
        images = mirrored(nodes[touching(nodes, axis, side)], [reversed_axis])
        keys = unique_keys(np.concatenate([keys, encode(images)]))
    return keys

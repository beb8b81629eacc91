"""Elements related to given ones: children, neighbours, ancestors and mirror images.

Elements are passed as an array `nodes` of shape (elements, dimensions), or as 64-bit `keys`. A
*node* is an element's number in the binary tree along one axis. `grid.space` defines both forms.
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

_SIDES = np.arange(2)[:, None, None]  # left 0 and right 1, to broadcast against rows of nodes
_ALL = np.array(True)  # a mask that chooses every element and axis


def _replace_one_node(nodes: Integers, changed: Integers, chosen: Mask) -> Integers:
    """Return the elements that arise by replacing one node of an element at a time.

    `changed` holds the replacements, with the shape (2, elements, dimensions). The result has a row
    for each replacement that is `chosen` and differs from the original node.
    """
    tables, elements, axes = np.nonzero(chosen & (changed != nodes))
    rows = nodes[elements]
    rows[np.arange(len(rows)), axes] = changed[tables, elements, axes]
    return rows


def _has_room(nodes: Integers, max_levels: Sequence[int]) -> Mask:
    """Return, by element and axis, whether a child is within `max_levels` and fits in a key."""
    levels = level_of(nodes)
    fits = np.maximum(levels - 1, 0).sum(axis=1, keepdims=True) < INDEX_BITS
    return np.asarray((levels < max_levels) & fits)


def children(nodes: Integers, max_levels: Sequence[int], along: Mask = _ALL) -> Integers:
    """Return the nodes of the elements' children up to `max_levels`, possibly with repeats.

    `along`, which broadcasts to (elements, dimensions), says along which axes to refine each
    element.
    """
    return _replace_one_node(nodes, 2 * nodes + _SIDES, _has_room(nodes, max_levels) & along)


def neighbours(nodes: Integers, periodic: Sequence[bool]) -> Integers:
    """Return the neighbours of the same level on both sides, along every axis."""
    first = (1 << level_of(nodes)) >> 1  # the first node of each level
    beside = nodes - first + 2 * _SIDES - 1  # the neighbours' positions within the level
    wrapped = beside & np.maximum(first - 1, 0)
    is_inside = wrapped == beside
    return _replace_one_node(nodes, first + wrapped, is_inside | periodic)


def around(nodes: Integers, max_levels: Sequence[int], periodic: Sequence[bool]) -> Integers:
    """Return the children and the neighbours of the elements, possibly with repeats."""
    return np.concatenate([children(nodes, max_levels), neighbours(nodes, periodic)])


def count_children(space: Space) -> Integers:
    """Return the number of each element's children in `space`: (elements, dimensions).

    Node 0 has only one child, but counts itself too, so 2 always means that no child is missing.
    """
    return np.column_stack([np.bincount(each, minlength=len(space)) for each in space.parents])


def lacks_children(space: Space, max_levels: Sequence[int]) -> Mask:
    """Return, by element and axis, whether `space` lacks a child that `max_levels` allows."""
    return (count_children(space) < 2) & _has_room(space.nodes, max_levels)


def with_ancestors(keys: Integers, dimensions: int) -> Integers:
    """Return the sorted keys of the given elements and of all their ancestors."""
    new = keys = unique_keys(keys)
    while len(new):
        parents = unique_keys(parent_keys(new, dimensions))
        new = parents[~among(parents, keys)]
        keys = np.concatenate([keys, new])
    return np.sort(keys)


def mirrored(nodes: Integers, axes: Sequence[int]) -> Integers:
    """Return the mirror images of the elements when `axes` are reversed."""
    images = nodes.copy()
    for axis in axes:
        first = (1 << level_of(nodes[:, axis])) >> 1
        # Flipping the bits below the leading one reverses the order within a level.
        images[:, axis] ^= np.maximum(first - 1, 0)
    return images


def touching(nodes: Integers, axis: int, side: int) -> Mask:
    """Return which elements reach the lower end (`side` 0) or the upper end (1) of an axis."""
    along = nodes[:, axis]
    # A level's first node n = 2^k has n & (n - 1) = 0, and its last has n & (n + 1) = 0.
    return np.asarray(along & (along + 2 * side - 1) == 0)


def with_images(
    keys: Integers, dimensions: int, mirrors: Sequence[tuple[int, int, int]]
) -> Integers:
    """Return the sorted keys of the elements, and of the images of those that touch a mirror.

    Each of `mirrors` is (axis, side, reversed axis): a wall at that side of the axis, and the axis
    that a reflection at the wall reverses.
    """
    for axis, side, reversed_axis in mirrors:
        nodes = decode(keys, dimensions)
        images = mirrored(nodes[touching(nodes, axis, side)], [reversed_axis])
        keys = unique_keys(np.concatenate([keys, encode(images)]))
    return keys

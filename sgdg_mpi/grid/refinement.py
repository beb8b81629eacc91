"""Elements related to given ones: children, neighbours, ancestors and mirror images.

Elements are passed as an array `nodes` of shape (elements, dimensions), or as 64-bit `keys`. A
*node* is an element's number in the binary tree along one axis. `grid.space` defines both forms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.basis.mesh import level_of, supports_of
from sgdg_mpi.grid.space import Space, among, index_bits, parent_keys, unique_keys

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


def has_room(levels: Integers, max_levels: Sequence[int], patches: Sequence[int]) -> Mask:
    """Return, by element and axis, whether a child is within `max_levels` and fits in a key."""
    fits = np.maximum(levels - 1, 0).sum(axis=1, keepdims=True) < index_bits(patches)
    return np.asarray((levels < max_levels) & fits)


def children(
    nodes: Integers, max_levels: Sequence[int], patches: Sequence[int], along: Mask = _ALL
) -> Integers:
    """Return the children up to `max_levels`. The mask `along` selects them by element and axis."""
    levels = level_of(nodes, patches)
    # A root has one child. On its other side it is replaced by itself, which adds nothing.
    both = np.where(levels > 0, 2 * nodes + _SIDES, nodes + _SIDES * np.asarray(patches))
    return _replace_one_node(nodes, both, has_room(levels, max_levels, patches) & along)


def neighbours(nodes: Integers, periodic: Sequence[bool], patches: Sequence[int]) -> Integers:
    """Return the neighbours of the same level on both sides, along every axis."""
    index, count = supports_of(nodes, patches)
    beside = index + 2 * _SIDES - 1
    wrapped = beside % count
    is_inside = wrapped == beside
    return _replace_one_node(nodes, nodes - index + wrapped, is_inside | periodic)


def around(
    nodes: Integers, max_levels: Sequence[int], periodic: Sequence[bool], patches: Sequence[int]
) -> Integers:
    """Return the children and the neighbours of the elements, possibly with repeats."""
    finer = children(nodes, max_levels, patches)
    return np.concatenate([finer, neighbours(nodes, periodic, patches)])


def count_children(space: Space) -> Integers:
    """Return the number of each element's children in `space`: (elements, dimensions).

    A root has only one child, but counts itself too, so 2 always means that no child is missing.
    """
    return np.column_stack([np.bincount(each, minlength=len(space)) for each in space.parents])


def lacks_children(space: Space, max_levels: Sequence[int]) -> Mask:
    """Return, by element and axis, whether `space` lacks a child that `max_levels` allows."""
    return (count_children(space) < 2) & has_room(space.levels, max_levels, space.patches)


def with_ancestors(keys: Integers, dimensions: int, patches: Sequence[int] = ()) -> Integers:
    """Return the sorted keys of the given elements and of all their ancestors."""
    new = keys = unique_keys(keys)
    while len(new):
        parents = unique_keys(parent_keys(new, dimensions, patches))
        new = parents[~among(parents, keys)]
        keys = np.concatenate([keys, new])
    return np.sort(keys)


def mirrored(nodes: Integers, axes: Sequence[int]) -> Integers:
    """Return the mirror images of the elements when `axes` are reversed.

    Each of `axes` must have one patch, like a velocity axis, or else hold local nodes.
    """
    images = nodes.copy()
    for axis in axes:
        first = (1 << level_of(nodes[:, axis])) >> 1
        # Flipping the bits below the leading one reverses the order within a level.
        images[:, axis] ^= np.maximum(first - 1, 0)
    return images


def touching(space: Space, axis: int, side: int) -> Mask:
    """Return which elements reach the lower end (`side` 0) or the upper end (1) of an axis."""
    index, count = supports_of(space.nodes[:, axis], space.patches[axis])
    return np.asarray(index == side * (count - 1))


def with_images(space: Space, mirrors: Sequence[tuple[int, int, int]]) -> Space:
    """Return `space` with the images of those of its elements that touch a mirror.

    Each of `mirrors` is (axis, side, reversed axis): a wall at that side of the axis, and the axis
    that a reflection at the wall reverses.
    """
    for axis, side, reversed_axis in mirrors:
        images = mirrored(space.nodes[touching(space, axis, side)], [reversed_axis])
        space = space.with_keys(unique_keys(np.concatenate([space.keys, space.keys_of(images)])))
    return space

"""Elements related to given ones: children, neighbours, ancestors and mirror images.

Elements are given as rows of nodes, of shape (elements, dimensions).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.grid.space import INDEX_BITS, Integers, Space, decode, encode, level_of, unique_keys


def _with_node(nodes: Integers, axis: int, column: Integers) -> Integers:
    changed = nodes.copy()
    changed[:, axis] = column
    return changed


def children(nodes: Integers, axis: int, max_level: int) -> Integers:
    """The children along `axis`, up to `max_level`. Level 0 has one, and is repeated."""
    bits = np.maximum(level_of(nodes) - 1, 0).sum(axis=1)
    nodes = nodes[(2 * nodes[:, axis] + 1 < 1 << max_level) & (bits < INDEX_BITS)]
    return np.vstack([_with_node(nodes, axis, 2 * nodes[:, axis] + side) for side in range(2)])


def lacks_children(space: Space, max_levels: Sequence[int]) -> NDArray[np.bool_]:
    """Which elements of `space` could have another child along some axis."""
    lacking = np.zeros(len(space), dtype=bool)
    for axis, nodes in enumerate(space.nodes.T):
        present = np.bincount(space.parents(axis, np.flatnonzero(nodes)), minlength=len(space))
        lacking |= (present < 1 + (nodes > 0)) & (level_of(nodes) < max_levels[axis])
    return lacking


def neighbours(nodes: Integers, axis: int, periodic: bool) -> Integers:
    """The elements of the same level on either side along `axis`."""
    nodes = nodes[nodes[:, axis] > 1]
    count = 1 << (level_of(nodes[:, axis]) - 1)
    beside = [nodes[:, axis] - count + side for side in (-1, 1)]
    inside = [j % count if periodic else np.clip(j, 0, count - 1) for j in beside]
    return np.vstack([_with_node(nodes, axis, count + j) for j in inside])


def with_ancestors(nodes: Integers) -> Integers:
    """The sorted keys of these elements and of all their ancestors."""
    dimensions, keys = nodes.shape[1], unique_keys(encode(nodes))
    for axis in range(dimensions):
        known = decode(keys, dimensions)
        levels = level_of(known[:, axis])
        copies = np.repeat(known, levels, axis=0)
        copies[:, axis] >>= np.repeat(np.cumsum(levels), levels) - np.arange(len(copies))
        keys = unique_keys(np.concatenate([keys, encode(copies)]))
    return keys


def mirrored(nodes: Integers, axes: Sequence[int]) -> Integers:
    """The images when `axes` are turned end for end."""
    images = nodes.copy()
    for axis in axes:
        images[:, axis] ^= np.maximum((1 << level_of(nodes[:, axis]) >> 1) - 1, 0)
    return images

"""Fibres: the sets of elements that differ along one axis only."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.grid.space import INDEX_BITS, LEVEL_BITS, Integers, Space


def relatives(
    space: Space, axis: int, elements: Integers | slice, ancestor: int | None
) -> Integers:
    """The keys of the `ancestor`-th ancestors of `elements` along `axis`; `None` gives level 0.

    This edits the bits of the keys, which is several times quicker than encoding nodes anew.
    """
    keys = space.keys[elements]
    shifts = INDEX_BITS + LEVEL_BITS * np.arange(space.dimensions - 1 - axis, -1, -1)
    level, *later = ((keys >> shift) & ((1 << LEVEL_BITS) - 1) for shift in shifts)
    low = sum((np.maximum(other - 1, 0) for other in later), np.zeros_like(keys))
    lost_levels = level if ancestor is None else np.minimum(level, ancestor)
    lost_bits = np.minimum(lost_levels, np.maximum(level - 1, 0))
    index = keys & ((1 << INDEX_BITS) - 1)
    kept = (index >> (low + lost_bits) << low) | (index & ((1 << low) - 1))
    return np.asarray(keys - index - (lost_levels << shifts[0]) + kept)


def roots(space: Space, axis: int) -> Integers:
    """For each element, the place of its fibre's level 0, which serves as the fibre's name."""
    return np.searchsorted(space.keys, relatives(space, axis, slice(None), None))


def parents(space: Space, axis: int, elements: Integers) -> Integers:
    """The place of the parent of each of `elements` along `axis`. Level 0 is its own parent."""
    return np.searchsorted(space.keys, relatives(space, axis, elements, 1))


def end_points(nodes: Integers, last: int) -> tuple[Integers, Integers]:
    """The names of the points at the two ends of each node's support.

    An inner point bears the number of the node whose midpoint it is. The axis starts at point 0
    and ends at `last`, which is 0 again if it is periodic.
    """
    nodes = np.maximum(nodes, 1)
    left, right = (n // (n & -n) // 2 for n in (nodes, nodes + 1))
    return left, np.where(right == 0, last, right)

"""Spaces made of whole level-blocks: sparse, full and capped grids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.config.problem import Grid
from sgdg_mpi.grid.space import Space, encode


def count_elements(max_levels: Sequence[int], level_sum: int) -> int:
    """Return the number of elements of `regular_space`, without building the space."""
    by_sum = Counter({0: 1})  # the number of elements on the axes so far, by their sum of levels
    for cap in max_levels:
        grown: Counter[int] = Counter()
        for total, count in by_sum.items():
            for level in range(min(cap, level_sum - total) + 1):
                grown[total + level] += count << max(level - 1, 0)
        by_sum = grown
    return sum(by_sum.values())


def whole_blocks(degree: int, levels: Integers) -> Space:
    """Return the space of all elements of some level-blocks.

    `levels` has each block's level along each axis, with the shape (blocks, dimensions).
    """
    sizes = 1 << np.maximum(levels - 1, 0).sum(axis=1)
    first_keys = encode((1 << levels) >> 1)
    starts = np.cumsum(sizes) - sizes
    # The keys within a level-block are consecutive.
    keys = np.repeat(first_keys - starts, sizes) + np.arange(sizes.sum())
    return Space(degree, levels.shape[1], np.sort(keys))


def regular_space(degree: int, max_levels: Sequence[int], level_sum: int) -> Space:
    """Return the space of the level-blocks l with l_k <= max_levels[k] and sum(l) <= level_sum."""
    blocks: list[tuple[int, ...]] = [()]
    for cap in max_levels:
        blocks = [(*b, level) for b in blocks for level in range(min(cap, level_sum - sum(b)) + 1)]
    return whole_blocks(degree, np.array(blocks, dtype=np.int64))


def level_sum(grid: Grid) -> int:
    """Return the bound on the sum of an element's levels that `grid` asks for."""
    return grid.level if grid.kind == "sparse" else sum(grid.max_levels)

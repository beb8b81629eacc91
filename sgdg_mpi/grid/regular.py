"""Spaces made of whole level-blocks: sparse, full and capped grids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.config.problem import Grid
from sgdg_mpi.grid.space import Space, encode


def count_elements(max_levels: Sequence[int], level_sum: int) -> int:
    """The size of `regular_space`, found without building it."""
    by_sum = Counter({0: 1})
    for cap in max_levels:
        grown: Counter[int] = Counter()
        for total, count in by_sum.items():
            for level in range(min(cap, level_sum - total) + 1):
                grown[total + level] += count << max(level - 1, 0)
        by_sum = grown
    return sum(by_sum.values())


def whole_blocks(degree: int, levels: Integers) -> Space:
    """Every element of the level-blocks `levels`, of shape (blocks, dimensions)."""
    sizes = 1 << np.maximum(levels - 1, 0).sum(axis=1)
    firsts = encode((1 << levels) >> 1)
    keys = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    return Space(degree, levels.shape[1], np.sort(keys))


def regular_space(degree: int, max_levels: Sequence[int], level_sum: int) -> Space:
    """The level-blocks within `max_levels` whose levels add up to at most `level_sum`."""
    blocks: list[tuple[int, ...]] = [()]
    for cap in max_levels:
        blocks = [(*b, level) for b in blocks for level in range(min(cap, level_sum - sum(b)) + 1)]
    return whole_blocks(degree, np.array(blocks, dtype=np.int64))


def level_sum(grid: Grid) -> int:
    """The bound on the sum of levels that `grid` asks for."""
    return grid.level if grid.kind == "sparse" else sum(grid.max_levels)

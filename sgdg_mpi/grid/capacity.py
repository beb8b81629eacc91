"""The limit that the 64-bit keys of `grid.space` set on a grid, and the messages about it.

An element of the levels l_k needs sum_k max(l_k - 1, 0) bits of its key for its index within its
level-block. It has `index_bits(patches)` of them, which are fewer the more patches there are.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.config.problem import Grid, Problem
from sgdg_mpi.grid.regular import level_sum
from sgdg_mpi.grid.space import Space, index_bits


def bits_needed(grid: Grid) -> int:
    """Return the most index bits that any element needs, if `grid` does not adapt."""
    # The first level along an axis takes no bit, so the worst element is fine along few axes.
    left = level_sum(grid)
    bits = 0
    for cap in sorted(grid.max_levels, reverse=True):
        level = min(cap, left)
        bits += max(level - 1, 0)
        left -= level
    return bits


def check_capacity(problem: Problem) -> None:
    """Raise an `InputError` if the keys cannot tell apart the elements of a fixed grid."""
    grid = problem.grid
    excess = bits_needed(grid) - index_bits(grid.patches)
    if grid.adapt or excess <= 0:
        return
    remedy = f"lower it by {excess} or more"
    if not grid.is_thinned:
        remedy = f"take {excess} or more levels off the axes, here or with grid.max_level"
    if grid.patch_count > 1:
        remedy += ", or take fewer grid.patches"
    raise problem.refuse(
        "grid.level", f"this grid has more elements than 64-bit keys can number: {remedy}"
    )


def capacity_warning(problem: Problem, space: Space) -> str | None:
    """Return a warning if an adaptive grid has elements whose children would not fit in a key.

    The answer depends only on `space.block_levels`, and so is the same on every rank.
    """
    grid = problem.grid
    levels = space.block_levels
    is_full = np.maximum(levels - 1, 0).sum(axis=1) >= index_bits(grid.patches)
    is_stopped = is_full & (levels < grid.max_levels).any(axis=1)
    if not (grid.adapt and is_stopped.any()):
        return None
    first = zip(problem.axes, levels[is_stopped][0], strict=True)
    named = ", ".join(f"{axis.name}: {level}" for axis, level in first)
    remedy = "raise grid.degree, so that coarser elements will do"
    return (
        f"the grid has reached the levels ({named}), whose children 64-bit keys cannot number, so "
        f"it may miss grid.adapt.tolerance there: {remedy}"
    )

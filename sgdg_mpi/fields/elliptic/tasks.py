"""Assigns the tensor grids of a Poisson solve to ranks.

The grids of `combination` are independent. A small grid goes to one rank. A large grid goes to a
group of ranks, each of which has one *task*: a slice of the grid to transform, and a range of modes
to solve for (see `tensor_solver`). All costs here are integers, so every rank finds the same tasks
without communication.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.fields.elliptic.combination import ComponentGrid

# The unit of cost is one multiplication in a matrix product.
_PER_TASK = 400_000  # Python's overhead
_PER_VALUE = 100  # to fetch one of a grid's coefficients, and to add its field to the sum
_PER_LONG_VALUE = 600  # to solve along a long axis, for each mode and each coefficient along it
_MOST_PER_TRANSFORM = 256  # for each value: a longer axis with patches takes no more
# What each further rank of a group costs every other: two messages in each of two transpositions.
_PER_PARTNER = 20_000
_LEAST_TO_SHARE = 1_000_000  # a cheaper grid would not pay for the two transpositions


def cost_of(grid: ComponentGrid, p: int) -> int:
    """Return the cost of the solve on a whole grid, for p = degree + 1."""
    sizes = [p * len(grid.nodes[axis]) for axis in grid.axes]
    transformed = sizes[:-1] if grid.is_long else sizes
    # One transform of the charge, and one back for each component.
    per_value = (1 + len(sizes)) * sum(min(size, _MOST_PER_TRANSFORM) for size in transformed)
    per_value += _PER_VALUE * len(sizes) + _PER_LONG_VALUE * grid.is_long
    return per_value * math.prod(sizes)


def assign(grids: Sequence[ComponentGrid], p: int, ranks: int) -> list[Integers]:
    """Return the ascending ranks of each grid's group. The ranks in use are spaced evenly.

    A grid gets about its share of the ranks, unless the messages would then cost more than they
    save. The tasks are assigned greedily: the largest first, to the ranks with the least load.
    """
    costs = [cost_of(grid, p) for grid in grids]
    sizes = []
    for grid, cost in zip(grids, costs, strict=True):
        share = cost * ranks // sum(costs) if cost > _LEAST_TO_SHARE else 1
        modes = math.prod(p * len(grid.nodes[axis]) - 1 for axis in grid.axes[:-1])  # at least
        size = max(min(share, math.isqrt(cost // _PER_PARTNER), modes), 1)
        # Take the fewest ranks whose largest slice is no larger than with that many.
        nodes_per_slice = -(-len(grid.along) // size)
        sizes.append(-(-len(grid.along) // nodes_per_slice))
    count = min(ranks, sum(sizes))
    loads = [(0, i * ranks // count) for i in range(count)]  # a heap of (load, rank)
    groups = [np.empty(0, dtype=np.int64)] * len(grids)
    for g in sorted(range(len(grids)), key=lambda g: -costs[g] // sizes[g]):
        chosen = [heapq.heappop(loads) for _ in range(sizes[g])]
        for load, rank in chosen:
            heapq.heappush(loads, (load + _PER_TASK + costs[g] // sizes[g], rank))
        groups[g] = np.sort([rank for _, rank in chosen])
    return groups

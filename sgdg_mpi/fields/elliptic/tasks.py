"""Divides the solve of Poisson's equation into tasks, and assigns the tasks to ranks.

The tensor grids of `combination` are independent, and so are the modes of each grid. A *task* is
some of the modes of one grid, which one rank solves for. All costs here are integers, so every rank
finds the same tasks without communication. Throughout, p = degree + 1.

A grid may have one *long* axis, which is solved along directly, without an expansion in modes.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sgdg_mpi.fields.elliptic.combination import ComponentGrid

# The unit of cost is one multiplication in a matrix product.
_PER_CALL = 200_000  # Python's overhead for any task
_PER_VALUE = 30  # to fetch one of a grid's coefficients, and to add its field to the sum
_PER_LONG_VALUE = 200  # to solve along a long axis, for each mode and each coefficient along it


@dataclass(frozen=True)
class PoissonTask:
    """The solve for some of the modes of one tensor grid.

    Attributes:
        grid: The tensor grid.
        axes: The axes in order of falling size, except that a long axis comes last.
        numbers: The task's mode numbers along `axes[0]`, each of which stands for two modes, such
            as a cosine and a sine. Along the other axes the task has all modes.
    """

    grid: ComponentGrid
    axes: tuple[int, ...]
    numbers: range

    @property
    def transformed(self) -> tuple[int, ...]:
        """The axes along which the charge is expanded in modes."""
        return self.axes if self.grid.long_axis is None else self.axes[:-1]

    def along(self, axis: int) -> range:
        """Return the task's mode numbers along `axis`."""
        return self.numbers if axis == self.axes[0] else range(self.grid.highest[axis] + 1)

    def costs(self, p: int) -> tuple[int, int]:
        """Return the fixed cost of the task, and the cost that grows with its number of modes."""
        sizes = [p * len(self.grid.nodes[axis]) for axis in self.axes]
        fixed = _PER_CALL + _PER_VALUE * len(sizes) * math.prod(sizes)
        products = 0
        for position, axis in enumerate(self.transformed):
            waves = 2 * len(self.along(axis))
            products += math.prod(sizes) * waves
            sizes[position] = waves
        products *= 1 + len(sizes)  # one transform of the charge, and one back for each component
        if self.grid.long_axis is not None:
            products += _PER_LONG_VALUE * math.prod(sizes)
        return fixed, products

    def cut(self, count: int) -> Iterator[PoissonTask]:
        """Yield up to `count` tasks that share this task's modes evenly."""
        count = min(count, len(self.numbers))
        for start, stop in pairwise(i * len(self.numbers) // count for i in range(count + 1)):
            yield PoissonTask(self.grid, self.axes, self.numbers[start:stop])


def assign(grids: Sequence[ComponentGrid], p: int, ranks: int) -> dict[int, list[PoissonTask]]:
    """Return the tasks of each rank that has any. Those ranks are spaced evenly, from rank 0.

    Each grid is cut into tasks of about one rank's share of the total cost, unless the fixed cost
    would then dominate. The tasks are assigned greedily: the largest first, each to the rank with
    the least load so far.
    """
    whole_grids = []
    for grid in grids:
        axes = sorted(range(len(grid.nodes)), key=lambda axis: -len(grid.nodes[axis]))
        if grid.long_axis is not None:
            axes.remove(grid.long_axis)
            axes.append(grid.long_axis)
        whole_grids.append(PoissonTask(grid, tuple(axes), range(grid.highest[axes[0]] + 1)))
    cost_per_rank = sum(sum(task.costs(p)) for task in whole_grids) // ranks
    tasks: list[PoissonTask] = []
    for whole in whole_grids:
        fixed, rest = whole.costs(p)
        tasks += whole.cut(-(-rest // max(cost_per_rank, fixed)))  # rounded up
    if ranks == 1 or not tasks:
        return {0: tasks}
    count = min(ranks, len(tasks))
    loads = [(0, i * ranks // count) for i in range(count)]  # a heap of (load, rank)
    tasks_by_rank: dict[int, list[PoissonTask]] = {rank: [] for _, rank in loads}
    for task in sorted(tasks, key=lambda task: -sum(task.costs(p))):
        load, rank = loads[0]
        tasks_by_rank[rank].append(task)
        heapq.heapreplace(loads, (load + sum(task.costs(p)), rank))
    return tasks_by_rank

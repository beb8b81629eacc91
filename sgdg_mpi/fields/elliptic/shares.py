"""One rank's share of the solve of Poisson's equation: some lines, and tasks on tensor grids.

`periodic_solver` and `wall_solver` each hold a `Share`. It tells them what to solve on this rank,
and moves coefficients between the rank's elements and the tensor grids. It does not communicate.

The *line* of an axis is its fibre through element 0. The line holds the part of a function that
varies along that axis alone. A *task* is some of the modes of one tensor grid (see `tasks`).
In shapes, p = degree + 1, and d is the number of axes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import compress

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.fields.elliptic.combination import ComponentGrid
from sgdg_mpi.fields.elliptic.tasks import assign
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.scatter import IndexMap


class Share:
    """Assigns the tasks of the `grids` and the line of each axis to ranks, and keeps one rank's.

    Attributes:
        index_map: The elements that each rank needs for its tasks and lines.
        shape: The shape of a function on this rank, (elements, p^d).
        tasks: This rank's tasks.
        lines: This rank's lines, by axis. Each is the line's nodes, and the indices of its
            coefficients in a flattened function, (nodes, p).
    """

    def __init__(self, space: Space, grids: Sequence[ComponentGrid], rank: int, ranks: int) -> None:
        p = space.degree + 1
        d = space.dimensions
        tasks_by_rank = assign(grids, p, ranks)

        # The lines go to idle ranks among the last 2d, or else to the last ranks that have tasks.
        # With one axis, rank 0 has the only line.
        lines = [line_of(space, k) for k in range(d)]
        if d == 1:
            line_ranks = np.zeros(1, dtype=np.int64)
        else:
            last_ranks = range(max(ranks - 2 * d, 0), ranks)
            idle = [r for r in last_ranks if r not in tasks_by_rank]
            line_ranks = np.resize(idle or sorted(tasks_by_rank)[::-1], d)

        # A pair of an element and a rank that needs it is encoded as element * ranks + rank.
        pairs = [line * ranks + r for line, r in zip(lines, line_ranks, strict=True)]
        for r, tasks in tasks_by_rank.items():
            pairs += [task.grid.elements * ranks + r for task in tasks]
        if ranks == 1:
            pairs.append(np.arange(len(space)))
        self.index_map = IndexMap(*np.divmod(unique_keys(np.concatenate(pairs)), ranks))

        held = self.index_map.of(rank)
        self.tasks = tasks_by_rank.get(rank, [])
        self.shape = len(held), space.element_size
        # For each task, the index of each of its grid's coefficients in a flattened function.
        self._places = [task.grid.places(space, held, task.axes) for task in self.tasks]
        self.lines: dict[int, tuple[Integers, Integers]] = {}
        for k in np.flatnonzero(line_ranks == rank).tolist():
            starts = held.searchsorted(lines[k])[:, None] * space.element_size
            stride = p ** (d - 1 - k)
            self.lines[k] = space.nodes[lines[k], k], starts + np.arange(p) * stride

    def keep_tasks(self, is_kept: Sequence[bool]) -> None:
        """Keep only the tasks at which `is_kept` is true.

        An eigenspace is never split between tasks, which can leave a task with no modes.
        """
        self.tasks = [*compress(self.tasks, is_kept)]
        self._places = [*compress(self._places, is_kept)]

    def combine(
        self, solvers: Iterable[Callable[[Floats], Floats]], inputs: Floats, count: int
    ) -> Floats:
        """Apply a solver to each task's tensor grid, and return the sum of the results.

        Args:
            solvers: One for each task. A solver maps (grid's coefficients, functions) to
                (grid's coefficients, `count`), and applies the grid's weight itself.
            inputs: The solvers' input, (functions, this rank's coefficients).
            count: The number of functions in the result, (count, this rank's coefficients).
        """
        size = inputs.shape[1]
        if not self.tasks:
            return np.zeros((count, size))
        # The extra last row stands for the coefficients that a tensor grid has but the space lacks.
        padded = np.zeros((size + 1, len(inputs)))
        padded[:-1] = inputs.T
        total = np.zeros((size + 1, count))
        add = specialise("add_rows")
        for solve, places in zip(solvers, self._places, strict=True):
            add(total, places, solve(padded.take(places, axis=0)))
        return total[:-1].T.copy()


def line_of(space: Space, axis: int) -> Integers:
    """Return the indices of the elements that are at level 0 along every axis but `axis`."""
    return np.flatnonzero(space.nodes.sum(axis=1) == space.nodes[:, axis])

"""One rank's share of a parallel Poisson solve, with the messages that the solve needs.

The combination technique writes the solution as a weighted sum of solutions on tensor grids (see
`combination`). Each tensor grid goes to a *group* of ranks (see `tasks`). *Along* refers to a
grid's axis with the most nodes, and *across* to its other axes. A *spectrum* is a function expanded
in the modes (eigenfunctions of the Laplacian) across.

`periodic_solver` and `wall_solver` each hold a `Share`. A solve has up to four exchanges:

1. The owners of the position elements send the charge to the groups. Each rank of a group gets a
   *slice* of the grid: all nodes across, and some of the nodes along.
2. Each rank transforms its slice across, and the group transposes the spectrum. Each rank then has
   some of the modes, with all nodes along.
3. Each rank solves a 1D problem along for each of its modes, and the group transposes back.
4. Each rank inverts the transform on its slice, and the owners add up the fields of all slices.

The transpositions are left out if each grid has a single rank. A rank looks up only its own patches
and those that its slices cross. In array shapes, p = degree + 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import to_local
from sgdg_mpi.fields.elliptic.basis import Basis
from sgdg_mpi.fields.elliptic.combination import ComponentGrid, tensor_grids
from sgdg_mpi.fields.elliptic.gauss_line import Earthed
from sgdg_mpi.fields.elliptic.tasks import assign
from sgdg_mpi.fields.elliptic.tensor_solver import Along, TensorSolver
from sgdg_mpi.grid.space import Space, among, unique_keys
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.scatter import IndexMap, Scatter

Step = Callable[[TensorSolver, Floats], Floats]  # one of the three steps of a `TensorSolver`


class AxisModes(NamedTuple):
    """How to expand a function along one axis.

    Attributes:
        basis: Returns the modes on some sorted nodes of the axis.
        is_unique: Returns whether those modes have a closed form. Otherwise they are eigenvectors,
            which two ranks might choose differently.
        length: The length of the axis.
        earthed: For each end, whether the potential is given there. None if the axis is periodic.
    """

    basis: Callable[[tuple[int, ...]], Basis]
    is_unique: Callable[[Integers], bool]
    length: float
    earthed: Earthed


class _Task(NamedTuple):
    """A rank's part of one grid.

    Attributes:
        solver: The grid's solver. Its 1D solves cover only this rank's range of modes.
        places: The index of each of the slice's coefficients in a flattened function.
        modes: The number of the grid's modes across.
        slice_nodes: The number of the slice's nodes along.
        own_modes: The number of modes in this rank's range.
    """

    solver: TensorSolver
    places: Integers
    modes: int
    slice_nodes: int
    own_modes: int


class Share:
    """This rank's tasks in a Poisson solve with 2 or 3 position axes. All calls are collective.

    Args:
        grid: The position grid, with its owners.
        nodes: The sorted nodes of that grid along each axis.
        axes: The modes of each axis.
        screening: As in `TensorSolver`.
    """

    def __init__(
        self, grid: Atlas, nodes: Sequence[Integers], axes: Sequence[AxisModes], comm: Communicator,
        screening: float = 0.0,
    ) -> None:  # fmt: skip
        space = grid.known.space
        self._p = space.degree + 1
        self._add = specialise("add_rows")
        grids = tensor_grids(space, nodes)
        groups = assign(grids, self._p, comm.size)
        slicers = [_slicers(*each, space.patches) for each in zip(grids, groups, strict=True)]
        self._scatter, held = _scatter_to_slices(grid, grids, slicers, comm)
        self._shape = len(held), held.element_size
        bases = _bases(grids, groups, axes, comm)

        self._tasks = []
        rows = []  # of the transposition: see `_transposed_rows`
        for g, (each, group) in enumerate(zip(grids, groups, strict=True)):
            if not among(group, np.array(comm.listed_ranks)).any():
                continue
            across = [bases(each, k) for k in each.axes[:-1]]
            modes = math.prod(len(basis.kappa_squared) for basis in across)
            bounds = np.arange(len(group) + 1) * modes // len(group)
            rows.append(_transposed_rows(slicers[g], group.repeat(np.diff(bounds)), comm))
            if comm.rank in group:
                start, stop = bounds[group.searchsorted(comm.rank) :][:2].tolist()
                last = axes[each.axes[-1]]
                basis = None if each.is_long else bases(each, each.axes[-1])
                along = Along(basis, last.length, last.earthed)
                own = slice(start, stop)
                solver = TensorSolver(
                    each, across, along, own, space.degree, space.patches, screening
                )
                in_slice = each.along[slicers[g] == comm.rank]
                places = each.places(held, in_slice)
                self._tasks.append(_Task(solver, places, modes, len(in_slice), stop - start))
        self._transposition = None
        if any(len(group) > 1 for group in groups):
            by_slice, by_modes = np.hstack([np.empty((2, 0), dtype=np.int64), *rows])
            self._transposition = Scatter(comm, by_slice, IndexMap.by(by_modes), is_idle=False)

    def solve(
        self, inputs: Floats, steps: tuple[Step, Step, Step], counts: tuple[int, int, int]
    ) -> Floats:
        """Take the three `steps` on every tensor grid, and return the sum of the results.

        Args:
            inputs: The input of the first step, (functions, owned elements, element size).
            steps: The transform across, the solve along, and the inverse transform.
            counts: The number of functions that each step returns. The result has the last count,
                and otherwise the shape of `inputs`.
        """
        analyse, solve, synthesise = steps
        size = math.prod(self._shape)
        # The extra last row stands for the coefficients that a tensor grid has but the space lacks.
        padded = np.zeros((size + 1, len(inputs)))
        padded[:-1] = self._scatter.out(inputs).reshape(len(inputs), size).T
        tasks = self._tasks
        spectra = [analyse(task.solver, padded.take(task.places, axis=0)) for task in tasks]
        if self._transposition:
            rows = self._transposition.out(self._joined(spectra, counts[0]))
            shapes = [(task.own_modes, len(task.solver.grid.along)) for task in tasks]
            spectra = self._parted(rows, shapes)
        spectra = [solve(task.solver, each) for task, each in zip(tasks, spectra, strict=True)]
        if self._transposition:
            rows = self._transposition.back(self._joined(spectra, counts[1]))
            spectra = self._parted(rows, [(task.modes, task.slice_nodes) for task in tasks])
        total = np.zeros((size + 1, counts[2]))
        for task, each in zip(tasks, spectra, strict=True):
            self._add(total, task.places, np.ascontiguousarray(synthesise(task.solver, each)))
        return self._scatter.back(total[:-1].T.copy().reshape(counts[2], *self._shape))

    def _joined(self, spectra: list[Floats], count: int) -> Floats:
        """Return the tasks' spectra of `count` functions as one array, (count, rows, p)."""
        rows = [each.reshape(count, -1, self._p) for each in spectra]
        return np.concatenate([np.empty((count, 0, self._p)), *rows], axis=1)

    def _parted(self, rows: Floats, shapes: list[tuple[int, int]]) -> list[Floats]:
        """Undo `_joined`, given each task's numbers of modes and of nodes along."""
        spectra = []
        start = 0
        for modes, nodes in shapes:
            spectra.append(rows[:, start : start + modes * nodes].reshape(len(rows), modes, -1))
            start += modes * nodes
        return spectra


def _slicers(grid: ComponentGrid, group: Integers, patches: Sequence[int]) -> Integers:
    """Return, for each node of the axis along, the rank whose slice has that node.

    A slice crosses as few patches as it can.
    """
    patch, _ = to_local(grid.along, patches[grid.axes[-1]])
    place = patch.argsort(kind="stable").argsort()
    return np.asarray(group[place * len(group) // len(place)])


def _scatter_to_slices(
    atlas: Atlas, grids: Sequence[ComponentGrid], slicers: Sequence[Integers], comm: Communicator
) -> tuple[Scatter, Space]:
    """Return the scatter from the owners to the slices, and the elements of this rank's slices."""
    teams = atlas.teams
    is_wanted = np.zeros(teams.shape, dtype=bool)
    is_wanted.flat[teams.patches_of(comm.listed_ranks)] = True
    for grid, ranks in zip(grids, slicers, strict=True):
        last = grid.axes[-1]
        crossed, _ = to_local(
            grid.along[among(ranks, np.array(comm.listed_ranks))], teams.shape[last]
        )
        np.moveaxis(is_wanted, last, 0)[crossed] = True
    view = atlas.view(np.flatnonzero(is_wanted))
    levels = view.space.levels
    pairs = []  # for each grid: its elements, and the rank that needs each
    for grid, ranks in zip(grids, slicers, strict=True):
        elements = np.flatnonzero((levels <= grid.levels).all(axis=1))
        along = grid.along.searchsorted(view.space.nodes[elements, grid.axes[-1]])
        pairs.append([elements, ranks[along]])
    needed, needed_by = np.concatenate(pairs, axis=1)
    index_map = IndexMap.of_pairs(needed, needed_by, comm.size)
    is_idle = None if len(teams) == 1 else comm.size == 1
    scatter = Scatter(comm, view.owners, index_map, is_idle)
    return scatter, view.space.part(index_map.of(comm.rank))


def _transposed_rows(of_nodes: Integers, of_modes: Integers, comm: Communicator) -> Integers:
    """Return the ranks that have each row of a spectrum before and after the transposition.

    A row is the p coefficients of one mode and one node along. The result has the shape (2, rows),
    and lists only the rows that pass through this rank, by mode and then by node.

    Args:
        of_nodes: The rank whose slice has each node.
        of_modes: The rank that solves for each mode.
    """
    listed = np.array(comm.listed_ranks)
    count = len(of_nodes)
    sent = np.add.outer(np.arange(len(of_modes)) * count, np.flatnonzero(among(of_nodes, listed)))
    received = np.add.outer(np.flatnonzero(among(of_modes, listed)) * count, np.arange(count))
    modes, nodes = np.divmod(unique_keys(np.append(sent, received)), count)
    return np.array([of_nodes[nodes], of_modes[modes]])


def _bases(
    grids: Sequence[ComponentGrid], groups: Sequence[Integers], axes: Sequence[AxisModes],
    comm: Communicator,
) -> Callable[[ComponentGrid, int], Basis]:  # fmt: skip
    """Return the function that gives a grid's modes along an axis.

    The ranks of a group exchange spectra, and so must all use the same modes. Computed eigenvectors
    could differ from rank to rank, so rank 0 computes them and broadcasts them.
    """

    def find(grid: ComponentGrid, k: int) -> Basis:
        return axes[k].basis(tuple(grid.nodes[k].tolist()))

    common = {
        (k, grid.levels[k]): partial(find, grid, k)
        for grid, group in zip(grids, groups, strict=True)
        for k in grid.axes[:-1]
        if len(group) > 1 and not axes[k].is_unique(grid.nodes[k])
    }
    found = agreed(comm, lambda: {key: each() for key, each in common.items()}) if common else {}
    return lambda grid, k: found.get((k, grid.levels[k])) or find(grid, k)

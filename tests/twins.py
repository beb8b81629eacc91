"""Pairs of runs on the same cells, one with patches and one without."""

import numpy as np

from sgdg_mpi.basis import wavelets
from sgdg_mpi.config.reader import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver


def twins(keys, levels, patches, degree=2):
    """Return `keys` on the full grid of `levels` by axis, and on the same cells in `patches`.

    Each number of patches is a power of two.
    """

    def on(counts):
        caps = {
            axis: level - counts.get(axis, 1).bit_length() + 1 for axis, level in levels.items()
        }
        grid = {"degree": degree, "level": max(caps.values()), "kind": "full", "max_level": caps}
        return keys | {"grid": grid | {"patches": counts}}

    return on({}), on(patches)


def solved(keys, comm=None):
    """Return the solver at the end of a run that writes nothing."""
    problem = read_problem(keys)
    solver = Solver(problem, comm or Communicator())
    while solver.time < problem.time.end:
        solver.advance(0.0, problem.time.end)
    return solver


def on_cells(keys, solver, comm=None):
    """Return the Legendre coefficients of all species on the finest cells that `keys` allow."""
    grid, state = read_problem(keys).grid, solver.state()
    p, d = grid.degree + 1, len(grid.cells)
    values = np.zeros([*grid.cells, *[p] * d, len(state.coefficients)])
    by_element = np.moveaxis(state.coefficients, 0, -1).reshape(-1, *values.shape[d:])
    values[tuple(state.space.nodes[state.elements].T)] = by_element
    values = (comm or Communicator()).sum(values)
    for k in range(d):
        line = wavelets.to_cells(np.moveaxis(values, [k, d + k], [-2, -1]), grid.patches[k])
        values = np.moveaxis(line, [-2, -1], [k, d + k])
    return values


def difference(first, second):
    """Return the largest difference between the end states of two runs, over the largest value."""
    a, b = (on_cells(keys, solved(keys)) for keys in (first, second))
    return abs(a - b).max() / abs(a).max()

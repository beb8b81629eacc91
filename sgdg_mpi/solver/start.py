"""The grid on which a run starts, and the initial state there."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.projection import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.grid.regular import level_sum, regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.adaptivity import Adapter, first_space


def initial_space(problem: Problem, comm: Communicator, adapter: Adapter | None) -> Space:
    """The first grid: the regular one, or that to which adapting to the initial data converges."""
    grid = problem.grid
    if adapter is None:
        return regular_space(grid.degree, grid.max_levels, level_sum(grid))
    space = first_space(problem)
    for _ in range(sum(grid.max_levels) + 1):  # a budget may make two grids take turns
        subdomain = Subdomain(Partition.even(space, comm.size), comm)
        f = np.empty((len(problem.species), len(subdomain.part), space.element_size))
        project_initial(problem, subdomain, f)
        space = adapter.choose(subdomain, f, drop="any")
        if np.array_equal(space.keys, subdomain.space.keys):
            break
    return space


def project_initial(problem: Problem, subdomain: Subdomain, f: Floats) -> None:
    """Overwrite `f` with this rank's part of the initial state. Collective."""
    with subdomain.comm.together():
        for species, g in zip(problem.species, f, strict=True):
            project(species.initial.substitute(t=0.0), species.axes, subdomain.part, out=g)
    squares = subdomain.comm.sum([np.vdot(g, g) for g in f])
    # The mean is the very first coefficient.
    means = subdomain.comm.sum(f[:, subdomain.elements == 0, 0].sum(axis=1))
    for species, g, square, mean in zip(problem.species, f, squares, means, strict=True):
        key = f"species.{species.name}.initial"
        if not np.isfinite(square):
            raise problem.refuse(key, "is NaN, infinite or too large somewhere in the domain")
        if problem.normalize:
            if abs(mean) <= 1e-12 * np.sqrt(square):
                raise problem.refuse("normalize", f"the initial mass of {species.name} is zero")
            g /= mean * volume(species.axes)

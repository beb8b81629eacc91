"""Checks the sweeps against `galerkin` on random spaces, terms, boundaries and partitions.

As a script under mpirun it takes `degree,dimensions` pairs, and prints the largest error of each.
"""

import sys
from unittest.mock import patch

import numpy as np
from reference import galerkin

from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.sweeps import factors, slabs
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule

FINEST = 4


def random_subdomain(rng, degree, dimensions, comm):
    count = rng.integers(1, max(4, min(60, 20000 // (degree + 1) ** dimensions)))
    space = Space.of(degree, galerkin.random_elements(rng, dimensions, FINEST, count))
    teams = Teams.dealt(space.patches, comm.size)
    return Subdomain(Atlas.of(teams, random_partition(rng, space, comm.size)), comm)


def random_partition(rng, space, ranks):
    """Any owners that never descend from a parent to a child. Some ranks may have nothing."""
    levels = np.frexp(space.nodes)[1].sum(axis=1)
    heights = rng.exponential(size=len(space)) * (rng.random(len(space)) < rng.random())
    for element in np.argsort(levels):
        heights[element] += heights[space.parents[:, element]].max()
    bounds = np.sort(rng.choice(heights, ranks - 1) + rng.choice([-1e-9, 1e-9], ranks - 1))
    return Partition(space, np.searchsorted(bounds, heights), ranks)


def random_term(rng, degree, dimensions, kinds):
    """A product for the package, and its 1D matrices by the reference."""

    def polynomial(order):
        return np.polynomial.Polynomial(rng.normal(size=order + 1))

    axes = rng.permutation(dimensions)[: rng.integers(1, 4) if kinds != "constant" else 1]
    made, matrices = {}, {}
    for axis in axes.tolist():
        if axis == axes[0] and (kinds == "constant" or rng.random() < 0.8):
            order = 3 * rng.integers(2) * (kinds == "all")
            speed, penalty, periodic = polynomial(order), polynomial(order), rng.random() < 0.5
            given = (speed, penalty) if order else (speed(0.0), penalty(0.0))
            made[axis] = factors.flux(degree, *given, periodic)
            matrices[axis] = galerkin.flux_matrix(degree, FINEST, speed, penalty, periodic)
        else:
            profile = polynomial(rng.choice([1, 4]) if kinds != "general" else 4)
            made[axis] = factors.multiplication(degree, profile, factors.is_linear(degree, profile))
            matrices[axis] = galerkin.mass_matrix(degree, FINEST, profile)
    return Kronecker(made, rng.normal()), matrices


def relative_error(seed, degree, dimensions, comm, kinds="all"):
    rng = np.random.default_rng([seed, degree, dimensions])
    subdomain = random_subdomain(rng, degree, dimensions, comm)
    u, base = rng.normal(size=(2, len(subdomain.space), subdomain.space.element_size))
    chain, expected = Chain(), 0.3 * u + 0.7 * base
    for _ in range(rng.integers(1, 6)):
        term, matrices = random_term(rng, degree, dimensions, kinds)
        chain.add(term)
        expected += (
            2 * term.scale * galerkin.apply_product(degree, subdomain.space.nodes, matrices, u)
        )

    schedule = Schedule(chain)
    arena = Arena(subdomain, 3, 1, schedule.temporaries)
    arena.memory[:] = arena.scratch[:] = 1e3  # whatever an earlier stage has left
    mine = subdomain.elements
    arena.state(0)[0], arena.state(2)[0] = u[mine], base[mine]
    source, target, kept = (offsets[0] for offsets in arena.offsets)
    tile = int(rng.integers(1, 6)) * subdomain.space.element_size  # as if this were a large state
    with patch.multiple(slabs, TILE=tile, WORTH_TILING=0 if seed % 3 else slabs.WORTH_TILING):
        operator = Operator(schedule, subdomain, arena)
    operator.apply(source, target, kept, 2.0, 0.3, 0.7, 0.0)
    return abs(arena.state(1)[0] - expected[mine]).max(initial=0) / abs(expected).max()


if __name__ == "__main__":
    from mpi4py import MPI

    world = Communicator(MPI.COMM_WORLD)
    for case in sys.argv[2:]:
        degree, dimensions = map(int, case.split(","))
        errors = [relative_error(s, degree, dimensions, world) for s in range(int(sys.argv[1]))]
        worst = world.max(np.nan_to_num(errors, nan=1)).max()
        if world.rank == 0:
            print(worst)

"""The Poisson solvers on patches, and on ranks that share each tensor grid."""

import numpy as np
import pytest

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic import tasks
from sgdg_mpi.fields.elliptic.periodic_solver import PeriodicPoissonSolver
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.refinement import with_ancestors
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.dealing import deal
from sgdg_mpi.parallel.mpi.communicator import Communicator

AXES = [Axis("x", 0, 2, "periodic"), Axis("y", 0, 3, "periodic"), Axis("z", 0, 1, "periodic")]
WALLS = [(0, 0), (0, 1), (1, 0), (1, 1)]


def grid(degree, levels, level_sum, patches=None, tips=()):
    """A regular grid in each patch, with the elements `tips` and all their ancestors."""
    space = regular_space(degree, levels, level_sum).tiled(patches or [1] * len(levels))
    keys = np.append(space.keys, space.keys_of(np.reshape(tips, (-1, len(levels))).astype(int)))
    return space.with_keys(with_ancestors(keys, len(levels), space.patches))


# Dense transforms, a long axis, Bloch waves, and waves that are eigenvectors.
PATCHED = [
    grid(3, [4], 4, [5]),
    grid(3, [3, 3], 6, [3, 5]),
    grid(3, [6, 6], 6, [3, 2]),
    grid(3, [1, 1], 2, [35, 37]),
    grid(3, [3, 3], 4, [3, 5], tips=[[700, 9], [1, 3000], [200, 400]]),
    grid(3, [2, 2, 2], 4, [3, 5, 3]),
]


def exact(text, space):
    """Return the charge, the field and the potential of the potential `text`, as projections."""
    axes = AXES[: space.dimensions]
    potential = parse(text, "xyz")
    field = [-differentiate(potential, axis.name) for axis in axes]
    charge = sum(differentiate(e, axis.name) for e, axis in zip(field, axes, strict=True))
    projected = [project(each, axes, space) for each in (charge, *field, potential)]
    return projected[0], np.array(projected[1:-1]), projected[-1]


@pytest.mark.parametrize("space", PATCHED)
def test_the_periodic_field_on_patches_is_the_exact_one(space):
    terms = ["sin(pi*x + 1)", "cos(pi*x)*sin(2*pi*y/3 + 2)", "sin(2*pi*(y/3 + z))"]
    charge, field, _ = exact(" + ".join(terms[: space.dimensions]), space)
    solver = PeriodicPoissonSolver(space, AXES[: space.dimensions])
    assert np.linalg.norm(solver.electric_field(charge) - field) < 1e-4
    assert np.linalg.norm(solver.curl_free(field) - field) < 1e-4
    noise = np.random.default_rng(0).normal(size=charge.shape)
    assert abs(np.tensordot(solver.electric_field(noise), noise)).max() < 1e-10  # no net force


@pytest.mark.parametrize("space", PATCHED[1:3] + PATCHED[4:5])
def test_the_field_between_walls_on_patches_is_the_exact_one(space):
    charge, field, potential = exact("sin(pi*x)*cos(pi*y/3) + 1 + 2*x", space)
    kinds = dict(zip(WALLS, ["potential", "potential", "field", "field"], strict=True))
    solver, values = WallPoissonSolver(space, AXES[:2], kinds), np.array([1.0, 5, 0, 0])
    assert np.linalg.norm(solver.electric_field(charge, values) - field) < 1e-4
    assert np.linalg.norm(solver.potential(charge, values) - potential) < 1e-4


OTHERS = [
    grid(1, [3], 3, [7]),
    grid(1, [3, 2], 3, [5, 2]),
    grid(2, [4], 4),
    grid(3, [8, 8], 8),
    grid(1, [3, 1, 2], 3, tips=[[70, 9, 300]]),
    grid(2, [5, 5, 5], 5),
    grid(1, [2, 10, 1], 11),
    grid(2, [8, 3], 8, tips=[[70000, 9000], [3, 5000]]),
    grid(1, [2, 2], 2, tips=[[i, i] for i in (4096, 6143, 6144, 8191)]),
]


def differences(space, comm):
    """Yield how far each kind of solve on the ranks of `comm` is from that of one rank."""
    d = space.dimensions
    shared = deal(Atlas.alone(space), comm.size, None, comm)
    own = shared.whole().elements(comm.rank)
    given = np.random.default_rng(0).normal(size=(d, len(space), space.element_size))
    kinds = dict(zip(WALLS[: 2 * d], ["floating", "potential", "field", "potential"], strict=False))
    values = np.arange(1.0, 1 + len(kinds))

    def results(where, ranks, given):
        periodic = PeriodicPoissonSolver(where, AXES[:d], ranks)
        walled = WallPoissonSolver(where, AXES[:d], kinds, ranks)
        yield from (periodic.electric_field(given[0]), periodic.curl_free(given))
        yield from (walled.electric_field(given[0], values), walled.potential(given[0], values))

    pairs = zip(results(space, None, given), results(shared, comm, given[:, own]), strict=True)
    for whole, part in pairs:
        yield abs(whole[..., own, :] - part).max(initial=0) / abs(whole).max()


@pytest.mark.exhaustive
def test_ranks_that_share_each_tensor_grid_find_the_field_of_one(mpirun):
    errors = [float(line) for line in mpirun(5, __file__, timeout=240).stdout.split()]
    assert len(errors) == len(PATCHED + OTHERS)
    assert max(errors) < 1e-12


if __name__ == "__main__":
    from mpi4py import MPI

    world = Communicator(MPI.COMM_WORLD)
    tasks._LEAST_TO_SHARE = 0  # so that even these small grids are divided among the ranks
    tasks._PER_PARTNER = 1
    for each in PATCHED + OTHERS:
        worst = world.max(max(differences(each, world)))
        if world.rank == 0:
            print(worst)

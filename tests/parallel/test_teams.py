"""Patches are dealt to ranks evenly and compactly, and a rank's lists do not grow with the box."""

import numpy as np
import pytest

from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.balancing.dealing import deal_copies, loads
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.terms.equations import Equations

ADVECTION = {
    "model": "transport",
    "domain": {axis: {"range": [0, 1]} for axis in "xyz"},
    "velocity": dict.fromkeys("xyz", 1),
    "grid": {"degree": 2, "level": 6},
    "initial": 1,
    "time": {"end": 1},
}


def dealt(patches, ranks):
    work = Equations(read_problem(ADVECTION)).work
    return deal_copies(regular_space(2, [6] * 3, 6), patches, ranks, work, Communicator()), work


@pytest.mark.parametrize(
    ("patches", "ranks"),
    [((4, 4, 1), 3), ((2, 2, 1), 7), ((3, 1, 1), 2), ((5, 5, 4), 3), ((2, 1, 1), 8)],
)
def test_any_numbers_of_patches_and_ranks_are_balanced(patches, ranks):
    each = loads(*dealt(patches, ranks))
    assert each.max() < 1.06 * each.mean()


@pytest.mark.parametrize(("shape", "ranks"), [((4, 4), 2), ((6, 6), 36), ((10, 10), 3)])
def test_cuts_follow_the_faces_of_the_patches_where_they_can(shape, ranks):
    assert not Teams.dealt(shape, ranks).any_shared


@pytest.mark.parametrize(("shape", "side"), [((32, 32), [8, 8]), ((16, 8, 8), [4, 4, 4])])
def test_the_ranks_of_a_node_have_a_cube_of_patches(shape, side):
    teams = Teams.dealt(shape, 1024)
    for first in range(0, 1024, 64):
        corners = np.unravel_index(teams.patches_of(range(first, first + 64)), shape)
        assert (np.ptp(corners, axis=1) + 1).tolist() == side


def test_a_rank_lists_only_its_own_patch_and_the_neighbours():
    grid, _ = dealt((32, 32, 16), 16384)
    subdomain = Subdomain(grid, DryRunCommunicator(5000, 16384))
    one_patch = grid.elements // 16384
    assert len(grid.known.space) == len(subdomain.space) == len(subdomain.part) == one_patch
    assert len(subdomain.surroundings.space) == 7 * one_patch

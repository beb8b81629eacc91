"""Who owns what, on regular grids and on random sets of elements."""

from pathlib import Path

import numpy as np
import pytest
from reference import galerkin
from reference.random_operators import random_partition
from small_runs import LANDAU

from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.balancing import dealing
from sgdg_mpi.parallel.balancing.balance import balanced
from sgdg_mpi.parallel.balancing.dealing import deal_copies
from sgdg_mpi.parallel.balancing.work import AlongAxis, Work
from sgdg_mpi.parallel.halo.links import Cuts
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.sweeps.census import Census
from sgdg_mpi.terms.equations import Equations

INPUTS = Path(__file__).parents[3] / "inputs"


def random_space(seed):
    return Space.of(1, galerkin.random_elements(np.random.default_rng(seed), 3, 4, 40))


def advection(space, *speeds):
    """One trace sweep along each axis, or so many."""
    each = np.ones(len(space))
    counts = speeds or [1] * space.dimensions
    return Work(
        [AlongAxis(n * each, n * each, 2 * n * each, 0 * each, False) for n in counts], each
    )


def cut_shares(partition):
    return partition.is_cut.mean(axis=1).tolist()


def dealt(equations, space, ranks):
    return deal_copies(space, space.patches, ranks, equations.work, Communicator())


def assert_no_child_is_below_its_parent(partition):
    space, owners = partition.space, partition.owners
    assert 0 <= owners.min() <= owners.max() < partition.ranks
    for axis in range(space.dimensions):
        parents = space.nodes.copy()
        parents[:, axis] //= 2
        assert (owners[space.find(parents)] <= owners).all()


@pytest.mark.parametrize("ranks", [2, 3, 5, 16, 70, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_no_child_has_a_lower_rank_than_its_parent(seed, ranks):
    space = random_space(seed)
    partition = balanced(space, ranks, advection(space, 1, 2, 0))
    assert_no_child_is_below_its_parent(partition)
    assert partition.sizes.max() <= 1.6 * len(space) / ranks + 2


@pytest.mark.parametrize("seed", range(20))
def test_elements_keep_their_owners_in_another_space(seed):
    old = random_partition(np.random.default_rng(seed), random_space(seed), 2 + seed % 5)
    space = random_space(seed + 100)
    new, places = old.carried_to(space), space.find(old.space.nodes)
    assert 0 < (places >= 0).sum() < len(space)
    assert np.array_equal(new.owners[places[places >= 0]], old.owners[places >= 0])
    assert_no_child_is_below_its_parent(new)


@pytest.mark.parametrize("quiet", range(3))
def test_the_axis_that_sends_least_is_the_one_that_is_cut(quiet):
    space, counts = regular_space(3, [2, 2, 2], 6), [1 if k == quiet else 2 for k in range(3)]
    shares = cut_shares(balanced(space, 2, advection(space, *counts)))
    assert shares == [float(axis == quiet) for axis in range(3)]


def test_a_full_grid_is_cut_into_boxes_along_every_axis():
    """Slices along one axis would meet at more than twice as many points."""
    space = regular_space(1, [5, 5], 10)
    partition = balanced(space, 16, advection(space))
    links = [
        len(Cuts(partition, axis, is_trace=True).trace_links(periodic=False).slot)
        for axis in range(2)
    ]
    assert min(links) > 0
    slices = Partition(space, np.argsort(np.argsort(space.nodes[:, 0], kind="stable")) // 64, 16)
    assert 2 * sum(links) < len(Cuts(slices, 0, is_trace=True).trace_links(periodic=False).slot)


def test_a_clean_cut_stays_clean_on_a_wider_grid():
    space = regular_space(1, [3, 3], 6)
    old = balanced(space, 2, advection(space, 1, 3))
    assert cut_shares(old) == [1, 0]
    assert cut_shares(old.carried_to(regular_space(1, [5, 5], 7)))[1] == 0


def test_each_rank_can_count_its_own_load():
    space = regular_space(1, [4] * 4, 5)
    work = Equations(read_problem(INPUTS / "landau_2d2v.yaml", ["time.scheme=rk3"])).work(space)
    partition = balanced(space, 9, work)
    own = [work.loads(partition, rank)[rank] for rank in range(9)]
    assert own == pytest.approx(work.loads(partition), rel=1e-12)
    assert (own > np.bincount(partition.owners, work.costs(partition))).all()


def test_two_ranks_share_a_2d2v_field_in_two_exchanges_a_stage():
    equations = Equations(read_problem(INPUTS / "landau_2d2v.yaml", ["time.scheme=rk3"]))
    shares = dealt(equations, regular_space(3, [2, 2, 4, 4], 12), 2).cut_shares
    assert shares.fibres == (0, 0, 1, 0)
    phases = equations.schedules[0].phases(shares)
    assert sum(any(task.cut for task in phase) for phase in phases) == 2


def test_most_of_what_is_sent_stays_within_a_node():
    equations = Equations(read_problem(INPUTS / "landau_2d2v.yaml", ["time.scheme=rk3"]))
    grid = dealt(equations, regular_space(3, [8] * 4, 8), 128)
    phases = equations.schedules[0].phases(grid.cut_shares)
    sender, receiver, values = MessageSizes.joined([*map(Census(grid.known).flows, phases)])
    assert values[sender // 64 != receiver // 64].sum() < 0.25 * values.sum()


def test_a_leader_owns_its_patch_s_coarsest_element_however_small_its_share():
    """A snapshot's writer knows the leaders by that."""
    problem = read_problem(LANDAU | {"grid": {"degree": 2, "level": 3, "patches": {"x": 3}}})
    space = regular_space(2, (3, 3), 3).tiled((3, 1))
    teams = Teams((3, 1), 3, begin=np.array([0, 23, 49]), end=np.array([23, 49, 72]))
    owners = dealing._owners(space, teams, Equations(problem).work)
    assert owners[space.coarsest].tolist() == teams.first.tolist() == [0, 0, 2]

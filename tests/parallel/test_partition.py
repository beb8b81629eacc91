"""Who owns what, on regular grids and on random sets of elements."""

from pathlib import Path

import numpy as np
import pytest
from reference import galerkin

from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.links import Cuts
from sgdg_mpi.parallel.ordering import Ordering
from sgdg_mpi.parallel.partition import Partition, Work
from sgdg_mpi.terms.equations import Equations

INPUTS = Path(__file__).parents[2] / "inputs"


def random_partition(seed):
    rng = np.random.default_rng(seed)
    space = Space.of(1, galerkin.random_elements(rng, 3, 4, 40))
    ordering = Ordering(space, tuple(rng.permutation(3)), by_place=seed % 2 == 1)
    cuts = np.sort(rng.integers(-3, len(space) + 4, 1 + seed % 5)).clip(0, len(space))
    partition = Partition(ordering, np.array([0, *cuts, len(space)]))  # some ranks own nothing
    return partition.balanced(Work([1.0, 2.0, 1.0])) if seed % 3 == 0 else partition


@pytest.mark.parametrize("seed", range(20))
def test_no_child_has_a_lower_rank_than_its_parent(seed):
    partition = random_partition(seed)
    space, owners = partition.space, partition.owners
    assert np.array_equal(np.bincount(owners, minlength=partition.ranks), np.diff(partition.bounds))
    for axis in range(3):
        parents = space.nodes.copy()
        parents[:, axis] //= 2
        assert (owners[space.find(parents)] <= owners).all()


@pytest.mark.parametrize("seed", range(20))
def test_elements_keep_their_owners_in_another_space(seed):
    old, space = random_partition(seed), random_partition(seed + 100).space
    new, places = old.carried_to(space), space.find(old.space.nodes)
    assert 0 < (places >= 0).sum() < len(space)
    assert np.array_equal(new.owners[places[places >= 0]], old.owners[places >= 0])


def test_the_first_axis_in_the_order_is_the_one_that_is_cut():
    space = regular_space(3, [2, 2, 2], 6)
    for order in (0, 1, 2), (2, 0, 1):
        shares = Partition.even(space, 2, order).balanced(Work([1.0] * 3)).cut_shares
        assert shares == [float(axis == order[0]) for axis in range(3)]


def test_halves_of_a_full_grid_meet_at_three_points_however_fine_it_is():
    for level in 4, 7:
        partition = Partition.even(regular_space(1, [level], level), 2)
        assert partition.ordering.by_place
        assert len(Cuts(partition, 0).trace_links(periodic=False).slot) <= 3


def test_a_sparse_grid_of_many_axes_is_shared_out_block_by_block():
    partition = Partition.even(regular_space(1, [6] * 4, 6), 5)
    assert (np.diff(partition.owners) >= 0).all()


def test_a_seam_stays_a_seam_on_a_wider_grid():
    for by_place in False, True:
        ordering = Ordering(regular_space(1, [4, 4], 4), (0, 1), by_place)
        for bound in next(ordering.seams())[1:-1]:
            old = Partition(ordering, np.array([0, bound, len(ordering.space)]))
            assert old.carried_to(regular_space(1, [5, 5], 7)).cut_shares[1] == 0


def test_a_nearly_even_bound_moves_to_where_it_cuts_one_axis_only():
    space = regular_space(3, [4, 2], 6)  # level 4 along the first axis is half of the elements
    work = Work([1.0, 1.0], local=0.1 * (space.nodes[:, 0] < 8))
    assert Partition.even(space, 2).balanced(work).cut_shares == [1, 0]
    heavier = Work([1.0, 1.0], local=1.0 * (space.nodes[:, 0] < 8))
    assert Partition.even(space, 2).balanced(heavier).imbalance(heavier) < 1.04


def test_two_ranks_share_a_2d2v_field_in_two_exchanges_a_stage():
    equations = Equations(read_problem(INPUTS / "landau_2d2v.yaml", ["time.scheme=rk3"]))
    shares = equations.partition(regular_space(3, [2, 2, 4, 4], 12), 2).cut_shares
    assert shares == [0, 0, 1, 0]
    phases = equations.schedules[0].phases(shares)
    assert sum(any(task.cut for task in phase) for phase in phases) == 2

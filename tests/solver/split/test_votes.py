"""A child is added by the geometric mean of its parents' estimates."""

import numpy as np
import pytest

from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space, child_keys
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.split.votes import elected


@pytest.mark.parametrize("patches", [(1, 1, 1), (3, 2, 1)])
def test_the_keys_of_children_are_those_of_their_nodes(patches):
    space = regular_space(1, (4, 4, 4), 5).tiled(patches)
    for axis in range(3):
        along = np.arange(3) == axis
        expected = space.keys_of(refinement.children(space.nodes, (9, 9, 9), patches, along))
        found = child_keys(space.keys, space.levels, np.full(len(space), axis), patches)
        assert set(found.ravel()) == set(expected)


@pytest.mark.parametrize(
    ("of_first", "of_second", "is_added"),
    [(4, 0.3, True), (4, 0.2, False), (7, 0, False), (9, 0, True), (np.inf, 0, True)],
)
def test_one_parent_alone_needs_a_far_larger_estimate(of_first, of_second, is_added):
    space = Space.of(1, np.array([[0, 0], [0, 1], [1, 0]]))
    estimates = np.array([[0, 0], [of_first, 0], [0, of_second]], dtype=float)
    keys = elected(Subdomain.alone(space), space, estimates, max_levels=(5, 5))
    assert space.with_keys(keys).nodes.tolist() == [[1, 1]] * is_added

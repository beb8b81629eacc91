"""Sets of elements, against plain Python sets."""

from itertools import product

import numpy as np
import pytest
from reference.galerkin import random_elements

from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space


def rows(nodes):
    return set(map(tuple, nodes.tolist()))


@pytest.mark.parametrize(("caps", "total"), [([4], 4), ([3, 3], 3), ([1, 4, 2], 4), ([2, 2, 2], 6)])
def test_a_regular_space_has_the_elements_within_its_bounds(caps, total):
    box = product(*(range(1 << cap) for cap in caps))
    expected = {nodes for nodes in box if sum(n.bit_length() for n in nodes) <= total}
    assert rows(regular_space(1, caps, total).nodes) == expected
    assert count_elements(caps, total) == len(expected)


@pytest.mark.parametrize("dimensions", range(1, 7))
def test_parents_roots_and_leaves(dimensions):
    space = Space.of(1, random_elements(np.random.default_rng(dimensions), dimensions, 7, 80))
    have_children = set()
    for axis in range(dimensions):
        halved, zeroed = space.nodes.copy(), space.nodes.copy()
        halved[:, axis] //= 2
        zeroed[:, axis] = 0
        assert (space.nodes[space.parents[axis]] == halved).all()
        assert (space.nodes[space.roots[axis]] == zeroed).all()
        have_children |= rows(halved[space.nodes[:, axis] > 0])
    assert rows(space.nodes[space.is_leaf]) == rows(space.nodes) - have_children
    closed = refinement.with_ancestors(space.keys[space.is_leaf], dimensions)
    assert rows(space.with_keys(closed).nodes) == rows(space.nodes)


@pytest.mark.parametrize("periodic", [True, False])
def test_children_and_neighbours(periodic):
    def around(*nodes):
        return rows(refinement.around(np.array([nodes]), [3, 2], [periodic, False], [1, 1])) - {
            nodes
        }

    assert around(0, 3) == {(1, 3), (0, 2)}
    assert around(1, 0) == {(2, 0), (3, 0), (1, 1)}
    assert around(4, 1) == {(5, 1), (4, 2), (4, 3)} | ({(7, 1)} if periodic else set())
    assert around(7, 2) == {(6, 2), (7, 3)} | ({(4, 2)} if periodic else set())


@pytest.mark.parametrize("seed", range(5))
def test_the_elements_that_lack_a_child(seed):
    space = Space.of(1, random_elements(np.random.default_rng(seed), 3, 4, 60))
    caps, held = [space.finest[0] + 1, *space.finest[1:]], rows(space.nodes)

    def lacks(nodes, axis):
        return any(
            (*nodes[:axis], child, *nodes[axis + 1 :]) not in held
            for child in (2 * nodes[axis], 2 * nodes[axis] + 1)
            if child < 2 ** caps[axis]
        )

    expected = [[lacks(nodes, axis) for axis in range(3)] for nodes in space.nodes.tolist()]
    assert set(np.ravel(expected)) == {False, True}
    assert refinement.lacks_children(space, caps).tolist() == expected


def test_children_and_neighbours_on_three_patches():
    def around(node, periodic):
        return set(refinement.around(np.array([[node]]), [2], [periodic], [3])[:, 0].tolist())

    assert around(1, False) == {4, 0, 2}
    assert around(2, True) == {5, 1, 0}
    assert around(3, False) == {6, 7, 4}
    assert around(7, False) == {6, 8}
    assert around(11, True) == {10, 6}


def test_mirror_images():
    nodes = np.array([[0, 3], [1, 0], [4, 1]])
    assert refinement.mirrored(nodes, [0, 1]).tolist() == [[0, 2], [1, 0], [7, 1]]

"""Sets of elements, against plain Python sets."""

from itertools import product

import numpy as np
import pytest
from reference.galerkin import random_elements

from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space, decode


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
        assert (space.nodes[space.parents(axis, np.arange(len(space)))] == halved).all()
        assert (space.nodes[space.roots[axis]] == zeroed).all()
        have_children |= rows(halved[space.nodes[:, axis] > 0])
    assert rows(space.nodes[space.is_leaf]) == rows(space.nodes) - have_children
    closed = refinement.with_ancestors(space.nodes[space.is_leaf])
    assert rows(decode(closed, dimensions)) == rows(space.nodes)


def test_children_neighbours_and_images():
    nodes = np.array([[0, 3], [1, 0], [4, 1]])
    assert rows(refinement.children(nodes, 0, 3)) - rows(nodes) == {(1, 3), (2, 0), (3, 0)}
    assert rows(refinement.neighbours(nodes, 0, True)) == {(5, 1), (7, 1)}
    assert rows(refinement.neighbours(nodes, 0, False)) - rows(nodes) == {(5, 1)}
    assert refinement.mirrored(nodes, [0, 1]).tolist() == [[0, 2], [1, 0], [7, 1]]

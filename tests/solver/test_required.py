"""The elements that a given force needs, on patches."""

import numpy as np

from sgdg_mpi.config.reader import read_problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.required import RequiredElements
from sgdg_mpi.terms.equations import Equations


def weights_by_nodes(level, patches):
    """The required elements of a narrow jet along x, by their nodes along x and y."""
    problem = read_problem(
        {
            "model": "transport",
            "domain": {axis: {"range": [0, 1]} for axis in "xy"},
            "velocity": {"x": "5 + exp(-((y - 0.3)/0.01)^2)", "y": 0},
            "initial": 1,
            "grid": {"degree": 2, "level": level, "patches": patches, "adapt": {"tolerance": 1e-3}},
            "time": {"end": 1},
        }
    )
    required = RequiredElements(Equations(problem, comm=Communicator()), problem.grid.adapt)
    keys, weights = required.weighed_keys()
    nodes = Space(2, 2, keys, problem.grid.patches).nodes
    return dict(zip(map(tuple, nodes.tolist()), weights, strict=True))


def test_a_jet_needs_the_same_wavelets_in_every_patch_along_it():
    whole, patched = weights_by_nodes(8, {}), weights_by_nodes(6, {"x": 3, "y": 4})
    # From node 4 on, one patch and four patches have the same wavelets.
    expected = {(x, y): weight for (_, y), weight in whole.items() for x in range(3) if y >= 4}
    assert len(expected) > 20
    assert {nodes for nodes in patched if nodes[1] >= 4} == {*expected}
    np.testing.assert_allclose([patched[nodes] for nodes in expected], [*expected.values()], 1e-9)

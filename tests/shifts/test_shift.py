"""The compiled shift against a dense one, on ragged grids and on any number of ranks."""

import numpy as np
import pytest
from reference.shifted import shifted

from sgdg_mpi.grid.refinement import with_ancestors
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.shifts.semi_lagrangian import RefineCriterion, SemiLagrangianShift

CASES = [  # the degree, the nodes along each axis, the two axes, and whether the first is periodic
    (3, (16, 16), 0, 1, True),
    (3, (8, 32), 1, 0, False),
    (2, (8, 8), 1, 0, True),
    (2, (4, 4, 8), 1, 0, False),
    (3, (32, 2, 8, 4), 0, 2, True),
    (3, (2, 4, 4, 4), 1, 3, False),
    (2, (2, 4, 2, 2, 4, 2), 1, 4, True),
]


def check(comm, degree, sizes, along, across, periodic):
    p, random = degree + 1, np.random.default_rng(sum(sizes))
    tips = random.integers(0, sizes, (4, len(sizes)))
    space = Space(degree, len(sizes), with_ancestors(encode(tips), len(sizes)))
    whole = random.normal(size=(len(space), space.element_size))
    distances = random.normal(size=(4, p)) * (0.7 if periodic else 0.1)
    expected = shifted(p, space.nodes, whole, along, across, distances, periodic)
    kept = np.array([expected.pop(tuple(row)) for row in space.nodes.tolist()])

    def weighed(element, values):
        rows = np.moveaxis(values.reshape([p] * len(sizes)) ** 2, across, 0)
        return rows.sum() - 0.75 * rows[0].sum() * (element[across] == 0)

    squares = {element: weighed(element, values) for element, values in expected.items()}
    threshold = 1.001 * np.median([*squares.values()]) if squares else 1.0
    teams = Teams.dealt(space.patches, comm.size)
    subdomain = Subdomain(Atlas.of(teams, Partition.even(space, comm.size)), comm)
    ends = ["periodic" if periodic else "zero"] * 2
    for watch in (RefineCriterion(), RefineCriterion(threshold, 0.25)):
        f = whole[subdomain.elements]
        shift = SemiLagrangianShift(subdomain, along, across, watch != RefineCriterion(), ends)
        result = shift(f, distances, watch, np.full(shift.room, np.nan))
        np.testing.assert_allclose(f, kept[subdomain.elements], atol=2e-11)
        assert comm.sum(sum(result.lost)) == pytest.approx(whole[0, 0] - kept[0, 0], abs=1e-11)
        pairs = [*zip(map(tuple, result.nodes.tolist()), result.squares, strict=True)]
        found = dict(pair for each in comm.allgather(pairs) for pair in each)
        assert found == pytest.approx({e: s for e, s in squares.items() if s > watch.threshold})
    return len(found)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_shift_is_the_dense_one_and_reports_what_the_grid_lacks(case):
    check(Communicator(), *case)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 7])
@pytest.mark.exhaustive_cases("7")
def test_ranks_that_share_tiles_get_the_same(mpirun, ranks):
    script = (
        "from mpi4py import MPI; from shifts.test_shift import *\n"
        "found = sum(check(Communicator(MPI.COMM_WORLD), *case) for case in CASES[:5])\n"
        "assert found > 20, found"
    )
    mpirun(ranks, "-m", "mpi4py", "-c", script)


def local_space(degree, dimensions, level, centres):
    """Refined along the first axis around some points alone, and to level 2 along the last."""
    tips = np.zeros((2 * len(centres), dimensions), dtype=np.int64)
    tips[:, 0] = np.repeat([(1 + centre) * 2 ** (level - 1) for centre in centres], 2)
    tips[:, -1] = [2, 3] * len(centres)
    return Space(degree, dimensions, with_ancestors(encode(tips), dimensions))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("degree", "dimensions", "mean", "slope"),
    [(3, 2, 0, 0.002), (3, 2, 0.03, 0.002), (2, 2, -0.1, 0.02), (2, 3, 0, 0.01), (3, 2, 1 / 64, 0)],
)
def test_a_short_shift_of_local_features_is_exact_on_few_cells(
    periodic, degree, dimensions, mean, slope
):
    p, across = degree + 1, dimensions - 1
    space = local_space(degree, dimensions, 6, centres=[0.3, 0.99])
    f = np.random.default_rng(0).normal(size=(len(space), space.element_size))
    distances = np.array([[mean, slope, *[0] * (p - 2)]])
    expected = shifted(p, space.nodes, f, 0, across, distances, periodic)
    kept = np.array([expected.pop(tuple(row)) for row in space.nodes.tolist()])
    mass = f[0, 0]
    ends = ["periodic" if periodic else "zero"] * 2
    shift = SemiLagrangianShift(Subdomain.alone(space), 0, across, True, ends)
    result = shift(f, distances, RefineCriterion(0.0), np.full(shift.room, np.nan))
    np.testing.assert_allclose(f, kept, atol=2e-11)
    assert sum(result.lost) == pytest.approx(mass - kept[0, 0], abs=1e-11)
    found = dict(zip(map(tuple, result.nodes.tolist()), result.squares, strict=True))
    squares = {element: np.sum(values**2) for element, values in expected.items()}
    assert found == pytest.approx({element: squares[element] for element in found}, abs=1e-10)
    # What is not reported is only the jumps between coarse cells, which have moved into a cell.
    finest = {element for element in found if element[0] >= 32}
    landing = {32 + int(32 * (x + mean)) % 32 for x in (0.3, 0.99) if periodic or x + mean < 1}
    assert landing <= {element[0] for element in finest} | {*space.nodes[:, 0].tolist()}
    if abs(mean) < 0.05:
        assert len({element[0] for element in finest}) <= 10

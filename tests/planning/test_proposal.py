"""The proposed patches, against the grids that their settings give."""

import math

import pytest
from small_runs import LANDAU, WAVE

from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import level_sum, regular_space
from sgdg_mpi.planning.proposal import propose

# Four wavelengths along x, and one along y.
WAVES = WAVE | {"initial": "2 + sin(8*pi*x) + cos(2*pi*y)"}


def dofs(grid):
    return grid.patch_count * regular_space(grid.degree, grid.max_levels, level_sum(grid)).dofs


@pytest.mark.parametrize(
    "grid",
    [
        {"level": 6},
        {"level": 5, "kind": "full"},
        {"level": 8, "max_level": {"x": 5, "y": 4}, "patches": {"x": 3}},
        {"level": 6, "adapt": {"tolerance": 1e-3}},
    ],
)
def test_the_first_choice_keeps_the_finest_cells_and_the_last_the_size(grid):
    keys = WAVES | {"grid": {"degree": 2} | grid}
    given = read_problem(keys).grid
    proposal = propose(read_problem(keys), ranks=1000)
    assert proposal.wavelengths == pytest.approx({"x": 1 / 4, "y": 1}, rel=0.02)
    assert proposal.patches == {"x": 6 if "patches" in grid else 8, "y": 2}
    grids = [read_problem(keys, choice.set).grid for choice in proposal.choices]
    assert grids[0].cells == given.cells
    for choice, found in zip(proposal.choices, grids, strict=True):
        assert found.patches == tuple(proposal.patches.values())
        assert choice.dofs == (None if given.adapt else dofs(found))
        assert bool(choice.coarser_axes) == (found.cells != given.cells)
    assert given.adapt or 1 / 2 <= dofs(grids[-1]) / dofs(given) <= 2


def test_no_more_patches_are_proposed_than_give_each_rank_one():
    assert math.prod(propose(read_problem(WAVES), ranks=4).patches.values()) == 4
    assert not propose(read_problem(WAVES, ["grid.patches.x=4"]), ranks=4).choices


def test_uniform_data_tells_no_wavelength_and_velocities_get_no_patches():
    proposal = propose(read_problem(LANDAU | {"initial": "exp(-v^2)"}), ranks=1000)
    assert (proposal.wavelengths, proposal.patches) == ({"x": None}, {"x": 16})

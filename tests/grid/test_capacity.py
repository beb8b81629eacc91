"""A grid that its keys cannot number is refused, or warned of if it adapts."""

from itertools import product

import numpy as np
import pytest
from small_runs import WAVE, saved

from sgdg_mpi import InputError
from sgdg_mpi.cli.plan import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.capacity import bits_needed, capacity_warning, check_capacity
from sgdg_mpi.grid.space import Space

# 2^20 patches leave 13 bits for the index.
MOST_PATCHES = "grid.patches={x: 1024, y: 1024}"


@pytest.mark.parametrize("caps", [(4, 4), (0, 3), (2, 5), (1, 1)])
@pytest.mark.parametrize("level", range(8))
def test_the_bits_needed_are_those_of_the_largest_level_block(caps, level):
    settings = [f"grid.level={level}", "grid.max_level={{x: {}, y: {}}}".format(*caps)]
    blocks = [b for b in product(*(range(cap + 1) for cap in caps)) if sum(b) <= level]
    most = max(sum(max(each - 1, 0) for each in block) for block in blocks)
    assert bits_needed(read_problem(WAVE, settings).grid) == most


def test_a_fixed_grid_is_refused_from_the_first_level_that_does_not_fit(tmp_path, capsys):
    check_capacity(read_problem(WAVE, [MOST_PATCHES, "grid.level=14"]))
    with pytest.raises(InputError, match=r"grid\.level: .* lower it by 1 .* fewer grid\.patches"):
        check_capacity(read_problem(WAVE, [MOST_PATCHES, "grid.level=15"]))
    full = ["--set", MOST_PATCHES, "--set", "grid.kind=full", "--set", "grid.level=8"]
    assert main([str(saved(WAVE, tmp_path)), *full]) == 2
    assert "64-bit keys" in capsys.readouterr().err


@pytest.mark.parametrize(("level", "is_stopped"), [(7, False), (8, True)])
def test_an_adaptive_grid_is_warned_of_exactly_when_it_cannot_refine(level, is_stopped):
    problem = read_problem(WAVE, [MOST_PATCHES, "grid.level=12", "grid.adapt.tolerance=1e-3"])
    check_capacity(problem)
    grid = problem.grid
    nodes = np.array([[1024 << 6, 1024 << (level - 1)]])  # the first of the levels (7, level)
    assert len(refinement.children(nodes, grid.max_levels, grid.patches)) == 4 * (not is_stopped)
    warning = capacity_warning(problem, Space.of(2, nodes, grid.patches))
    assert ("(x: 7, y: 8)" in warning) if is_stopped else warning is None

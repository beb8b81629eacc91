"""Collisions on a grid of patches, of which a rank sees only its own."""

import json

import numpy as np
import pytest
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, adaptive, plasma, plasma_in, timed
from twins import difference, on_cells, solved, twins

WAVE = f"(1 + cos(x/2 + 1)/3 + v*sin(x/2)/5) * {MAXWELLIAN}"
WAVE_2D = f"(1 + cos(x/2 + 1)*sin(y/2)/3 + vx*cos(y/2)/5) * {MAXWELLIAN_2V}"
SPARSE = {"degree": 2, "level": 3}


def colliding(scheme, step, grid=SPARSE, **collisions):
    keys = plasma(WAVE, 3 * step, grid, field="none", collisions=collisions)
    return timed(keys, scheme=scheme, step=step)


def patched(problem, **patches):
    return problem | {"grid": problem["grid"] | {"patches": patches}}


# Where the rate varies, some patches have collisions that others lack.
PROBLEMS = {
    "slow relaxation": colliding("rk3", 0.01, kind="relaxation", tau=1, theta=1),
    "relaxation": colliding("rk3", 0.01, kind="relaxation", tau="0.01 + x/50", theta=1),
    "bgk": colliding("rk4", 0.01, kind="bgk", tau=0.01),
    "bgk, split": colliding("split", 0.2, kind="bgk", rate="where(x < 3, 300, 0.1)"),
    "dougherty": colliding("rk3", 0.01, kind="dougherty", rate="where(x < 3, 5, 0)"),
    "dougherty, split": colliding("split", 0.1, kind="dougherty", tau=1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_full_grid_does_not_notice_its_patches(name):
    assert difference(*twins(PROBLEMS[name], {"x": 3, "v": 3}, {"x": 4})) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bgk", "dougherty"])
def test_nor_does_it_with_two_positions(kind):
    collisions = {"kind": kind, "tau": "0.1 + x*y/50"}
    keys = plasma_in("x y vx vy", WAVE_2D, 0.1, {}, field="none", collisions=collisions)
    levels = {"x": 2, "y": 2, "vx": 2, "vy": 2}
    assert difference(*twins(timed(keys, step=0.1), levels, {"x": 4, "y": 2})) < 1e-12


def test_the_filter_leaves_the_totals_of_a_patch_that_is_coarse_in_velocity():
    grid = adaptive(1e-3, level=5, degree=2)
    keys = patched(colliding("split", 0.02, grid, kind="bgk", tau=0.01), x=5)
    keys["initial"] = f"exp(-(x - 6)^2) * {MAXWELLIAN} + 1e-4"
    keys["domain"]["v"]["boundary"] = "reflecting"
    before, after = (solved(timed(keys, end=end)).diagnostics() for end in (0, 0.06))
    assert after["mass"] == pytest.approx(before["mass"], rel=1e-13)


ON_RANKS = """
import json, sys, numpy as np
from mpi4py import MPI
from sgdg_mpi.parallel.mpi.communicator import Communicator
from twins import on_cells, solved

comm = Communicator(MPI.COMM_WORLD.Dup())
found = [on_cells(keys, solved(keys, comm), comm) for keys in json.loads(sys.argv[1])]
if comm.rank == 0:
    np.savez(sys.argv[2], *found)
"""


@pytest.mark.parametrize("ranks", [2, pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.exhaustive_cases("7")
def test_the_answer_does_not_depend_on_the_ranks(mpirun, tmp_path, ranks):
    """Two ranks have whole patches of an even number, and share one of an odd number."""
    diffusing = plasma(WAVE, 0.1, SPARSE, field="none", diffusion={"x": 3})
    long_steps = timed(diffusing, end=100, step=100) | {"diffusion": {"x": 9, "v": 9}}
    long_steps["grid"] = SPARSE | {"level": 1}
    long_steps["domain"] = diffusing["domain"] | {"v": {"range": [-7, 7], "boundary": "periodic"}}
    problems = [
        patched(PROBLEMS["bgk"], x=5),
        patched(PROBLEMS["bgk, split"], x=3),
        patched(timed(PROBLEMS["dougherty"], end=0.01), x=4),
        patched(timed(PROBLEMS["dougherty, split"], end=0.1), x=3),
        patched(diffusing, x=5),
        patched(long_steps, x=2),
    ]
    mpirun(ranks, "-c", ON_RANKS, json.dumps(problems), tmp_path / "found.npz")
    with np.load(tmp_path / "found.npz") as stored:
        for keys, found in zip(problems, stored.values(), strict=True):
            alone = on_cells(keys, solved(keys))
            assert abs(found - alone).max() < 1e-12 * abs(alone).max()

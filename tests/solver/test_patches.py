"""Runs on patches: against the same cells in one patch, on any ranks, and across a restart."""

import json

import numpy as np
import pytest
from small_runs import LANDAU, WAVE, assert_same_run, last_state
from twins import difference, solved, twins

import sgdg_mpi
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

RK3 = {"end": 0.06, "step": 0.01}
SPLIT = {"end": 2.4, "step": 0.8, "scheme": "split"}
LINE = LANDAU | {"initial": "(1 + 0.3*cos(x/2 + 1)) * exp(-(v - 0.3)^2/2)/sqrt(2*pi)", "output": {}}
PLANE = {
    "model": "vlasov",
    "domain": {x: {"range": [0, "4*pi"]} for x in "xy"}
    | {v: {"range": [-5, 6]} for v in ("vx", "vy")},
    "initial": "(1 + 0.2*cos(x/2 + 1)*sin(y/2) + 0.1*cos(y/2)) * exp(-(vx^2 + vy^2)/2)/(2*pi)",
}
MAXWELL = PLANE | {
    "field": "maxwell",
    "initial_field": {"Bz": "0.1*cos(x/2)*sin(y/2)"},
    "time": RK3,
}
SWIRL = WAVE | {
    "velocity": {"x": "1 + sin(2*pi*y)", "y": "cos(2*pi*x) * (2 + sin(2*pi*y))"},
    "exact": None,
    "time": {"end": 0.01, "step": 0.001},
}


def between(boundary, keys, **more):
    return keys | {
        "domain": keys["domain"] | {"x": keys["domain"]["x"] | {"boundary": boundary} | more}
    }


FREE = LINE | {"field": "none", "time": SPLIT}
LINES = {
    "poisson": LINE | {"field": "poisson", "time": RK3},
    "upwind ampere": LINE | {"flux": "upwind", "neutralize_current": True, "time": RK3},
    "split ampere": LINE | {"time": SPLIT},
    "many times round the box": FREE | {"time": SPLIT | {"end": 9, "step": 9}},
    "mirrors": between("reflecting", FREE),
    "one mirror": between(["reflecting", "zero"], FREE),
    "inflow": between("inflow", FREE) | {"inflow": "exp(-v^2)"},
    "walls": between("zero", LINE, electric=[{"potential": 1}, "floating"])
    | {"field": "poisson", "time": RK3},
}
PLANES = {
    "2d2v poisson": PLANE | {"field": "poisson", "time": RK3},
    "2d2v split ampere": PLANE | {"field": "ampere", "time": SPLIT | {"end": 0.8, "order": 2}},
    "2d2v maxwell": MAXWELL,
}


@pytest.mark.parametrize("name", LINES)
def test_a_full_grid_on_patches_is_the_full_grid_of_the_same_cells(name):
    assert difference(*twins(LINES[name], {"x": 3, "v": 3}, {"x": 4})) < 1e-13


def test_so_it_is_in_a_flow_that_varies_along_both_axes():
    assert difference(*twins(SWIRL, {"x": 3, "y": 2}, {"x": 4, "y": 2})) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANES)
def test_so_it_is_in_2d2v(name):
    levels = {"x": 3, "y": 2, "vx": 2, "vy": 2}
    assert difference(*twins(PLANES[name], levels, {"x": 4, "y": 2})) < 1e-13


def test_sparse_grids_on_odd_patches_converge_at_the_papers_order():
    errors = [
        solved(WAVE | {"grid": {"degree": 2, "level": n, "patches": {"x": 3, "y": 5}}, "time":
        {"end": 0.05}}) .l2_error() for n in (1, 3)
    ]  # fmt: skip
    assert np.log2(errors[0] / errors[1]) / 2 > 2.5


def test_a_tiny_wave_on_adaptive_patches_damps_at_landaus_rate(tmp_path):
    """The Maxwellian must be resolved alike in all patches, or their jumps would swamp the wave."""
    keys = LANDAU | {
        "initial": "(1 + 1e-7*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)",
        "grid": {"degree": 3, "level": 7, "patches": {"x": 5}, "adapt": {"tolerance": 1e-3}},
        "time": {"end": 16, "scheme": "split"},
        "output": {"diagnostics_every": 0.1},
    }
    rows = sgdg_mpi.run(keys, output=tmp_path).diagnostics
    amplitude = np.log(rows["field_energy"]) / 2
    peaks = (
        np.flatnonzero((amplitude[1:-1] > amplitude[:-2]) & (amplitude[1:-1] > amplitude[2:])) + 1
    )
    rate = np.polyfit(rows["time"][peaks[1:]], amplitude[peaks[1:]], 1)[0]
    assert rate == pytest.approx(-0.1534, rel=0.02)


def on_grids(problems):
    """Give the problems, in turn, many sparse patches, two full ones, and adaptive ones."""
    for i, (name, keys) in enumerate(problems.items()):
        axes = [axis for axis in keys["domain"] if axis in "xy"]
        patches, grid = [
            ([5, 3], {"level": 3 if len(axes) == 1 else 2}),
            ([2, 1], {"level": 2, "kind": "full"}),
            ([3, 2], {"level": 3, "adapt": {"tolerance": 3e-3, "every": 2, "imbalance": 1.02}}),
        ][i % 3]
        grid |= {"degree": 2, "patches": dict(zip(axes, patches, strict=False))}
        halves = {
            "snapshot_every": keys["time"]["step"]
            * -(-round(keys["time"]["end"] / keys["time"]["step"]) // 2)
        }
        yield name, keys | {"grid": grid, "output": halves}


REVERSED = MAXWELL | {"time": RK3 | {"reverse_at": 0.02}}
REVERSED["domain"] = PLANE["domain"] | {v: {"range": [-6, 6]} for v in ("vx", "vy")}
SPREAD = dict(
    on_grids(
        LINES
        | {"swirl": SWIRL}
        | PLANES
        | {
            "sparse maxwell": MAXWELL,
            "full split": PLANES["2d2v split ampere"],
            "reversed": REVERSED,
        }
    )
)
# Each run is done whole, and again from its first snapshot after t = 0.
RUN_AND_RESUME = """
import json, shutil, sys, sgdg_mpi
from mpi4py import MPI
from sgdg_mpi.output.snapshots.reader import list_snapshots

for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(name, f"{name} resumed")
        for path in list_snapshots(f"{name} resumed")[2:]:
            path.unlink()
    MPI.COMM_WORLD.Barrier()
    sgdg_mpi.run(problem, output=f"{name} resumed", resume=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 7])
@pytest.mark.exhaustive_cases("2", "7")
def test_any_ranks_give_the_answer_of_one_and_resume_bit_for_bit(ranks, tmp_path, mpirun):
    # More ranks than cores wait long for each other, so they take only some of the problems.
    problems = dict(
        [*SPREAD.items()][{2: slice(None), 3: slice(None, None, 2), 7: slice(1, None, 4)}[ranks]]
    )
    mpirun(ranks, "-c", RUN_AND_RESUME, json.dumps(problems), cwd=tmp_path, timeout=400)
    for name, keys in problems.items():
        alone = tmp_path / f"{name} alone"
        sgdg_mpi.run(keys, output=alone)
        assert_same_run(tmp_path / f"{name} resumed", tmp_path / name)
        ours, theirs = last_state(tmp_path / name), last_state(alone)
        assert np.array_equal(ours.space.keys, theirs.space.keys), name
        assert (
            abs(ours.coefficients - theirs.coefficients).max()
            < 1e-12 * abs(theirs.coefficients).max()
        ), name
        ours, theirs = read_diagnostics(tmp_path / name), read_diagnostics(alone)
        for column in {"mass", "enstrophy", "total_energy"} & {*theirs}:
            assert ours[column] == pytest.approx(theirs[column], rel=1e-12, abs=1e-14), name

        # One rank goes on from the snapshot that several have written.
        first = tmp_path / name / "snapshots" / "000001.h5"
        sgdg_mpi.run(keys, output=tmp_path / f"{name} taken over", resume=first)
        taken_over = last_state(tmp_path / f"{name} taken over").coefficients
        assert abs(taken_over - last_state(alone).coefficients).max() < 1e-12, name

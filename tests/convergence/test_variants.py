"""Each refinement has a name of its own, and is chosen even from a summary without timings."""

import json

import numpy as np
import pytest
from small_runs import LANDAU, finished, saved, summary
from twins import twins

from sgdg_mpi.cli.converge import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.convergence.variants import variants

SPLIT = LANDAU | {"time": {"end": 0.4, "scheme": "split"}, "output": {"diagnostics_every": 0.2}}
UNTIMED = {
    "steps": 2,
    "steps_timed": 0,
    "dofs": 100,
    "ns_per_dof_stage": None,
    "seconds": {"stepping": 0.0},
}


def wave_along(axis, grid):
    return {
        "model": "transport",
        "domain": {axis: {"range": [0, 1]}, "y": {"range": [0, 1]}},
        "velocity": {axis: 1},
        "grid": {"degree": 2, "level": 3} | grid,
        "initial": f"sin(2*pi*{axis})",
        "time": {"end": 0.1},
        "output": {"diagnostics_every": 0.05},
    }


def study(problem, folder):
    assert main([str(saved(problem, folder)), "--output", str(folder), "--json"]) == 0
    return json.loads((folder / "converge.json").read_text())["runs"]


@pytest.mark.parametrize(
    ("axis", "grid", "names"),
    [
        ("step", {"kind": "full"}, {"domain.step", "y", "step"}),
        (
            "tolerance",
            {"adapt": {"tolerance": 1e-3}},
            {"domain.tolerance", "y", "tolerance", "step"},
        ),
        ("level", {"max_level": {"level": 2}}, {"domain.level", "level", "step"}),
        ("tolerance", {"kind": "full"}, {"tolerance", "y", "step"}),
        ("level", {"kind": "full"}, {"level", "y", "step"}),
        ("step", {}, {"level", "step"}),
    ],
)
def test_an_axis_s_variant_is_renamed_only_if_another_variant_has_its_name(axis, grid, names):
    found = variants(read_problem(wave_along(axis, grid)), finished(steps=10))
    assert sorted(name for name, _ in found) == sorted(names)


def test_a_study_on_patches_finds_what_it_finds_on_the_same_cells_without(tmp_path):
    keys = wave_along("x", {}) | {"time": {"end": 0.1, "step": 0.01}}
    differences = []
    for name, problem in zip("ab", twins(keys, {"x": 2, "y": 0}, {"x": 4}), strict=True):
        (tmp_path / name).mkdir()
        runs = study(problem, tmp_path / name)
        differences.append({name: run["largest_difference"] for name, run in runs.items()})
    assert differences[1] == pytest.approx(differences[0], rel=1e-6, abs=1e-12)
    assert differences[1]["x"] > 1e-4


def test_an_axis_called_step_and_the_time_step_are_both_refined(tmp_path):
    runs = study(wave_along("step", {"kind": "full", "max_level": {"y": 0}}), tmp_path)
    assert "grid.max_level.step=4" in runs["domain.step"]["set"]
    assert runs["step"]["set"][0].startswith("time.max_step=")
    dofs = summary(tmp_path / "base")["dofs"]
    assert summary(tmp_path / "finer_domain.step")["dofs"] == 2 * dofs
    assert summary(tmp_path / "finer_step")["dofs"] == dofs


@pytest.mark.parametrize(
    ("axis", "others", "advice"),
    [
        ("step", ["step"], "domain.step"),
        ("level", ["domain.level", "step"], "domain.level"),
        ("tolerance", ["step"], "tolerance"),
    ],
)
def test_the_advice_tells_an_axis_from_the_variant_of_the_same_name(axis, others, advice):
    """Only the run with one more level differs, and the base run resolves `axis` worst."""
    ones = np.ones(5)
    base = {"time": np.arange(5.0), "e": ones}
    base |= {f"resolution_{axis}": 0.1 * ones, "resolution_y": 1e-9 * ones}
    refined = {"level": 2 * ones} | dict.fromkeys(others, ones)
    assert Comparison("e", 0.01, base, refined).what_to_refine() == [advice]


@pytest.mark.parametrize(
    ("keys", "steps_timed", "orders"),
    [
        ({}, 0, ["time.order=4"]),
        ({"collisions": {"kind": "bgk", "tau": 1}}, 0, []),
        ({"field": "none"}, 2, []),
    ],
    ids=["unknown order", "order 4 refused", "no kicks"],
)
def test_the_step_is_halved_without_timings(keys, steps_timed, orders):
    *_, step = variants(
        read_problem(SPLIT | keys), finished(**UNTIMED | {"steps_timed": steps_timed})
    )
    assert step.settings == ["time.max_step=0.1", *orders]


def test_a_study_goes_on_if_its_base_run_was_killed_before_writing_the_summary(tmp_path):
    study(SPLIT, tmp_path)
    (tmp_path / "base/summary.json").unlink()
    runs = study(SPLIT, tmp_path)
    assert summary(tmp_path / "base")["ns_per_dof_stage"] is None
    assert "time.order=4" in runs["step"]["set"]


def test_free_streaming_by_split_steps_can_be_studied_though_it_has_no_stages(tmp_path):
    runs = study(SPLIT | {"field": "none"}, tmp_path)
    assert summary(tmp_path / "base")["ns_per_dof_stage"] is None
    assert runs["step"]["set"] == ["time.max_step=0.1"]

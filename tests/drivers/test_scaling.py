"""drivers/strong_scaling.py: real runs, batch jobs, and the arithmetic of its report."""

import csv
import json
import math
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.outline import Outline

ROOT = Path(__file__).parents[2]
INPUT = ROOT / "inputs" / "advection_2d.yaml"
SMALL = "--set", "grid.degree=2", "--set", "grid.level=3"
PATCHED = "--weak", "--set", "grid.patches.x1=2"
ADAPTIVE = "--set", "grid.adapt.tolerance=1e-3"
JOBS = "--scheduler", "slurm", "--ranks-per-node", 4


@pytest.fixture
def driver(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "drivers")
    monkeypatch.chdir(tmp_path)
    return lambda *words: import_module("strong_scaling").main(list(map(str, words)))


def read_rows(directory):
    with open(Path(directory, "scaling.csv")) as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_batch_job_and_a_direct_run_make_one_study(driver, capsys):
    """The job has a hostile directory's name, and is run by bash as a scheduler would run it."""
    name = "it's $(touch hit) `touch hit`; #"
    common = INPUT, *SMALL, "--steps", 4, "--output", name
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    assert driver("jobs", *common, "--ranks", 1, *JOBS, "--launcher", mpirun) == 0
    assert driver("collect", name) == 1
    assert "has no finished run" in capsys.readouterr().err
    subprocess.run(["bash", Path(name, "jobs", "ranks_1.sh")], check=True, timeout=120)
    assert [path.name for path in Path().iterdir()] == [name]

    assert driver("run", *common, "--ranks", 2, 1) == 0
    assert capsys.readouterr().out.count("running") == 1
    one, two = read_rows(name)
    assert [(r["ranks"], r["dofs"], r["steps"]) for r in (one, two)] == [(1, 180, 4), (2, 180, 4)]
    assert two["speed_up"] == pytest.approx(one["stepping_seconds"] / two["stepping_seconds"])
    assert one["communication_share"] == 0 < two["communication_share"] < 1
    assert Path(name, "scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_predictions_are_drawn_alone_and_then_beside_the_runs(driver, capsys):
    common = INPUT, *SMALL, "--steps", 4, "--output", "study"
    assert driver("predict", *common, "--ranks", 2, 8, "--latency", 1, "--ranks-per-node", 2) == 0
    assert sorted(path.name for path in Path("study").iterdir()) == [
        *("input.yaml", "predicted.csv", "scaling.png", "study.json")
    ]
    near, far = import_module("scaling.predictions").read(Path("study"))
    assert (near["ranks"], far["ranks"]) == (2, 8)
    assert far["seconds"] - near["seconds"] == pytest.approx(4 * 3, rel=0.1)  # a second a stage
    assert driver("run", *common, "--ranks", 1) == 0
    printed = capsys.readouterr()
    assert printed.out.count("Predicted") == 2
    assert not printed.err
    assert [row["ranks"] for row in read_rows("study")] == [1]


def test_predictions_beside_runs_start_from_the_fewest_ranks_that_ran(driver):
    rows = [
        {"ranks": n, "speed_up": n * e, "efficiency": e, "compute_efficiency": 0.8}
        for n, e in ((2, 0.9), (4, 0.8), (16, 0.4))
    ]
    found = import_module("scaling.predictions").relative_to(rows, 4)
    assert [[*row.values()] for row in found] == [[4, 1, 1, 1], [16, 2, 0.5, 1]]


def summary(ns, stepping, communication):
    return {
        "dofs": 100,
        "steps": 10,
        "ns_per_dof_stage": ns,
        "seconds": {"setup": 1, "stepping": max(stepping), "output": 1},
        "seconds_per_rank": {"stepping": stepping, "communication": communication},
        "peak_memory_bytes": [1],
    }


def test_the_figures_are_medians_relative_to_the_fewest_ranks(driver):
    two = [summary(ns, [4, 4], [1, 3]) for ns in (6, 60, 5)]
    eight = [summary(2, [1] * 8, [0.5] * 8)]
    rows = import_module("scaling.results").rows_of({8: eight, 2: two})
    names = "ranks", "speed_up", "efficiency", "imbalance", "communication_share"
    assert [[row[name] for name in names] for row in rows] == [
        [2, 1, 1, 1.5, 0.5],
        [8, 3, 0.75, 1, 0.5],
    ]


def test_weak_scaling_takes_the_level_nearest_to_an_even_size_per_rank(driver):
    """From level 3 a 2D sparse grid has 20, 48, 112, 256, 576 and 1280 elements."""
    assert driver("jobs", INPUT, *SMALL, "--weak", "--ranks", 2, 3, 4, 10, 64, *JOBS) == 0
    for ranks, level in {2: 3, 3: 3, 4: 4, 10: 5, 64: 7}.items():
        script = Path(f"out/scaling/advection_2d_weak/jobs/ranks_{ranks}.sh").read_text()
        assert script.rpartition("grid.level=")[2].split()[0] == str(level)


def weak_problem(name, ranks):
    """The problem of the batch job for so many ranks."""
    study = Path(f"out/scaling/{name}_weak")
    words = shlex.split((study / f"jobs/ranks_{ranks}.sh").read_text(), comments=True)
    settings = [word.removeprefix("--set=") for word in words if word.startswith("--set=")]
    return read_problem(study / "input.yaml", settings)


def test_weak_scaling_adds_patches_of_the_same_size_along_the_axes_in_turn(driver):
    expected = {2: (4, 4), 3: (6, 4), 4: (8, 4), 8: (8, 8), 24: (12, 16), 2048: (128, 128)}
    box = INPUT.with_name("box_2d2v.yaml"), "--set", "constants.n=4"
    assert driver("jobs", *box, "--weak", "--ranks", *expected, *JOBS) == 0
    for ranks, patches in expected.items():
        problem = weak_problem("box_2d2v", ranks)
        assert (problem.grid.level, problem.grid.patches[:2]) == (6, patches)
        assert [axis.length / (4 * math.pi) for axis in problem.axes[:2]] == pytest.approx(patches)


def test_an_adaptive_grid_keeps_its_size_per_rank_as_the_box_grows(driver):
    options = *SMALL, "--set", "grid.level=6", *PATCHED, *ADAPTIVE, *JOBS
    assert driver("jobs", INPUT, *options, "--ranks", 1, 16) == 0
    one, many = (Outline(weak_problem("advection_2d", ranks)).grid.dofs for ranks in (1, 16))
    assert many == 16 * one


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", ["--nodes=3\n", "--ntasks=9\n", "per-node=4\n", "=01:30:00\n", "\nsrun -n 9 "]),
        ("pbs", ["select=3:ncpus=4:mpiprocs=4\n", "walltime=01:30:00\n", "\nmpiexec -n 9 "]),
    ],
)
def test_jobs_ask_for_enough_nodes_and_pass_shellcheck(driver, scheduler, expected):
    options = "--scheduler", scheduler, "--ranks-per-node", 4, "--minutes", 90, "--repeats", 2
    assert driver("jobs", INPUT, "--ranks", 9, *options, "--output", "my study") == 0
    path = Path("my study/jobs/ranks_9.sh")
    assert path.read_text().count("-m sgdg_mpi") == 2
    assert all(text in path.read_text() for text in expected)
    subprocess.run([Path(sys.executable).with_name("shellcheck"), path], check=True, timeout=60)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--set", "grid.levle=3"], "levle"),
        (["--weak", "--set", "grid.adapt.tolerance=1e-3"], "grid.adapt"),
        (["--weak", "--set", "grid.max_level={x1: 1, x2: 1}"], "from growing"),
        ([*PATCHED, "--set", "domain.x1.boundary=zero"], "no periodic axis"),
        ([*PATCHED, *ADAPTIVE, "--set", "initial=exp(-x1^2)"], "do not repeat along x1"),
        ([*PATCHED, "--set", "grid.patches.x1=1000000"], "grid.patches"),
        (["--launcher", "'srun"], "cannot read the launcher"),
    ],
)
def test_a_bad_study_is_refused_and_writes_nothing(driver, capsys, options, cause):
    assert driver("run", INPUT, "--ranks", 1, 2, *options) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_other_results_are_never_mixed_in_or_overwritten(driver, capsys):
    assert driver("jobs", INPUT, "--ranks", 1, *JOBS, "--output", "study") == 0
    assert driver("jobs", INPUT, *SMALL, "--ranks", 2, *JOBS, "--output", "study") == 2
    assert "other options" in capsys.readouterr().err
    assert json.loads(Path("study/study.json").read_text())["ranks"] == [1]
    assert driver("jobs", INPUT, "--ranks", 1, *JOBS, "--output", ".") == 2
    assert "not empty" in capsys.readouterr().err
    assert driver("collect", ".") == 2


def test_a_failed_run_is_reported_and_the_others_are_tried(driver, capsys):
    assert driver("run", INPUT, "--ranks", 1, 2, "--launcher", "false") == 1
    assert capsys.readouterr().err.count("ended with status 1") == 2

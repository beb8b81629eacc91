"""The convergence study of a user's own input."""

import csv
import json
import math
import signal
from pathlib import Path

import pytest
from matplotlib.image import imread

from drivers.validation import convergence
from sgdg_mpi.solver.solver import Solver

WAVE = """\
model: transport
domain: {x: {range: [0, 1]}, y: {range: [0, 1]}}
velocity: {x: 1, y: 1}
grid: {degree: 2, level: 4, kind: full}
initial: sin(2*pi*(x + y))
exact: sin(2*pi*(x + y - 2*t))
time: {end: 0.25}
"""


@pytest.fixture
def study(monkeypatch, tmp_path):
    """Runs the driver on wave.yaml, in a directory of its own, and returns the exit status."""
    monkeypatch.chdir(tmp_path)
    Path("wave.yaml").write_text(WAVE)
    return lambda words="": convergence.main(["wave.yaml", *words.split()])


def table(directory="out/convergence/wave"):
    with Path(directory, "convergence.csv").open() as file:
        return [{key: float(row[key] or "nan") for key in row} for row in csv.DictReader(file)]


def test_by_default_it_studies_the_inputs_level_and_the_three_below(study, capsys):
    assert study() == 0
    rows = table()
    assert [(row["level"], row["dofs"]) for row in rows] == [(n, 9 * 4**n) for n in (1, 2, 3, 4)]
    assert rows[-1]["order"] == pytest.approx(3, abs=0.1)
    assert f"{rows[-1]['l2_error']:.3e} |  {rows[-1]['order']:.2f} |" in capsys.readouterr().out
    picture = imread("out/convergence/wave/convergence.png")
    assert (picture[..., 0] != picture[..., 2]).sum() > 500  # the coloured curves


@pytest.mark.slow
def test_orders_allow_for_skipped_levels_and_start_anew_with_each_degree(study):
    assert study("--degrees 1 2 --levels 5 3") == 0
    expected = [math.nan, 2, math.nan, 3]
    assert [row["order"] for row in table()] == pytest.approx(expected, abs=0.1, nan_ok=True)


@pytest.mark.slow
def test_a_run_that_was_stopped_halfway_is_continued_to_the_same_error(study, capsys):
    assert study("--levels 4 --set time.wall_limit=0.001") == 75
    assert study("--levels 4") == 0
    summary = json.loads(Path("out/convergence/wave/k2_n4/summary.json").read_text())
    assert 0 < summary["steps_timed"] < summary["steps"]
    assert study("--levels 4 --output whole") == 0
    assert table()[0]["l2_error"] == pytest.approx(table("whole")[0]["l2_error"], rel=1e-10)
    capsys.readouterr()
    assert study("--levels 4") == 0
    assert "running" not in capsys.readouterr().err


def test_a_signal_after_the_last_step_of_one_run_stops_the_study(study, monkeypatch):
    measure = Solver.l2_error

    def interrupted(solver):
        signal.raise_signal(signal.SIGUSR1)
        return measure(solver)

    monkeypatch.setattr(Solver, "l2_error", interrupted)
    assert study("--levels 1 2") == 75
    assert [path.name for path in Path("out/convergence/wave").iterdir()] == ["k2_n1"]


@pytest.mark.slow
@pytest.mark.parametrize("change", ["time.cfl=0.01", "exact=0"])
def test_the_errors_of_another_input_are_neither_reused_nor_lost(study, capsys, change):
    study("--levels 2")
    before = table()[0]["l2_error"]
    assert study(f"--levels 2 --set {change}") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert table()[0]["l2_error"] == before
    assert study(f"--levels 2 --set {change} --overwrite") == 0
    assert table()[0]["l2_error"] != before


@pytest.mark.parametrize(
    ("words", "key"), [("--set exact=null", "exact"), ("--degrees 2 9", "grid.degree")]
)
def test_a_bad_study_is_refused_before_anything_is_run(study, capsys, words, key):
    assert study(words) == 2
    assert key in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
def test_two_ranks_print_one_table_of_the_same_errors(study, mpirun):
    study("--levels 1 2")
    result = mpirun(2, "-m", convergence.__name__, "wave.yaml", "--levels", 1, 2, "--output", "two")
    assert result.stdout.count("l2_error") == 1
    assert json.loads(Path("two/k2_n2/summary.json").read_text())["ranks"] == 2
    assert table("two")[1] == pytest.approx(table()[1], rel=1e-10)

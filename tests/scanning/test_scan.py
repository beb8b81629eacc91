"""A scan gives each point's result, on any number of ranks, whatever fails or is killed."""

import csv
import json

import numpy as np
import pytest
from small_runs import files, saved, summary, wait_for

import sgdg_mpi
from sgdg_mpi.cli.main import main
from sgdg_mpi.scanning.points import points_of, read_options

# Mode 1 has the frequency a, and decays at the rate r.
DECAY = {
    "model": "transport",
    "constants": {"a": 1, "r": 0.5},
    "domain": {"x": {"range": [0, "2*pi"]}, "y": {"range": [0, 1]}},
    "velocity": {"x": "a"},
    "reaction": "-r",
    "initial": "cos(x)",
    "grid": {"degree": 2, "level": 4, "max_level": {"y": 0}},
    "time": {"end": 1},
    "output": {"diagnostics_every": 0.1},
}


def scan(tmp_path, *words, status=0):
    source = str(saved(DECAY, tmp_path))
    assert main(["scan", source, "--output", str(tmp_path / "scan"), *words]) == status
    table = tmp_path / "scan/scan.csv"
    return list(csv.DictReader(table.read_text().splitlines())) if table.exists() else None


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("k=0.3, 0.4,pi/2", ["0.3", "0.4", "pi/2"]),
        ("k=-0.1:0.2:4,5", ["-0.1", "0", "0.1", "0.2", "5"]),
        ("k=[-6, 6],[-8,8]", ["[-6, 6]", "[-8,8]"]),
        ("k=maxwellian(1, 2),{kind: bgk, tau: 1}", ["maxwellian(1, 2)", "{kind: bgk, tau: 1}"]),
    ],
)
def test_values_are_split_outside_brackets_and_ranges_are_expanded(option, values):
    assert read_options([option]) == {"k": values}


def test_points_get_names_that_are_distinct_and_stay_within_the_directory():
    names = [point.name for point in points_of({"a": ["1/2", "1*2", "../..", "x" * 300]})]
    assert len({*names}) == 4
    assert all("/" not in name and len(name) < 200 for name in names)


def test_two_keys_give_every_combination_in_order_with_its_fit(tmp_path, capsys):
    words = "--vary=constants.a=1,2", "--vary=constants.r=0.1,0.3", "--fit=0:1", "--quantity=u"
    rows = scan(tmp_path, *words, "--json")
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert runs[1]["set"] == ["constants.a=1", "constants.r=0.3"]
    right = [(1, -0.1), (1, -0.3), (2, -0.1), (2, -0.3)]
    for run, row, pair in zip(runs, rows, right, strict=True):
        assert (run["frequency"], run["rate"]) == pytest.approx(pair, rel=1e-3)
        assert (float(row["rate"]), row["status"]) == (run["rate"], "finished")
    assert (tmp_path / "scan/scan.png").exists()


def test_bad_and_failing_runs_do_not_stop_the_rest(tmp_path, capsys):
    rows = scan(
        tmp_path, "--vary=time.cfl=-1,30,0.1", "--set=time.end=40", "--set=output=", status=1
    )
    assert [row["status"] for row in rows] == ["failed", "failed", "finished"]
    errors = capsys.readouterr().err
    assert "time.cfl=-1 failed" in errors and "must be above 0" in errors and "blew up" in errors


def test_the_same_command_runs_only_what_is_missing_and_keeps_another_input_out(tmp_path, capsys):
    rows = scan(tmp_path, "--vary=constants.r=1,2", "--set=time.wall_limit=1e-3", status=75)
    assert [row["status"] for row in rows] == ["stopped", "stopped"]
    scan(tmp_path, "--vary=constants.r=1,2")
    before = files(tmp_path / "scan/r=1")
    rows = scan(tmp_path, "--vary=constants.r=3,1,2")
    right = np.pi * np.exp(-2 * np.array([3, 1, 2]))
    assert [float(row["enstrophy"]) for row in rows] == pytest.approx(right, rel=1e-3)
    scan(tmp_path, "--vary=constants.r=1", "--set=constants.a=2", status=2)
    assert "holds the scan of another input" in capsys.readouterr().err
    assert files(tmp_path / "scan/r=1") == before
    scan(tmp_path, "--vary=constants.r=1", "--set=constants.a=2", "--overwrite")
    assert files(tmp_path / "scan/r=1") != before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--vary=constants.R=1,2"], 'did you mean "r"'),
        (["--vary=constants.r"], "--vary takes KEY=A,B,C"),
        (["--vary=constants.r=1,,2"], "lacks a value"),
        (["--vary=constants.r=1,1"], "twice"),
        (["--vary=constants.r=0:1:0.1"], "FIRST:LAST:COUNT"),
        (["--vary=constants.r=1", "--vary=constants.r=2"], "twice"),
        (["--vary=output.directory=a,b"], "cannot be varied"),
        (["--vary=constants.r=1", "--ranks-per-run=2"], "cannot have 2 ranks"),
        (["--vary=constants.r=1", "--mode=1"], "add --fit"),
        (["--vary=constants.r=1", "--fit", "--quantity=E_x"], '"E_x"'),
    ],
)
def test_a_scan_that_cannot_run_is_refused_and_writes_nothing(words, message, tmp_path, capsys):
    scan(tmp_path, *words, status=2)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "scan").exists()


def test_a_scan_from_python_takes_arrays_functions_and_extra_terms(tmp_path):
    keys = DECAY | {"initial": lambda x: np.cos(x), "reaction": None}
    rates = np.linspace(0.1, 0.3, 3)
    options = {"fit": (0, 1), "quantity": "u", "extra_terms": [sgdg_mpi.Reaction("-2*r")]}
    result = sgdg_mpi.scan(keys, {"constants.r": rates}, output=tmp_path, **options)
    assert result.columns["constants.r"] == pytest.approx(rates)
    assert result.columns["rate"] == pytest.approx(-2 * rates, rel=1e-3)
    assert sgdg_mpi.load(result.runs[0]["directory"]).time == 1
    assert "<table>" in result._repr_html_() and "image/png" in result._repr_html_()


@pytest.mark.exhaustive
def test_rank_counts_and_a_kill_leave_the_table_as_it_is(tmp_path, mpirun, background):
    keys = DECAY | {"time": {"end": 20}, "output": {"diagnostics_every": 0.1, "snapshot_every": 1}}
    words = "-m", "sgdg_mpi", "scan", saved(keys, tmp_path), "--vary=constants.r=0.01:0.04:4"
    mpirun(None, *words, "--output", tmp_path / "one")
    job = background(2, *words, "--output", tmp_path / "three")
    wait_for(tmp_path / "three/r=0.02/snapshots/000002.h5", job)
    job.destroy()
    job.finish(status=None)
    assert not (tmp_path / "three/scan.csv").exists()
    mpirun(3, *words, "--output", tmp_path / "three")
    assert (tmp_path / "three/scan.csv").read_text() == (tmp_path / "one/scan.csv").read_text()


@pytest.mark.exhaustive
def test_groups_of_ranks_survive_a_run_that_blows_up(tmp_path, mpirun):
    words = "scan", saved(DECAY, tmp_path), "--vary=time.cfl=30,0.1", "--set=time.end=40"
    options = "--set=output=", "--ranks-per-run=2", "--output", tmp_path, "--json"
    done = mpirun(3, "-m", "sgdg_mpi", *words, *options, status=1)
    assert [run["status"] for run in json.loads(done.stdout)["runs"]] == ["failed", "finished"]
    assert "1 of the 3 ranks will be idle" in done.stderr
    assert summary(tmp_path / "time.cfl=0.1")["ranks"] == 2

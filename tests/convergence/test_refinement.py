"""`converge --refine` ends at the truth, or says why it could not."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from small_runs import assert_same_run, files, saved

import sgdg_mpi
from sgdg_mpi.cli.main import main
from sgdg_mpi.config import read_problem

# Free streaming damps a ripple of the density as exp(-(k t)^2 / 2).
STREAMING = {
    "model": "vlasov",
    "field": "none",
    "constants": {"k": 1},
    "domain": {"x": {"range": [0, "2*pi/k"]}, "v": {"range": [-2, 2]}},
    "initial": "maxwellian(1 + 0.5*cos(k*x), 1)",
    "grid": {"degree": 2, "level": 1, "kind": "full"},
    "time": {"end": 2.5, "scheme": "split"},
    "output": {"diagnostics_every": 0.25, "integrals": {"ripple": "cos(k*x)"}},
}


def ripple_error(result):
    rows = result.diagnostics
    return abs(rows["ripple"] / (math.pi / 2 * np.exp(-(rows["time"] ** 2) / 2)) - 1).max()


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"grid": {"degree": 2, "level": 2}},
        {"grid": {"degree": 2, "level": 1, "adapt": {"tolerance": 0.05}}},
        {"grid": None},
        pytest.param({"time": {"end": 2.5, "step": 0.05}}, marks=pytest.mark.slow),
    ],
    ids=["full", "sparse", "adaptive", "no grid", "fixed steps"],
)
def test_a_coarse_grid_and_a_narrow_range_end_at_the_exact_answer(change, tmp_path):
    study = sgdg_mpi.converge(STREAMING | change, refine=True, column="ripple", output=tmp_path)
    assert (study.agrees_until, study.refine) == (2.5, [])
    assert ripple_error(study.run) < 0.01
    sgdg_mpi.run(study.input, output=tmp_path / "again")
    assert_same_run(tmp_path / "again", study.run.directory)
    assert read_problem(study.input, ["constants.k=2"]).axes[0].upper == math.pi
    assert "holds to 1% up to the end" in study._repr_html_()


@pytest.mark.exhaustive
def test_a_step_that_is_too_long_is_shortened(tmp_path):
    """The mean velocity of a gas in a harmonic well follows cos(t), and Strang steps run fast."""
    keys = STREAMING | {
        "domain": {"x": {"range": [-8, 8], "boundary": "zero"}, "v": {"range": [-8, 8]}},
        "potential": "x^2/2",
        "initial": "maxwellian(exp(-x^2/2) / sqrt(2*pi), 1, 1)",
        "grid": {"degree": 2, "level": 5, "kind": "full"},
        "time": {"end": 10, "scheme": "split", "order": 2, "step": 0.5},
        "output": {"diagnostics_every": 0.5},
    }
    study = sgdg_mpi.converge(keys, refine=True, column="momentum_x", output=tmp_path)
    rows = study.run.diagnostics
    assert abs(rows["momentum_x"] - np.cos(rows["time"])).max() < 0.01
    assert 0.05 < yaml.safe_load(study.input.read_text())["time"]["step"] < 0.2


@pytest.mark.exhaustive
def test_a_spent_budget_is_no_success_and_a_larger_one_goes_on(tmp_path, capsys):
    words = ["converge", str(saved(STREAMING, tmp_path)), "--refine", "--column=ripple", "--json"]
    words += ["--output", str(tmp_path)]
    assert main([*words, "--within=0.3"]) == 0
    first_runs = files(tmp_path / "refine")
    budget = 0.5 * json.loads(capsys.readouterr().out)["study_seconds"]
    assert main([*words, "--within=1e-4", f"--budget={budget}"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert "does not hold to the end: the budget" in printed.err
    assert result["refine"] and result["agrees_until"] < result["end"]
    assert main(words) == 0
    assert json.loads(capsys.readouterr().out)["agrees_until"] == 2.5
    assert first_runs.items() <= files(tmp_path / "refine").items()


@pytest.mark.slow
def test_a_column_of_round_off_is_given_up(tmp_path):
    keys = STREAMING | {"output": {"diagnostics_every": 0.5, "integrals": {"odd": "sin(3*x)"}}}
    with pytest.warns(sgdg_mpi.TrustWarning, match="have not helped"):
        study = sgdg_mpi.converge(keys, refine=True, column="odd", output=tmp_path, budget=60)
    assert study.refine


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.slow
def test_a_study_starts_from_a_snapshot_and_refuses_another(refine, tmp_path):
    fine = {"degree": 2, "level": 5, "kind": "full"}
    wide = STREAMING | {"domain": STREAMING["domain"] | {"v": {"range": [-7, 7]}}}
    first, second = (
        sgdg_mpi.run(wide | {"grid": fine, "time": {"end": end}}, output=tmp_path / str(end))
        for end in (0.25, 0.5)
    )
    options = {"refine": refine, "column": "ripple", "output": tmp_path / "study"}
    study = sgdg_mpi.converge(wide | {"initial": None}, start_from=first, **options)
    assert study.run.diagnostics["time"][0] == 0.25
    assert (ripple_error(study.run) < 0.01) == refine == (study.agrees_until == 2.5)
    with pytest.raises(sgdg_mpi.InputError, match="holds the study of another input"):
        sgdg_mpi.converge(wide | {"initial": None}, start_from=second, **options)


@pytest.mark.exhaustive
def test_a_stopped_refinement_goes_on_on_two_ranks_to_the_same_input(tmp_path, mpirun, capsys):
    words = ["converge", str(saved(STREAMING, tmp_path)), "--refine", "--column=ripple", "--json"]
    assert main([*words, f"--output={tmp_path / 'a'}"]) == 0
    whole = json.loads(capsys.readouterr().out)
    words.append(f"--output={tmp_path / 'b'}")
    assert main([*words, "--set=time.wall_limit=1e-3"]) == 75
    parts = json.loads(mpirun(2, "-m", "sgdg_mpi", *words).stdout)
    assert Path(parts["input"]).read_text() == Path(whole["input"]).read_text()

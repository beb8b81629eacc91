"""`converge` finds what is at fault, under MPI too, and goes on after a stop."""

import json
from pathlib import Path

import numpy as np
import pytest
from small_runs import WAVE, finished, saved

from sgdg_mpi.cli.converge import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.convergence.variants import variants
from sgdg_mpi.grid.regular import level_sum, regular_space

LINEAR = str(Path(__file__).parents[2] / "inputs/landau_linear.yaml")
RECURRING = [
    *("--set", "grid={degree: 3, level: 4, kind: full, max_level: {x: 3}}"),
    *("--set", "time={end: 25, scheme: split}", "--set", "output.diagnostics_every=0.25"),
]


@pytest.mark.exhaustive
def test_a_study_is_stopped_goes_on_on_two_ranks_and_finds_the_recurrence(tmp_path, mpirun, capsys):
    words = [LINEAR, *RECURRING, "--output", str(tmp_path), "--json"]
    assert main([*words, "--set", "time.wall_limit=1e-3"]) == 75
    result = json.loads(mpirun(2, "-m", "sgdg_mpi", "converge", *words).stdout)
    assert result["refine"][0] == "v"
    assert 12 < result["agrees_until"] < 2 * np.pi / (0.5 * 0.75)  # the first recurrence
    assert Path(result["plot"]).exists()
    assert main([*words[:-1], "--within", "0.9", "--column", "mass"]) == 0
    assert "mass holds to 90% up to the end" in capsys.readouterr().out
    assert main([*words, "--set", "time.max_step=0.1"]) == 2
    assert "holds the study of another input" in capsys.readouterr().err


def test_a_column_that_is_not_there_is_refused_at_the_first_row(tmp_path, capsys):
    assert main([str(saved(WAVE, tmp_path)), "--output", str(tmp_path), "--column", "mas"]) == 2
    assert 'did you mean "mass"' in capsys.readouterr().err
    assert json.loads((tmp_path / "base/summary.json").read_text())["steps"] == 0


def test_a_damped_oscillation_is_judged_against_its_envelope():
    t = np.linspace(0, 40, 801)

    def energy(frequency, rate):
        return (np.exp(-rate * t) * np.cos(frequency * t)) ** 2

    refined = {
        "x": energy(1.4 + 1e-5, 0.15),
        "v": energy(1.4, 0.1503),
        "step": energy(1.4004, 0.15),
    }
    comparison = Comparison("e", 0.01, {"time": t, "e": energy(1.4, 0.15)}, refined)
    assert comparison.what_to_refine() == ["v", "step"]
    assert comparison.agrees_until() == pytest.approx(0.01 / 0.0006, rel=0.2)


@pytest.mark.parametrize(
    "shape",
    [np.cos, np.sin, lambda t: t**2, lambda t: np.cos(t) ** 2, lambda t: np.cos(t / 2)],
    ids=["crossings", "from 0", "slowly from 0", "energy", "one crossing"],
)
def test_a_zero_of_a_short_history_is_no_disagreement(shape):
    t = np.linspace(0, 4.72, 237)
    for error, until in [(1e-3, t[-1]), (0.3, 0)]:
        comparison = Comparison("e", 0.01, {"time": t, "e": shape(t) + error}, {"x": shape(t)})
        assert comparison.agrees_until() == until


@pytest.mark.parametrize("rate", [-3, 3])
def test_an_exponential_is_judged_against_its_own_size(rate):
    t = np.linspace(0, 5, 101)
    ours = np.exp(rate * t) * (1 + 0.02 * (abs(t - 0.3) < 0.06) + 0.02 * (t > 4.52))
    gaps = Comparison("e", 0.01, {"time": t, "e": ours}, {"x": np.exp(rate * t)}).difference("x")
    assert gaps[[6, 50, 100]] == pytest.approx([0.02, 0, 0.02])


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        ({"kind": "full", "max_level": {"x": 2}}, "x y step"),
        ({"max_level": {"x": 2, "y": 2}}, "x y step"),
        ({"max_level": {"x": 2, "y": 4}}, "x level step"),
        ({}, "level step"),
        ({"adapt": {"tolerance": 1e-3}}, "x y tolerance step"),
    ],
)
def test_each_variant_s_grid_contains_the_base_s_and_is_finer_along_its_own_axis(grid, names):
    keys = WAVE | {"grid": {"degree": 2, "level": 4} | grid}
    base, found = read_problem(keys).grid, [*variants(read_problem(keys), finished(steps=10))]
    assert " ".join(name for name, _ in found) == names
    for name, settings in found:
        finer = read_problem(keys, settings).grid
        old, new = ({*regular_space(2, g.max_levels, level_sum(g)).keys} for g in (base, finer))
        assert old == new if name in ("step", "tolerance") else old < new
        if name in "xy":
            assert np.subtract(finer.max_levels, base.max_levels).tolist() == [
                name == a for a in "xy"
            ]

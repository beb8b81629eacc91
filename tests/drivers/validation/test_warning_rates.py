"""drivers/validation/warning_rates.py: its independent solver, and its counting."""

import json

import numpy as np
import pytest

from drivers.validation import warning_rates
from drivers.validation.trials import plasmas, reference


def test_the_reference_damps_a_wave_at_landau_s_rate():
    domain = {"x": {"range": [0, 4 * np.pi]}, "v": plasmas.symmetric(6)}
    period = np.pi / 1.41566
    initial = f"(1 + 1e-4*cos(x/2))*{plasmas.gaussian('v', 1)}"
    problem = plasmas.vlasov(plasmas.ROWS * period, domain, initial)
    amplitudes = reference.Reference(problem, (8, 256)).amplitudes(0.05)
    assert np.log(amplitudes[8] / amplitudes[4]) / (4 * period) == pytest.approx(-0.15336, rel=0.01)


def test_of_two_levels_that_warnings_suggest_the_higher_counts():
    messages = [
        "raise grid.level (try --set grid.level=10); converge tells more",
        "widen v (try --set 'domain.v.range=[-9,9]' --set grid.level=9)",
    ]
    run = {"warnings": [{"message": message} for message in messages]}
    assert warning_rates.suggested(run) == ["grid.level=10", "domain.v.range=[-9,9]"]


def test_the_rates_count_silent_runs_false_warnings_and_advice():
    runs = [
        {"error": 0.5, "warnings": []},
        {"error": 0.5, "warnings": ["coarse"], "advised": 0.1},
        {"error": 0.05, "warnings": ["coarse"], "advised": 0.06},
        *[{"error": 0.001, "warnings": []}] * 4,
        {"error": 0.001, "warnings": ["coarse"]},
    ]
    figures = [*warning_rates.rates(runs)]
    assert [figure.name.partition(": ")[2] for figure in figures] == ["1 of 2", "1 of 5", "1 of 2"]
    assert [figure.holds for figure in figures] == [False, True, False]


@pytest.mark.slow
def test_a_trial_is_kept_and_its_advice_is_followed(mpirun, tmp_path):
    counts = "--plasmas", 0, "--flows", 2, "--closures", 0, "--coupled", 0
    words = "-m", warning_rates.__name__, *counts, "--output", tmp_path
    assert mpirun(None, *words).stdout.startswith("4 runs of 2 problems")
    runs = [run for path in tmp_path.iterdir() for run in json.loads(path.read_text())]
    far_off = [run for run in runs if run["error"] > 0.1]
    assert far_off
    assert all(run["advised"] < run["error"] for run in far_off)

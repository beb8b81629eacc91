"""Strong Landau damping and a plasma echo, with the default split step."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import argrelmax

import sgdg_mpi
from sgdg_mpi.config import read_problem

INPUTS = Path(__file__).parents[2] / "inputs"


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_a_strong_wave_damps_and_grows_again_at_the_known_rates(tmp_path):
    settings = ["grid.level=6", "grid.max_level.x=4", "time.end=41"]
    problem = read_problem(INPUTS / "landau_strong.yaml", settings).resolved
    rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    (peaks,) = argrelmax(rows["field_energy"])
    times, heights = rows["time"][peaks], np.log(rows["field_energy"][peaks]) / 2
    late = (times > 20) & (times < 40)
    assert np.polyfit(times[:2], heights[:2], 1)[0] == pytest.approx(-0.2923, rel=3e-3)
    assert np.polyfit(times[late], heights[late], 1)[0] == pytest.approx(0.0815, rel=1e-2)


@pytest.mark.slow
def test_an_echo_comes_when_and_as_strongly_as_the_fourier_solver_says(tmp_path):
    """That solver, on 24 x 768 points and with the push as an instant, gives 7.0305e-10."""
    rows = sgdg_mpi.run(INPUTS / "echo.yaml", output=tmp_path).diagnostics
    energy = dict(zip(rows["time"].tolist(), rows["field_energy"].tolist(), strict=True))
    assert max((t for t in energy if t > 45), key=energy.get) == 60
    assert energy[60] == pytest.approx(7.0305e-10, rel=1e-3)
    assert energy[48] < 1e-2 * energy[60]

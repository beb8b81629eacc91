"""Every shipped input runs, on a coarse grid."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config import read_problem

INPUTS = sorted((Path(__file__).parents[2] / "inputs").glob("*.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize("path", INPUTS, ids=lambda path: path.stem)
def test_a_shipped_input_runs_and_does_not_gain_enstrophy(path, tmp_path):
    full = read_problem(path)
    level = 3 if len(full.axes) < 5 else 2
    coarse = ["grid.degree=2", f"grid.level={level}", f"time.end={full.time.end / 200}"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)  # of the coarse grid
        result = sgdg_mpi.run(read_problem(path, coarse).resolved, output=tmp_path)
    rows = result.diagnostics
    assert result.summary["status"] == "finished"
    assert all(np.isfinite(column).all() for column in rows.values())
    if not (full.diffusion or any(s.inflow or s.source or s.collisions for s in full.species)):
        assert rows["enstrophy"][-1] <= rows["enstrophy"][0] * (1 + 1e-12)

"""Every shipped input runs, on a coarse grid."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config import read_problem

INPUTS = sorted((Path(__file__).parents[2] / "inputs").glob("*.yaml"))


@pytest.mark.parametrize(("name", "patches"), [("box_2d2v", (3, 3)), ("box_3d3v", (12, 6, 6))])
def test_one_constant_resizes_a_large_box_and_keeps_the_size_of_its_patches(name, patches):
    (path,) = (path for path in INPUTS if path.stem == name)
    shipped, resized = read_problem(path), read_problem(path, ["constants.n=3"])
    assert resized.grid.patches[: resized.positions] == patches
    widths = [
        [axis.length / count for axis, count in zip(each.axes, each.grid.patches, strict=True)]
        for each in (shipped, resized)
    ]
    assert widths[1] == pytest.approx(widths[0])


@pytest.mark.slow
@pytest.mark.parametrize("path", INPUTS, ids=lambda path: path.stem)
@pytest.mark.exhaustive_cases(
    "box_3d3v",
    "ornstein_uhlenbeck_4d",
    "relaxation_2d2v",
    "rotation_3d",
    "advection_5d",
    "advection_6d",
)
def test_a_shipped_input_runs_and_does_not_gain_enstrophy(path, tmp_path):
    full = read_problem(path)
    level = 3 if len(full.axes) < 5 else 2
    coarse = ["grid.degree=2", f"grid.level={level}", f"time.end={full.time.end / 200}"]
    if full.grid.patch_count > 1:  # a large box, which the constant n shrinks
        coarse.append("constants.n=1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)  # of the coarse grid
        result = sgdg_mpi.run(read_problem(path, coarse).resolved, output=tmp_path)
    rows = result.diagnostics
    assert result.summary["status"] == "finished"
    assert all(np.isfinite(column).all() for column in rows.values())
    has_terms = any(s.inflow or s.source or s.collisions for s in full.species)
    if not (full.diffusion or full.pairs or has_terms):
        assert rows["enstrophy"][-1] <= rows["enstrophy"][0] * (1 + 1e-12)

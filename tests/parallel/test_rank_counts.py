"""The answer does not depend on the number of ranks."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from magnetic_runs import OBLIQUE, STRONG
from split_runs import timed
from walled_runs import COLLECTOR, CORNER

import sgdg_mpi
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_snapshot


def brief(name):
    keys = yaml.safe_load((Path(__file__).parents[2] / f"inputs/{name}.yaml").read_text())
    return keys | {"time": {"end": 0.008, "step": 0.004, "reverse_at": 0.004}, "output": {}}


LANDAU = brief("landau")
PROBLEMS = {
    "fine": LANDAU | {"grid": {"degree": 3, "level": 5}},
    "three_blocks": LANDAU | {"grid": {"degree": 3, "level": 1}},
    "everything": LANDAU
    | {
        "grid": {"degree": 3, "level": 4},
        "field": "poisson",
        "flux": "upwind",
        "potential": "cos(x/2 - t)",
        "collisions": {"kind": "relaxation", "tau": 1},
    },
    "2d2v": brief("landau_2d2v_oblique") | {"grid": {"degree": 2, "level": 3}},
    "2d2v, everything": brief("landau_2d2v_oblique")
    | {
        "grid": {"degree": 2, "level": 4},
        "field": "ampere",
        "neutralize_current": True,
        "potential": "cos(x/2 - t) * sin(y/2)",
        "collisions": {"kind": "relaxation", "tau": 1},
        "source": "cos((x + y)/2) * exp(-(vx - 1)^2 - vy^2)",
    },
    "maxwell": OBLIQUE | {"time": LANDAU["time"]},
    "maxwell, adaptive": STRONG
    | {"time": LANDAU["time"], "grid": {"degree": 2, "level": 5, "adapt": {"tolerance": 1e-2}}},
    "gyration": STRONG
    | {"field": "poisson", "light_speed": None, "initial_field": None}
    | {
        "external_magnetic_field": {"z": 9},
        "time": LANDAU["time"] | {"scheme": "split", "order": 2},
    },
    "dougherty": brief("landau_2d2v_oblique")
    | {
        "grid": {"degree": 2, "level": 3},
        "time": {"end": 0.004, "step": 0.004},
        "field": "poisson",
        "initial": OBLIQUE["initial"],
        "collisions": {"kind": "dougherty", "tau": "0.1 + sin(x/2)*cos(y/2)/20"},
    },
    "bgk and diffusion": LANDAU
    | {"grid": {"degree": 3, "level": 4}, "diffusion": {"x": 1, "v": "1 + cos(x/2)"}}
    | {"collisions": {"kind": "bgk", "tau": 0.01}},
    "bgk on cut velocities": STRONG
    | {"field": "none", "light_speed": None, "initial_field": None, "time": {"end": 0.002}}
    | {"collisions": {"kind": "bgk", "tau": 1e-3}}
    | {"grid": {"degree": 2, "level": 5, "max_level": {"x": 0}}},
    "only vz is cut": OBLIQUE
    | {"field": "poisson", "light_speed": None, "initial_field": None, "time": LANDAU["time"]}
    | {"domain": OBLIQUE["domain"] | {"vz": {"range": [-6, 6]}}}
    | {"grid": {"degree": 2, "level": 4, "max_level": {"x": 1, "y": 0, "vx": 0, "vy": 0}}},
    "collector": COLLECTOR | {"time": LANDAU["time"]},
    "corner": timed(CORNER, end=0.01),
    "split corner": timed(CORNER, end=0.01, scheme="split"),
    "adaptive corner": CORNER | {"grid": {"degree": 2, "level": 2, "adapt": {"tolerance": 0.1}}},
    "3d3v": brief("landau_3d3v") | {"grid": {"degree": 2, "level": 2}, "field": "ampere"},
}
RUN_ALL = """
import json, sys, sgdg_mpi
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("ranks", [2, 3, 4, 7])
@pytest.mark.exhaustive_cases("2", "4")
def test_any_number_of_ranks_gives_the_answer_of_one(ranks, tmp_path, mpirun):
    # More ranks than cores wait long for each other. From 4 on they spread a field of 2 or 3 axes.
    names = {2: ["fine", "everything", "2d2v", "3d3v"], 3: ["fine", "three_blocks", "2d2v"]}
    names |= {4: ["2d2v, everything"], 7: ["three_blocks", "3d3v"]}
    names[2] += ["maxwell", "maxwell, adaptive", "gyration", "bgk and diffusion", "only vz is cut"]
    names[2] += ["collector", "adaptive corner", "bgk on cut velocities"]
    names[4] += ["maxwell", "dougherty", "corner", "split corner"]
    chosen = {name: PROBLEMS[name] for name in names[ranks]}
    alone = {n: sgdg_mpi.run(p, output=tmp_path / "one" / n) for n, p in chosen.items()}
    mpirun(ranks, "-c", RUN_ALL, json.dumps(chosen), cwd=tmp_path, timeout=240)
    for name, result in alone.items():
        ours, theirs = (
            read_snapshot(list_snapshots(run)[-1])[1] for run in (tmp_path / name, result.directory)
        )
        fields = ([s, *filter(None, [s.electric_field, s.magnetic_field])] for s in (ours, theirs))
        for a, b in zip(*fields, strict=True):
            scale = abs(b.coefficients).max()
            assert abs(a.coefficients - b.coefficients).max() < 1e-12 * scale, name
        rows = read_diagnostics(tmp_path / name)
        for column in ("mass", "enstrophy", "total_energy"):
            np.testing.assert_allclose(rows[column], result.diagnostics[column], rtol=1e-12)
        for column in (column for column in rows if "_flux_" in column):
            np.testing.assert_allclose(rows[column], result.diagnostics[column], 1e-9, 1e-13)
        for column in ("field_energy", "gauss_error", "log_fourier_1"):
            pair = np.array([rows[column], result.diagnostics[column]])
            np.testing.assert_allclose(*(10**pair if "log" in column else pair), 1e-9, 1e-13)

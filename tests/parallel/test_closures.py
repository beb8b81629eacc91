"""The field closures give one answer on any ranks, and go on bit for bit from a snapshot."""

import json

import numpy as np
import pytest
from closure_runs import ACOUSTIC, ELECTRONS, GAP, JEANS, PLANAR, SHEAR, SHEATH
from small_runs import assert_same_run, last_state

import sgdg_mpi
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
ADAPTIVE = {"degree": 2, "level": 4, "adapt": {"tolerance": 3e-3, "every": 1}}
WALLED = PLANAR["domain"] | {"x": SHEATH["domain"]["x"]}
CHANNEL = {"x": GAP["domain"]["x"], "y": {"range": [0, 1]}}


def brief(problem, scheme, **keys):
    at = {name: 0.7 for name in (problem | keys)["domain"] if not name.startswith("v")}
    output = {"diagnostics_every": 0.1, "snapshot_every": 0.1}
    output["probes"] = {name: {"quantity": name, **at} for name in ("potential", "E_x")}
    return problem | {"time": {"end": 0.2, "scheme": scheme}, "output": output} | keys


PROBLEMS = {
    "acoustic": brief(ACOUSTIC, "rk3", collisions={"kind": "bgk", "tau": 1}),
    "adaptive sheath": brief(SHEATH, "split", grid=ADAPTIVE | {"patches": {"x": 3}}),
    "planar": brief(PLANAR, "split"),
    "planar sheath": brief(PLANAR, "rk3", domain=WALLED, grid={"degree": 2, "level": 3}),
    "adaptive planar": brief(PLANAR, "split", grid=ADAPTIVE | {"level": 3, "patches": {"y": 2}}),
    "linear": brief(PLANAR, "split", boltzmann_electrons=ELECTRONS | {"linear": True}),
    "quasi-neutral": brief(PLANAR, "rk4", permittivity=0),
    "gravity": brief(JEANS, "split", grid=ADAPTIVE),
    "shear": brief(SHEAR, "rk4", grid={"degree": 2, "level": 7}),
    "adaptive shear": brief(SHEAR, "rk3", grid=ADAPTIVE | {"patches": {"x": 2}}, screening=1),
    "gap": brief(GAP, "rk3", diffusion={"x": 0.1}),
    "channel": brief(
        GAP, "rk3", domain=CHANNEL, velocity={"x": "E_x", "y": "E_y"}, inflow="2 + sin(2*pi*y)",
        grid={"degree": 2, "level": 2, "patches": {"x": 2, "y": 2}},
    ),
}  # fmt: skip
RUN_ALL = """
import json, sys, sgdg_mpi
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
    if "adaptive" in name:
        sgdg_mpi.run(problem | {"time": problem["time"] | {"end": 0.1}}, output=f"{name}, resumed")
        sgdg_mpi.run(problem, output=f"{name}, resumed", resume=True)
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return {name: sgdg_mpi.run(keys, output=folder / name) for name, keys in PROBLEMS.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_resumed_run_is_the_unbroken_one(name, alone, tmp_path):
    keys = PROBLEMS[name]
    sgdg_mpi.run(keys | {"time": keys["time"] | {"end": 0.1}}, output=tmp_path)
    sgdg_mpi.run(keys, output=tmp_path, resume=True)
    assert_same_run(tmp_path, alone[name].directory)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
@pytest.mark.exhaustive_cases("5")
def test_any_number_of_ranks_gives_the_answer_of_one(ranks, alone, tmp_path, mpirun):
    mpirun(ranks, "-c", RUN_ALL, json.dumps(PROBLEMS), cwd=tmp_path, timeout=300)
    for name, result in alone.items():
        ours, theirs = last_state(tmp_path / name), last_state(result.directory)
        for a, b in (ours, theirs), (ours.electric_field, theirs.electric_field):
            assert abs(a.coefficients - b.coefficients).max() < 1e-12 * abs(b.coefficients).max(), (
                name
            )
        rows = read_diagnostics(tmp_path / name)
        for column in ("total_energy", "potential", "E_x"):
            np.testing.assert_allclose(rows[column], result.diagnostics[column], 1e-10, 1e-12)
        at = {key: 0.7 for key in PROBLEMS[name]["output"]["probes"]["E_x"] if key != "quantity"}
        stored = sgdg_mpi.load(tmp_path / name).potential().evaluate(**at)
        assert stored == pytest.approx(rows["potential"][-1], rel=1e-10), name
        if "adaptive" in name:
            assert_same_run(tmp_path / f"{name}, resumed", tmp_path / name)


@pytest.mark.parametrize(
    ("name", "change", "key"),
    [
        (
            "acoustic",
            {"boltzmann_electrons": ELECTRONS | {"temperature": 2}},
            "electrons.temperature",
        ),
        ("acoustic", {"boltzmann_electrons": ELECTRONS | {"density": 2}}, "electrons.density"),
        ("gravity", {"gravitational_constant": 1}, "gravitational_constant"),
        ("gap", {"velocity": {"x": "2*E_x"}}, "velocity.x"),
        ("gap", {"screening": 1}, "screening"),
    ],
)
def test_other_physics_cannot_be_resumed(name, change, key, tmp_path):
    keys = PROBLEMS[name]
    sgdg_mpi.run(keys | {"time": keys["time"] | {"end": 0}}, output=tmp_path)
    with pytest.raises(sgdg_mpi.InputError, match=key):
        sgdg_mpi.run(keys | change, output=tmp_path, resume=True)

"""The columns for resolution, for the energy budget and of the user's own, against exact values."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_runs import WAVE, assert_same_run, saved

import sgdg_mpi
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
each_scheme = pytest.mark.parametrize("scheme", ["rk3", "rk4", "split"])

MAXWELLIAN, L = "exp(-v^2/2) / sqrt(2*pi)", 4 * math.pi
PLASMA = {
    "model": "vlasov",
    "field": "poisson",
    "domain": {"x": {"range": [0, L]}, "v": {"range": [-8, 8]}},
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    "initial": f"(1 + 0.3*cos(x/2)) * {MAXWELLIAN}",
    "time": {"end": 0},
}


def run(folder, problem=PLASMA, **keys):
    return sgdg_mpi.run(problem | keys, output=folder, overwrite=True)


def accurate(scheme):
    return {"end": 2, "scheme": scheme} | ({"order": 4, "step": 0.25} if scheme == "split" else {})


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"external_field": {"x": "cos(t)/2"}}, L * math.sin(2) ** 2 / 8),
        ({"source": f"t * {MAXWELLIAN}"}, L),
        ({"reaction": -0.5}, L * math.expm1(-1) / 2),
        ({"reaction": "-v^2/8"}, L * (1.5**-1.5 - 1) / 2),
    ],
)
def test_the_work_on_a_uniform_plasma_is_exact(scheme, keys, exact, tmp_path):
    rows = run(tmp_path, initial=MAXWELLIAN, time=accurate(scheme), **keys).diagnostics
    assert_allclose(rows["external_work"], [0, exact], rtol=2e-5)


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize(
    "keys",
    [
        {"external_field": {"x": "0.2*sin(x/2 - t)"}, "field": "ampere"},
        {"potential": "where(t < 1, 0.3, 0.1*t) * cos(x/2)"},
        {"source": f"0.1*(1 + cos(x/2)) * {MAXWELLIAN}", "reaction": "-0.1*sin(x/2)^2"},
    ],
)
def test_the_budget_of_a_driven_plasma_closes(scheme, keys, tmp_path):
    rows = run(tmp_path, time=accurate(scheme), **keys).diagnostics
    energy, work = rows["total_energy"], rows["external_work"][-1]
    assert abs(work) > 0.01 * energy[0]
    assert energy[-1] - energy[0] == pytest.approx(work, abs=1e-5 * energy[0])


def test_a_source_s_work_includes_that_against_the_field(tmp_path):
    integrals = {
        "wave": "cos(x/2)"
    }  # the potential is 8 wave cos(x/2) / L, in the mode that counts
    keys = {"source": f"0.1*cos(x/2) * {MAXWELLIAN}", "time": {"end": 1}}
    output = {"diagnostics_every": 0.02, "integrals": integrals}
    rows = run(tmp_path, output=output, **keys).diagnostics
    power = 0.4 * rows["wave"]
    right = 0.02 * (power.sum() - (power[0] + power[-1]) / 2)
    assert rows["external_work"][-1] == pytest.approx(right, rel=2e-4)


TWO = PLASMA | {"initial": None}
TWO["species"] = {
    "e": {"charge": -1, "initial": f"(1 + 0.3*cos(x/2)) * (1 + (v^3 - 3*v)/10) * {MAXWELLIAN}"},
    "i": {"mass": 4, "initial": "exp(-(v - 1)^2/2) / sqrt(2*pi)"},
}
OWN = {
    "integrals": {"weighted": "(1 + t) * v^2 * cos(x/2)^2"},
    "probes": {
        "E": {"quantity": "E_x", "x": 1},
        "phi": {"quantity": "potential", "x": 1},
        "q": {"quantity": "heat_flux_x", "species": "e", "x": 1},
        "still": {"quantity": "heat_flux_x", "species": "i", "x": 1},
        "T": {"quantity": "temperature", "species": "i", "x": "1 + 4*pi"},
        "peak": {"quantity": "f", "species": "i", "x": 1, "v": 1.1},
    },
}


def test_integrals_and_probes_are_exact_and_reach_the_callback(tmp_path):
    seen = []
    sgdg_mpi.run(TWO | {"output": OWN}, output=tmp_path, callback=seen.append)
    right = {"weighted": 1.5 * L, "weighted_e": L / 2, "weighted_i": L, "T": 4, "still": 0}
    right |= {"E": -0.6 * math.sin(0.5), "phi": -1.2 * math.cos(0.5)}
    right |= {
        "q": 0.3 * (1 + 0.3 * math.cos(0.5)),
        "peak": math.exp(-0.005) / math.sqrt(2 * math.pi),
    }
    assert {name: seen[0][name] for name in right} == pytest.approx(right, abs=2e-4)
    loaded = sgdg_mpi.load(tmp_path).species["e"].heat_flux("x")
    assert loaded.evaluate(x=1) == pytest.approx(seen[0]["q"], rel=1e-12)


@pytest.mark.slow
def test_all_columns_and_records_agree_between_ranks_and_resume_bit_for_bit(tmp_path, mpirun):
    every = {"diagnostics_every": 0.05, "fields_every": 0.05, "snapshot_every": 0.1}
    problem = TWO | {"output": OWN | every, "time": {"end": 0.2}, "reaction": "-v^2/50"}
    problem |= {"grid": {"degree": 2, "level": 5, "adapt": {"tolerance": 1e-3}}}
    alone = run(tmp_path / "one", problem)
    mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "two")
    for name, column in read_diagnostics(tmp_path / "two").items():
        if not name.startswith("log_"):
            assert_allclose(column, alone.diagnostics[name], 1e-9, 1e-12, err_msg=name)
    run(tmp_path / "again", problem, time={"end": 0.1})
    sgdg_mpi.run(problem, output=tmp_path / "again", resume=True)
    assert_same_run(tmp_path / "again", alone.directory)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"integrals": {"mass": "v"}}, "there is a column mass already"),
        ({"integrals": {"a,b": "v"}}, "a name takes letters"),
        ({"integrals": {"n": "w"}}, "output.integrals.n"),
        ({"probes": {"p": {"quantity": "Ex", "x": 1}}}, 'did you mean "E_x"'),
        ({"probes": {"p": {"quantity": "E_x"}}}, "needs a value for x"),
        ({"probes": {"p": {"quantity": "E_x", "x": 1, "v": 0}}}, 'no axis of E_x named "v"'),
        ({"probes": {"p": {"quantity": "density", "x": 1}}}, "needs a species"),
        ({"probes": {"p": {"quantity": "f", "species": "e", "x": 1, "v": 9}}}, "outside the range"),
        ({"probes": {"p": "E_x"}}, "such as"),
        ({"fields": ["E_x"]}, "needs output.fields_every"),
        ({"fields": ["f"], "fields_every": 1}, 'no function of position "f"'),
    ],
)
def test_an_output_that_cannot_be_given_is_refused_before_anything_is_written(
    output, message, tmp_path
):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        run(tmp_path / "run", TWO, output=output)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("kind", "level"), [("full", 4), ("sparse", 6)])
def test_the_resolution_is_about_the_error_and_belongs_to_its_axis(kind, level, tmp_path):
    shape = "sin(2*pi*x) * sin(6*pi*y)"
    keys = {"initial": shape, "exact": shape, "time": {"end": 0}}
    result = run(tmp_path, WAVE, grid={"degree": 2, "level": level, "kind": kind}, **keys)
    along_x, along_y = (result.diagnostics[f"resolution_{axis}"][0] for axis in "xy")
    assert 0.5 < math.hypot(along_x, along_y) / (2 * result.summary["l2_error"]) < 2
    assert along_y > (20 if kind == "full" else 0.5) * along_x
    assert result.diagnostics["minimum"][0] == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize(("caps", "axis"), [({"x": 2}, "x"), ({"v": 3}, "v")])
def test_a_warning_names_its_time_its_axis_and_its_key_and_outlives_the_launch(
    caps, axis, tmp_path
):
    grid = {"degree": 2, "level": 7, "kind": "full", "max_level": {"x": 4} | caps}
    problem = PLASMA | {"grid": grid, "initial": f"(1 + 0.5*cos(x/2)) * {MAXWELLIAN}"}
    if axis == "x":  # trapping makes fine structure along x too
        problem["external_field"] = {"x": "sin(x/2)"}
    first = run(tmp_path, problem, time={"end": 12, "scheme": "split"}).summary["warnings"]
    (said,) = [each for each in first if each["topic"] == "resolution"]
    wording = f"from t = {said['time']:.3g} on it is poorly resolved along {axis}: "
    assert f"{wording}raise grid.max_level.{axis} (try --set" in said["message"]
    later = sgdg_mpi.run(
        problem | {"time": {"end": 13, "scheme": "split"}}, output=tmp_path, resume=True
    )
    assert [each for each in later.summary["warnings"] if each["topic"] == "resolution"] == [said]
    assert said in json.loads((tmp_path / "warnings.json").read_text())


@pytest.mark.slow
def test_recurrence_is_found_at_the_same_step_on_two_ranks_and_after_resuming(tmp_path, mpirun):
    problem = PLASMA | {"initial": f"(1 + 0.01*cos(x/2)) * {MAXWELLIAN}"}
    problem |= {"time": {"end": 30, "scheme": "split"}, "output": {"snapshot_every": 1}}
    (said,) = run(tmp_path / "one", problem).summary["warnings"]
    assert (said["topic"], "cells of v" in said["message"]) == ("recurrence", True)
    words = (
        "--resume",
        tmp_path / f"one/snapshots/{int(said['time']) - 1:06d}.h5",
        "--output",
        "two",
    )
    done = mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), *words, cwd=tmp_path)
    assert done.stderr == f"warning: {said['message']}\n"
    assert np.isclose(
        json.loads((tmp_path / "two/warnings.json").read_text())[0]["time"], said["time"]
    )

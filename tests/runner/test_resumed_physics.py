"""A resumed run has the physics that it had, or is refused."""

import math

import numpy as np
import pytest
from small_runs import WAVE, files

import sgdg_mpi
from sgdg_mpi import Flow, InputError, Reaction
from sgdg_mpi.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

TURNING = {
    "model": "vlasov",
    "field": "none",
    "constants": {"B": 1},
    "domain": {"x": {"range": [0, 1]}, "vx": {"range": [-7, 7]}, "vy": {"range": [-7, 7]}},
    "grid": {"degree": 2, "level": 4, "kind": "full", "max_level": {"x": 0}},
    "initial": "exp(-((vx - 1)^2 + vy^2)/2) / (2*pi)",
    "time": {"end": 1},
}
LATER = TURNING | {"time": {"end": 3}}
LORENTZ = [Flow("vx", "charge*B*vy"), Flow("vy", "-charge*B*vx")]


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    return sgdg_mpi.run(TURNING, extra_terms=LORENTZ, output=tmp_path_factory.mktemp("turned"))


def test_the_same_terms_go_on_in_any_order_and_spelling(turned, tmp_path):
    terms = [LORENTZ[1], Flow("vx", "(charge * B) * vy")]
    result = sgdg_mpi.run(LATER, extra_terms=terms, output=tmp_path, resume=turned)
    assert result.diagnostics["momentum_x"][-1] == pytest.approx(math.cos(3), rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "keys"),
    [
        ([], {}),
        (LORENTZ[:1], {}),
        (LORENTZ * 2, {}),
        ([*LORENTZ, Reaction(-0.1)], {}),
        ([LORENTZ[0], Flow("vy", "-charge*B*vx * (t < 2)")], {}),
        ([LORENTZ[0], Flow("x", "-charge*B*vx")], {}),
        (LORENTZ, {"constants": {"B": 2}}),
    ],
)
def test_other_terms_are_refused_with_those_that_it_had(turned, terms, keys):
    before = files(turned.directory)
    with pytest.raises(InputError, match=r'extra_terms=\[Flow\("vx", "charge\*B\*vy"\), Flow'):
        sgdg_mpi.run(LATER | keys, extra_terms=terms, output=turned.directory, resume=True)
    assert files(turned.directory) == before


def test_a_term_cannot_be_added_to_a_run_that_had_none(tmp_path):
    sgdg_mpi.run(WAVE, output=tmp_path)
    with pytest.raises(InputError, match=r"extra_terms=\[\]"):
        sgdg_mpi.run(WAVE, extra_terms=[Reaction(1)], output=tmp_path, resume=True)


def test_the_stored_input_does_not_shed_its_terms_in_silence(turned, tmp_path, capsys):
    stored = str(turned.directory / "input.yaml")
    assert main([stored, "--resume", "--set", "time.end=2"]) == 2
    assert "was run with extra_terms" in capsys.readouterr().err
    assert main([stored, "--output", str(tmp_path)]) == 0
    assert "warning: this input comes from a run with extra_terms" in capsys.readouterr().err


def source(x, t):
    return np.sin(2 * np.pi * x) * np.cos(t)


@pytest.mark.slow
@pytest.mark.parametrize("end", [3, 4, 6])
@pytest.mark.parametrize(
    "change", [lambda x, t: t > 1.5, lambda x, t: (abs(t - 2.2) < 0.005) * (x < 0.1)]
)
def test_a_function_is_compared_over_the_whole_of_the_stored_run(tmp_path, change, end):
    problem = WAVE | {"source": source, "time": {"end": 4}, "output": {"snapshot_every": 3}}
    problem["grid"] = {"degree": 1, "level": 1}
    sgdg_mpi.run(problem, output=tmp_path / "first")
    options = {"output": tmp_path / "rest", "resume": tmp_path / "first/snapshots/000001.h5"}
    problem["time"] = {"end": end}
    with pytest.raises(InputError, match="source: differs"):
        sgdg_mpi.run(problem | {"source": lambda x, t: source(x, t) + change(x, t)}, **options)
    assert sgdg_mpi.run(problem, **options).summary["time"] == end

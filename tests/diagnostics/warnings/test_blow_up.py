"""A blow-up ends the run at once and keeps what was good. Honest growth does not end it."""

import numpy as np
import pytest
from small_runs import LANDAU, WAVE, last_state, saved, summary

from sgdg_mpi import RunError, run
from sgdg_mpi.cli.main import main
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

UNSTABLE = {"time": {"end": 1e4, "cfl": 5}}


@pytest.mark.slow
def test_two_ranks_warn_once_then_stop_with_the_cause(tmp_path, mpirun):
    problem = LANDAU | UNSTABLE | {"output": {"snapshot_every": 0.5}}
    out = tmp_path / "out"
    done = mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", out, status=1)
    warning, error = done.stderr.split("error: ")
    assert "stability limit" in warning
    assert "lower time.cfl" in error
    assert "Traceback" not in done.stderr
    assert summary(out)["status"] == "failed"
    assert summary(out)["steps"] < 100
    assert np.linalg.norm(last_state(out).coefficients) < 100
    assert np.isfinite(read_diagnostics(out)["enstrophy"]).all()


@pytest.mark.parametrize(
    "problem",
    [
        LANDAU,
        LANDAU | {"field": "poisson"},
        LANDAU | {"collisions": {"kind": "relaxation", "tau": 1, "theta": 1}},
        WAVE,
        WAVE | {"initial": 0, "source": "sin(2*pi*x)"},
        WAVE | {"velocity": {"x": "sin(2*pi*x)"}},
    ],
    ids=["ampere", "poisson", "collisions", "advection", "source", "compression"],
)
def test_every_model_is_stopped_promptly(problem, tmp_path):
    with pytest.raises(RunError, match=r"blew up.*time\.cfl.*000000\.h5"):
        run(problem | UNSTABLE | {"output": {}}, output=tmp_path)
    assert summary(tmp_path)["steps"] < 100


def test_a_formula_that_fails_on_the_way_is_named(tmp_path):
    formula = "where(abs(t - 0.3) < 1e-9, log(-1 - x), 0)"  # at one instant, which no check samples
    with pytest.raises(RunError, match="source"):
        run(WAVE | {"source": formula, "output": {"diagnostics_every": 0.1}}, output=tmp_path)
    assert summary(tmp_path)["status"] == "failed"


def test_a_short_unstable_run_is_not_called_finished(tmp_path, capsys):
    problem = WAVE | {"time": {"end": 0.5, "step": 0.1}}
    assert main([str(saved(problem, tmp_path)), "--output", str(tmp_path / "out")]) == 1
    assert "lower time.step" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{}, {"cfl": 0.1}])
@pytest.mark.parametrize(
    "forcing",
    [
        {"source": "exp(-300*(t - 0.8)^2)"},
        {"source": "where(t > 0.5, 1, 0)"},
        {
            "inflow": "exp(30*t)",
            "domain": WAVE["domain"] | {"x": {"range": [0, 1], "boundary": "inflow"}},
        },
    ],
    ids=["pulse", "switch", "inflow"],
)
def test_a_forced_solution_may_grow_from_nothing(forcing, rule, tmp_path):
    problem = WAVE | forcing | {"initial": 1e-30, "time": {"end": 1, **rule}}
    result = run(problem | {"output": {"diagnostics_every": 0.05}}, output=tmp_path)
    assert result.summary["status"] == "finished"
    assert result.diagnostics["mass"][-1] > 1e28 * result.diagnostics["mass"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("tau", "mass"), [(0.01, 1), (0.3, 4)])
def test_collisions_may_raise_the_norm(tau, mass, tmp_path):
    cooling = {"kind": "relaxation", "tau": tau, "theta": 0.25 * mass}
    species = {
        "ions": {"charge": 1, "mass": mass, "initial": "exp(-v^2/20)", "collisions": cooling}
    }
    problem = LANDAU | {"initial": None, "species": species, "time": {"end": 1, "cfl": 0.1}}
    enstrophy = run(problem, output=tmp_path).diagnostics["enstrophy"]
    assert enstrophy[-1] > 4 * enstrophy[0]

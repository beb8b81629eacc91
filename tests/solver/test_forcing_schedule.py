"""No formula of t is stepped over, wherever it stands and whenever the outputs fall."""

import math

import numpy as np
import pytest
from small_runs import assert_same_run, saved

import sgdg_mpi
from sgdg_mpi import InputError, Reaction
from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

SQUARE = {
    "model": "transport",
    "domain": {"x": {"range": [0, 1]}, "y": {"range": [0, 1]}},
    "velocity": {"x": 0.1},
    "grid": {"degree": 2, "level": 2},
    "initial": 0,
    "time": {"end": 100},
}
# Each has the integral 1 over the run.
PULSES = {
    "window": "where(37.2 < t < 37.25, 20, 0)",
    "gaussian": "exp(-((t - 61.3)/0.003)^2) / (0.003*sqrt(pi))",
    "triangle": "100 * max(0, 1 - 100*abs(t - 8.77))",
    "train": "where(mod(t, 10) >= 9.999, 100, 0)",
    "first and last": "50 * (t <= 0.01) * (t > 0) + 50*heaviside(t - 99.99) * (t < 100)",
}


def last(problem, folder, column="mass", **options):
    return sgdg_mpi.run(problem, output=folder, overwrite=True, **options).diagnostics[column][-1]


@pytest.mark.slow
@pytest.mark.parametrize("every", [None, 1, 37.2])
@pytest.mark.parametrize("name", PULSES)
def test_a_brief_source_adds_its_mass_whatever_the_output_interval(tmp_path, name, every):
    problem = SQUARE | {"source": PULSES[name], "output": {"diagnostics_every": every}}
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert result.diagnostics["mass"][-1] == pytest.approx(1, rel=1e-6)
    assert result.summary["steps"] == plan(Outline(read_problem(problem)), 1).steps < 1000


@pytest.mark.slow
@pytest.mark.parametrize("pulse", [PULSES["window"], PULSES["gaussian"]])
@pytest.mark.exhaustive_cases("exp(-((t - 61.3)/0.003)^2) / (0.003*sqrt(pi))")
def test_a_brief_pulse_acts_from_every_place_in_an_input(tmp_path, pulse):
    line = SQUARE | {"domain": {"x": {"range": [0, 1]}}, "grid": {"degree": 3, "level": 4}}
    moved = {"velocity": {"x": f"{pulse} / 400"}, "initial": "sin(2*pi*x)"}
    moved["exact"] = "sin(2*pi*(x - 1/400))"
    assert sgdg_mpi.run(line | moved, output=tmp_path).summary["l2_error"] < 3e-5

    still = line | {"velocity": {}, "initial": 1}
    for sign in (1, -1) if "where" in pulse else (0.01,):
        mass = last(still, tmp_path, extra_terms=[Reaction(f"{sign} * {pulse}")])
        assert mass == pytest.approx(math.exp(sign), rel=1e-4)

    channel = {"domain": {"x": {"range": [0, 1e4], "boundary": "inflow"}}, "inflow": pulse}
    assert last(line | channel, tmp_path) == pytest.approx(0.1, rel=1e-6)

    domain = {"x": {"range": [0, 1000]}, "v": {"range": [-8, 8]}}
    plasma = {"model": "vlasov", "field": "none", "domain": domain, "time": {"end": 62}}
    plasma |= {"grid": {"degree": 2, "level": 3, "max_level": {"x": 0}}}
    plasma |= {"initial": "exp(-v^2/2) / sqrt(2*pi)"}
    small = f"{pulse} / 1000"
    for force in ({"external_field": {"x": small}}, {"potential": f"-x * {small}"}):
        assert last(plasma | force, tmp_path, "momentum_x") == pytest.approx(1, rel=1e-4)


@pytest.mark.slow
def test_a_brief_local_puff_is_found_on_an_adaptive_grid_and_two_ranks(tmp_path, mpirun):
    spot = "where(0.5 < x < 0.55 and 0.5 < y < 0.55, 400, 0)"
    problem = SQUARE | {"source": f"{spot} * where(0.42 < t < 0.46, 25, 0)", "time": {"end": 1}}
    problem["grid"] = {"degree": 2, "level": 7, "adapt": {"tolerance": 1e-3}}
    problem["velocity"] = {"x": 0.5}
    assert last(problem, tmp_path / "one") == pytest.approx(1, rel=1e-9)
    mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "two")
    assert_same_run(tmp_path / "two", tmp_path / "one", 1e-11)


@pytest.mark.slow
def test_a_pulse_whose_time_depends_on_the_place_is_followed(tmp_path):
    source = "exp(-((t - 37 - 0.1*x)/0.01)^2) / (0.01*sqrt(pi))"
    assert last(SQUARE | {"source": source}, tmp_path) == pytest.approx(1, rel=1e-6)


def test_a_run_that_stops_within_a_pulse_resumes_bit_for_bit(tmp_path):
    problem = SQUARE | {"source": f"x*{PULSES['window']} + {PULSES['gaussian']}"}
    problem["output"] = {"snapshot_every": 30.65, "diagnostics_every": 37.2}
    sgdg_mpi.run(problem, output=tmp_path / "whole")
    sgdg_mpi.run(problem, output=tmp_path / "rest", resume=tmp_path / "whole/snapshots/000002.h5")
    assert_same_run(tmp_path / "rest", tmp_path / "whole")


def test_a_fixed_step_lands_on_switches_and_is_warned_of_if_it_misses_a_pulse(tmp_path):
    fixed = SQUARE | {"time": {"end": 100, "step": 0.4}}
    assert last(fixed | {"source": PULSES["window"]}, tmp_path) == pytest.approx(1, rel=1e-10)
    with pytest.warns(
        sgdg_mpi.TrustWarning, match=r"time.step is too long to follow source.* t = 61\.2"
    ):
        last(fixed | {"source": PULSES["gaussian"]}, tmp_path)


def test_a_function_is_sampled_and_the_run_says_how_finely(tmp_path):
    problem = SQUARE | {"source": lambda t: np.where((t > 37.2) & (t < 37.25), 20.0, 0.0)}
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert result.diagnostics["mass"][-1] == pytest.approx(1, rel=1e-9)
    (note,) = result.summary["notes"]
    assert note.startswith("source is a Python function, sampled every ")
    assert "time.max_step" in note


@pytest.mark.parametrize("rule", [{}, {"cfl": 0.1}, {"step": 0.2}])
def test_the_user_may_cap_the_step_of_any_rule(tmp_path, rule):
    problem = SQUARE | {"time": {"end": 1, "max_step": 0.01} | rule}
    assert sgdg_mpi.run(problem, output=tmp_path).summary["steps"] == 100


def test_more_switches_than_a_run_could_land_on_are_refused_by_their_key(tmp_path):
    with pytest.raises(InputError, match=r"^source: .*100,000"):
        sgdg_mpi.run(SQUARE | {"source": "mod(floor(1e9*t), 2)"}, output=tmp_path)


@pytest.mark.parametrize("source", ["1/(t - 37.2)", "x/abs(t - 37.2)", "1/(t - 37.2)^2"])
def test_a_pole_is_warned_of(tmp_path, source):
    with pytest.warns(
        sgdg_mpi.TrustWarning, match="source changes too quickly .* from t = 37.2 on"
    ):
        last(SQUARE | {"source": source}, tmp_path)


@pytest.mark.parametrize("every", [None, 0.05])
def test_a_decay_is_followed_whatever_the_output_interval(tmp_path, every):
    keys = {"time": {"end": 2}, "output": {"diagnostics_every": every}}
    still = SQUARE | keys | {"velocity": {}, "initial": 1}
    mass = last(still, tmp_path, extra_terms=[Reaction(-5)])
    assert mass == pytest.approx(math.exp(-10), rel=1e-3)
    cooling = keys | {
        "model": "vlasov",
        "field": "none",
        "domain": {"x": {"range": [0, 1000]}, "v": {"range": [-8, 8]}},
        "grid": {"degree": 2, "level": 4, "max_level": {"x": 0}},
        "initial": "exp(-(v - 1)^2/2) / sqrt(2*pi) / 1000",
        "collisions": {"tau": 1},
    }
    assert last(cooling, tmp_path, "momentum_x") == pytest.approx(math.exp(-2), rel=2e-4)
    stiff = cooling | {"collisions": {"tau": 0.002}}
    assert last(stiff, tmp_path, "step") == plan(Outline(read_problem(stiff)), 1).steps < 1250

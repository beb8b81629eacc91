"""Collisions and diffusion follow a drive that varies in time, however stiff they are."""

import numpy as np
import pytest
from scipy.linalg import expm
from small_runs import assert_same_run, saved
from split_runs import MAXWELLIAN, full, plasma, run, timed

import sgdg_mpi

RUNGE_KUTTA = ["rk3", "rk4"]
coarse_grid = pytest.mark.filterwarnings("ignore:.*poorly resolved:sgdg_mpi.TrustWarning")

DRUDE = {
    "model": "vlasov",
    "field": "none",
    "domain": {"x": {"range": [0, 100]}, "v": {"range": [-6, 6]}},
    "external_field": {"x": "0.1*sin(t)"},
    "collisions": {"kind": "relaxation", "tau": 0.001},
    "initial": MAXWELLIAN,
    "grid": {"degree": 3, "level": 4, "max_level": {"x": 2}},
    "time": {"end": "pi"},
    "output": {"diagnostics_every": "pi/2", "probes": {"j": {"quantity": "current_x", "x": 30}}},
}


def lagging(rate, t):
    """The solution of y' = -rate y + sin t from 0."""
    return (rate * np.sin(t) - np.cos(t) + np.exp(-rate * t)) / (1 + rate**2)


@pytest.mark.parametrize("scheme", RUNGE_KUTTA)
def test_a_drude_current_lags_its_field_by_tau_and_not_by_the_step(tmp_path, scheme):
    result = sgdg_mpi.run(timed(DRUDE, scheme=scheme), output=tmp_path)
    assert result.diagnostics["j"][1:] == pytest.approx([1e-4, 1e-7], rel=5e-3)
    assert result.summary["steps"] < 100


def test_a_drive_that_is_a_cubic_in_time_is_followed_too(tmp_path):
    result = run(DRUDE | {"external_field": {"x": "t^3/300"}}, tmp_path)
    exact = 1e-3 * (np.pi**3 - 3e-3 * np.pi**2 + 6e-6 * np.pi) / 300
    assert result.diagnostics["j"][-1] == pytest.approx(exact, rel=2e-5)


@pytest.mark.filterwarnings("ignore:.*mean current:sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("scheme", RUNGE_KUTTA)
@pytest.mark.parametrize("rate", [30, 1e6])
def test_the_field_of_a_stiff_current_is_of_second_order(tmp_path, scheme, rate):
    """j' = E + sin(t) / 10 - rate j and E' = -j."""
    matrix = np.array([[-rate, 1, 0.1, 0], [-1, 0, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]])
    exact = abs(expm(2 * matrix)[1, 3])
    problem = DRUDE | {"field": "ampere", "collisions": {"rate": rate}, "output": {}}
    for step in (0.1, 0.025):
        rows = run(timed(problem, end=2, scheme=scheme, step=step), tmp_path).diagnostics
        field = np.sqrt(2 * rows["field_energy"][-1] / 100)
        assert field == pytest.approx(exact, rel=0.15 * step**2)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "slowest"), [("bgk", 1), ("dougherty", 3)])
def test_a_heat_flux_follows_its_source_under_conserving_collisions(tmp_path, kind, slowest):
    """The source is the third Hermite function, which has no mass, momentum or energy."""
    keys = {"field": "none", "source": f"sin(t) * (v^3 - 3*v) * {MAXWELLIAN} / 6"}
    problem = plasma(MAXWELLIAN, "pi", full(x=0, v=5), 1e4, 9, **keys)
    problem = timed(problem, scheme="rk3") | {"collisions": {"kind": kind, "rate": 300}}
    third = float(sgdg_mpi.load(run(problem, tmp_path)).cut(x=1).moment(v=3))
    assert third == pytest.approx(lagging(300 * slowest, np.pi), rel=0.02)


def test_an_initial_current_moves_the_density_for_a_time_of_tau_and_not_of_the_step(tmp_path):
    initial = f"(1 + v*sin(x/2)) * {MAXWELLIAN}"
    problem = plasma(initial, 0.5, full(x=3, v=4), field="none", collisions={"rate": 1e4})
    density = sgdg_mpi.load(run(timed(problem, scheme="rk3"), tmp_path)).density()
    assert float(density.evaluate(x=0.3)) - 1 == pytest.approx(-0.5e-4 * np.cos(0.15), rel=0.05)


def heated(rate, **time):
    """T' = 0.6 + 0.3 sin t - rate (T - 1): diffusion in velocity heats, and the bath cools."""
    keys = {"field": "none", "diffusion": {"v": "0.3 + 0.15*sin(t)"}, "collisions": {"rate": rate}}
    return timed(plasma(MAXWELLIAN, 2, full(x=0, v=5), 1e4, 9, **keys), **time)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", RUNGE_KUTTA)
def test_collisions_follow_what_diffusion_feeds_them_to_second_order(tmp_path, scheme):
    for step in (0.2, 0.05):
        result = run(heated(1e5, scheme=scheme, step=step), tmp_path)
        excess = float(sgdg_mpi.load(result).temperature().evaluate(x=1)) - 1
        assert excess == pytest.approx(0.6 / 1e5 + 0.3 * lagging(1e5, 2), rel=0.04 * step**2)


def current_wave(diffusion, rate, **time):
    """A small wave of current, sin(t) cos(x / L) / 100, which both terms damp. Nothing streams."""
    wave = f"v * {MAXWELLIAN} * cos(x/1e4) / 100"
    keys = {
        "field": "none",
        "collisions": {"rate": rate},
        "diffusion": {"x": diffusion * 1e8},
        "source": f"{wave} * ({diffusion + rate}*sin(t) + cos(t))",
    }
    return timed(plasma(MAXWELLIAN, 0.5, full(x=2, v=3), "2*pi*1e4", 6, **keys), **time)


def error_of_wave(result):
    phase = (np.arange(64) + 0.5) * np.pi / 32
    current = sgdg_mpi.load(result).current().evaluate(x=1e4 * phase)
    return abs(200 * np.mean(current * np.cos(phase)) / np.sin(0.5) - 1)


@pytest.mark.slow
@pytest.mark.parametrize(("diffusion", "rate"), [(1000, 2), (0.3, 1e5), (30, 30), (10, 400)])
def test_either_of_two_stiff_terms_may_be_the_stiffer(tmp_path, diffusion, rate):
    result = run(current_wave(diffusion, rate, scheme="rk3"), tmp_path)
    assert error_of_wave(result) < 1e-3
    assert result.summary["steps"] < 300


@pytest.mark.slow
@coarse_grid
@pytest.mark.parametrize(
    ("time", "diffusion", "rate", "said", "key"),
    [
        ({"scheme": "split"}, 0.3, 5000, "act as if collisions.rate were", "max_step"),
        ({"scheme": "split"}, 10, 400, "beside diffusion or a reaction", "max_step"),
        ({"scheme": "rk3", "step": 0.05}, 100, 100, "resolves neither", "step"),
    ],
)
def test_steps_that_misjudge_the_stiff_terms_are_warned_of_with_advice_that_helps(
    tmp_path, time, diffusion, rate, said, key
):
    problem = current_wave(diffusion, rate, **time)
    with pytest.warns(sgdg_mpi.TrustWarning, match=said) as caught:
        error = error_of_wave(sgdg_mpi.run(problem, output=tmp_path))
    message = next(str(each.message) for each in caught if said in str(each.message))
    advised = float(message.partition(f"time.{key} to ")[2].partition(",")[0])
    assert error > 0.03
    assert error_of_wave(run(timed(problem, **{key: advised}), tmp_path)) < min(error / 3, 0.02)


def rod(diffusion, boundary="zero", **keys):
    """Unless the keys say otherwise, u = sin(t) x (2 - x), which the grid holds exactly."""
    return {
        "model": "transport",
        "domain": {"x": {"range": [0, 2], "boundary": boundary}},
        "grid": {"degree": 2, "level": 1},
        "diffusion": {"x": diffusion},
        "initial": 0,
        "source": f"cos(t)*x*(2 - x) + 2*({diffusion})*sin(t)",
        "exact": "sin(t)*x*(2 - x)",
        "time": {"end": 3.5},
    } | keys


@pytest.mark.slow
@pytest.mark.parametrize("coefficient", [1, 1000, 1e9])
def test_driven_diffusion_takes_the_steps_of_its_source(tmp_path, coefficient):
    problem = {
        "model": "transport",
        "domain": {"x": {"range": [0, "pi"], "boundary": "zero"}},
        "constants": {"D": coefficient},
        "diffusion": {"x": "D"},
        "source": "(D*sin(t) + cos(t))*sin(x)",
        "initial": 0,
        "exact": "sin(t)*sin(x)",
        "grid": {"degree": 3, "level": 3},
        "time": {"end": "2*pi"},
        "output": {"diagnostics_every": "pi/2", "probes": {"u": {"quantity": "u", "x": 1.5707}}},
    }
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert result.summary["l2_error"] < 1e-6
    assert result.diagnostics["u"] == pytest.approx([0, 1, 0, -1, 0], abs=1e-6)
    assert result.summary["steps"] < 60


@pytest.mark.slow
@pytest.mark.parametrize("lower", ["zero", {"influx": "-2e7*sin(t)"}])
def test_a_huge_coefficient_may_vary_along_its_axis(tmp_path, lower):
    """With no lower bound on the rates, each series would have some 50,000 terms."""
    source = "cos(t)*x*(2 - x) + 4e7*x*sin(t)"
    summary = run(rod("1e7*(1 + x)", [lower, "zero"], source=source), tmp_path).summary
    assert summary["l2_error"] < 1e-6
    assert summary["steps"] < 60


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 2])
def test_the_shortcut_for_a_large_coefficient_holds_on_the_coarsest_grids(tmp_path, level):
    """u = x t is linear, and so is exact on any grid."""
    keys = {"inflow": "x*t", "source": "x", "exact": "x*t", "grid": {"degree": 1, "level": level}}
    assert run(rod(1e4, "inflow", **keys), tmp_path).summary["l2_error"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("reaction", [0, 1])
def test_on_a_periodic_axis_a_large_coefficient_leaves_the_mean_to_its_source(tmp_path, reaction):
    exact = "sin(t) * (1 + sin(pi*x))"
    source = f"cos(t)*(1 + sin(pi*x)) + 1e8*pi^2*sin(t)*sin(pi*x) + {reaction}*{exact}"
    problem = rod(1e8, "periodic", source=source, exact=exact, reaction=-reaction or None)
    result = run(timed(problem, end=1) | {"grid": {"degree": 3, "level": 2}}, tmp_path)
    assert result.diagnostics["mass"][-1] == pytest.approx(2 * np.sin(1), rel=1e-6)
    assert result.summary["l2_error"] < 3e-3


def driven_rods(d):
    source = rod(d)["source"]
    return {
        "reaction": rod(d, reaction="-cos(2*t)", source=f"{source} + cos(2*t)*sin(t)*x*(2 - x)"),
        "flow": rod(d, velocity={"x": "cos(t)"}, source=f"{source} + cos(t)*sin(t)*(2 - 2*x)"),
        "inflow": rod(d, "inflow", inflow="sin(t)", source="cos(t)", exact="sin(t)"),
        "coefficient": rod(f"{d}*(1 + sin(2*t)/2)"),
        "vanishing coefficient": rod(f"{min(d, 30)}*(1 + cos(t))"),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "coefficient", "scheme"),
    [
        *((drive, 1000, "rk3") for drive in driven_rods(1)),
        ("reaction", 10, "rk3"),
        ("flow", 10, "rk4"),
        ("coefficient", 10, "rk4"),
    ],
)
def test_diffusion_follows_each_kind_of_drive(tmp_path, drive, coefficient, scheme):
    summary = run(timed(driven_rods(coefficient)[drive], scheme=scheme), tmp_path).summary
    assert summary["l2_error"] < (3e-5 if drive == "vanishing coefficient" else 1e-5)
    assert summary["steps"] < 600


def test_a_coefficient_that_outruns_a_fixed_step_stays_stable(tmp_path):
    keys = {"initial": "x < 1", "source": None, "exact": 0, "time": {"end": 4, "step": 0.5}}
    assert run(rod("100*sin(3*t)^8", **keys), tmp_path).summary["l2_error"] < 1e-6


def test_mass_plus_loss_is_the_integral_of_the_source(tmp_path):
    rows = run(rod("20 + t", velocity={"x": 1}, source="t^3*x"), tmp_path).diagnostics
    assert rows["mass"][-1] + rows["boundary_loss"][-1] == pytest.approx(3.5**4 / 2, rel=1e-12)


@coarse_grid
@pytest.mark.exhaustive
def test_two_stiff_terms_resume_bit_for_bit_and_agree_on_two_ranks(tmp_path, mpirun):
    keys = {
        "field": "none",
        "collisions": {"kind": "bgk", "rate": "200*(x < 5)"},
        "diffusion": {"x": "1 + sin(3*t)/2", "v": 0.1},
        "external_field": {"x": "sin(t + x/2)"},
        "output": {"snapshot_every": 0.05},
    }
    problem = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 0.1, {"degree": 2, "level": 4}, **keys)
    problem = timed(problem, scheme="rk3")
    whole = run(problem, tmp_path / "whole")
    run(problem, tmp_path / "rest", resume=whole.directory / "snapshots/000001.h5")
    assert_same_run(tmp_path / "rest", whole.directory)
    mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "two")
    assert_same_run(tmp_path / "two", whole.directory, tolerance=1e-10)

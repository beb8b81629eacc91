"""Runs that are far off say so and name the cause, and their advice helps. Right ones are silent.

Each test has a value that is known without this solver.
"""

import json
import re
import shlex

import numpy as np
import pytest
from slab_runs import slab
from small_runs import assert_same_run, saved, summary
from split_runs import MAXWELLIAN, adaptive, full, plasma, plasma_in, run, timed

import sgdg_mpi
from sgdg_mpi.cli.converge import main as converge
from sgdg_mpi.config import read_problem


def said(result):
    return " ".join(warning["message"] for warning in result.summary["warnings"])


def advised(problem, result):
    """The problem with the options that the run's first warning suggests."""
    options = re.search(r"\(try (--set .*?)\)", said(result))[1]
    return read_problem(problem, shlex.split(options)[1::2]).resolved


def change(result, column):
    return result.diagnostics[column][-1] - result.diagnostics[column][0]


# What is given


def barrier(width, grid, **keys):
    """Particles with |v| < 1 bounce, which changes the momentum by -0.388 by t = 2."""
    potential = f"0.5*exp(-(x - 10.3)^2/(2*{width}^2))"
    keys = {"field": "none", "potential": potential} | keys
    return plasma("exp(-(v - 1)^2/2)/sqrt(2*pi)", 2, grid, 20, **keys)


@pytest.mark.parametrize("scheme", ["rk3", "split"])
@pytest.mark.parametrize("width", [0.02, 0.002])
def test_a_barrier_that_the_grid_misses_is_warned_of(tmp_path, width, scheme):
    result = run(timed(barrier(width, {"degree": 2, "level": 6}), scheme=scheme), tmp_path)
    assert change(result, "momentum_x") != pytest.approx(-0.388, rel=0.1)
    assert "of the potential's force, so it is poorly resolved along x" in said(result)


@pytest.mark.slow
def test_an_adaptive_grid_refines_on_a_barrier_that_the_solution_has_yet_to_feel(tmp_path):
    grid = adaptive(3e-3, 10, 2) | {"max_level": {"v": 6}}
    result = run(barrier(0.02, grid), tmp_path)
    assert change(result, "momentum_x") == pytest.approx(-0.388, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("centre", ["0.37", "0.37 + t"])
def test_an_adaptive_grid_refines_on_a_narrow_rate_that_may_move(tmp_path, centre):
    """u = exp(-integral of the rate), which is sampled finely here."""
    rate = f"-30*exp(-((x - ({centre}))/0.004)^2)"
    keys = {"initial": 1, "reaction": rate, "grid": adaptive(1e-3, 9, 2)}
    result = run(slab("periodic", 0.02, **keys), tmp_path)
    x, t = np.ix_(np.linspace(0.34, 0.42, 81), (np.arange(200) + 0.5) * 1e-4)
    distance = x - 0.37 - t * ("t" in centre)
    exact = np.exp(-30e-4 * np.exp(-((distance / 0.004) ** 2)).sum(axis=1))
    assert sgdg_mpi.load(result).evaluate(x=x.ravel()) == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
def test_converge_endorses_no_result_whose_barrier_all_its_grids_miss(tmp_path, capsys):
    path = saved(barrier(0.002, {"degree": 2, "level": 5}), tmp_path)
    words = [str(path), "--column", "momentum_x", "--output", str(tmp_path / "study")]
    assert converge([*words, "--json", "--set", "output.diagnostics_every=0.5"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["agrees_until"], result["refine"][0]) == (0, "x")
    assert "the potential's force" in result["unresolved"][0]


@pytest.mark.parametrize(("k", "cap"), [(2, 0), (4, 1), (10, 2)])
def test_a_wave_that_a_capped_axis_misses_is_warned_of(tmp_path, k, cap):
    grid = {"degree": 2, "level": 5, "max_level": {"x": cap}}
    problem = plasma(f"(1 + 0.01*cos({k}*x)) * {MAXWELLIAN}", 0, grid, fastest=6)
    result = run(problem, tmp_path)
    assert "of the perturbation of initial, so it is poorly resolved along x" in said(result)
    energy = run(advised(problem, result), tmp_path).diagnostics["field_energy"][0]
    assert energy == pytest.approx(np.pi * (0.01 / k) ** 2, rel=0.01)


NARROW = "exp(-((x - 4)/0.02)^2)"


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("source", {"source": f"sin(t) * {NARROW} * {MAXWELLIAN}"}),
        ("external_field.x", {"external_field": {"x": f"0.1 * {NARROW}"}}),
        ("background", {"background": f"0.1 * {NARROW} - 1", "field": "poisson"}),
        ("reaction", {"reaction": f"-10 * {NARROW}"}),
        ("collisions.rate", {"collisions": {"rate": f"10 * {NARROW}"}}),
        ("diffusion.v", {"diffusion": {"v": NARROW}}),
    ],
)
def test_any_given_function_that_the_grid_misses_is_named(tmp_path, name, keys):
    result = run(plasma(MAXWELLIAN, 0.01, full(2, x=3, v=4), **keys), tmp_path)
    assert re.search(rf"misses \d+% of the \w+ of {name}, so .* along x", said(result))


def test_an_influx_that_the_grid_misses_along_its_face_is_named(tmp_path):
    problem = slab([{"influx": "exp(-((y - 0.4)/0.005)^2)"}, "zero"], 0.01, 3, initial=0)
    problem["domain"]["y"] = {"range": [0, 1]}
    result = run(problem | {"velocity": {"x": 1}}, tmp_path)
    assert re.search(r"influx, so it is poorly resolved along y", said(result))


# What is lost


def light(k, end, level=4):
    keys = {"field": "maxwell", "light_speed": 10}
    keys["initial_field"] = {"Ey": f"cos({k}*x)", "Bz": f"cos({k}*x)/10"}
    grid = {"degree": 2, "level": level, "max_level": {"vx": 0, "vy": 0}}
    problem = timed(plasma_in("x vx vy", 0, end, grid, **keys), scheme="rk3")
    problem["domain"]["x"]["range"] = [0, "2*pi"]
    return problem


@pytest.mark.parametrize(("k", "end", "level"), [(4, 2, 4), (1, 8, 2)])
def test_light_that_the_fluxes_damp_is_warned_of_with_its_loss(tmp_path, k, end, level):
    problem = light(k, end, level)
    result = run(problem, tmp_path)
    assert change(result, "total_energy") < -0.2 * np.pi
    assert re.search(r"has damped about \d+% of the squared norm of the field", said(result))
    finer = run(advised(problem, result), tmp_path)
    assert finer.diagnostics["total_energy"][-1] == pytest.approx(np.pi, rel=0.03)
    assert not said(finer)


@pytest.mark.parametrize(("end", "is_said"), [(0.5, False), (40, True)])
def test_a_transported_wave_is_warned_of_once_it_has_faded(tmp_path, end, is_said):
    wave = "sin(4*pi*(x - t))"
    result = run(slab("periodic", end, 3, velocity={"x": 1}, initial=wave, exact=wave), tmp_path)
    assert ("has damped" in said(result)) == is_said == (result.summary["l2_error"] > 0.07)


def test_a_rough_start_is_not_warned_of_if_diffusion_smooths_it(tmp_path):
    keys = {"diffusion": {"x": 1}, "initial": "x < 0.3"}
    result = run(slab("reflecting", 0.2, **keys), tmp_path)
    slowest = 2 / np.pi * np.sin(0.3 * np.pi) * np.exp(-0.2 * np.pi**2)
    assert float(sgdg_mpi.load(result).evaluate(x=0)) == pytest.approx(0.3 + slowest, abs=2e-4)
    assert not said(result)
    keys["diffusion"] = {"x": 1e-6}
    assert "poorly resolved" in said(run(slab("reflecting", 0.2, **keys), tmp_path))


def ion_acoustic(mass, level, end):
    """At mass 1836, level 7 and end 30, the frequency is 3% off and the rate 6%."""
    thermal = f"sqrt(0.1/{mass})"
    ions = {"mass": mass, "domain": {"v": {"range": [f"-8*{thermal}", f"8*{thermal}"]}}}
    ions["initial"] = f"(1 + 1e-8*cos(x/2)) * exp(-(v/{thermal})^2/2) / sqrt(2*pi) / {thermal}"
    electrons = {"charge": -1, "initial": f"(1 + 0.8e-8*cos(x/2)) * {MAXWELLIAN}"}
    keys = {"field": "poisson", "species": {"e": electrons, "i": ions}}
    return plasma(None, f"{end}*sqrt({mass})", adaptive(1e-3, level), fastest=6, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mass", "level", "end", "is_said"),
    [(1836, 7, 30, True), (400, 6, 14, True), (25, 7, 30, False)],
)
@pytest.mark.exhaustive_cases("1836-7-30-True")
def test_filaments_that_keep_disturbing_a_slow_wave_are_warned_of(
    tmp_path, mass, level, end, is_said
):
    result = run(ion_acoustic(mass, level, end), tmp_path)
    assert ("filaments of e are too fine for the cells of v" in said(result)) == is_said


@pytest.mark.exhaustive
def test_many_elements_that_are_each_below_the_tolerance_are_warned_of(tmp_path):
    """By t = 5, f is off by 10% of its perturbation, or by 100 tolerances."""
    squared = "((x - 93)^2 + (y - 104)^2)/32"
    initial = f"(1 + 0.5*(1 - {squared})*exp(-{squared})) * exp(-(vx^2 + vy^2)/2) / (2*pi)"
    problem = plasma_in("x y vx vy", initial, 5, adaptive(1e-3), field="poisson")
    problem["domain"]["x"]["range"] = problem["domain"]["y"]["range"] = [0, 200]
    assert re.search(r"leaves out add up to .* grid.adapt.tolerance", said(run(problem, tmp_path)))


@pytest.mark.slow
def test_ranks_and_resuming_change_no_warning(tmp_path, mpirun):
    problem = light(4, 1.5) | {"output": {"snapshot_every": 0.25}}
    whole = run(problem, tmp_path / "whole")
    (expected,) = whole.summary["warnings"]
    assert expected["time"] > 0.5
    rest = run(problem, tmp_path / "rest", resume=whole.directory / "snapshots/000002.h5")
    assert_same_run(rest.directory, whole.directory)
    mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "two")
    assert rest.summary["warnings"] == [expected]
    assert [each["message"] for each in summary(tmp_path / "two")["warnings"]] == [said(whole)]


# The right cause


@pytest.mark.exhaustive
def test_mass_that_the_grid_s_error_moves_is_not_blamed_on_the_cut_off(tmp_path):
    """B does no work, and f at the cut-off is 1e-8 of its peak."""
    keys = {"field": "none", "external_magnetic_field": {"z": 5}}
    initial = "exp(-((vx - 1)^2 + vy^2)/2)/(2*pi)"
    problem = plasma_in("x vx vy", initial, 10, adaptive(3e-3, 5), 7, **keys)
    result = run(problem, tmp_path)
    assert "widen" not in said(result)
    finer = run(advised(problem, result), tmp_path)
    assert abs(change(finer, "kinetic_energy")) < abs(change(result, "kinetic_energy")) / 3


@pytest.mark.exhaustive
def test_a_whistler_on_a_loose_grid_is_told_to_lower_its_tolerance(tmp_path):
    """Five deviations are range enough: a wider one takes the rate from 5% off to 36%."""
    initial = "exp(-(vx/0.15)^2/2 - (vy^2 + vz^2)/0.18) / ((2*pi)^1.5*0.15*0.09)"
    domain = {"x": {"range": [0, "2*pi"]}, "vx": {"range": [-0.75, 0.75]}}
    problem = {
        "model": "vlasov",
        "field": "maxwell",
        "external_magnetic_field": {"x": 0.5},
        "initial_field": {"By": "1e-4*cos(x)", "Bz": "1e-4*sin(x)"},
        "domain": domain | {v: {"range": [-1.5, 1.5]} for v in ("vy", "vz")},
        "species": {"e": {"charge": -1, "initial": initial}},
        "grid": adaptive(1e-2, 4),
        "time": {"end": 10},
    }
    messages = said(run(problem, tmp_path))
    assert "grid.adapt.tolerance=0.001" in messages
    assert "widen" not in messages


@pytest.mark.parametrize("amplitude", [1e-5, 1e-3])
def test_a_wave_that_dips_and_then_grows_is_not_called_damped(tmp_path, amplitude):
    beams = "(exp(-(v - 1)^2/0.02) + exp(-(v + 1)^2/0.02))/sqrt(0.08*pi)"
    grid = adaptive(1e-2, 8, 2) | {"max_level": {"x": 4}}
    initial = f"(1 + {amplitude}*cos(0.6*x)) * {beams}"
    problem = plasma(initial, 14, grid, "2*pi/0.6", 3, field="poisson")
    result = run(problem | {"output": {"diagnostics_every": 2}}, tmp_path)
    assert result.diagnostics["field_energy"][-1] > 10 * result.diagnostics["field_energy"][0]
    assert not said(result)


def test_an_empty_box_has_no_wave_that_could_have_damped(tmp_path):
    keys = {"field": "none", "inflow": MAXWELLIAN}
    assert not said(run(plasma(0, 0, adaptive(1e-3, 6), boundary="inflow", **keys), tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("level", [7, 8])
def test_a_negative_temperature_is_named_with_its_place(tmp_path, level):
    """Cold ions expand into a vacuum."""
    thermal = 0.1 / np.sqrt(1836)
    ions = {"mass": 1836, "domain": {"v": {"range": [-70 * thermal, 70 * thermal]}}}
    ions["initial"] = f"(x < 0) * exp(-(v/{thermal})^2/2) / sqrt(2*pi) / {thermal}"
    species = {"e": {"charge": -1, "initial": f"(x < 0) * {MAXWELLIAN}"}, "i": ions}
    problem = plasma(
        None, 40, adaptive(1e-3, level, 2), fastest=6, field="poisson", species=species
    )
    walls = {"boundary": "reflecting", "electric": [{"field": 0}, {"potential": 0}]}
    problem["domain"]["x"] = {"range": [-100, 300], **walls}
    assert re.search(
        r"the temperature of i is negative, -\S+ at x = ", said(run(problem, tmp_path))
    )

"""Diffusion and reactions, against exact solutions."""

import numpy as np
import pytest
from small_runs import assert_same_run
from split_runs import MAXWELLIAN, adaptive, distance, full, plasma, run, timed, values

import sgdg_mpi
from sgdg_mpi import Diffusion, InputError

SCHEMES = ["rk3", "rk4", "split"]


def heat(level, boundary="periodic", **keys):
    exact = "exp(-4*pi^2*t) * sin(2*pi*x)"
    return {
        "model": "transport",
        "domain": {"x": {"range": [0, 1], "boundary": boundary}},
        "grid": {"degree": 2, "level": level},
        "diffusion": {"x": 1},
        "initial": exact,
        "exact": exact,
        "time": {"end": 0.05},
    } | keys


@pytest.mark.slow
def test_the_step_does_not_fall_with_the_square_of_the_cell(tmp_path):
    alone = run(heat(8), tmp_path).summary
    assert (alone["steps"], alone["l2_error"] < 1e-7) == (1, True)
    coarse, fine = (run(heat(n, velocity={"x": 10}), tmp_path).summary["steps"] for n in (5, 7))
    assert fine < 4.1 * coarse


@pytest.mark.exhaustive
def test_the_error_in_time_falls_with_the_cells_if_the_coefficient_varies(tmp_path):
    exact = "exp(-(0.25 + (pi/log(2))^2)*(t + t^2)/10) * sin(pi*log2(1 + x)) / sqrt(1 + x)"
    keys = {"diffusion": {"x": "(1 + x)^2*(1 + 2*t)/10"}, "initial": exact, "exact": exact}
    errors = []
    for level in (5, 6):
        problem = heat(level, "zero", time={"end": 0.2}, **keys)
        problem["grid"]["degree"] = 4
        errors.append(run(problem, tmp_path).summary["l2_error"])
    assert errors[1] < errors[0] / 6


def test_a_source_that_diffusion_follows_at_once_is_not_lagged(tmp_path):
    keys = {"initial": 0, "source": "(1 + 4*pi^2*t) * sin(2*pi*x)", "exact": "t * sin(2*pi*x)"}
    assert run(heat(5, "zero", time={"end": 1}, **keys), tmp_path).summary["l2_error"] < 1e-4


@pytest.mark.slow
def test_what_diffuses_through_the_ends_is_counted_and_comes_to_a_steady_state(tmp_path):
    keys = {"initial": 0, "inflow": "1 + x", "exact": "1 + log2(1 + x)", "time": {"end": 2}}
    result = run(heat(5, "inflow", diffusion={"x": "1 + x"}, **keys), tmp_path)
    assert result.summary["l2_error"] < 1e-6
    assert result.diagnostics["boundary_loss"][-1] == pytest.approx(1 / np.log(2) - 3, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_velocity_diffusion_damps_a_streaming_wave_as_the_cube_of_the_time(tmp_path, scheme):
    wave = f"cos(x/2) * {MAXWELLIAN}"
    problem = plasma(wave, 2, full(x=3, v=4), fastest=10, field="none")
    terms = [Diffusion("v", "0.3/mass"), Diffusion("x", 0.2)]
    result = run(timed(problem, scheme=scheme), tmp_path, extra_terms=terms)
    exact = np.exp(-(0.25 * 4 / 2 + 0.3 * 0.25 * 8 / 3 + 0.2 * 0.25 * 2))
    x = np.linspace(0.1, 12, 9)
    density = sgdg_mpi.load(result).density().evaluate(x=x)
    assert density == pytest.approx(exact * np.cos(x / 2), abs=1e-3)


@pytest.mark.slow
def test_diffusion_beside_collisions_keeps_gausss_law_and_the_order_two(tmp_path):
    keys = {"collisions": {"kind": "bgk", "tau": 0.3}, "diffusion": {"x": 0.5, "v": "0.02*v^2"}}
    problem = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 0.4, full(x=2, v=4), fastest=9, **keys)
    found = []
    for scheme, step in [("rk3", 0.01), ("rk3", 0.005), ("rk3", 0.0025), ("split", 0.005)]:
        result = run(timed(problem, scheme=scheme, step=step), tmp_path)
        found.append(values(problem, result))
        assert result.diagnostics["gauss_error"][-1] < 1e-12
    coarse, fine, _, split = (distance(each, found[2]) for each in found)
    assert 3.5 * fine < coarse < 1e-4
    assert split < 2e-3  # its streaming has another error on the grid


@pytest.mark.slow
def test_resuming_is_bit_for_bit(tmp_path):
    keys = {"grid": adaptive(1e-3, 5, 2, every=2), "output": {"snapshot_every": 0.025}}
    problem = heat(5, "inflow", inflow="sin(9*t)", reaction="x", **keys)
    whole = run(problem, tmp_path / "whole")
    run(problem, tmp_path / "rest", resume=whole.directory / "snapshots/000001.h5")
    assert_same_run(tmp_path / "rest", whole.directory)


@pytest.mark.parametrize("coefficient", [-1e-9, "x - 0.01", "1 - 30*t", lambda x: np.cos(3 * x)])
def test_a_negative_coefficient_is_refused(tmp_path, coefficient):
    with pytest.raises(InputError, match=r"diffusion\.x: must not be negative"):
        sgdg_mpi.run(heat(2, diffusion={"x": coefficient}), output=tmp_path)
    assert not any(tmp_path.iterdir())

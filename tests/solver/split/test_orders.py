"""Split steps converge at their order, to what independent solvers get."""

import numpy as np
import pytest
from split_runs import (
    MAXWELLIAN,
    MAXWELLIAN_2V,
    distance,
    full,
    plasma,
    plasma_in,
    run,
    timed,
    values,
)

import sgdg_mpi
from drivers.benchmarks.racing.fourier import SplitFourier

STEPS = {2: (8, 16), 4: (2, 4)}


def orders(error):
    return {
        order: np.log2(error(order, few) / error(order, more))
        for order, (few, more) in STEPS.items()
    }


def assert_orders(error):
    found = orders(error)
    assert found[2] == pytest.approx(2, abs=0.1)
    assert found[4] > 3.7


@pytest.mark.parametrize("field", ["poisson", "ampere"])
def test_1d1v_converges_to_the_fourier_solver(tmp_path, field):
    problem = plasma(f"(1 + 0.3*cos(x/2)) * {MAXWELLIAN}", 2, full(x=5, v=7), field=field)
    truth = SplitFourier(
        [(0, 4 * np.pi), (-7, 7)],
        (24, 96),
        lambda x, v: (1 + 0.3 * np.cos(x / 2)) * np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi),
    )
    truth.advance(2, 40, 4)

    def error(order, steps):
        result = run(timed(problem, order=order, step=2 / steps), tmp_path)
        return distance(sgdg_mpi.load(result).evaluate(x=truth.grid[0], v=truth.grid[1]), truth.f)

    assert_orders(error)


@pytest.mark.exhaustive
def test_2d2v_converges_to_the_fourier_solver(tmp_path):
    grid = full(x=3, y=3, vx=5, vy=5) | {"kind": "sparse", "level": 9}
    initial = f"(1 + 0.01*cos((x + y)/2)) * {MAXWELLIAN_2V}"
    problem = plasma_in("x y vx vy", initial, 3, grid, field="poisson")
    truth = SplitFourier(
        [(0, 4 * np.pi)] * 2 + [(-6, 6)] * 2,
        (6, 6, 32, 32),
        lambda x, y, u, v: (
            (1 + 0.01 * np.cos((x + y) / 2)) * np.exp(-(u**2 + v**2) / 2) / (2 * np.pi)
        ),
    )
    truth.advance(3, 12, 4)

    def error(order, steps):
        rows = run(timed(problem, order=order, step=3 / steps), tmp_path).diagnostics
        return abs(rows["field_energy"][-1] / truth.field_energy() - 1)

    assert_orders(error)


def against_rk4(problem, folder, step):
    truth = values(problem, run(timed(problem, scheme="rk4", max_step=step), folder))

    def error(order, steps):
        shortened = timed(problem, order=order, step=problem["time"]["end"] / steps)
        return distance(values(problem, run(shortened, folder)), truth)

    return error


@pytest.mark.exhaustive
def test_the_orders_hold_with_a_source_collisions_a_given_field_and_a_current(tmp_path):
    problem = plasma(
        "(1 + 0.2*cos(x/2)) * exp(-(v - 0.3)^2/2) / sqrt(2*pi)",
        2,
        full(x=4, v=7),
        fastest=8,
        source=f"0.2*(1 + sin(x/2 - t)) * {MAXWELLIAN}",
        collisions={"tau": 2},
        potential="0.4*cos(x/2) * cos(t)",
    )
    assert_orders(against_rk4(problem, tmp_path, 0.01))


@pytest.mark.exhaustive
def test_a_transverse_current_drives_amperes_field_at_the_same_orders(tmp_path):
    initial = f"(1 + 0.2*vy*sin(x/2)) * {MAXWELLIAN_2V}"
    grid = full(x=3, y=0, vx=5, vy=5) | {"kind": "sparse", "level": 9}
    problem = plasma_in("x y vx vy", initial, 2.5, grid, field="ampere")
    truth = run(timed(problem, scheme="rk4"), tmp_path).diagnostics["field_energy"][-1]
    assert truth > 0.05  # under Poisson's equation there would be none

    def error(order, steps):
        rows = run(timed(problem, order=order, step=2.5 / steps), tmp_path).diagnostics
        return abs(rows["field_energy"][-1] / truth - 1)

    assert_orders(error)


@pytest.mark.slow
@pytest.mark.parametrize("axes", ["x vx vy", "x y vx vy vz", "x y z vx vy vz"])
@pytest.mark.exhaustive_cases("x y vx vy vz", "x y z vx vy vz")
def test_a_1d_problem_is_the_same_in_a_larger_phase_space(tmp_path, axes):
    names = axes.split()
    along = max(name for name in names if "v" not in name)
    wave = "(1 + 0.2*sin({x}/2)) * exp(-({v} - 0.2)^2/2) / sqrt(2*pi)"
    line = plasma(wave.format(x="x", v="v"), 2, full(2, x=3, v=5), fastest=6, field="poisson")
    levels = dict.fromkeys(names, 0) | {along: 3, f"v{along}": 5}
    others = [name for name in names if "v" in name and name != f"v{along}"]
    initial = wave.format(x=along, v=f"v{along}") + "".join(f" * (36 - {v}^2)/288" for v in others)
    problem = plasma_in(axes, initial, 2, full(2, **levels), field="poisson")
    for v in others:
        problem["domain"][v]["boundary"] = "periodic"
    ours, theirs = (run(timed(each, step=0.25, order=2), tmp_path) for each in (problem, line))
    per_mass = [
        r.diagnostics["field_energy"][-1] / r.diagnostics["mass"][0] for r in (ours, theirs)
    ]
    assert per_mass[0] == pytest.approx(per_mass[1], rel=1e-11 if along == "x" else 1e-3)

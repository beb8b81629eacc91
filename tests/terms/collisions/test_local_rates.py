"""Collisions act by the local rate, which may be 0, and leave collisionless places alone."""

import numpy as np
import pytest
from split_runs import MAXWELLIAN, adaptive, full, plasma, plasma_in, run, timed

import sgdg_mpi

BEAMS = "exp(-(v - 1)^2) + exp(-(v + 1)^2)"

# A packet of short waves that streams freely, far from the collisions at x < 1.
PACKET = {
    "model": "vlasov",
    "field": "none",
    "constants": {"L": 64, "k": "2*pi*12/L", "s": 0.05, "w": 7, "A": 0.01},
    "domain": {"x": {"range": [0, "L"]}, "v": {"range": [0.6, 1.4]}},
    "collisions": {"kind": "bgk", "tau": "where(x < 1, 0.1, 1e9)"},
    "initial": "(1 + A*cos(k*x)*exp(-((x - 28)/w)^2))*exp(-(v - 1)^2/(2*s^2))/(s*sqrt(2*pi))",
    "grid": {"degree": 2, "level": 7},
    "time": {"end": 8},
    "output": {"integrals": {"bunching": "cos(k*(x - t))*2/(A*w*sqrt(pi))"}},
}


def free_bunching(time):
    return np.exp(-((2 * np.pi * 12 / 64 * 0.05 * time) ** 2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "rk4", "split"])
def test_a_collisional_corner_damps_no_waves_elsewhere(tmp_path, scheme):
    rows = sgdg_mpi.run(timed(PACKET, scheme=scheme), output=tmp_path).diagnostics
    assert rows["bunching"][-1] == pytest.approx(free_bunching(8), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "rate", "grid"),
    [
        ("bgk", "1e4*exp(-2*x^2)", PACKET["grid"]),
        ("bgk", "10*(x < 1.2)", adaptive(1e-3, 7, 2)),
        ("dougherty", "3*(x < 1.2)", PACKET["grid"] | {"max_level": {"v": 4}}),
    ],
)
def test_nor_does_it_with_other_profiles_grids_and_operators(tmp_path, kind, rate, grid):
    problem = timed(PACKET, end=0.7) | {"collisions": {"kind": kind, "rate": rate}, "grid": grid}
    bunching = run(problem, tmp_path).diagnostics["bunching"][-1]
    assert bunching == pytest.approx(free_bunching(0.7), abs=5e-4)


@pytest.mark.slow
def test_nor_does_it_with_two_position_axes(tmp_path):
    """The wave along x has the same phase in both runs, so their difference is the corner's."""
    initial = "(1 + cos(2*x)*exp(-(y - 9)^2/4)/100) * exp(-(vx^2 + vy^2)/2)"
    keys = {"field": "none", "output": {"integrals": {"wave": "cos(2*x)*(y > 2*pi)"}}}
    problem = plasma_in("x y vx vy", initial, 0.2, {"degree": 2, "level": 4}, **keys)
    problem = timed(problem, scheme="rk3")
    free = run(problem, tmp_path).diagnostics["wave"][-1]
    corner = {"collisions": {"kind": "bgk", "rate": "20*(x < pi/4)*(y < pi/4)"}}
    assert run(problem | corner, tmp_path).diagnostics["wave"][-1] == pytest.approx(free, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["500*(x < 0.3)", "2000*sin(pi*x)^8"])
def test_sound_does_not_grow_where_only_a_part_of_the_box_collides(tmp_path, rate):
    wave = "(1 + 1e-6*cos(2*pi*x)) * exp(-(v - 1)^2/2)"
    problem = plasma(wave, 0.5, {"degree": 2, "level": 4}, 1, 8, field="none")
    problem = timed(problem, scheme="rk4") | {"collisions": {"kind": "bgk", "rate": rate}}
    density = sgdg_mpi.load(run(problem, tmp_path)).density().evaluate(x=np.linspace(0, 1, 99))
    assert np.ptp(density) < 2e-6 * density.mean()


@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_a_current_stays_where_the_rate_rounds_to_zero(tmp_path, scheme):
    collisions = {"tau": "1/(0.5*(1 + tanh((abs(x - 50) - 45)/2)))"}
    problem = plasma("exp(-(v - 1)^2/2)/sqrt(2*pi)", 0.2, {"degree": 2, "level": 6}, 100, 6)
    problem = timed(problem, scheme=scheme) | {"field": "none", "collisions": collisions}
    current = sgdg_mpi.load(sgdg_mpi.run(problem, output=tmp_path)).current()
    assert float(current.evaluate(x=50.1)) == pytest.approx(1, abs=1e-5)
    assert float(current.evaluate(x=0.8)) == pytest.approx(np.exp(-0.2 * 0.985), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "split"])
@pytest.mark.parametrize("kind", ["relaxation", "bgk", "dougherty"])
def test_a_rate_may_jump_to_zero_inside_a_cell(tmp_path, kind, scheme):
    """The box is so long that nothing streams. The cell ends at 0.375 of it."""
    keys = {"field": "none", "collisions": {"kind": kind, "rate": "1e5*(x < 0.33e9)"}}
    problem = plasma(BEAMS, 5, full(2, x=3, v=4), 1e9, **keys)
    result = run(timed(problem, scheme=scheme, max_step=0.1), tmp_path)
    x = 1e9 * np.array([0.1, 0.3, 0.38, 0.7])
    before, after = (sgdg_mpi.load(result, t).evaluate(x=x, v=0.4) for t in (0, 5))
    theta = 1 if kind == "relaxation" else 1.5
    maxwellian = np.sqrt(2 / theta) * np.exp(-0.08 / theta)
    assert after[:2] == pytest.approx(maxwellian, rel=0.01)
    assert after[2:] == pytest.approx(before[2:], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_a_collisional_disc_is_stable_on_a_sparse_grid(tmp_path, scheme):
    """Relaxation alone cannot raise the norm of f less the bath's Maxwellian."""
    departure = "vx * exp(-(vx^2 + vy^2)/2)"
    disc = {"rate": "1e4*((x - 5e8)^2 + (y - 4e8)^2 < 1e17)"}
    keys = {"field": "none", "collisions": disc, "output": {"diagnostics_every": 1}}
    problem = plasma_in("x y vx vy", departure, 3, {"degree": 2, "level": 4}, 5, **keys)
    problem["domain"]["x"]["range"] = problem["domain"]["y"]["range"] = [0, 1e9]
    squares = run(timed(problem, scheme=scheme, max_step=0.2), tmp_path).diagnostics["enstrophy"]
    assert np.all(np.diff(squares) < 0)
    assert squares[-1] > 0.2 * squares[0]


@pytest.mark.filterwarnings("ignore:.*poorly resolved:sgdg_mpi.TrustWarning")
@pytest.mark.parametrize(("start", "warns"), [(3, True), (10, False)])
def test_a_vacuum_is_warned_of_only_where_it_collides(tmp_path, recwarn, start, warns):
    rate = f"100*(abs(x - {start}) < 0.5)"
    keys = {"field": "none", "collisions": {"kind": "bgk", "rate": rate}}
    problem = plasma(f"(x > 2*pi) * {MAXWELLIAN}", 0.02, full(2, x=4, v=4), **keys)
    sgdg_mpi.run(timed(problem, scheme="rk3"), output=tmp_path)
    assert any("is not positive" in str(each.message) for each in recwarn) == warns


@pytest.mark.parametrize(("centre", "warns"), [(28, True), (2, False)])
def test_long_split_steps_are_warned_of_only_where_there_is_a_departure(
    tmp_path, recwarn, centre, warns
):
    collisions = {"kind": "bgk", "rate": f"1e5*(abs(x - {centre}) < 2)"}
    problem = PACKET | {"collisions": collisions, "grid": full(2, x=6, v=4)}
    sgdg_mpi.run(timed(problem, scheme="split", end=2), output=tmp_path)
    assert any("act as if" in str(each.message) for each in recwarn) == warns

"""Transport against exact solutions. A manufactured one gets the source that it needs."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

INPUTS = Path(__file__).parents[2] / "inputs"
WAVE = "sin(2*pi*(x + y))"
ROTATION = {"x": "0.5 - y", "y": "x - 0.5"}
DEFORMATION = {
    "x": "sin(pi*x)^2 * sin(2*pi*y) * cos(t)",
    "y": "-sin(pi*y)^2 * sin(2*pi*x) * cos(t)",
}
VORTEX = {
    "x": "(0.5 - y) / (1 + (x - 0.5)^2 + (y - 0.5)^2)",
    "y": "(x - 0.5) / (1 + (x - 0.5)^2 + (y - 0.5)^2)",
}
TANGLED = {"x": "1 / (3 + sin(2*pi*x) + cos(2*pi*y))", "y": 0.3}
TURNING = {"x": "y - 0.3", "y": "cos(8*t)"}  # changes sign along a face, and with time

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
fluxes = pytest.mark.parametrize("flux", ["lax-friedrichs", "upwind"])


def box(boundary="periodic", axes="xy", ends=(0, 1)):
    return {axis: {"range": list(ends), "boundary": boundary} for axis in axes}


def problem(solution, velocity, domain=None, end=0.25, **keys):
    """The problem that `solution` solves with no source."""
    domain = domain or box()
    if any(axis["boundary"] == "inflow" for axis in domain.values()):
        keys["inflow"] = solution
    given = {"domain": domain, "velocity": velocity, "initial": solution, "exact": solution}
    return {"model": "transport", **given, **keys, "time": {"end": end, **keys.get("time", {})}}


def manufactured(solution, velocity, *arguments, **keys):
    u = parse(solution, list("txyz"))
    source = differentiate(u, "t")
    for axis, speed in velocity.items():
        source += differentiate(parse(str(speed), list("txyz")) * u, axis)
    return problem(solution, velocity, *arguments, source=str(source), **keys)


@pytest.fixture
def solve(tmp_path):
    numbers = itertools.count()

    def run(keys, level, degree=2, **grid):
        grid = {"degree": degree, "level": level, **grid}
        return sgdg_mpi.run({**keys, "grid": grid}, output=tmp_path / str(next(numbers)))

    return run


@pytest.fixture
def order(solve):
    """The mean order of accuracy over two refinements."""

    def measure(keys, coarse=3, **grid):
        errors = [solve(keys, level, **grid).summary["l2_error"] for level in (coarse, coarse + 2)]
        return math.log2(errors[0] / errors[1]) / 2

    return measure


@fluxes
def test_a_velocity_that_is_no_product_converges(order, flux):
    assert order(manufactured("cos(t) * sin(2*pi*x) * cos(2*pi*y)", TANGLED, flux=flux)) >= 2


@pytest.mark.parametrize("velocity", [{"x": 1, "y": -0.5}, {"x": "sin(2*pi*(x + y - t))"}, {}])
def test_a_source_that_varies_in_time_converges(order, velocity):
    assert order(manufactured(f"exp(sin(3*t)) * {WAVE}", velocity)) >= 2


def test_a_source_that_is_no_product_converges(order):
    assert order(manufactured("sin(x*y*(3 + 4*t))", {"x": 0.2}, box("inflow"), end=0.1)) >= 2


@pytest.mark.slow
@fluxes
def test_inflow_converges_where_the_flow_changes_sign(order, flux):
    assert order(manufactured("sin(3*x - 2*y + 2*t)", TURNING, box("inflow"), flux=flux)) >= 2.5


@fluxes
def test_inflow_converges_on_an_odd_box(order, flux):
    domain = box("inflow", "x", (-1.3, 0.4)) | box("inflow", "y", (0.2, 2))
    keys = manufactured("sin(3*x - 2*y + 2*t)", {"x": "x + y", "y": -1}, domain, flux=flux)
    assert order(keys) >= 2


@fluxes
def test_one_dimension_has_the_full_order(order, flux):
    """With a short step: at the longest, RK3 loses half an order beside a changing inflow."""
    keys = manufactured("sin(5*x + 2*t)", {"x": "x + 0.3 + t"}, box("inflow", "x"), flux=flux)
    assert order(keys | {"time": {"end": 0.1, "cfl": 0.03}}) >= 2.8


@pytest.mark.slow
def test_inflow_converges_in_three_dimensions(order):
    velocity = {"x": "1 / (2 + y + z)", "y": "cos(5*t)", "z": "x - 0.5"}
    keys = manufactured("sin(3*x - 2*y + z + 2*t)", velocity, box("inflow", "xyz"), end=0.1)
    assert order(keys, coarse=2) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3, 4, 5])
def test_each_degree_reaches_its_order_if_the_step_shrinks_to_match(order, degree):
    rule = {"cfl": 0.1, "exponent": max(1, (degree + 1) / 3)}
    keys = manufactured("sin(5*x - 4*y + 2*t)", TURNING, box("inflow"), end=0.1, time=rule)
    assert order(keys, coarse=1 if degree > 3 else 3, degree=degree) >= degree + 0.25


def test_a_full_grid_has_the_full_order(order):
    keys = problem("sin(2*pi*(x + y - 2*t))", {"x": 1, "y": 1})
    assert order(keys, kind="full") == pytest.approx(3, abs=0.1)


def test_an_axis_capped_at_level_0_loses_nothing_of_a_polynomial(order):
    domain = box(axes="x") | box("inflow", "y")
    keys = problem("sin(2*pi*(x - t)) * (y - t)^2", {"x": 1, "y": 1}, domain)
    assert order(keys, max_level={"y": 0}) >= 2.8


def test_one_cell_carries_a_linear_function_exactly(solve):
    keys = problem("2*(x - t) - (y + 3*t)", {"x": 1, "y": -3}, box("inflow"))
    assert solve(keys, level=0).summary["l2_error"] < 1e-13


def test_the_error_scales_with_the_box(solve):
    unit = problem("sin(2*pi*(x + y - 2*t))", {"x": 1, "y": 1})
    domain = box(axes="x", ends=(1e9, 1e9 + 4e6)) | box(axes="y", ends=(-1e-6, 0))
    odd = problem("sin(2*pi*((x - 1e9)/4e6 + y/1e-6 - 2*t))", {"x": 4e6, "y": 1e-6}, domain)
    errors = [solve(keys, 4).summary["l2_error"] for keys in (unit, odd)]
    assert errors[1] == pytest.approx(math.sqrt(4e6 * 1e-6) * errors[0], rel=1e-7)


@fluxes
def test_a_shear_layer_on_a_cell_face_converges(order, flux):
    keys = problem("sin(2*pi*(x - sign(y - 0.5)*t))", {"x": "sign(y - 0.5)"}, end=0.5, flux=flux)
    assert order(keys) >= 1.9


def test_nothing_changes_without_a_velocity(solve):
    start, end = (solve(problem(WAVE, {}, end=end), 4).summary for end in (0, 5))
    assert end["time"] == 5
    assert end["l2_error"] == pytest.approx(start["l2_error"], rel=1e-12)


@pytest.mark.parametrize(
    ("speed", "distance"),
    [
        ("2*t", "t^2"),
        ("pi/2 * sin(pi*t)", "(1 - cos(pi*t)) / 2"),
        ("5*exp(5*t) / (exp(5) - 1)", "(exp(5*t) - 1) / (exp(5) - 1)"),
        ("8 * max(0, t - 0.5)", "4 * max(0, t - 0.5)^2"),
        ("10 * sech(20*(t - 0.5))^2", "(1 + tanh(20*(t - 0.5))) / 2"),
    ],
)
def test_a_flow_that_starts_from_rest_is_as_accurate_as_a_steady_one(solve, speed, distance):
    """Each goes once round the box, so the error in space is that of the steady flow."""
    steady = problem("sin(2*pi*(x + y - t))", {"x": 1}, end=1, time={"cfl": 0.02})
    varying = problem(f"sin(2*pi*(x + y - ({distance})))", {"x": speed}, end=1)
    errors = [solve(keys, 3).summary["l2_error"] for keys in (steady, varying)]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_a_zero_boundary_lets_all_out_and_nothing_in(solve):
    keys = problem("1", {"x": 1}, box("zero"), end=2, output={"diagnostics_every": 0.25})
    rows = solve(keys, 5).diagnostics
    early = rows["time"] <= 0.5
    assert rows["mass"][early] == pytest.approx(1 - rows["time"][early], abs=1e-9)
    assert rows["enstrophy"][-1] < 1e-20


@pytest.mark.slow
@fluxes
@pytest.mark.parametrize("velocity", [ROTATION, DEFORMATION, TANGLED, {"x": "2 + x*sin(t)"}])
@pytest.mark.filterwarnings("ignore:.*periodic axis")
def test_mass_is_conserved_to_round_off_on_a_periodic_box(solve, velocity, flux):
    output = {"diagnostics_every": 0.1}
    keys = problem("1 + (x < 0.3)*exp(y)", velocity, end=0.5, flux=flux, output=output)
    mass = solve(keys, 4).diagnostics["mass"]
    assert len(mass) == 6
    assert abs(mass / mass[0] - 1).max() < 1e-14


def norms_from_noise(keys, steps, **grid):
    """The L2 norm after each default step, from a state in which every mode is excited."""
    keys = read_problem({**keys, "grid": grid})
    solver = Solver(keys, Communicator())
    state = solver.state().coefficients
    state[:] = np.random.default_rng(0).normal(size=state.shape)
    norms = [solver.norm()]
    while solver.step < steps and solver.time < keys.time.end:
        solver.advance(0, keys.time.end)
        norms.append(solver.norm())
    return np.array(norms)


@pytest.mark.slow
@fluxes
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("velocity", [{"x": 1, "y": -0.3}, ROTATION, DEFORMATION])
def test_no_default_step_raises_the_norm_in_a_divergence_free_flow(velocity, degree, flux):
    norms = norms_from_noise(problem("1", velocity, end=9, flux=flux), 150, degree=degree, level=4)
    assert len(norms) == 151
    assert np.diff(norms).max() < 0


@fluxes
def test_no_default_step_raises_the_norm_in_a_vortex(flux):
    keys = problem("1", VORTEX, box("zero"), end=9, flux=flux)
    assert np.diff(norms_from_noise(keys, 150, degree=2, level=4)).max() < 0


def test_the_default_step_in_4d_is_six_times_the_papers_and_as_accurate(solve):
    """At level 6, which is what the claim is for, but over a fifth of the paper's time."""
    keys = read_problem(INPUTS / "advection_4d.yaml").resolved
    default, paper = (
        solve({**keys, "time": {"end": 0.05, **rule}}, 6).summary for rule in ({}, {"cfl": 0.1})
    )
    assert paper["steps"] == 128
    assert 6 * default["steps"] <= paper["steps"]
    assert default["l2_error"] <= 1.1 * paper["l2_error"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "end", "level"), [("vortex", 1, 6), ("inflow", 2, 5)])
def test_a_shipped_input_comes_close_to_the_best_that_its_grid_allows(solve, name, end, level):
    keys = read_problem(INPUTS / f"{name}.yaml", [f"time.end={end}", "output=null"]).resolved
    final = re.sub(r"\bt\b", str(end), keys["exact"])
    projected = solve(problem(final, {}, keys["domain"], end=0), level, degree=3)
    best = projected.summary["l2_error"]
    assert best < 0.01 * math.sqrt(projected.diagnostics["enstrophy"][0])
    assert best < solve(keys, level, degree=3).summary["l2_error"] < 5 * best


def test_a_velocity_that_cannot_be_separated_is_refused_with_advice(solve, tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match=r"velocity\.x: .* x and y") as refusal:
        solve(problem(WAVE, {"x": "where(x < y, 1, 2)"}), 3)
    assert "separation_tolerance" in str(refusal.value)
    assert not any(tmp_path.iterdir())

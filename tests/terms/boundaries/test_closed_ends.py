"""Ends that nothing crosses, and ends with the flux g - h u."""

import json

import numpy as np
import pytest
from reference import finite_volumes
from slab_runs import plate, slab
from small_runs import assert_same_run
from split_runs import (
    MAXWELLIAN,
    MAXWELLIAN_2V,
    adaptive,
    distance,
    full,
    plasma,
    plasma_in,
    run,
    timed,
    values,
)  # fmt: skip

import sgdg_mpi
from sgdg_mpi.config import dump_problem, incompatible_keys, read_problem, read_stored


def balance(result):
    return np.ptp(result.diagnostics["mass"] + result.diagnostics["boundary_loss"])


def closed(problem, boundary="reflecting"):
    """The same Vlasov problem, with this boundary on each velocity axis."""
    axes = problem["domain"].items()
    return problem | {"domain": {n: a | {"boundary": boundary} if "v" in n else a for n, a in axes}}


def test_an_insulated_slab_keeps_its_cosine(tmp_path):
    exact = "1 + exp(-pi^2*t) * cos(pi*x)"
    problem = slab("reflecting", 0.1, initial=exact, exact=exact, diffusion={"x": 1})
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert result.summary["l2_error"] < 2e-6
    assert np.ptp(result.diagnostics["mass"]) < 1e-13


def test_a_sediment_settles_to_the_barometric_profile(tmp_path):
    keys = {"velocity": {"x": -2}, "diffusion": {"x": 1}, "exact": "2*exp(-2*x) / (1 - exp(-2))"}
    result = sgdg_mpi.run(slab("reflecting", 1.5, 4, initial=1, **keys), output=tmp_path)
    assert result.summary["l2_error"] < 3e-5


def test_a_flow_alone_piles_the_mass_in_the_last_cell_and_no_further(tmp_path):
    output = {"diagnostics_every": 2, "integrals": {"last": "x > 7/8"}}
    problem = slab("reflecting", 6, 3, initial=1, velocity={"x": 1}, output=output)
    with pytest.warns(sgdg_mpi.TrustWarning, match="resolved"):
        rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert rows["last"][1:] == pytest.approx(1, rel=1e-5)
    assert rows["enstrophy"][-1] == pytest.approx(rows["enstrophy"][-2], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "d", "h"),
    [
        (1, 0, 1),
        (-1, 0, 1e12),
        (1, 0, "where(t < 0.05, 1e9, 1)"),
        (0, 0.3, 0),
        (0, 0.3, 1e3),
        (0, 0.3, 1e12),
        (1, 0.3, "2 + t"),
        (-2, 0.1, 0.3),
    ],
)
def test_a_wave_passes_through_ends_that_give_its_own_flux(tmp_path, a, d, h):
    decay, phase = f"exp(-9*{d}*t)", f"3*(x - ({a})*t)"
    u = f"(2 + {decay}*sin({phase}))"
    flux = f"(({a})*{u} - 3*{d}*{decay}*cos({phase}))"
    ends = [{"influx": f"{sign}{flux} + ({h})*{u}", "transfer": h} for sign in "+-"]
    problem = slab(ends, 0.1, velocity={"x": a}, diffusion={"x": d}, initial=u, exact=u)
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert result.summary["l2_error"] < 3e-5
    assert balance(result) < 1e-13


@pytest.mark.slow
def test_a_reactor_that_is_fed_from_empty_is_that_of_finite_volumes(tmp_path):
    """Danckwerts's conditions, with a feed that stops."""
    ends = (lambda t: (float(t < 0.3), 0.0)), (lambda t: (0.0, 2.0))
    coefficients = {"diffusivity": lambda x, t: 0.1 + x / 5, "velocity": lambda x, t: 1 + x}
    x, right = finite_volumes.solve(np.zeros_like, 0.5, ends=ends, **coefficients)
    keys = {"velocity": {"x": "1 + x"}, "diffusion": {"x": "0.1 + x/5"}, "initial": 0}
    problem = slab([{"influx": "t < 0.3"}, {"transfer": 2}], 0.5, 4, **keys)
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert abs(sgdg_mpi.load(result).evaluate(x=x) - right).max() < 3e-4


@pytest.mark.parametrize("diffusion", [{}, {"x": 1}])
def test_a_brief_influx_is_not_stepped_over(tmp_path, diffusion):
    ends = [{"influx": "1000*(0.3 < t < 0.301)"}, "reflecting"]
    problem = slab(ends, 0.5, 3, velocity={"x": 1}, diffusion=diffusion, initial=0)
    assert run(problem, tmp_path).diagnostics["boundary_loss"][-1] == pytest.approx(-1, rel=1e-9)


def cooled_plate(transfer="1 + 5*y", **keys):
    u = "exp(-5*t) * cos(2*x) * cos(y)"
    influx = f"-2*exp(-5*t)*sin(2)*cos(y) + ({transfer})*{u}"
    along_x = ["reflecting", {"influx": influx, "transfer": transfer}]
    along_y = ["reflecting", {"transfer": "tan(1)"}]
    return plate(along_x, along_y, 0.05, diffusion={"x": 1, "y": 1}, initial=u, exact=u) | keys


@pytest.mark.parametrize(
    ("transfer", "grid"),
    [("1 + 5*y", adaptive(1e-4, 5, 2)), ("where(y < 0.5, 1e9, 0)", {"degree": 2, "level": 3})],
)
def test_the_transfer_may_vary_along_the_face(tmp_path, transfer, grid):
    result = run(cooled_plate(transfer, grid=grid), tmp_path)
    assert result.summary["l2_error"] < 2e-4
    assert balance(result) < 1e-12


def test_a_run_resumes_bit_for_bit_and_another_starts_from_it(tmp_path):
    problem = cooled_plate(output={"snapshot_every": 0.025})
    whole = run(problem, tmp_path / "whole")
    middle = whole.directory / "snapshots/000001.h5"
    run(problem, tmp_path / "rest", resume=middle)
    assert_same_run(tmp_path / "rest", whole.directory)
    other = run(cooled_plate("7"), tmp_path / "other", start_from=middle)
    assert other.summary["l2_error"] < 2e-5


def test_a_changed_end_stops_a_resumed_run():
    def problem(boundary):
        return read_problem(slab(boundary, 1, initial=1, diffusion={"x": 1}))

    def given(scale):
        return [{"influx": lambda t: scale * t, "transfer": 2}, "reflecting"]

    stored = read_stored(dump_problem(problem(given(1))))
    assert incompatible_keys(stored, problem(given(1))) == []
    assert incompatible_keys(stored, problem(given(2))) == ["domain.x.boundary.lower.influx"]
    assert "domain.x.boundary" in incompatible_keys(stored, problem([given(1)[0], "zero"]))


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"transfer": "t - 0.5"}, "boundary.lower.transfer: must be at least 0, not -"),
        (
            ["zero", {"transfer": "0.5 - x"}],
            "upper.transfer: must be at least 0, not -0.5 at x = 1",
        ),
        ({"influx": "1/x"}, "lower.influx: is infinite at x = 0"),
        ({"influx": "q"}, 'lower.influx: unknown name "q"'),
        ({"influx": [1, 2]}, "boundary: influx must be a formula, not a list"),
        ({"inflx": 1}, 'has no key "inflx" .did you mean "influx"'),
        ("influx", "write {influx: g, transfer: h}"),
        (["periodic", {}], "must be periodic at both ends, or at neither"),
        ({"influx": 1}, "nothing carries this flux between the end and the box: give velocity.x"),
    ],
)
def test_a_bad_end_is_refused_with_its_cause(tmp_path, boundary, message):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.run(slab(boundary, 1, initial=1), output=tmp_path)


def test_a_plasma_takes_no_influx():
    with pytest.raises(sgdg_mpi.InputError, match="influx and transfer are for model: transport"):
        read_problem(closed(plasma(MAXWELLIAN, 1, full(x=1, v=1)), {"influx": 1}))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_a_force_against_diffusion_gives_an_exponential_in_velocity(tmp_path, scheme):
    exact = "exp(v) / sinh(1)"
    keys = {"external_field": {"x": 2}, "diffusion": {"v": 2}, "field": "none", "exact": exact}
    problem = closed(plasma(1, 2, full(x=0, v=3), 1, 1, **keys))
    result = run(timed(problem, scheme=scheme, max_step=0.01), tmp_path)
    # A split step ends with half a kick, which leaves a thin layer at each end.
    assert result.summary["l2_error"] < (1e-4 if scheme == "rk3" else 0.05)
    assert result.diagnostics["momentum_x"][-1] == pytest.approx(2 / np.tanh(1) - 2, rel=0.01)
    assert np.ptp(result.diagnostics["mass"]) < 1e-12


WAVE = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 0.5, full(x=2, v=4))
GYRATING = plasma_in(
    "x vx vy", f"(1 + vx*cos(x/2)/3) * {MAXWELLIAN_2V}", 0.2, full(2, x=1, vx=3, vy=3), 7
)
PLASMAS = {
    "ampere": timed(WAVE, scheme="rk4"),
    "upwind and bgk": timed(WAVE, scheme="rk3")
    | {"flux": "upwind", "collisions": {"kind": "bgk", "tau": 1}},
    "split dougherty": WAVE
    | {"potential": "sin(x/2)", "collisions": {"kind": "dougherty", "tau": 2}},
    "split gyration": GYRATING | {"external_magnetic_field": {"z": 2}},
    "maxwell": timed(GYRATING, scheme="rk3") | {"field": "maxwell", "initial_field": {"Bz": 2}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLASMAS)
def test_closed_velocities_keep_the_mass_and_change_nothing_far_from_them(tmp_path, name):
    problem = PLASMAS[name]
    right = values(problem, run(timed(problem, scheme="rk3"), tmp_path))
    assert distance(values(problem, run(closed(problem), tmp_path)), right) < 1e-2
    narrow = {n: {"range": [-2, 2]} if "v" in n else a for n, a in problem["domain"].items()}
    rows = run(closed(problem | {"domain": narrow}), tmp_path).diagnostics
    assert np.ptp(rows["mass"]) < 1e-12
    assert rows["boundary_loss"][-1] == 0
    half_open = run(closed(problem | {"domain": narrow}, ["reflecting", "zero"]), tmp_path)
    assert balance(half_open) < 1e-12 < 1e-4 < half_open.diagnostics["boundary_loss"][-1]


def test_a_pile_in_velocity_does_not_grow_on_a_sparse_grid(tmp_path):
    """With the flux set to 0 and no damping, this grid has a mode that grows as exp(0.9 t)."""
    keys = {"field": "none", "external_field": {"x": "5*sin(pi*x/6)"}}
    problem = closed(plasma(MAXWELLIAN, 20, {"degree": 3, "level": 4}, 12, 6, **keys))
    enstrophy = run(timed(problem, scheme="rk3"), tmp_path).diagnostics["enstrophy"]
    assert enstrophy[-1] < 1.1 * enstrophy[0]


RUN_ALL = """
import json, sys, sgdg_mpi
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
"""


@pytest.mark.slow
def test_two_ranks_give_the_answer_of_one(tmp_path, mpirun):
    block = "1 - 0.9*(0.4 < x < 0.45)*(y < 0.7)"
    flow = {"velocity": {"x": "y - 0.3", "y": 1}, "initial": "1 + x*y"}
    walls = {"x": {"range": [0, 3], "boundary": ["inflow", "zero"]}, "v": {"range": [-3, 3]}}
    leaking = WAVE | {"domain": walls, "field": "none", "inflow": MAXWELLIAN, "diffusion": {"x": 1}}
    problems = {
        "block": timed(cooled_plate(diffusion={"x": block, "y": 1}), end=1e-3),
        "flow": plate({"influx": "y", "transfer": 0.2}, "reflecting", 0.01, **flow),
        "split": timed(closed(leaking | {"potential": "x"}), end=0.01),
        "stages": timed(closed(leaking), end=0.005, scheme="rk3"),
    }
    mpirun(2, "-c", RUN_ALL, json.dumps(problems), cwd=tmp_path)
    for name, problem in problems.items():
        alone = run(problem, tmp_path / "one" / name)
        assert_same_run(tmp_path / name, alone.directory, 1e-11)
        rows = np.genfromtxt(tmp_path / name / "diagnostics.csv", delimiter=",", names=True)
        for column in (each for each in rows.dtype.names if "_flux_" in each or "loss" in each):
            assert rows[column] == pytest.approx(alone.diagnostics[column], rel=1e-8)

"""A solution leaves the box at full order, and `boundary_loss` accounts for what has left."""

import numpy as np
import pytest
from scipy.special import erf
from small_runs import LANDAU, assert_same_run, saved

import sgdg_mpi
from sgdg_mpi import Reaction
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

FLUXES = ["lax-friedrichs", "upwind"]
# Each velocity along x, with the distance that it has covered. All vary across the ends of x.
SHEARS = {
    "one sign": ("1 + 0.8*sin(2*pi*y)", "t*(1 + 0.8*sin(2*pi*y))"),
    "one sign, a sum": ("1 + 0.4*sin(2*pi*y) + 0.4*t", "t*(1 + 0.4*sin(2*pi*y) + 0.2*t)"),
    "both signs": ("0.3 + sin(2*pi*y)", "t*(0.3 + sin(2*pi*y))"),
    "a reversal": ("cos(6*t)*(2 + sin(2*pi*y))", "sin(6*t)/6*(2 + sin(2*pi*y))"),
    "a moving sign": ("1.5*cos(2*pi*y - 2*t)", "0.75*(sin(2*pi*y) - sin(2*pi*y - 2*t))"),
}


def box(**boundaries):
    return {name: {"range": [0, 1], "boundary": kind} for name, kind in boundaries.items()}


def transport(domain, velocity, solution, end, **keys):
    problem = {"model": "transport", "domain": domain, "velocity": velocity, "time": {"end": end}}
    if any(axis["boundary"] == "inflow" for axis in domain.values()):
        problem["inflow"] = solution
    return problem | {"initial": solution, "exact": solution} | keys


def errors(problem, folder, levels, **grid):
    """By level. The mass must balance on each."""
    found = []
    for level in levels:
        keys = {"grid": {"degree": 2, "level": level, "kind": "full"} | grid}
        result = sgdg_mpi.run(problem | keys, output=folder / str(level))
        assert_balanced(result.diagnostics)
        found.append(result.summary["l2_error"])
    return found


def assert_balanced(rows, tolerance=1e-13):
    total = rows["mass"] + rows["boundary_loss"]
    assert abs(total - total[0]).max() <= tolerance * abs(rows["mass"]).max()


@pytest.mark.slow
@pytest.mark.parametrize("flux", FLUXES)
def test_a_pulse_that_leaves_below_the_top_speed_keeps_its_order(tmp_path, flux):
    speed, distance = SHEARS["one sign"]
    solution = f"exp(-60*(x - 0.6 - {distance})^2)"
    problem = transport(box(x="zero", y="periodic"), {"x": speed}, solution, 0.4, flux=flux)
    coarse, fine = errors(problem, tmp_path, (5, 6))
    assert fine < 1e-4
    assert np.log2(coarse / fine) > 2.8


@pytest.mark.slow
@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("name", SHEARS)
def test_the_outside_value_counts_only_where_the_flow_enters(tmp_path, name, flux):
    speed, distance = SHEARS[name]
    solution = f"1 + sin(3*(x - {distance}))"
    problem = transport(box(x="inflow", y="periodic"), {"x": speed}, solution, 0.3, flux=flux)
    problem["inflow"] = f"{solution} + max(0, (2*x - 1)*({speed}))^4"  # wrong wherever it leaves
    coarse, fine = errors(problem, tmp_path, (3, 4))
    assert np.log2(coarse / fine) > 2.6


@pytest.mark.slow
@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("name", ["both signs", "a moving sign"])
def test_a_zero_end_may_be_an_exit_in_one_place_and_an_entry_in_another(tmp_path, name, flux):
    speed, distance = SHEARS[name]
    solution = f"exp(-50*(x - 0.5 - {distance})^2)"
    problem = transport(box(x="zero", y="periodic"), {"x": speed}, solution, 0.3, flux=flux)
    coarse, fine = errors(problem, tmp_path, (4, 5))
    assert np.log2(coarse / fine) > 2.6


@pytest.mark.parametrize("flux", FLUXES)
def test_a_flow_that_slows_towards_the_end_does_not_reflect(tmp_path, flux):
    solution = "exp(t) * exp(-8*((x - 1.5)*exp(t) + 1.5)^2)"
    problem = transport(box(x="inflow"), {"x": "1.5 - x"}, solution, 1, flux=flux)
    coarse, fine = errors(problem | {"inflow": f"(1 - x) * {solution}"}, tmp_path, (6, 7))
    assert np.log2(coarse / fine) > 2.7


@pytest.mark.parametrize("others", [["y", "z"], ["w", "y", "z"]])
def test_a_sum_in_two_axes_that_changes_its_sign_is_as_good_as_without_ends(tmp_path, others):
    solution = "cos(2*pi*(x - t*(y - z - 0.1)))" + " * (1 + w)" * ("w" in others)
    domain, velocity = box(**dict.fromkeys(others, "zero")), {"x": "y - z - 0.1"}
    endless = transport(domain | box(x="periodic"), velocity, solution, 0.2)
    problem = transport(domain | box(x="inflow"), velocity, solution, 0.2)
    problem["inflow"] += " + where((2*x - 1)*(y - z - 0.1) > 0, (y - z - 0.1)^6, 0)"
    keys = {"grid": {"degree": 2, "level": 4}}
    result = sgdg_mpi.run(problem | keys, output=tmp_path / "ends")
    best = sgdg_mpi.run(endless | keys, output=tmp_path / "periodic").summary["l2_error"]
    assert result.summary["l2_error"] < 1.5 * best
    assert abs((result.diagnostics["mass"] + result.diagnostics["boundary_loss"])[-1]) < 1e-14


@pytest.mark.exhaustive
def test_an_end_that_cannot_be_upwinded_is_warned_of(tmp_path):
    domain = box(w="periodic", x="zero", y="periodic", z="periodic")
    problem = transport(domain, {"x": "w + y - 2*z"}, "x", 0.01, grid={"degree": 1, "level": 2})
    with pytest.warns(sgdg_mpi.TrustWarning, match="velocity.x changes its sign on an end of x"):
        assert_balanced(sgdg_mpi.run(problem, output=tmp_path).diagnostics)


@pytest.mark.parametrize("flux", FLUXES)
def test_the_density_at_an_absorbing_wall_is_half(tmp_path, flux):
    problem = {
        "model": "vlasov",
        "field": "none",
        "flux": flux,
        "domain": {"x": {"range": [0, 8], "boundary": "zero"}, "v": {"range": [-6, 6]}},
        "grid": {"degree": 2, "level": 5, "kind": "full"},
        "initial": "exp(-v^2/2) / sqrt(2*pi)",
        "time": {"end": 1},
    }
    result = sgdg_mpi.run(problem, output=tmp_path)
    x = np.array([0, 1, 8.0])
    exact = (erf(x / np.sqrt(2)) + erf((8 - x) / np.sqrt(2))) / 2
    assert sgdg_mpi.load(result).density().evaluate(x=x) == pytest.approx(exact, abs=0.01)
    assert result.diagnostics["boundary_loss"][-1] == pytest.approx(np.sqrt(2 / np.pi), rel=1e-6)


@pytest.mark.slow
def test_the_loss_is_the_flux_alone_whatever_else_changes_the_mass(tmp_path):
    problem = transport(box(x="inflow"), {"x": 1}, "exp(t - x)", 1, source="where(t < 0, 1, 0)")
    problem |= {"grid": {"degree": 3, "level": 5}, "initial": "exp(-x)", "inflow": "exp(-x)"}
    rows = sgdg_mpi.run(problem, extra_terms=[Reaction(-1)], output=tmp_path).diagnostics
    assert rows["mass"][-1] == pytest.approx(rows["mass"][0], rel=1e-8)  # a steady state
    assert rows["boundary_loss"][-1] == pytest.approx(np.exp(-1) - 1, rel=1e-8)


NARROW = {"x": {"range": [0, "4*pi"]}, "v": {"range": [-2, 2.5]}}
PLANE = {name: {"range": [0, "4*pi"]} for name in "xy"}
PLANE |= {name: {"range": [-2, 2.5]} for name in ("vx", "vy")}
LEAKS = {
    "ampere": {},
    "upwind": {"flux": "upwind", "field": "poisson", "external_field": {"x": "cos(x/2 - t)"}},
    "adaptive": {"grid": {"degree": 2, "level": 5, "adapt": {"tolerance": 1e-2, "every": 2}}},
    "2D2V": {
        "domain": PLANE,
        "grid": {"degree": 2, "level": 2},
        "initial": "(1 + 0.5*cos(x/2 + y/2)) * exp(-(vx^2 + vy^2)/2)",
        "potential": "sin(x/2) * sin(y/2)",
    },
    "species": {
        "initial": None,
        "collisions": {"tau": 1},
        "species": {
            "e": {"charge": -1, "initial": LANDAU["initial"]},
            "i": {"mass": 4, "initial": "exp(-v^2)", "domain": {"v": {"range": [-1, 1]}}},
        },
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("name", LEAKS)
def test_what_a_field_drives_through_the_cut_off_is_accounted_for(tmp_path, name):
    rows = sgdg_mpi.run(LANDAU | {"domain": NARROW} | LEAKS[name], output=tmp_path).diagnostics
    assert rows["boundary_loss"][-1] > 1e-3 * rows["mass"][0]
    assert_balanced(rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_every_kind_of_end_and_its_loss_are_the_same_on_three_ranks(tmp_path, mpirun):
    velocity = {"x": "y - z*cos(t)", "y": "0.3 - x", "z": "1 + x*y"}
    problem = transport(box(x="inflow", y="inflow", z="zero"), velocity, "1 + x*y*z + t", 0.1)
    problem["grid"] = {"degree": 2, "level": 3}
    alone = sgdg_mpi.run(problem, output=tmp_path / "one").diagnostics
    mpirun(3, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "three")
    assert_same_run(tmp_path / "three", tmp_path / "one", 1e-12)
    loss = read_diagnostics(tmp_path / "three")["boundary_loss"]
    assert loss == pytest.approx(alone["boundary_loss"], rel=1e-12)
    assert_balanced(alone)

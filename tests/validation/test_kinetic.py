"""The Vlasov model's features, against exact solutions and conservation laws."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm

import sgdg_mpi
from sgdg_mpi.config import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

INPUTS = Path(__file__).parents[2] / "inputs"
FIELDS = ["ampere", "poisson"]
LENGTH = 4 * np.pi
MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"
WAVE = f"(1 + 0.3*cos(x/2)) * {MAXWELLIAN}"


def line(**keys):
    """A periodic 1D1V problem. None leaves a key out."""
    return {
        "model": "vlasov",
        "domain": {"x": {"range": [0, LENGTH]}, "v": {"range": [-8, 8]}},
        "grid": {"degree": 3, "level": 6, "max_level": {"x": 3, "v": 5}},
        "initial": None if "species" in keys else WAVE,
        "time": {"end": 2},
        "output": {"diagnostics_every": 0.25},
    } | keys


def box(positions, velocities, speed=6, boundary="zero"):
    domain = {name: {"range": [0, LENGTH]} for name in "xyz"[:positions]}
    ends = {"range": [-speed, speed], "boundary": boundary}
    return domain | {f"v{name}": ends for name in "xyz"[:velocities]}


def shipped(name, *settings):
    return read_problem(INPUTS / f"{name}.yaml", settings).resolved


def drift(values):
    return abs(values / values[0] - 1).max()


@pytest.fixture
def solve(tmp_path_factory):
    return lambda problem: sgdg_mpi.run(problem, output=tmp_path_factory.mktemp("run"))


@pytest.fixture
def warnings_of(solve):
    def collect(problem):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solve(problem)
        return [str(warning.message) for warning in caught]

    return collect


# Relaxation


@pytest.mark.slow
def test_relaxation_has_the_entropies_of_an_independent_solver(solve):
    history = solve(shipped("relaxation_1d1v", "time.end=3", "output={diagnostics_every: 0.5}"))
    rows = history.diagnostics
    logarithmic = [0.891388, 0.728863, 0.390839, 0.071727, 0.021421]
    quadratic = [2.993175, 2.617870, 1.874744, 1.154032, 1.044638]
    assert rows["entropy_log"][[0, 1, 2, 4, 6]] == pytest.approx(logarithmic, abs=2e-4)
    assert rows["entropy_2"][[0, 1, 2, 4, 6]] == pytest.approx(quadratic, abs=2e-4)


@pytest.mark.slow
def test_relaxation_in_2d2v_follows_the_closed_equations_of_its_second_moments(solve):
    result = solve(
        shipped(
            "relaxation_2d2v",
            "grid={degree: 2, level: 6, max_level: {x: 4, y: 4, vx: 4, vy: 4}}",
            "time.end=2",
            "output={diagnostics_every: 0.5}",
        )
    )
    rows = result.diagnostics
    # The means of |x|^2 / 2, x . v / 2 and |v|^2 / 2, and the Maxwellian's energy, which is 1.
    rates = np.array([[0, 2, 0, 0], [-1, -1, 1, 0], [0, -2, -1, 1], [0, 0, 0, 0]])
    start = [rows["potential_energy"][0], 0, 1, 1]
    exact = np.array([expm(rates * time) @ start for time in rows["time"]])
    assert rows["potential_energy"] == pytest.approx(exact[:, 0], rel=0.01)
    assert rows["kinetic_energy"] == pytest.approx(exact[:, 2], rel=0.01)
    assert 0 < rows["entropy_log"][-1] < rows["entropy_log"][0] / 4


@pytest.mark.slow
@pytest.mark.parametrize("velocities", [1, 2, 3])
def test_collisions_conserve_mass_on_a_box_that_cuts_the_maxwellian_off(solve, velocities):
    problem = line(
        field="none",
        domain=box(1, velocities, speed=1.5),
        grid={"degree": 2, "level": 3},
        initial="(1 + 0.5*cos(x/2)) * (2 + vx)",
        collisions={"tau": 0.05, "theta": 2},
        time={"end": 0.5},
    )
    rows = solve(problem).diagnostics
    assert drift(rows["mass"]) < 1e-13
    assert rows["momentum_x"] / rows["momentum_x"][0] == pytest.approx(
        np.exp(-rows["time"] / 0.05), abs=1e-3
    )


def test_each_species_relaxes_to_its_own_temperature_at_its_own_rate(solve):
    species = {
        "light": {"initial": MAXWELLIAN},
        "heavy": {
            "mass": 16,
            "initial": "exp(-8*v^2)",
            "domain": {"v": {"range": [-3, 3]}},
            "collisions": {"tau": 4, "theta": 3},
        },
    }
    problem = line(field="none", species=species, collisions={"tau": 1, "theta": 0.5})
    f = sgdg_mpi.load(solve(problem))
    for name, tau, theta in [("light", 1, 0.5), ("heavy", 4, 3)]:
        exact = theta + (1 - theta) * np.exp(-2 / tau)
        assert f.species[name].temperature().evaluate(x=1) == pytest.approx(exact, rel=1e-5)


# Given forces


@pytest.mark.parametrize("flux", ["lax-friedrichs", "upwind"])
def test_an_external_field_moves_particles_along_their_exact_orbits(solve, flux):
    start = "(v + sin(2*t)/4)"  # the velocity at t = 0, where q E / m = -cos(2 t) / 2
    problem = line(
        field="none",
        flux=flux,
        species={"e": {"charge": -2, "mass": 4, "initial": WAVE}},
        external_field={"x": "cos(2*t)"},
        exact=f"(1 + 0.3*cos((x - {start}*t + (1 - cos(2*t))/8)/2)) * exp(-{start}^2/2)/sqrt(2*pi)",
    )
    assert solve(problem).summary["l2_error"] < 3e-4


@pytest.mark.parametrize("field", FIELDS)
def test_a_uniform_push_makes_amperes_plasma_ring_and_poissons_run_away(solve, field):
    rows = solve(line(field=field, initial=MAXWELLIAN, external_field={"x": 0.2})).diagnostics
    speed = 0.2 * (np.sin(rows["time"]) if field == "ampere" else rows["time"])
    assert rows["momentum_x"] == pytest.approx(LENGTH * speed, abs=1e-4)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("collisions", [None, {"tau": 0.5}])
def test_a_potential_and_the_plasmas_own_field_hold_a_boltzmann_equilibrium(
    solve, field, collisions
):
    # The plasma's own potential is 1.2 cos(x/2), and the two add up to -log(density).
    potential = "-log(1 + 0.3*cos(x/2)) - 1.2*cos(x/2)"
    problem = line(field=field, potential=potential, collisions=collisions, exact=WAVE)
    assert solve(problem).summary["l2_error"] < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("field", FIELDS)
def test_an_equilibrium_whose_field_is_no_product_is_approached_at_high_order(solve, field):
    density = "(1 + 0.3*cos(x/2)) * (1 + 0.4*sin(y/2))"
    own = "1.2*cos(x/2) + 1.6*sin(y/2) + 0.24*cos(x/2)*sin(y/2)"
    f = f"{density} * exp(-(vx^2 + vy^2)/2) / (2*pi)"
    problem = line(
        field=field,
        domain=box(2, 2, speed=5),
        potential=f"-log(1 + 0.3*cos(x/2)) - log(1 + 0.4*sin(y/2)) - ({own})",
        initial=f,
        time={"end": 0.5},
    )
    x, y = np.ix_(np.linspace(0.1, 12.5, 40), np.linspace(0.1, 12.5, 41))
    exact, errors = np.sin(x / 2) * (0.6 + 0.12 * np.sin(y / 2)), []
    for level in (3, 5):
        f = sgdg_mpi.load(solve(problem | {"grid": {"degree": 2, "level": level}}))
        errors.append(np.std(f.electric_field("x").evaluate(x=x, y=y) - exact))
    assert errors[1] < min(errors[0] / 2**4, 1e-3)


@pytest.mark.parametrize("field", FIELDS)
def test_the_total_energy_with_a_potential_is_conserved(solve, field):
    species = {"e": {"charge": -2, "mass": 3, "initial": WAVE}}
    rows = solve(line(field=field, species=species, potential="0.3*sin(x/2)")).diagnostics
    assert np.ptp(rows["potential_energy"]) > 0.1
    assert np.ptp(rows["total_energy"]) < 1e-3 * np.ptp(rows["potential_energy"])


# Species and currents


@pytest.mark.parametrize("field", FIELDS)
def test_species_with_the_same_charge_to_mass_ratio_act_as_one(solve, field):
    """Their charge densities add up to minus that of the one, so E changes its sign."""
    species = {
        "a": {"charge": -1, "mass": 1, "initial": f"{WAVE} / 4"},
        "b": {"charge": -3, "mass": 3, "initial": f"{WAVE} / 4"},
    }
    time, x = {"end": 2, "step": 0.0125}, np.linspace(0.1, 12, 9)
    one, two = (solve(line(field=field, time=time, **keys)) for keys in ({}, {"species": species}))
    for name in ("field_energy", "kinetic_energy"):
        assert two.diagnostics[name] == pytest.approx(one.diagnostics[name], rel=1e-10)
    fields = [sgdg_mpi.load(result).electric_field().evaluate(x=x) for result in (one, two)]
    assert fields[1] == pytest.approx(-fields[0], abs=1e-11)


@pytest.mark.parametrize("neutralize", [False, True])
def test_a_net_current_rings_at_the_plasma_frequency_unless_neutralized(solve, neutralize):
    species = {
        "electrons": {"charge": -1, "initial": "exp(-(v - 0.5)^2/2) / sqrt(2*pi)"},
        "ions": {
            "charge": 2,
            "mass": 4,
            "domain": {"v": {"range": [-3, 5]}},
            "initial": "exp(-2*v^2) / sqrt(2*pi)",
        },
    }
    rows = solve(line(species=species, neutralize_current=neutralize)).diagnostics
    frequency = np.sqrt(1 + 0.5 * 2**2 / 4)
    field = 0 if neutralize else 0.5 / frequency * np.sin(frequency * rows["time"])
    assert rows["field_energy"] == pytest.approx(LENGTH * field**2 / 2, rel=1e-4, abs=1e-20)
    assert drift(rows["momentum_x"]) < 1e-6


def test_gauss_error_is_the_distance_to_the_field_of_the_charge(solve):
    errors, x = [], np.linspace(0, LENGTH, 4001)
    for level in (2, 3):
        result = solve(line(grid={"degree": 3, "level": 8, "max_level": {"x": level, "v": 5}}))
        f = sgdg_mpi.load(result)
        density = f.density().evaluate(x=x)
        gauss = cumulative_trapezoid(density - density[:-1].mean(), x, initial=0)
        errors.append(result.diagnostics["gauss_error"][-1])
        distance = np.sqrt(LENGTH) * np.std(f.electric_field().evaluate(x=x) - gauss)
        assert errors[-1] == pytest.approx(distance, rel=0.3)
    assert errors[1] < errors[0] / 2**3
    assert solve(line(field="poisson")).diagnostics["gauss_error"].max() < 1e-13


# Conservation in nonlinear runs


@pytest.mark.parametrize("field", FIELDS)
def test_strong_landau_damping_with_the_upwind_flux_has_the_reference_energies(solve, field):
    grid = "grid={degree: 3, level: 7, max_level: {x: 3, v: 5}}"
    settings = [f"field={field}", "flux=upwind", "time.end=5", "output={diagnostics_every: 1}"]
    rows = solve(shipped("landau", grid, *settings)).diagnostics
    assert rows["field_energy"][[2, 5]] == pytest.approx([0.3760696, 0.1143148], rel=1e-3)
    assert (np.diff(rows["enstrophy"]) < 0).all()
    assert drift(rows["total_energy"]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("positions", "velocities"), [(1, 2), (1, 3), (2, 2), (2, 3), (3, 3)])
def test_a_sparse_grid_with_no_open_boundary_keeps_mass_and_never_gains_enstrophy(
    solve, positions, velocities
):
    speeds = " + ".join(f"(v{name} - 0.3)^2" for name in "xyz"[:velocities])
    problem = line(
        domain=box(positions, velocities, speed=4, boundary="periodic"),
        grid={"degree": 2, "level": 3},
        initial=f"(1 + 0.5*cos(({' + '.join('xyz'[:positions])})/2)) * exp(-({speeds})/2) / 6",
        time={"end": 0.2},
        output={"diagnostics_every": 0.05},
    )
    rows = solve(problem).diagnostics
    assert drift(rows["mass"]) < 1e-13
    assert (np.diff(rows["enstrophy"]) < 0).all()


def test_the_two_stream_instability_in_2d2v_saturates_and_keeps_its_invariants(solve):
    """So coarse a grid reaches the ends of the velocity axes, so they are closed."""
    settings = [f"domain.{v}.boundary=periodic" for v in ("vx", "vy")]
    settings += ["time.step=0.0625", "output={diagnostics_every: 1}"]
    grid = "grid={degree: 2, level: 4, max_level: {x: 2, y: 1}}"
    rows = solve(shipped("two_stream_2d2v", grid, "time.scheme=rk3", *settings))
    rows = rows.diagnostics
    energy = rows["field_energy"]
    assert energy.max() > 10 * energy[0]
    assert energy[-1] < 0.9 * energy.max()
    assert drift(rows["mass"]) < 1e-13
    assert drift(rows["total_energy"]) < 1e-5
    assert (np.diff(rows["enstrophy"]) < 0).all()


# Warnings and refusals


def test_a_distribution_that_is_cut_off_is_warned_of_by_species_and_axis(warnings_of):
    species = {
        "cold": {"charge": -1, "initial": "exp(-(vx^2 + vy^2)/2)"},
        "beam": {"initial": "exp(-(vx^2 + (vy + 3)^2)/2)"},
    }
    grid = {"degree": 2, "level": 7, "max_level": {"x": 0}}
    (message,) = warnings_of(line(domain=box(1, 2), grid=grid, species=species, time={"end": 0}))
    assert message.startswith("beam is")
    assert "widen the range of vy" in message


def test_particles_that_are_driven_to_the_cut_off_are_warned_of_once(warnings_of):
    problem = line(field="none", initial=MAXWELLIAN, external_field={"x": 3})
    assert warnings_of(problem | {"time": {"end": 0.5}}) == []
    (message,) = warnings_of(problem)
    assert "velocity cut-off" in message


@pytest.mark.parametrize("initial", ["exp(-50*v^2)", f"(1 + 0.1*cos(4*x)) * {MAXWELLIAN}"])
def test_a_start_that_the_grid_cannot_resolve_is_warned_of(warnings_of, initial):
    problem = line(initial=initial, time={"end": 0})
    (message,) = warnings_of(problem)
    assert "of initial, so it is poorly resolved" in message
    assert warnings_of(problem | {"grid": {"degree": 3, "level": 10}}) == []


def test_filaments_that_reach_the_finest_levels_are_warned_of(warnings_of):
    assert warnings_of(line(field="none")) == []
    messages = warnings_of(line(field="none", time={"end": 25}))
    assert sum("poorly resolved along v" in message for message in messages) == 1


@pytest.mark.parametrize(
    "name",
    [
        *("landau", "two_stream", "relaxation_1d1v", "landau_linear", "two_stream_linear"),
        *("bump_on_tail", "ion_acoustic"),
    ],
)
def test_a_shipped_input_starts_without_warnings(warnings_of, name):
    assert warnings_of(shipped(name, "time.end=0")) == []


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"domain": box(2, 1), "initial": 1}, "each position needs its velocity"),
        ({"domain": box(2, 2), "initial": 1, "flux": "upwind"}, "use lax-friedrichs"),
        ({"field": "poisson", "neutralize_current": True}, "needs field: ampere"),
        ({"domain": box(1, 1) | {"x": {"range": [0, 1], "boundary": "zero"}}}, "must be periodic"),
        ({"domain": box(1, 1, boundary="inflow"), "initial": 1, "inflow": 1}, "cannot be `inflow`"),
        ({"external_field": {"y": 1}}, "needs the axes vx and vy"),
        ({"potential": "x*v"}, "potential"),
        ({"species": {"e": {"mass": 0, "initial": WAVE}}}, "species.e.mass"),
    ],
)
def test_a_combination_that_is_not_supported_is_refused_with_the_reason(solve, keys, reason):
    with pytest.raises(sgdg_mpi.InputError, match=reason):
        solve(line(grid={"degree": 2, "level": 2}, **keys))

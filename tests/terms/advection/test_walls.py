"""Mirrors, emitters and electrodes in a run, and what is counted at them."""

import numpy as np
import pytest
from scipy import integrate
from small_runs import assert_same_run
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, adaptive, full, plasma, plasma_in, timed
from walled_runs import COLLECTOR, CORNER, EARTHED

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
each_scheme = pytest.mark.parametrize("scheme", ["rk3", "split"])


def walled(problem, **keys):
    return problem | {"domain": problem["domain"] | {"x": problem["domain"]["x"] | keys}}


@pytest.mark.slow
@each_scheme
def test_two_pairs_of_mirrors_give_a_quarter_of_the_periodic_problem(scheme, tmp_path):
    initial = f"(1 + cos(x/2)*cos(y)/3 + vx*sin(x)*cos(y/2)/4 + vy*sin(y)/5) * {MAXWELLIAN_2V}"
    whole = plasma_in("x y vx vy", initial, 0.1, full(2, x=2, y=2, vx=2, vy=1), field="none")
    whole = timed(whole, scheme=scheme, step=0.02)
    walls = {"range": [0, "2*pi"], "boundary": "reflecting"}
    quarter = whole | {"domain": whole["domain"] | {"x": walls, "y": walls}}
    quarter["grid"] = full(2, x=1, y=1, vx=2, vy=1)
    points = dict(zip(whole["domain"], 6 * np.random.default_rng(0).random((4, 500)), strict=True))
    with pytest.warns(sgdg_mpi.TrustWarning):  # of the coarse grid's cut-off
        runs = [sgdg_mpi.run(p, output=tmp_path / str(i)) for i, p in enumerate((whole, quarter))]
    assert np.ptp([sgdg_mpi.load(run).evaluate(**points) for run in runs], axis=0).max() < 1e-14


@pytest.mark.slow
@each_scheme
def test_a_beam_comes_back_from_a_mirror_on_an_adaptive_grid_with_all_its_mass(scheme, tmp_path):
    def beam(x, v):
        return f"exp(-4*({x} - 2)^2 - 8*({v} - 2)^2)"

    exact = beam("x - v*t", "v") + " + " + beam("8 - x + v*t", "-v")
    problem = plasma(exact, 1.5, adaptive(1e-2, 5), 4, 4, "reflecting", field="none", exact=exact)
    result = sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path)
    rows = result.diagnostics
    assert result.summary["l2_error"] < 0.02 * rows["enstrophy"][0] ** 0.5
    assert rows["momentum_x"][-1] < -0.8 * rows["momentum_x"][0]
    assert abs(rows["mass"][-1] / rows["mass"][0] - 1) < 1e-13
    assert rows["boundary_loss"][-1] == 0


@pytest.mark.slow
@each_scheme
def test_what_both_walls_emit_arrives_and_is_counted(scheme, tmp_path):
    exact = "(2 + sin(x - v*t)) * exp(-(v - 0.5)^2)"
    keys = {"field": "none", "exact": exact, "inflow": exact, "output": {"diagnostics_every": 0.5}}
    problem = plasma(exact, 1, full(x=3, v=4), 3, 5, "inflow", **keys)
    result = sgdg_mpi.run(timed(problem, scheme=scheme, max_step=0.005), output=tmp_path)
    rows = result.diagnostics
    assert result.summary["l2_error"] < 1e-3 * rows["enstrophy"][-1] ** 0.5
    assert np.ptp(rows["mass"] + rows["boundary_loss"]) < 1e-12
    v = np.linspace(-5, 5, 2001)
    for side, x, normal in [("lower", 0, -1), ("upper", 3, 1)]:
        flux = normal * v * (2 + np.sin(x - v * rows["time"][:, None])) * np.exp(-((v - 0.5) ** 2))
        for name, weight in [("particle", 1), ("energy", v**2 / 2)]:
            right = integrate.trapezoid(weight * flux, v)
            np.testing.assert_allclose(rows[f"{name}_flux_x_{side}"], right, atol=4e-3)


@each_scheme
def test_a_voltage_that_changes_accelerates_a_test_particle_as_it_should(scheme, tmp_path):
    problem = plasma(f"1e-9*exp(-x^2) * {MAXWELLIAN}", 1, full(x=3, v=4), field="poisson")
    walls = [EARTHED, {"potential": "-24 * (sin(2*t) + (t > 0.3))"}]
    problem = walled(problem, range=[-12, 12], boundary="zero", electric=walls)
    rows = sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path).diagnostics
    speed = rows["momentum_x"][-1] / rows["mass"][-1]
    assert speed == pytest.approx((1 - np.cos(2)) / 2 + 0.7, rel=1e-5 if scheme == "rk3" else 2e-3)
    assert rows["voltage_x"][-1] == pytest.approx(-24 * (np.sin(2) + 1), rel=1e-12)


@pytest.mark.slow
@each_scheme
def test_a_floating_wall_holds_the_charge_that_it_has_collected(scheme, tmp_path):
    problem = plasma(MAXWELLIAN, 0.5, full(x=5, v=4), 3, 9, field="poisson", permittivity=2)
    problem = walled(problem, boundary=["zero", "reflecting"], electric=["floating", EARTHED])
    result = sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path)
    assert result.diagnostics["boundary_loss"][-1] > 0.15
    # So the other wall faces as much charge as at the start.
    assert 2 * sgdg_mpi.load(result).electric_field().evaluate(x=3) == pytest.approx(3, rel=1e-5)


@each_scheme
def test_each_species_has_its_own_source_and_reaction(scheme, tmp_path):
    rate = "(cos(x/2) - v^2/20)"
    species = {
        "a": {"initial": MAXWELLIAN, "reaction": "-t"},
        "b": {"initial": 0, "source": f"t * {MAXWELLIAN}"},
        "c": {"initial": MAXWELLIAN, "reaction": rate},
    }
    problem = plasma(None, 1, full(x=3, v=4), field="none", species=species, reaction=-1)
    result = sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path)
    masses = [result.diagnostics[f"mass_{name}"][-1] / (4 * np.pi) for name in "ab"]
    assert masses == pytest.approx([np.exp(-0.5), np.exp(-1)], rel=2e-4)
    x, v = np.ix_(np.linspace(0.1, 12, 20), np.linspace(-3.1, 3, 20))
    gained = 2 * (np.sin(x / 2) - np.sin((x - v) / 2)) / v - v**2 / 20
    right = np.exp(gained - v**2 / 2) / np.sqrt(2 * np.pi)
    assert abs(sgdg_mpi.load(result).species["c"].evaluate(x=x, v=v) - right).max() < 1e-3


@pytest.mark.slow
def test_nothing_diffuses_through_a_mirror(tmp_path):
    exact = "exp(-t) * cos(x)"
    problem = plasma(exact, 0.2, full(x=4, v=0), "pi/2", 1e-9, ["reflecting", "zero"], exact=exact)
    problem |= {"field": "none", "diffusion": {"x": 1}}
    with pytest.warns(sgdg_mpi.TrustWarning, match="cut-off"):
        result = sgdg_mpi.run(timed(problem, scheme="rk3"), output=tmp_path)
    assert result.summary["l2_error"] < 1e-4 * result.diagnostics["enstrophy"][-1] ** 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@each_scheme
def test_with_collisions_and_a_magnetic_field_the_mass_is_accounted_for(scheme, tmp_path):
    problem = timed(CORNER, scheme=scheme) | {"collisions": {"kind": "bgk", "tau": 0.05}}
    rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert abs(rows["boundary_loss"][-1]) > 1e-4
    assert np.ptp(rows["mass"] + rows["boundary_loss"]) < 1e-14


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@each_scheme
def test_resuming_is_bit_for_bit(scheme, tmp_path):
    problem = timed(COLLECTOR, scheme=scheme) | {"grid": adaptive(1e-2, 4)}
    whole = sgdg_mpi.run(problem, output=tmp_path / "whole")
    sgdg_mpi.run(problem, output=tmp_path / "parts", callback=lambda row: row["time"] > 0.05)
    sgdg_mpi.run(problem, output=tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "parts", whole.directory)


def test_an_imbalance_that_a_source_makes_is_warned_of(tmp_path):
    keys = {"field": "poisson", "background": -1, "source": MAXWELLIAN}
    with pytest.warns(sgdg_mpi.TrustWarning, match="Gauss's law needs 0, so a uniform charge"):
        sgdg_mpi.run(plasma(MAXWELLIAN, 0.1, full(x=1, v=4), **keys), output=tmp_path)


BOX = plasma(MAXWELLIAN, 1, full(x=1, v=3), field="poisson")
CLOSED = walled(BOX, boundary="reflecting", electric={"field": 0}) | {"background": -1}


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (walled(BOX, boundary="zero"), "x.electric: is missing: field: poisson needs"),
        (walled(BOX, electric=EARTHED), "x.electric: is for walls, and x is periodic"),
        (
            walled(BOX, boundary=["periodic", "zero"]),
            "must be periodic at both ends, or at neither",
        ),
        (walled(BOX, boundary=["zero"] * 3), "must have two ends"),
        (CLOSED | {"field": "ampere"}, "periodic for field: ampere: between walls use field: pois"),
        (CLOSED | {"field": "none"}, "x.electric: makes no field"),
        (walled(CLOSED, electric={"potental": 0}), 'did you mean "potential"'),
        (walled(CLOSED, electric={"potential": 0, "field": 0}), "takes just one condition"),
        (walled(CLOSED, electric={"potential": "x"}), 'lower.potential: unknown name "x"'),
        (walled(CLOSED, boundary="zero"), "particles cross a wall whose field is given"),
        (CLOSED | {"background": None}, "mean charge density is 1, and by Gauss's law the walls'"),
        (walled(CLOSED, electric=[{"field": "t"}, {"field": 0}]), "fields at t = 0.0167 need"),
        (BOX | {"background": "1 + cos(x/2)"}, "background: the mean charge density is 2"),
        (BOX | {"background": "t"}, 'background: unknown name "t"'),
        (CLOSED | {"domain": CLOSED["domain"] | {"v": {"range": [-6, 7]}}}, "must be symmetric"),
        (walled(CORNER, electric="floating"), "would touch a conducting wall of y"),
        (COLLECTOR | {"diffusion": {"x": 1}}, "cannot count the charge that diffuses"),
        (COLLECTOR | {"source": 1}, "give each its own, as species.NAME.source"),
        (walled(COLLECTOR, boundary="zero"), "species.e.inflow: is not used"),
    ],
)
def test_what_cannot_hold_is_refused_with_its_reason(problem, message, tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.run(problem, output=tmp_path / "run")
    assert not (tmp_path / "run").exists()

"""Gauss's law holds with every term, and in any units."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from small_runs import assert_same_run, saved

import sgdg_mpi
from sgdg_mpi import Flow, InputError, Reaction, Source

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"
PLASMA = {
    "model": "vlasov",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-8, 8]}},
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    "initial": MAXWELLIAN,
    "time": {"end": 2},
}
SI = {
    "model": "vlasov",
    "constants": {
        "e": 1.602e-19,
        "me": 9.109e-31,
        "eps0": 8.854e-12,
        "n0": 1e17,
        "vt": "sqrt(10*e/me)",
        "wp": "sqrt(n0*e^2/(eps0*me))",
        "k": "0.5*wp/vt",
    },
    "domain": {"x": {"range": [0, "2*pi/k"]}, "v": {"range": ["-6*vt", "6*vt"]}},
    "species": {
        "electrons": {
            "charge": "-e",
            "mass": "me",
            "initial": "n0*(1 + 0.001*cos(k*x)) * exp(-v^2/(2*vt^2)) / (vt*sqrt(2*pi))",
        }
    },
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    "time": {"end": "25/wp"},
    "output": {"diagnostics_every": "0.05/wp"},
}


def test_a_source_of_charge_makes_its_field(tmp_path):
    """The values are those of a split-step Fourier solver on 16 x 128 points."""
    keys = {"source": f"0.01*(1 + cos(x/2)) * {MAXWELLIAN}", "time": {"end": 10}}
    result = sgdg_mpi.run(PLASMA | keys, output=tmp_path)
    assert result.diagnostics["field_energy"][-1] == pytest.approx(4.1589e-4, rel=1e-3)
    assert sgdg_mpi.load(result).electric_field("x").evaluate(x=np.pi) == pytest.approx(
        0.011506, rel=1e-3
    )


@pytest.mark.parametrize(
    "term",
    [Reaction("0.1*cos(x/2)"), Source(f"0.1*t*cos(x/2) * {MAXWELLIAN}"), Flow("x", "sin(x/2)/5")],
)
def test_the_field_is_the_integral_of_the_charge_whatever_moves_that(tmp_path, term):
    f = sgdg_mpi.load(sgdg_mpi.run(PLASMA, extra_terms=[term], output=tmp_path))
    x = np.linspace(0, 4 * np.pi, 2001)
    density = f.density().evaluate(x=x)
    field = cumulative_trapezoid(density - density[1:].mean(), x, initial=0)
    assert abs(field).max() > 0.02
    assert f.electric_field("x").evaluate(x=x) == pytest.approx(field - field[1:].mean(), abs=2e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*mean current")
def test_beside_a_source_ampere_s_law_still_drives_the_transverse_and_the_mean_field(tmp_path):
    domain = {name: {"range": [0, "4*pi"]} for name in "xy"}
    domain |= {name: {"range": [-7, 7]} for name in ("vx", "vy")}
    maxwellian = "exp(-(vx^2 + vy^2)/2) / (2*pi)"
    problem = PLASMA | {"domain": domain, "time": {"end": 0.3}, "grid": {"degree": 3, "level": 4}}
    problem["initial"] = f"(1 + 0.01*vx*(1 + cos(y/2))) * {maxwellian}"
    x, y = np.meshgrid(*[np.linspace(0, 12, 7)] * 2)
    plain, sourced = (
        sgdg_mpi.load(sgdg_mpi.run(problem, extra_terms=terms, output=tmp_path / name))
        for name, terms in [("plain", []), ("sourced", [Source(f"1e-3*cos(y/2) * {maxwellian}")])]
    )
    expected = plain.electric_field("x").evaluate(x=x, y=y)
    assert abs(expected).max() > 5e-3
    assert sourced.electric_field("x").evaluate(x=x, y=y) == pytest.approx(expected, abs=2e-5)
    assert sourced.electric_field("y").evaluate(x=x, y=y) == pytest.approx(
        6e-4 * np.sin(y / 2), abs=3e-5
    )


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_a_sourced_field_resumes_bit_for_bit_and_on_two_ranks(tmp_path, mpirun):
    problem = PLASMA | {"source": f"0.1*(1 + v)*cos(x/2)^2 * {MAXWELLIAN}", "time": {"end": 0.4}}
    problem["grid"] = {"degree": 2, "level": 5, "adapt": {"tolerance": 1e-3, "every": 3}}
    problem["output"] = {"snapshot_every": 0.2}
    whole = sgdg_mpi.run(problem, output=tmp_path / "whole")
    assert whole.diagnostics["gauss_error"].max() < 1e-14
    sgdg_mpi.run(problem, output=tmp_path / "rest", resume=tmp_path / "whole/snapshots/000001.h5")
    assert_same_run(tmp_path / "rest", tmp_path / "whole")
    mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "two")
    assert_same_run(tmp_path / "two", tmp_path / "whole", 1e-11)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("field", ["ampere", "poisson"])
def test_landau_damping_in_si_units(tmp_path, field):
    keys = {"permittivity": "eps0", "field": field}
    rows = sgdg_mpi.run(SI | keys, output=tmp_path).diagnostics
    time, energy = rows["time"] * 25 / rows["time"][-1], rows["field_energy"]
    peaks = 1 + np.flatnonzero((energy[1:-1] > energy[:-2]) & (energy[1:-1] > energy[2:]))[1:]
    assert np.polyfit(time[peaks], np.log(energy[peaks]) / 2, 1)[0] == pytest.approx(-0.1534, 0.005)
    assert np.ptp(rows["total_energy"]) < 1e-3 * energy[0]


def test_si_units_without_their_permittivity_are_warned_of(tmp_path):
    with pytest.warns(sgdg_mpi.TrustWarning, match="field cannot matter.*permittivity"):
        sgdg_mpi.run(SI | {"time": {"end": 0}}, output=tmp_path)


def test_the_permittivity_needs_a_field_and_may_not_change_on_resuming(tmp_path):
    problem = PLASMA | {"time": {"end": 0}}
    sgdg_mpi.run(problem, output=tmp_path)
    sgdg_mpi.run(problem | {"permittivity": 1}, output=tmp_path, resume=True)
    with pytest.raises(InputError, match="permittivity: differs"):
        sgdg_mpi.run(problem | {"permittivity": 2}, output=tmp_path, resume=True)
    with pytest.raises(InputError, match="permittivity: needs field: poisson"):
        sgdg_mpi.run(problem | {"permittivity": 2, "model": "transport"}, output=tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_gauss_s_law_holds_while_a_local_source_makes_the_grid_grow(tmp_path):
    problem = PLASMA | {"source": f"t * exp(-4*(x - 5)^2) * {MAXWELLIAN}", "time": {"end": 1}}
    problem["grid"] = {"degree": 2, "level": 6, "adapt": {"tolerance": 1e-3, "every": 3}}
    rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert rows["dofs"][-1] > 3 * rows["dofs"][0]
    assert rows["gauss_error"][-1] < 1e-13

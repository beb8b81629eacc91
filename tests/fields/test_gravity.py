"""Self-gravity, against linear theory, a spectral solver and exact equilibria."""

import numpy as np
import pytest
from closure_runs import JEANS
from small_runs import saved

import sgdg_mpi
from sgdg_mpi.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::sgdg_mpi.TrustWarning")
MIRRORS = {"range": [-12, 12], "boundary": "reflecting", "electric": {"potential": 0}}


@pytest.mark.parametrize("scheme", ["split", "rk3", "rk4"])
def test_a_collapse_has_the_energies_of_a_spectral_solver(scheme, tmp_path):
    rows = sgdg_mpi.run(JEANS | {"time": {"end": 2, "scheme": scheme}}, output=tmp_path).diagnostics
    assert rows["field_energy"][-1] == pytest.approx(-0.8788877, rel=1e-3)
    assert rows["kinetic_energy"][-1] == pytest.approx(7.036409, rel=1e-3)
    assert np.ptp(rows["total_energy"]) < 1e-4 * rows["total_energy"][0]


def test_species_of_any_mass_and_charge_share_jeans_rate(tmp_path):
    """Together they have the mass density 1 / (4 pi), and each has the thermal speed 1."""
    ripple = "(1 + 1e-8*cos(x/2)) / (4*pi)"
    species = {
        "light": {"mass": 0.5, "charge": -1, "initial": f"maxwellian({ripple}, 0.5)"},
        "heavy": {"mass": 5, "charge": 0, "initial": f"maxwellian({ripple} / 10, 5)"},
    }
    keys = JEANS | {"initial": None, "species": species, "gravitational_constant": None}
    result = sgdg_mpi.run(keys | {"time": {"end": 16, "scheme": "split"}}, output=tmp_path)
    assert sgdg_mpi.fit(result, 10, 16).rate == pytest.approx(0.687202, rel=3e-3)


@pytest.mark.parametrize("pull", [0, 0.5])
def test_an_isothermal_sheet_holds_still(pull, tmp_path):
    """The potential is -2 log sech(x / sqrt(2)), of which a given potential makes a part."""
    sheet = f"maxwellian({1 - pull} * sech(x/sqrt(2))^2, 1)"
    keys = JEANS | {"domain": JEANS["domain"] | {"x": MIRRORS}, "initial": sheet, "exact": sheet}
    keys |= {"potential": f"{2 * pull} * log(cosh(x/sqrt(2)))"}
    keys["grid"] = {"degree": 3, "level": 5, "kind": "full"}
    first, last = (
        sgdg_mpi.run(keys | {"time": {"end": end, "scheme": "split"}}, output=tmp_path / str(end))
        for end in (0, 10)
    )
    assert last.summary["l2_error"] < 3 * first.summary["l2_error"] < 1e-3


def test_the_opening_lines_and_the_warnings_speak_of_mass(tmp_path, capsys):
    keys = JEANS | {"gravitational_constant": "1e-8/(4*pi)", "time": {"end": 0}}
    assert main([str(saved(keys, tmp_path)), "--output", str(tmp_path / "run")]) == 0
    printed = "".join(capsys.readouterr()).replace(str(tmp_path), "")
    assert "mean mass density 1, Jeans frequency 0.0001, Jeans length 6.283e+04" in printed
    assert "the Jeans length is 5e+03 times the box" in printed
    assert "charge" not in printed and "Debye" not in printed

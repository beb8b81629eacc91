"""Transport in its own field, against exact solutions and an independent spectral solver."""

import math

import numpy as np
import pytest
from closure_runs import GAP, SHEAR
from scipy.optimize import brentq

import sgdg_mpi
from drivers.validation.trials.spectral_flow import final_state

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
SIDE = {"range": [0, 2 * math.pi]}
EARTHED = {"range": [0, "pi"], "boundary": "zero", "electric": {"potential": 0}}


def test_kelvin_helmholtz_has_the_wave_of_a_spectral_solver(tmp_path):
    keys = SHEAR | {"output": {"integrals": {"wave": "cos(x/2)"}}}
    rows = sgdg_mpi.run(keys, output=tmp_path).diagnostics
    assert rows["wave"][-1] == pytest.approx(6.815115, rel=1e-3)
    np.testing.assert_allclose(rows["field_energy"], 19.75697, rtol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"grid": {"degree": 1, "level": 3}},
        {"grid": {"degree": 2, "level": 2, "patches": {"x": 3}}},
        {"grid": {"degree": 3, "level": 4, "adapt": {"tolerance": 0.05}}},
        {"grid": {"degree": 2, "level": 3}, "domain": {"x": EARTHED, "y": SIDE}, "screening": 1},
    ],
)
@pytest.mark.slow
@pytest.mark.exhaustive_cases("change0", "change1", "change3")
def test_rough_vortices_keep_their_mass_and_never_gain_enstrophy(change, tmp_path):
    initial = "5 + ((x - 2)^2 + (y - 2)^2 < 1) - 2*(abs(x - y) < 0.3)"
    keys = SHEAR | {"initial": initial, "time": {"end": 2}, "output": {"diagnostics_every": 0.1}}
    rows = sgdg_mpi.run(keys | change, output=tmp_path).diagnostics
    assert np.ptp(rows["mass"]) < 1e-13 * rows["mass"][0]
    assert (np.diff(rows["enstrophy"]) < 0).all()


@pytest.mark.parametrize("degree", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("has_walls", [False, True])
def test_a_steady_vortex_converges_at_the_order_of_the_degree(degree, has_walls, tmp_path):
    """Any sum of modes of one |k| is steady. Without walls a uniform flow carries it along."""
    keys = SHEAR | {"time": {"end": 0.5, "scheme": "rk4"}, "output": {}}
    if has_walls:
        exact = "sin(x)*sin(2*y) + sin(2*x)*sin(y)/2"
        keys["domain"] = {"x": EARTHED, "y": EARTHED}
    else:
        exact = "sin(x - t)*sin(y) + cos(x - t + y)/2"
        keys |= {"domain": {"x": SIDE, "y": SIDE}, "velocity": {"x": "1 + E_y", "y": "-E_x"}}
    keys |= {"initial": exact, "exact": exact}
    coarse, fine = (
        sgdg_mpi.run(keys | {"grid": {"degree": degree, "level": n}}, output=tmp_path / str(n))
        for n in (4, 6)
    )
    assert math.log(coarse.summary["l2_error"] / fine.summary["l2_error"], 4) > degree


BLOBS = "1 + exp(cos(x) + sin(y) - 1) - cos(x + y)/3"


@pytest.mark.parametrize(
    "keys",
    [
        {"velocity": {"x": "E_y", "y": "-E_x"}, "screening": 0.5, "permittivity": 0.25},
        {
            "velocity": {"x": "-E_x/3", "y": "-E_y/3"},
            "diffusion": {"x": 0.2, "y": 0.2},
            "screening": 1,
        },
        {"velocity": {"x": "(E_y + E_x/3) * (1 + cos(y - t)/2) + 0.3", "y": "-E_x"}},
        {"velocity": {"x": "cos(t) * E_y", "y": "-E_x * cos(t)"}},
        pytest.param(
            {
                "domain": {"x": SIDE, "y": SIDE, "height": SIDE},
                "velocity": {"x": "E_y", "y": "E_height - E_x", "height": "-E_y"},
                "initial": "cos(x)*sin(height) + cos(y + height)/2 + sin(x)",
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=["Hasegawa-Mima", "Keller-Segel", "varying mobility", "timed mobility", "three axes"],
)
@pytest.mark.exhaustive_cases("three axes")
def test_a_flow_agrees_with_a_spectral_solver(keys, tmp_path):
    keys = SHEAR | {"domain": {"x": SIDE, "y": SIDE}, "initial": BLOBS} | keys
    keys |= {"grid": {"degree": 3, "level": 5}, "time": {"end": 0.5, "scheme": "rk4"}}
    points, right = final_state(keys, count=32, step=0.02)
    _, first = final_state(keys | {"time": {"end": 1e-9}}, count=32, step=1)
    error = sgdg_mpi.load(sgdg_mpi.run(keys, output=tmp_path)).evaluate(**points) - right
    assert np.linalg.norm(error) < 5e-3 * np.linalg.norm(right - first)


def test_hasegawa_mima_conserves_the_energy_of_field_and_electrons(tmp_path):
    keys = SHEAR | {"domain": {"x": SIDE, "y": SIDE}, "initial": BLOBS, "screening": 1}
    keys["grid"] = {"degree": 3, "level": 5}
    rows = sgdg_mpi.run(keys | {"time": {"end": 4}}, output=tmp_path).diagnostics
    assert np.ptp(rows["total_energy"]) < 1e-2 * np.ptp(rows["field_energy"])


@pytest.mark.parametrize("mirrored", [False, True])
def test_charge_that_is_injected_into_a_gap_reaches_the_exact_steady_state(mirrored, tmp_path):
    """With the flux J = u E and E' = u, E^2 = J^2 + 2 J x, and the voltage fixes J."""
    flux = brentq(lambda j: ((j * j + 2 * j) ** 1.5 - j**3) / (3 * j) - 1, 0.1, 2)
    x = GAP["domain"]["x"] | {"electric": GAP["domain"]["x"]["electric"][:: -1 if mirrored else 1]}
    result = sgdg_mpi.run(GAP | {"domain": {"x": x}}, output=tmp_path)
    depth = np.linspace(0.1, 1, 7)
    found = sgdg_mpi.load(result).evaluate(x=1 - depth if mirrored else depth)
    np.testing.assert_allclose(found, flux / np.sqrt(flux**2 + 2 * flux * depth), rtol=1e-3)
    rows = result.diagnostics
    assert abs(rows["mass"] + rows["boundary_loss"]).max() < 1e-12


@pytest.mark.exhaustive
def test_drift_and_diffusion_between_closed_walls_settle_at_the_exact_layer(tmp_path):
    """u = 2 sec(x)^2 has E = 2 tan(x), and u E = u'."""
    x = {"range": [-1, 1], "boundary": "reflecting", "electric": {"potential": 0}}
    keys = GAP | {"domain": {"x": x}, "inflow": None, "diffusion": {"x": 1}, "time": {"end": 4}}
    keys |= {"initial": "2*tan(1)", "exact": "2/cos(x)^2", "grid": {"degree": 3, "level": 4}}
    result = sgdg_mpi.run(keys, output=tmp_path)
    assert result.summary["l2_error"] < 1e-3
    potential = sgdg_mpi.load(result).potential().evaluate(x=0)
    assert potential == pytest.approx(-2 * math.log(math.cos(1)), rel=1e-4)


def test_a_source_fills_an_empty_box_in_steps_that_follow_its_field(tmp_path):
    """A uniform charge between earthed walls obeys u' = 1 - u^2."""
    x = {"range": [-1, 1], "boundary": "zero", "electric": {"potential": 0}}
    keys = GAP | {"domain": {"x": x}, "inflow": None, "source": 1, "exact": "tanh(t)"}
    keys |= {"time": {"end": 1.5}, "output": {"diagnostics_every": 1.5}}
    assert sgdg_mpi.run(keys, output=tmp_path).summary["l2_error"] < 1e-3


@pytest.mark.slow
def test_a_drift_into_a_closed_wall_piles_up_and_stays_finite(tmp_path):
    x = {"range": [-1, 1], "boundary": "reflecting", "electric": {"potential": 0}}
    keys = GAP | {"domain": {"x": x}, "inflow": None, "initial": 1, "time": {"end": 3}}
    keys["grid"] = {"degree": 2, "level": 6}
    result = sgdg_mpi.run(keys, output=tmp_path)
    assert sgdg_mpi.load(result).evaluate(x=0.1) == pytest.approx(1 / 4, rel=1e-2)
    assert np.ptp(result.diagnostics["mass"]) < 1e-12

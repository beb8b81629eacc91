"""Whole runs whose data have a local drift and temperature."""

import numpy as np
import pytest

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")  # the grids are coarse

T = "(1 + 0.2*cos(x)*cos(y))"
MAXWELLIAN = f"exp(-(vx^2 + vy^2)/(2*{T})) / (2*pi*{T})"
AREA = 4 * np.pi**2


def domain(positions="xy", speed=16):
    return {name: {"range": [0, "2*pi"]} for name in positions} | {
        f"v{name}": {"range": [-speed, speed]} for name in positions
    }


def function(x, y, vx, vy):
    temperature = 1 + 0.2 * np.cos(x) * np.cos(y)
    return np.exp(-(vx**2 + vy**2) / (2 * temperature)) / (2 * np.pi * temperature)


@pytest.fixture
def run(tmp_path):
    def solve(model="vlasov", level=2, end=0, **keys):
        problem = {"model": model, "domain": domain(), "time": {"end": end}, **keys}
        problem |= {"field": "none"} if model == "vlasov" else {}
        return sgdg_mpi.run(
            problem | {"grid": {"degree": 2, "level": level}}, output=tmp_path / "r"
        )

    return solve


@pytest.mark.slow
@pytest.mark.parametrize("initial", [MAXWELLIAN, function], ids=["formula", "function"])
def test_initial_data_have_their_mass_and_energy(run, initial):
    columns = run(initial=initial, level=6).diagnostics
    assert columns["mass"][0] == pytest.approx(AREA, rel=1e-8)
    assert columns["kinetic_energy"][0] == pytest.approx(AREA, rel=1e-8)


@pytest.mark.exhaustive
def test_initial_data_in_six_dimensions_have_their_mass_momentum_and_energy(run):
    temperature = "(1 + 0.2*cos(x)*cos(y)*cos(z))"
    square = "(vx - 0.5*cos(y))^2 + (vy - 0.5*sin(z))^2 + (vz - 0.5*sin(x))^2"
    initial = f"(1 + 0.4*cos(y)) * exp(-({square})/(2*{temperature})) / (2*pi*{temperature})^1.5"
    columns = run(initial=initial, domain=domain("xyz", 10)).diagnostics
    found = [
        columns[name][0] / (2 * np.pi) ** 3 for name in ("mass", "momentum_x", "kinetic_energy")
    ]
    assert found == pytest.approx([1, 0.1, 1.5 + 3 / 16], rel=1e-8)


def test_a_moving_source_adds_its_mass(run):
    source = MAXWELLIAN.replace("cos(x)", "cos(x - t)")
    result = run("transport", end=0.1, velocity={"x": 1}, initial=0, source=source)
    assert result.diagnostics["mass"][-1] == pytest.approx(0.1 * AREA, rel=1e-8)


@pytest.mark.slow
def test_an_inflow_brings_its_mass(run):
    """The run is so short that what enters has next to no trace at the far end."""
    box = domain() | {"z": {"range": [0, 1], "boundary": "inflow"}}
    inflow = f"(z < 0.5)*{MAXWELLIAN}"
    result = run("transport", end=1e-9, domain=box, velocity={"z": 1}, initial=0, inflow=inflow)
    assert result.diagnostics["mass"][-1] == pytest.approx(1e-9 * AREA, rel=1e-6, abs=0)


def test_the_error_against_an_exact_solution_has_its_closed_form(run):
    """From nothing, the error is the norm. The square's integral over v is 1/(4 pi T)."""
    result = run("transport", velocity={"x": 1}, initial=0, exact=MAXWELLIAN)
    c = np.cos(np.arange(32) * np.pi / 16)
    square = AREA * np.mean(1 / (4 * np.pi * (1 + 0.2 * np.outer(c, c))))
    assert result.summary["l2_error"] == pytest.approx(np.sqrt(square), rel=1e-8)

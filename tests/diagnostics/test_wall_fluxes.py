"""The fluxes through the walls hold every term, and integrate to what the box has lost."""

import numpy as np
import pytest
from scipy import integrate
from small_runs import assert_same_run
from split_runs import full, plasma, run, timed

from sgdg_mpi import Flow

HEAT = plasma(
    "sin(pi*x) * exp(-50*v^2) * 10/sqrt(2*pi)", 0.2, {"degree": 2, "level": 5}, 1, 0.6, "zero",
    field="none", diffusion={"x": 0.5}, output={"diagnostics_every": 0.05},
)  # fmt: skip


@pytest.mark.parametrize("scheme", ["rk3", "rk4", "split"])
def test_the_flux_of_the_heat_equation_is_its_slope_at_the_wall(tmp_path, scheme):
    rows = run(timed(HEAT, scheme=scheme), tmp_path).diagnostics
    right = np.pi / 2 * np.exp(-(np.pi**2) * rows["time"] / 2)
    for side in ("lower", "upper"):
        assert rows[f"particle_flux_x_{side}"] == pytest.approx(right, rel=3e-3)
        assert rows[f"energy_flux_x_{side}"] == pytest.approx(right * 0.1**2 / 2, rel=3e-3)


def test_the_fluxes_of_split_steps_resume_bit_for_bit(tmp_path):
    problem = timed(HEAT, end=0.01) | {
        "output": {"diagnostics_every": 2e-3, "snapshot_every": 4e-3}
    }
    whole = run(problem, tmp_path / "whole")
    run(problem, tmp_path / "rest", resume=whole.directory / "snapshots/000001.h5")
    assert_same_run(tmp_path / "rest", whole.directory)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "terms"), [("rk3", []), ("rk4", [Flow("x", "x/2 - 0.7")]), ("split", [])]
)
def test_the_fluxes_integrate_to_the_loss_of_mass_and_of_energy(tmp_path, scheme, terms):
    keys = {"field": "none", "inflow": "(1 + sin(9*t)) * exp(-v^2)"}
    keys |= {"diffusion": {"x": "where(x < 0.7, 0.1, 0.4) * (1 + v^2/9)"}}
    problem = plasma("x/2 * exp(-v^2)", 0.1, full(2, x=2, v=2), 2, 3, ["zero", "inflow"], **keys)
    problem["output"] = {"diagnostics_every": 0.005}
    rows = run(timed(problem, scheme=scheme, step=0.005), tmp_path, extra_terms=terms).diagnostics
    for name, column in [("particle", "mass"), ("energy", "kinetic_energy")]:
        flux = rows[f"{name}_flux_x_lower"] + rows[f"{name}_flux_x_upper"]
        if scheme == "split":  # the means over each step
            total = 0.005 * flux[1:].sum()
        else:
            total = integrate.simpson(flux, x=rows["time"])
        assert total == pytest.approx(rows[column][0] - rows[column][-1], rel=5e-4)


@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_each_wall_has_its_own_steady_flux(tmp_path, scheme):
    """The particles are so slow that they only diffuse, through resistances in series."""
    keys = {"field": "none", "inflow": "1e6*(3 - x)", "diffusion": {"x": "where(x < 0.7, 1, 4)"}}
    problem = plasma(2e6, 4, full(2, x=3, v=0), 2, 5e-7, "inflow", **keys)
    rows = run(timed(problem, scheme=scheme, step=0.2), tmp_path).diagnostics
    right = 2 / (0.7 + 1.3 / 4)
    assert rows["particle_flux_x_lower"][-1] == pytest.approx(-right, rel=1e-4)
    assert rows["particle_flux_x_upper"][-1] == pytest.approx(right, rel=1e-4)

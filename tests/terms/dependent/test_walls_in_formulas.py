"""Sources and inflows that use the fluxes through a wall, or the moments there."""

import numpy as np
import pytest
from coupled_runs import GAS, PLANE, of_species, relative_change, rows_of, with_wall

import sgdg_mpi
from drivers.validation import coupled

SCHEMES = pytest.mark.parametrize("scheme", ["rk3", "split"])
EMITTING = with_wall(GAS, "inflow")
UNIT_FLUX = "exp(-v^2)*2"


@SCHEMES
def test_a_source_gives_back_all_that_the_wall_takes_even_if_its_shape_jumps(scheme):
    source = "maxwellian(particle_flux_x_upper*where(x < 2.3, 1/2.3, 0), 0.5)"
    rows = rows_of(with_wall(GAS), scheme, source=source)
    assert rows["boundary_loss"][-1] > 0.1
    assert relative_change(rows["mass"]) < 1e-7


@SCHEMES
def test_a_wall_gives_back_as_another_species_all_that_it_takes(scheme):
    gas = {"initial": 0, "inflow": f"particle_flux_x_upper_ions*{UNIT_FLUX}"}
    rows = rows_of(of_species(EMITTING, gas=gas, ions={}), scheme)
    assert rows["mass_gas"][-1] > 0.1
    assert relative_change(rows["mass"]) < 1e-7
    assert rows["particle_flux_x_upper_gas"] == pytest.approx(
        -rows["particle_flux_x_upper_ions"], rel=0.02
    )


@SCHEMES
def test_the_particle_flux_is_net_of_the_inflow_that_uses_it(scheme):
    """A yield of 3 / 4 leaves a net flux of a quarter, which is a third of what is emitted."""
    by_incident, by_net = (
        rows_of(EMITTING, scheme, inflow=f"{flux}_flux_x_upper*{UNIT_FLUX}")
        for flux in ("0.75*incident", "3*particle")
    )
    for column in "mass", "particle_flux_x_upper", "energy_flux_x_upper":
        assert by_net[column] == pytest.approx(by_incident[column], rel=1e-9)
    # The density at the wall is 1 + 0.3 cos(3), and the mean of max(v, 0) is 1 / sqrt(2 pi).
    right = (1 + 0.3 * np.cos(3)) / np.sqrt(2 * np.pi) / 4
    assert by_net["particle_flux_x_upper"][0] == pytest.approx(right, rel=1e-3)


def test_a_net_flux_that_cannot_exist_stops_the_run(tmp_path):
    inflow = f"-(1 + abs(particle_flux_x_upper))*2*{UNIT_FLUX}"
    with pytest.raises(sgdg_mpi.RunError, match="use incident_flux"):
        sgdg_mpi.run(EMITTING | {"inflow": inflow}, output=tmp_path)


@pytest.mark.slow
@SCHEMES
@pytest.mark.parametrize("walled", "xy")
def test_an_inflow_takes_the_moments_at_each_point_of_its_wall(scheme, walled):
    """The species a cannot move, so b must get the inflow that a's initial data give."""
    along = "y" if walled == "x" else "x"
    domain = PLANE | {walled: PLANE["x"], along: PLANE["y"]}
    density, temperature = f"(1 + 0.3*sin({along}))*{walled}/6", f"(1 + 0.2*cos({along}))"
    still = {v: {"range": [-6e-9, 6e-9]} for v in ("vx", "vy")}
    a = {"mass": 1e18, "domain": still, "initial": f"maxwellian({density}, {temperature})"}
    grid = {
        "degree": 3,
        "level": 3,
        "max_level": {walled: 1, along: 1},
        "patches": {along: 3},
        "kind": "full",
    }
    problem = GAS | {"domain": domain, "grid": grid, "time": {"end": 0.05, "scheme": scheme}}
    points = {walled: 5.99, along: np.arange(6.0), f"v{walled}": -1.0, f"v{along}": 0.3}
    found = []
    for n, t in ("density_a", "temperature_a"), (density, temperature):
        b = {"initial": 0, "inflow": f"maxwellian({n}, {t}) + {n}*exp(-vx^2 - vy^2)"}
        found.append(coupled.final(of_species(problem, a=a, b=b)).species["b"].evaluate(**points))
    assert found[0] == pytest.approx(found[1], rel=2e-3)

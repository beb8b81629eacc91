"""Boltzmann electrons, against manufactured potentials, linear theory and a spectral solver."""

import math

import numpy as np
import pytest
from closure_runs import ACOUSTIC, ELECTRONS, PLANAR, SHEATH
from scipy.optimize import fsolve
from scipy.special import wofz

import sgdg_mpi
from sgdg_mpi.cli.main import main

SILENT = pytest.mark.filterwarnings("error::sgdg_mpi.TrustWarning")
LINEAR = ELECTRONS | {"linear": True}
UNJUDGED = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")


@SILENT
@pytest.mark.parametrize("scheme", ["split", "rk3", "rk4"])
def test_a_nonlinear_wave_has_the_energies_of_a_spectral_solver(scheme, tmp_path):
    rows = sgdg_mpi.run(
        ACOUSTIC | {"time": {"end": 5, "scheme": scheme}}, output=tmp_path
    ).diagnostics
    assert rows["field_energy"][-1] == pytest.approx(0.01287998, rel=1e-3)
    assert rows["kinetic_energy"][-1] == pytest.approx(0.7933178, rel=1e-3)
    assert np.ptp(rows["total_energy"]) < 1e-4 * rows["total_energy"][0]
    assert np.ptp(rows["mass"] + rows["boundary_loss"]) < 1e-12


@SILENT
@pytest.mark.parametrize("electrons", [ELECTRONS, LINEAR])
@pytest.mark.parametrize("permittivity", [1, 0])
def test_a_small_wave_follows_linear_theory(electrons, permittivity, tmp_path):
    def dielectric(parts):
        z = complex(*parts) / (0.5 * math.sqrt(0.2))
        value = 0.25 * permittivity + 1 + (1 + 1j * math.sqrt(math.pi) * z * wofz(z)) / 0.1
        return value.real, value.imag

    frequency, rate = fsolve(dielectric, [0.57, -0.01], xtol=1e-12)
    keys = ACOUSTIC | {"boltzmann_electrons": electrons, "permittivity": permittivity}
    keys |= {
        "initial": "maxwellian(1 + 1e-4*cos(x/2), 0.1)",
        "time": {"end": 45, "scheme": "split"},
    }
    keys["grid"] = {"degree": 3, "level": 6, "kind": "full", "max_level": {"x": 2}}
    result = sgdg_mpi.run(keys, output=tmp_path)
    wave = sgdg_mpi.fit(result, 15, 45)
    assert wave.frequency == pytest.approx(frequency, rel=2e-3)
    assert wave.rate == pytest.approx(rate, rel=1e-2)
    assert (
        np.ptp(result.diagnostics["total_energy"]) < 1e-2 * result.diagnostics["electron_energy"][0]
    )


WALLS = {
    "periodic": ({}, "cos(2*{0})", 4),
    "earthed": ({"boundary": "zero", "electric": {"potential": 0}}, "sin({0})", 1),
    "insulated": ({"boundary": "reflecting", "electric": {"field": 0}}, "cos({0})", 1),
}


@UNJUDGED
@pytest.mark.parametrize(
    ("kinds", "grid", "linear", "permittivity"),
    [
        (["periodic"], {"level": 4}, False, 0.3),
        (["earthed"], {"level": 2, "patches": {"x": 3}}, False, 0.3),
        (["insulated"], {"level": 4}, False, 0),
        (["insulated"], {"level": 4}, True, 0),
        (["periodic", "periodic"], {"level": 5}, False, 1e-4),
        (["periodic", "periodic"], {"level": 5}, False, 0),
        (["periodic", "insulated"], {"level": 4, "patches": {"x": 2}}, True, 0.3),
        (["earthed", "periodic"], {"level": 5}, False, 0.3),
        (["insulated", "earthed"], {"level": 5, "adapt": {"tolerance": 1e-6}}, False, 0.3),
        pytest.param(
            ["earthed", "periodic", "insulated"], {"level": 5}, False, 0.3, marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.exhaustive_cases("kinds9-grid9-False-0.3")
def test_a_manufactured_potential_is_found(kinds, grid, linear, permittivity, tmp_path):
    """The background is chosen for phi, with q = -2, T = 3 and an n0 that varies."""
    names = "xyz"[: len(kinds)]
    shapes = [WALLS[kind][1].format(name) for kind, name in zip(kinds, names, strict=True)]
    phi = "*".join(["0.8", *shapes])
    squared = sum(WALLS[kind][2] for kind in kinds)
    density = "(2 + cos(2*x)/2)"
    electrons = f"{density} * " + (f"(1 + 2*{phi}/3)" if linear else f"exp(2*{phi}/3)")
    domain = {n: {"range": [0, "pi"], **WALLS[k][0]} for k, n in zip(kinds, names, strict=True)}
    keys = {
        "model": "vlasov",
        "boltzmann_electrons": {
            "density": density,
            "temperature": 3,
            "charge": -2,
            "linear": linear,
        },
        "permittivity": permittivity,
        "background": f"{permittivity * squared}*{phi} + 2*{electrons}",
        "domain": domain | {f"v{name}": {"range": [-1, 1]} for name in names},
        "initial": 0,
        "grid": {"degree": 3, "max_level": {f"v{name}": 0 for name in names}} | grid,
        "time": {"end": 0},
    }
    solution = sgdg_mpi.load(sgdg_mpi.run(keys, output=tmp_path))
    points = dict(zip(names, np.random.default_rng(1).uniform(0, np.pi, (3, 50)), strict=False))

    def exact(shift=0.0):
        return eval(phi, vars(np) | points | {"x": points["x"] + shift})

    assert abs(solution.potential().evaluate(**points) - exact()).max() < 1e-3
    field = (exact(-1e-6) - exact(1e-6)) / 2e-6
    assert abs(solution.electric_field().evaluate(**points) - field).max() < 1e-2


@UNJUDGED
@pytest.mark.parametrize("kind", [{"kind": "full"}, {"adapt": {"tolerance": 1e-4}}])
@pytest.mark.parametrize("scheme", ["split", "rk3"])
def test_the_edge_of_a_plasma_has_the_exact_field(kind, scheme, tmp_path):
    """Two cells hold f exactly, so an adaptive grid must refine on the field."""
    x = {"range": [-64, 64], "boundary": "reflecting", "electric": {"field": 0}}
    keys = ACOUSTIC | {"domain": ACOUSTIC["domain"] | {"x": x}}
    keys |= {"initial": "maxwellian(x < 0, 0.1)", "time": {"end": 0, "scheme": scheme}}
    keys |= {"grid": {"degree": 3, "level": 8, "max_level": {"v": 0}} | kind}
    solution = sgdg_mpi.load(sgdg_mpi.run(keys, output=tmp_path))
    assert solution.potential().evaluate(x=0) == pytest.approx(-1, rel=5e-3)
    assert solution.electric_field().evaluate(x=0) == pytest.approx(math.sqrt(2 / math.e), rel=5e-3)


@UNJUDGED
@pytest.mark.parametrize("electrons", [ELECTRONS, LINEAR])
@pytest.mark.parametrize("wall", [{"potential": -40}, {"potential": 3}, {"field": 1.5}])
def test_a_sheath_has_the_first_integral_of_poissons_equation(electrons, wall, tmp_path):
    x = SHEATH["domain"]["x"] | {"range": [0, 32], "electric": [{"field": 0}, wall]}
    keys = SHEATH | {"domain": SHEATH["domain"] | {"x": x}, "boltzmann_electrons": electrons}
    keys |= {"grid": {"degree": 3, "level": 8, "kind": "full", "max_level": {"v": 0}}}
    solution = sgdg_mpi.load(sgdg_mpi.run(keys | {"time": {"end": 0}}, output=tmp_path))
    phi, field = (each.evaluate(x=32) for each in (solution.potential(), solution.electric_field()))
    assert {"potential": phi, "field": field}[next(iter(wall))] == pytest.approx(
        *wall.values(), 1e-3
    )
    pressure = phi**2 / 2 if "linear" in electrons else math.expm1(phi) - phi
    assert field**2 / 2 == pytest.approx(pressure, rel=1e-3)


@SILENT
def test_the_work_of_a_wall_closes_the_energy_budget(tmp_path):
    electric = [{"field": 0}, {"potential": "-sin(t/2)^2"}]
    x = SHEATH["domain"]["x"] | {"boundary": "reflecting", "electric": electric}
    keys = SHEATH | {"domain": SHEATH["domain"] | {"x": x}, "time": {"end": 2, "scheme": "rk4"}}
    keys["grid"] = {"degree": 3, "level": 5, "kind": "full"}
    rows = sgdg_mpi.run(keys, output=tmp_path).diagnostics
    assert np.ptp(rows["total_energy"] - rows["external_work"]) < 1e-3 * np.ptp(
        rows["total_energy"]
    )


@UNJUDGED
def test_the_scales_of_the_units_drop_out(tmp_path):
    """Argon ions at 1e16 per m^3, with electrons of 2 eV, in SI units."""
    e, mass, density, epsilon = 1.602e-19, 6.6e-26, 1e16, 8.854e-12
    speed = math.sqrt(2 * e / mass)
    length = math.sqrt(epsilon * 2 / (density * e))
    keys = ACOUSTIC | {
        "permittivity": epsilon,
        "boltzmann_electrons": {"density": density, "temperature": 2 * e, "charge": -e},
        "domain": {"x": {"range": [0, 4 * math.pi * length]}, "v": {"range": [-3 * speed, 3 *
        speed]}}, "initial": None, "species": {"ions": {
            "charge": e, "mass": mass,
            "initial": f"maxwellian({density}*(1 + 0.3*cos(x/{2 * length})), {0.2 * e})",
        }},
        "time": {"end": 5 * length / speed, "scheme": "split"},
        "output": {},
    }  # fmt: skip
    energy = sgdg_mpi.run(keys, output=tmp_path).diagnostics["field_energy"][-1]
    assert energy / (density * 2 * e * length) == pytest.approx(0.01287998, rel=1e-3)


@UNJUDGED
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"boltzmann_electrons": ELECTRONS | {"charge": 1}}, "need a mean charge density of -1"),
        ({"permittivity": 0, "initial": "maxwellian(cos(x/2) + 0.5, 0.1)"}, r"n0 at x = 6\.\d+, "),
    ],
)
def test_a_potential_that_does_not_exist_stops_the_run_with_the_cause(keys, cause, tmp_path):
    with pytest.raises(sgdg_mpi.RunError, match=cause):
        sgdg_mpi.run(ACOUSTIC | keys, output=tmp_path)


def test_an_iteration_that_does_not_converge_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("sgdg_mpi.fields.boltzmann._MOST_STEPS", 1)
    with pytest.raises(sgdg_mpi.RunError, match="Newton's method has not found the potential"):
        sgdg_mpi.run(SHEATH, output=tmp_path)


@UNJUDGED
@pytest.mark.parametrize("ratio", [1e-4, 1e4])
def test_electrons_of_any_density_n0_end_as_dense_as_the_ions(ratio, tmp_path):
    """In a periodic box, n0 only adds a constant to the potential."""
    keys = ACOUSTIC | {"boltzmann_electrons": ELECTRONS | {"density": ratio}, "time": {"end": 0}}
    ours, usual = (
        sgdg_mpi.load(sgdg_mpi.run(each, output=tmp_path / name)).potential().evaluate(x=1)
        for name, each in (("ours", keys), ("usual", ACOUSTIC | {"time": {"end": 0}}))
    )
    assert ours + math.log(ratio) == pytest.approx(usual, rel=1e-3)


@UNJUDGED
@pytest.mark.exhaustive
def test_a_quasi_neutral_run_is_plotted_and_studied_by_its_electrons(tmp_path):
    keys = PLANAR | {"permittivity": 0, "time": {"end": 0.5, "scheme": "split"}}
    study = sgdg_mpi.converge(keys, output=tmp_path, within=1e-9)
    assert study.summary["column"] == "electron_energy" and study.refine
    assert main(["plot", str(study.run.directory)]) == 0
    assert (study.run.directory / "plots" / "field_energy.png").exists()


@SILENT
def test_a_debye_length_far_below_the_cells_gives_the_quasi_neutral_run(tmp_path):
    keys = ACOUSTIC | {"grid": None, "time": {"end": 2}}
    neutral, nearly = (
        sgdg_mpi.run(keys | {"permittivity": value}, output=tmp_path / str(value))
        for value in (0, 1e-6)
    )
    assert nearly.summary["steps"] < 3 * neutral.summary["steps"]
    for column in "kinetic_energy", "electron_energy":
        np.testing.assert_allclose(nearly.diagnostics[column], neutral.diagnostics[column], 1e-4)

"""Maxwell's equations: light in a vacuum, what a plasma conserves, and the field's outputs."""

import h5py
import numpy as np
import pytest
from magnetic_runs import OBLIQUE, STRONG, maxwell
from small_runs import assert_same_run
from split_runs import adaptive, full, timed

import sgdg_mpi
from sgdg_mpi.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

X = np.linspace(0.01, 4 * np.pi - 0.01, 301)


@pytest.mark.exhaustive
def test_oblique_light_converges_to_the_plane_wave_and_its_divergences_fall(tmp_path):
    """Along (1, -1, 0) / sqrt(2), with both polarisations."""
    shape = {"Ex": 1, "Ey": 1, "Ez": 1, "Bx": -1, "By": -1, "Bz": 2}
    shape = {name: a if name[0] == "E" else a / (3 * 2**0.5) for name, a in shape.items()}
    wave, found = {name: f"{a} * sin((x - y)/2)" for name, a in shape.items()}, []
    for level in (3, 5):
        grid = {"degree": 2, "level": level, "max_level": {"vx": 0, "vy": 0, "vz": 0}}
        problem = maxwell("x y vx vy vz", 0, 0.5, grid, initial_field=wave)
        result = sgdg_mpi.run(problem, output=tmp_path / str(level))
        f, exact = sgdg_mpi.load(result), np.sin((X[:, None] - X) / 2 - 1.5 / 2**0.5)
        fields = {"E": f.electric_field, "B": f.magnetic_field}
        gaps = [
            fields[name[0]](name[1]).evaluate(x=X[:, None], y=X) / a - exact
            for name, a in shape.items()
        ]
        errors = (result.diagnostics[name][-1] for name in ("gauss_error", "div_b_error"))
        found.append([np.sqrt(np.mean(np.square(gaps))), *errors])
    assert found[1][0] < 1e-3
    assert np.all(np.divide(*found) > 2**4)
    rows = result.diagnostics
    assert rows["magnetic_energy"] == pytest.approx(12 * np.pi**2, rel=1e-4)
    assert rows["total_energy"] == pytest.approx(24 * np.pi**2, rel=1e-4)


@pytest.mark.slow
def test_an_adaptive_grid_follows_a_weak_pulse_of_light_through_a_vacuum(tmp_path):
    pulse = "1e-6 * exp(-16*(x - 3)^2)"
    field = {"Ey": pulse, "Bz": f"1 + {pulse}/3"}
    problem = maxwell("x vx vy", 0, 1, adaptive(1e-4, degree=2), initial_field=field)
    f = sgdg_mpi.load(sgdg_mpi.run(problem, output=tmp_path))
    assert 1e6 * f.electric_field("y").evaluate(x=X) == pytest.approx(
        np.exp(-16 * (X - 6) ** 2), abs=5e-3
    )
    assert f.dofs < 27 * 2**8 * 0.6  # neither all of x, nor anything of the velocities


def test_a_grid_too_coarse_for_the_light_is_warned_of(tmp_path):
    problem = maxwell("x vx vy", 0, 0, {"degree": 2, "level": 2}, initial_field={"Ey": "sin(4*x)"})
    with pytest.warns(sgdg_mpi.TrustWarning, match="the grid misses .* of initial_field"):
        sgdg_mpi.run(problem, output=tmp_path)


def test_particles_faster_than_light_are_warned_of(tmp_path):
    with pytest.warns(sgdg_mpi.TrustWarning, match="is above that of light, 1,"):
        sgdg_mpi.run(timed(STRONG, end=0) | {"light_speed": None}, output=tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("scheme", ["rk3", "rk4"])
@pytest.mark.parametrize("axes", ["x vx vy", "x y vx vy"])
def test_the_default_step_is_stable_for_rough_light(tmp_path, axes, scheme):
    rough = {"Bz": "sign(sin(7*x + 1))" + " * sign(sin(5*y + 2))" * ("y " in axes)}
    grid = {"degree": 2, "level": 3, "max_level": {"vx": 0, "vy": 0}}
    problem = maxwell(axes, 0, 1, grid, light_speed=100, initial_field=rough)
    problem = timed(problem, scheme=scheme) | {"output": {"diagnostics_every": 0.25}}
    rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert np.all(np.diff(rows["total_energy"]) < 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        STRONG | {"grid": adaptive(1e-3, 6, 2)},
        OBLIQUE
        | {"grid": {"degree": 2, "level": 8, "max_level": {"x": 2, "y": 3, "vx": 4, "vy": 4}}}
        | {"initial_field": {"Ex": "0.2*cos(y/2)", "Bz": "0.1 + 0.02*sin((x + y)/2)"}},
    ],
    ids=["adaptive 1D2V", "sparse 2D2V"],
)
def test_a_strong_wave_keeps_its_mass_and_energy(tmp_path, problem):
    box = {n: a | {"range": [-7, 7.5]} if "v" in n else a for n, a in problem["domain"].items()}
    problem = timed(problem, scheme="rk4") | {"domain": box, "output": {"diagnostics_every": 0.05}}
    rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert rows["mass"] + rows["boundary_loss"] == pytest.approx(rows["mass"][0], rel=1e-13)
    assert abs(rows["boundary_loss"][-1]) > 1e-11 * rows["mass"][0]
    assert np.ptp(rows["total_energy"]) < 0.02 * np.ptp(rows["kinetic_energy"])
    assert np.all(np.diff(rows["enstrophy"]) < 0)


def test_the_charge_of_a_source_makes_its_field(tmp_path):
    keys = {"source": "cos(x/2) * exp(-vx^2 - vy^2)", "grid": full(2, x=3, vx=3, vy=3)}
    rows = sgdg_mpi.run(STRONG | keys, output=tmp_path / "fed").diagnostics
    assert rows["gauss_error"][-1] < 1e-12
    unfed, faint = (
        sgdg_mpi.run(STRONG | keys | {"source": s}, output=tmp_path / str(s)).diagnostics
        for s in (None, 1e-30)
    )
    for name in ("field_energy", "magnetic_energy"):
        assert faint[name] == pytest.approx(unfed[name], rel=1e-3)
    assert rows["field_energy"][-1] > 2 * unfed["field_energy"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"grid": adaptive(1e-2, 5, 2, every=3)}, {"source": "cos(x/2) * exp(-vx^2 - vy^2)"}],
    ids=["adaptive", "source"],
)
def test_resuming_is_bit_for_bit(tmp_path, keys):
    problem = timed(STRONG, reverse_at=0.3) | keys | {"output": {"snapshot_every": 0.2}}
    whole = sgdg_mpi.run(problem, output=tmp_path / "whole")
    start = whole.directory / "snapshots/000001.h5"
    sgdg_mpi.run(problem, output=tmp_path / "rest", resume=start)
    assert_same_run(tmp_path / "rest", whole.directory)


@pytest.mark.slow
def test_b_is_loaded_plotted_and_exported(tmp_path):
    problem = maxwell("x vx vy vz", 0, 0, full(2, x=3, vx=0, vy=0, vz=0))
    result = sgdg_mpi.run(problem | {"initial_field": {"By": "cos(x/2)"}}, output=tmp_path)
    f = sgdg_mpi.load(result)
    assert f.magnetic_field("y").evaluate(x=X) == pytest.approx(np.cos(X / 2), abs=1e-2)
    assert not f.magnetic_field("x").evaluate(x=X).any()
    assert main(["plot", str(tmp_path), "--quantity", "B_y"]) == 0
    assert (tmp_path / "plots/B_y_000000.png").exists()
    assert main(["export", str(tmp_path), "--format", "openpmd", "--points", "8"]) == 0
    (path,) = (tmp_path / "export").iterdir()
    with h5py.File(path) as file:
        centres = (np.arange(8) + 0.5) * np.pi / 2
        assert file["data/0/meshes/B/y"][:] == pytest.approx(np.cos(centres / 2), abs=1e-2)
        assert set(file["data/0/meshes/E"]) == {"x", "y", "z"}

"""Adaptive runs, against exact solutions and against the same run done another way."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

INPUTS = Path(__file__).parents[2] / "inputs"


def shipped(name, tolerance, level=8, **keys):
    problem = yaml.safe_load((INPUTS / f"{name}.yaml").read_text())
    grid = {"degree": 2, "level": level, "adapt": {"tolerance": tolerance}}
    return problem | {"grid": grid, "output": {}} | keys


def reversed_landau(tolerance):
    problem = shipped("landau", tolerance, time={"end": 1, "reverse_at": 0.5})
    return problem | {"exact": problem["initial"]}


def bell(tolerance):
    return shipped("rotation_adaptive", tolerance, time={"end": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("problem", [bell, reversed_landau])
def test_the_error_falls_with_the_tolerance(tmp_path, problem):
    tolerances = [1e-1, 1e-2, 1e-3, 1e-4]
    runs = [sgdg_mpi.run(problem(tol), output=tmp_path / str(tol)) for tol in tolerances]
    errors = np.array([run.summary["l2_error"] for run in runs])
    assert (errors[1:] < errors[:-1] / 3).all()
    assert (errors < 5 * np.sqrt(runs[0].diagnostics["enstrophy"][0]) * np.array(tolerances)).all()


@pytest.mark.parametrize("keys", [{}, {"field": "poisson"}, {"potential": "cos(x/2)"}])
def test_regridding_keeps_mass_and_energy(keys):
    solver = Solver(read_problem(shipped("landau", 1e-3) | keys), Communicator())
    while solver.time < 1:
        solver.advance(0, 1)
    adapter, sizes = solver._adapter, [solver.dofs]
    before = solver.diagnostics()
    for loosenings in (20, 0, 0):  # coarsen a lot, then refine
        adapter.loosenings = loosenings
        solver._regrid(adapter, adapter.choose(solver._subdomain, solver._f, "harmless"))
        after = solver.diagnostics()
        sizes.append(solver.dofs)
        assert after["mass"] == pytest.approx(before["mass"], rel=1e-15)
        assert after["total_energy"] == pytest.approx(before["total_energy"], rel=1e-14)
    assert sizes[1] < min(sizes[0], sizes[2]) / 1.5


def test_a_wider_grid_adds_to_poissons_energy_only_what_the_field_had_lacked():
    solver = Solver(read_problem(shipped("landau", 1e-2, field="poisson")), Communicator())
    before, coarse = solver.diagnostics(), solver.state().electric_field
    solver._regrid(solver._adapter, regular_space(2, (6, 6), 12))
    after, fine = solver.diagnostics(), solver.state().electric_field
    shared = fine.coefficients[:, fine.space.find(coarse.space.nodes)]
    np.testing.assert_allclose(shared, coarse.coefficients, atol=1e-14)
    assert 0 < after["total_energy"] / before["total_energy"] - 1 < 1e-5
    assert after["kinetic_energy"] == pytest.approx(before["kinetic_energy"], rel=1e-15)


def test_a_wave_far_below_the_tolerance_still_damps_at_landaus_rate(tmp_path):
    problem = shipped("landau", 3e-3, constants={"A": 1e-3, "k": 0.5}, time={"end": 15})
    rows = sgdg_mpi.run(
        problem | {"output": {"diagnostics_every": 0.05}}, output=tmp_path
    ).diagnostics
    time, energy = rows["time"], np.log(rows["field_energy"])
    peaks = 1 + np.flatnonzero((energy[1:-1] > energy[:-2]) & (energy[1:-1] > energy[2:]))[1:]
    assert np.polyfit(time[peaks], energy[peaks], 1)[0] / 2 == pytest.approx(-0.153359, rel=0.02)


FRONT = "exp(-400*(x - t + 0.3)^2)"
SWELLING = "exp(-400*(x - 0.4)^2)"


@pytest.mark.parametrize(
    ("boundary", "keys"),
    [
        ("inflow", {"velocity": {"x": 1}, "inflow": FRONT, "exact": FRONT}),
        ("periodic", {"source": f"2*t*{SWELLING}", "exact": f"t^2*{SWELLING}"}),
    ],
)
def test_a_solution_that_starts_from_nothing_does_not_outrun_its_grid(tmp_path, boundary, keys):
    problem = {
        "model": "transport",
        "domain": {"x": {"range": [0, 1], "boundary": boundary}},
        "grid": {"degree": 2, "level": 8, "adapt": {"tolerance": 1e-4, "every": 50}},
        "initial": 0,
        "time": {"end": 0.9},
    }
    assert sgdg_mpi.run(problem | keys, output=tmp_path).summary["l2_error"] < 1e-4


@pytest.mark.slow
def test_a_budget_loosens_the_tolerance_and_says_so():
    problem = bell(1e-6)
    problem["grid"]["adapt"]["max_coefficients"] = 2000
    solver, sizes = Solver(read_problem(problem), Communicator()), []
    while solver.time < 0.5:
        solver.advance(0, 0.5)
        sizes.append(solver.dofs)
    assert 1000 < min(sizes) <= max(sizes) <= 2000
    assert "loosened" in str(solver.new_warnings())
    assert solver.l2_error() < 1e-3


def last_state(directory):
    return read_snapshot(list_snapshots(directory)[-1])[1]


def assert_same(state, expected, tolerance):
    assert np.array_equal(state.space.keys, expected.space.keys)
    scale = abs(expected.coefficients).max()
    assert abs(state.coefficients - expected.coefficients).max() <= tolerance * scale


@pytest.mark.slow
def test_grid_and_answer_depend_on_neither_ranks_nor_resuming(tmp_path, mpirun):
    path = tmp_path / "input.yaml"
    problem = shipped("landau", 3e-3, time={"end": 0.6, "reverse_at": 0.45})
    problem["grid"]["adapt"] |= {"every": 2, "imbalance": 1.02}
    path.write_text(yaml.safe_dump(problem | {"output": {"snapshot_every": 0.3}}))

    def run(ranks, name, *options):
        mpirun(ranks, "-m", "sgdg_mpi", path, "--output", tmp_path / name, *options)
        return last_state(tmp_path / name)

    alone, unbroken = run(None, "1"), run(2, "2")
    assert len(set(read_diagnostics(tmp_path / "1")["dofs"])) > 1
    assert_same(unbroken, alone, 1e-12)
    middle = list_snapshots(tmp_path / "2")[1]
    assert_same(run(2, "2", "--resume", middle), unbroken, 0)
    assert_same(run(3, "2", "--resume", middle), alone, 1e-12)


SHRINKING = """
import sgdg_mpi, sys
problem = {
    "model": "transport",
    "domain": {"x": {"range": [0, 1]}},
    "grid": {"degree": 2, "level": 4, "adapt": {"tolerance": 1e-3, "every": 8}},
    "initial": "1 + sin(2*pi*x)",
    "source": "-sin(2*pi*x) * 2*max(1 - t, 0)",
    "time": {"end": 1.5, "step": 0.125},
}
sgdg_mpi.run(problem, output=sys.argv[1])
"""


@pytest.mark.slow
def test_a_grid_may_shrink_to_fewer_elements_than_ranks(tmp_path, mpirun):
    mpirun(3, "-c", SHRINKING, tmp_path / "run")
    assert read_diagnostics(tmp_path / "run")["dofs"][0] > 3 * 3
    state = last_state(tmp_path / "run")
    assert len(state.space) == 2  # level 0, and its child
    assert state.coefficients.ravel() == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-13)

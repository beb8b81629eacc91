"""Every kind of end acts on patches as it does on one, and what crosses it is counted once."""

import numpy as np
import pytest
from split_runs import plasma, timed
from twins import on_cells, solved, twins
from walled_runs import COLLECTOR, CORNER

from sgdg_mpi.parallel.mpi.communicator import Communicator

COUNTED = ("boundary_loss", "particle_flux", "energy_flux", "external_work")


def square(x, y, velocity, **keys):
    domain = {"x": {"range": [0, 1], "boundary": x}, "y": {"range": [0, 1], "boundary": y}}
    problem = {"model": "transport", "domain": domain, "velocity": velocity}
    return problem | {"initial": "1 + x*exp(y)", "time": {"end": 0.006, "step": 0.002}} | keys


def slab(boundary, **keys):
    problem = plasma("(1 + x/4) * exp(-(v - 0.3)^2)", 0.03, None, 4, 3, boundary, field="none")
    return timed(problem, step=0.01) | keys


# The velocity along x changes its sign on the ends, and is taken at Gauss points there.
WAVY = square("inflow", "inflow", {"x": "cos(5*y - 9*t)", "y": "1 + x"}, inflow="2 + sin(x*y + t)")
SQUARES = {
    "a sign that moves": WAVY,
    "a sign that stays": square("inflow", "zero", {"x": "0.3 + sin(6*y)"}, inflow="2 + y*t"),
    "piles and an influx": square(
        "reflecting", [{"influx": "1 + x*t", "transfer": "x"}, "reflecting"], {"x": "1 + y", "y": 1}
    ),
}
DRIVEN = slab(["reflecting", "inflow"], inflow="(1 + t) * exp(-v^2)", flux="upwind")
DRIVEN |= {"external_field": {"x": "sin(x - t)"}}
PLASMAS = {
    "a mirror and a given field": DRIVEN,
    "two emitters": slab("inflow", inflow="(1 + t + x) * exp(-v^2)", source="x * exp(-v^2)"),
    "a floating wall": timed(COLLECTOR, end=0.006, step=0.002),
}


def outcome(keys, comm=None):
    solver = solved(keys, comm)
    row = solver.diagnostics()
    counted = {name: value for name, value in row.items() if name.startswith(COUNTED)}
    return on_cells(keys, solver, comm), counted


def assert_same(ours, theirs):
    assert abs(ours[0] - theirs[0]).max() < 1e-12 * abs(theirs[0]).max()
    # A split step's energy flux is a difference of two energies, over the short step.
    assert ours[1] == pytest.approx(theirs[1], rel=1e-12, abs=1e-10)


@pytest.mark.parametrize("name", SQUARES)
def test_the_ends_of_a_flow_are_those_of_the_same_cells_without_patches(name):
    assert_same(*map(outcome, twins(SQUARES[name], {"x": 3, "y": 3}, {"x": 4, "y": 2})))


@pytest.mark.parametrize("scheme", ["rk3", "split"])
@pytest.mark.parametrize("name", PLASMAS)
def test_the_wall_fluxes_and_the_work_are_those_of_the_same_cells_without_patches(name, scheme):
    problem = timed(PLASMAS[name], scheme=scheme)
    assert_same(*map(outcome, twins(problem, {"x": 3, "v": 3}, {"x": 4})))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_walls_of_several_patches_are_those_of_the_same_cells_without_patches(scheme):
    levels = {"x": 2, "y": 2, "vx": 1, "vy": 1}
    assert_same(*map(outcome, twins(timed(CORNER, scheme=scheme), levels, {"x": 4, "y": 2})))


def test_a_sparse_grid_of_odd_patches_follows_a_shear_through_its_ends_and_keeps_its_mass():
    exact = "1 + sin(3*(x - (sin(5*y) - sin(5*y - 2*t))/2))"
    problem = square("inflow", "zero", {"x": "cos(5*y - 2*t)"}, initial=exact, exact=exact)
    problem |= {"inflow": exact, "time": {"end": 0.1}}
    errors = []
    for level in (1, 2):
        solver = solved(
            problem | {"grid": {"degree": 2, "level": level, "patches": {"x": 3, "y": 5}}}
        )
        row = solver.diagnostics()
        assert row["mass"] + row["boundary_loss"] == pytest.approx(
            1 + (1 - np.cos(3)) / 3, rel=1e-12
        )
        errors.append(solver.l2_error())
    assert errors[1] < min(errors[0] / 4, 1e-4)


def compare_with_one_rank():
    from mpi4py import MPI

    comm = Communicator(MPI.COMM_WORLD)
    cases = [(WAVY, {"x": 2}), (WAVY, {"y": 2}), (WAVY, {"x": 3, "y": 5})]
    cases += [(timed(DRIVEN, scheme=s), {"x": n}) for s in ("rk3", "split") for n in (2, 3)]
    for number, (problem, patches) in enumerate(cases):
        keys = problem | {"grid": {"degree": 2, "level": 2, "patches": patches}}
        together = outcome(keys, comm)
        if number % comm.size == comm.rank:
            assert_same(together, outcome(keys))


@pytest.mark.exhaustive
def test_the_ends_do_not_depend_on_how_three_ranks_share_the_patches(mpirun):
    mpirun(3, "-m", "mpi4py", __file__)


if __name__ == "__main__":
    compare_with_one_rank()

"""Diffusion along axes that are cut into patches, whose faces need not be dyadic points."""

import numpy as np
import pytest
from reference import finite_volumes
from slab_runs import plate, slab
from split_runs import MAXWELLIAN, plasma, run, timed
from twins import difference, solved, twins

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.terms.equations import Equations

WAVE = "1 + x^2 + sin(2*pi*x)*cos(2*pi*y)"
FED = ["inflow", "zero"]


def patched(problem, **patches):
    return problem | {"grid": problem["grid"] | {"patches": patches}}


def warnings_of(problem):
    return [each for term in Equations(read_problem(problem)).all_terms for each in term.warnings]


TWINS = {
    "layers": timed(
        plate("zero", "periodic", 0.002, initial=WAVE)
        | {"diffusion": {"x": "where(0.4 < x < 0.45, 0.01 + t, 1)*(1 + y)", "y": "abs(y - 0.5)"}},
        step=0.001,
    ),
    "boundary values": timed(
        plate("inflow", {"transfer": "3*x", "influx": 1}, 0.02, initial=WAVE, inflow="1 + y*t")
        | {"diffusion": {"x": "1 + y", "y": 1}},
        step=0.01,
    ),
    "steps longer than the slowest decay": timed(
        plate("periodic", "reflecting", 20, initial=WAVE, source="1 + x")
        | {"diffusion": {"x": 1, "y": 2}},
        step=10,
    ),
    "steps that follow the decay": plate("periodic", "periodic", 0.1, initial=WAVE)
    | {"diffusion": {"x": 0.1, "y": 0.1}, "velocity": {"x": 0.01}},
}


@pytest.mark.parametrize("name", TWINS)
def test_a_full_grid_does_not_notice_its_patches(name):
    assert difference(*twins(TWINS[name], {"x": 3, "y": 2}, {"x": 4, "y": 2})) < 1e-12


def test_nor_do_the_steps_that_follow_the_decay_of_a_plasmas_perturbation():
    keys = plasma(f"(1 + cos(x/2)/100) * {MAXWELLIAN}", 0.3, {}, field="none", diffusion={"x": 3})
    assert difference(*twins(keys, {"x": 3, "v": 3}, {"x": 4})) < 1e-12


def test_a_sparse_grid_of_odd_patches_keeps_the_order(tmp_path):
    wave = "sin(2*pi*x)*cos(2*pi*y)"
    keys = {"initial": wave, "exact": f"{wave}*exp(-4*pi^2*(2*t + t^2/2))"}
    keys["diffusion"] = {"x": 1, "y": "1 + t"}
    problems = (patched(plate("zero", "periodic", 0.002, n, **keys), x=3, y=5) for n in (1, 3))
    coarse, fine = (run(problem, tmp_path).summary["l2_error"] for problem in problems)
    assert np.log2(coarse / fine) / 2 > 2.6


@pytest.mark.parametrize(
    ("patches", "face", "coefficient"),
    [
        (3, "1/3", "abs(x - 1/3)"),
        (3, "5/6", "where(x < 5/6, 0, 1)"),
        (5, "0.6", "where(x <= 0.6, 1, 0)"),
        (5, "0.7", "where(0.4 <= x <= 0.7, 0, 1 + t)"),
    ],
)
def test_nothing_crosses_a_face_where_the_coefficient_is_zero(tmp_path, patches, face, coefficient):
    keys = {"initial": f"(x > {face}) + x", "output": {"integrals": {"left": f"x < {face}"}}}
    problem = patched(slab("reflecting", 0.1, 2, diffusion={"x": coefficient}, **keys), x=patches)
    assert np.ptp(run(problem, tmp_path).diagnostics["left"]) < 1e-6
    assert warnings_of(problem) == []


def test_a_zero_that_ends_at_a_dyadic_point_inside_a_cell_is_warned_of():
    problem = slab("zero", 1, 2, initial=1, diffusion={"x": "x > 1/8"})
    assert warnings_of(patched(problem, x=2)) == []
    assert "ends inside a cell" in warnings_of(patched(problem, x=3))[0]


@pytest.mark.parametrize(("patches", "level"), [(3, 3), (5, 2), (25, 0)])
def test_a_transient_through_a_layer_is_that_of_fine_finite_volumes(tmp_path, patches, level):
    def coefficient(x, t):
        return np.where((x > 0.41) & (x < 0.45), 0.01, 1) * (1 + t)

    ends = finite_volumes.held(1), finite_volumes.held(0)
    x, right = finite_volumes.solve(lambda x: 1 - x, 0.2, coefficient, ends)
    keys = {"diffusion": {"x": "where(0.41 < x < 0.45, 0.01, 1) * (1 + t)"}, "inflow": 1}
    problem = patched(slab(FED, 0.2, level, initial="1 - x", **keys), x=patches)
    found = sgdg_mpi.load(run(problem, tmp_path)).evaluate(x=x)
    assert found[[200, 700]] == pytest.approx(right[[200, 700]], rel=5e-3)


def test_a_coefficient_with_a_crest_in_each_of_many_patches_is_stable():
    """A lattice of 65 points along each axis sees only the zeros of this wave."""
    keys = {"diffusion": {"x": "1 + (1 + t)*sin(64*pi*x)^2*(1 + y)"}, "initial": "sin(2*pi*x)"}
    problem = patched(plate("periodic", "periodic", 0.01, 1, **keys), x=32)
    assert 0.2 < solved(timed(problem, step=0.01)).norm() < 0.5**0.5

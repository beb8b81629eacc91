"""Adaptive grids keep up with large steps, and hold fewer elements for their error."""

import pytest
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, adaptive, plasma, plasma_in, run, timed

import sgdg_mpi

TURNED = "exp(-20*(((x - 6)*cos(t) - v*sin(t) - 2)^2 + ((x - 6)*sin(t) + v*cos(t))^2))"
LEAPS = {  # each moves by 5 to 300 of the finest cells in a step
    "a blob that streams": ("exp(-100*(x - v*t - 2)^2 - 25*(v - 3)^2)", {}),
    "a beam that is pushed": ("exp(-400*(v - 2*t + 3)^2)", {"external_field": {"x": 2}}),
    "a blob in a well": (TURNED, {"potential": "(x - 6)^2/2", "boundary": "zero", "length": 12}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEAPS)
def test_a_sharp_feature_is_not_lost_where_the_grid_was_coarse(tmp_path, name):
    exact, keys = LEAPS[name]
    problem = plasma(exact, 2.5, adaptive(1e-4, 9), field="none", exact=exact, **keys)
    result = run(problem, tmp_path)
    assert result.summary["steps"] <= 40
    assert result.summary["l2_error"] < 1.5e-3 * result.diagnostics["enstrophy"][0] ** 0.5
    assert result.summary["dofs"] < 0.01 * (4 * 2**9) ** 2


def test_a_fine_driver_is_found_by_a_uniform_plasma(tmp_path):
    driver = {"field": "poisson", "external_field": {"x": "0.01*cos(4*x - t)"}}
    energies = [
        run(plasma(MAXWELLIAN, 1.5, grid, **driver), tmp_path).diagnostics["field_energy"][-1]
        for grid in (adaptive(1e-4), {"degree": 3, "level": 6, "kind": "full"})
    ]
    assert energies[0] == pytest.approx(energies[1], rel=2e-3)


def test_the_error_falls_with_the_tolerance_on_fewer_elements_than_under_rk3(tmp_path):
    exact = f"(1 + 0.1*cos((x - vx*t)/2)) * {MAXWELLIAN_2V}"

    def result(tolerance, scheme):
        problem = plasma_in("x y vx vy", exact, 3, adaptive(tolerance, degree=2), field="none")
        summary = run(timed(problem | {"exact": exact}, scheme=scheme), tmp_path).summary
        return summary["l2_error"], summary["dofs"]

    coarse, fine, explicit = result(1e-2, "split"), result(1e-3, "split"), result(1e-3, "rk3")
    assert fine[0] < coarse[0] / 4
    equal = result(2e-3, "split")
    assert fine[0] < equal[0] < explicit[0]
    assert equal[1] < explicit[1]


def test_the_budget_holds(tmp_path):
    grid = adaptive(1e-5, max_coefficients=4000)
    problem = plasma(f"(1 + 0.5*cos(x/2)) * {MAXWELLIAN}", 6, grid, output={"diagnostics_every": 1})
    with pytest.warns(sgdg_mpi.TrustWarning, match="tolerance is loosened"):
        rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert 2500 < rows["dofs"].max() <= 4000

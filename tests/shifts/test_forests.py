"""A shift that follows the elements equals that on whole trees, at any walls and on any ranks."""

import json

import numpy as np
import pytest
from small_runs import last_state
from split_runs import MAXWELLIAN, plasma, plasma_in, run, timed

BLOB = "exp(-20*(x - 0.4)^2 - 2*(v + 1)^2) + exp(-20*(x - 8.2)^2 - 2*(v - 1)^2)"


def local(patches, **keys):
    grid = {"degree": 2, "level": 6, "patches": {"x": patches}, "adapt": {"tolerance": 3e-3}}
    return timed(plasma(BLOB, 0.6, grid, fastest=4, **{"field": "none"} | keys), step=0.2)


PROBLEMS = {
    "periodic": local(3, field="poisson"),
    "absorbing": local(2, boundary="zero", external_field={"x": "sin(x)"}),
    "mirrors": local(3, boundary="reflecting", external_field={"x": -1}),
    "a mirror and an inflow": local(5, boundary=["reflecting", "inflow"], inflow=MAXWELLIAN),
    "one patch, one mirror": local(1, boundary=["zero", "reflecting"]),
    "gyrating": timed(
        plasma_in(
            "x vx vy", "exp(-10*(x - 4)^2 - 4*(vx - 1)^2 - 4*vy^2)", 0.4,
            {"degree": 2, "level": 5, "patches": {"x": 3}, "adapt": {"tolerance": 3e-2}},
            field="none", external_magnetic_field={"z": 1},
        ),
        step=0.2, order=2,
    ),
}  # fmt: skip

# Takes each shift twice, with scratch memory of NaN: on whole trees, and then as a run does.
COMPARED = """
import json, sys, warnings, numpy as np, sgdg_mpi
from sgdg_mpi.shifts import semi_lagrangian as module
shift, partial = module.SemiLagrangianShift.__call__, []
def both(self, f, distances, watch, spare, given):
    whole, usual = f.copy(), module._MOST_WHOLE_LEVEL
    module._MOST_WHOLE_LEVEL = 99
    expected = shift(self, whole, distances, watch, spare, given)
    module._MOST_WHOLE_LEVEL = usual
    result = shift(self, f, distances, watch, np.full(self.room, np.nan), given)
    np.testing.assert_allclose(f, whole, atol=1e-14, rtol=0)
    np.testing.assert_allclose(result.lost, expected.lost, atol=1e-14, rtol=0)
    if "inflow" in name:  # the front that enters is reported up to the wall's finest element
        ours, theirs = (sorted(r.nodes[r.nodes[:, 0] == 159, 1]) for r in (result, expected))
        assert ours == theirs
    partial.append(len(self._forests) > 1)
    return result
module.SemiLagrangianShift.__call__ = both
warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
for name, problem in json.loads(sys.argv[1]).items():
    partial.clear()
    sgdg_mpi.run(problem, output=name)
    assert any(partial), name
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 4])
@pytest.mark.exhaustive_cases("2", "1", "4")
def test_the_result_is_that_on_whole_trees_and_on_one_rank(ranks, tmp_path, mpirun):
    mpirun(ranks, "-m", "mpi4py", "-c", COMPARED, json.dumps(PROBLEMS), cwd=tmp_path, timeout=240)
    for name, problem in PROBLEMS.items():
        ours = last_state(tmp_path / name)
        theirs = last_state(run(problem, tmp_path / f"{name} alone").directory)
        assert np.array_equal(ours.space.keys, theirs.space.keys), name
        np.testing.assert_allclose(ours.coefficients, theirs.coefficients, atol=1e-13, rtol=0)

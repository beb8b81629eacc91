"""What split steps conserve, and that neither ranks nor resuming change their result."""

import json

import numpy as np
import pytest
from small_runs import assert_same_run, last_state
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, adaptive, full, plasma, plasma_in, run, timed

import sgdg_mpi
from sgdg_mpi.output.snapshots.reader import list_snapshots

STRONG = f"(1 + 0.5*cos(x/2)) * {MAXWELLIAN}"
STRONG_2D = f"(1 + 0.5*cos(x/2)*sin(y/2 + 1)) * {MAXWELLIAN_2V}"


@pytest.mark.parametrize(
    "problem",
    [
        plasma(STRONG, 10, {"degree": 3, "level": 5}, fastest=3),
        plasma(STRONG, 6, adaptive(3e-3), fastest=3),
        plasma_in("x y vx vy", STRONG_2D, 3, {"degree": 2, "level": 4}, 3, field="poisson"),
    ],
    ids=["sparse", "adaptive", "2d2v"],
)
@pytest.mark.parametrize("order", [2, 4])
def test_mass_changes_by_its_fluxes_alone_and_the_norm_never_grows(tmp_path, problem, order):
    problem = timed(problem, order=order) | {"output": {"diagnostics_every": 0.5}}
    with pytest.warns(sgdg_mpi.TrustWarning) as caught:
        rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert any("cut-off" in str(each.message) for each in caught)
    assert rows["boundary_loss"][-1] > 1e-3 * rows["mass"][0]
    np.testing.assert_allclose(rows["mass"] + rows["boundary_loss"], rows["mass"][0], rtol=1e-14)
    assert (np.diff(rows["enstrophy"]) < 0).all()


@pytest.mark.exhaustive
def test_the_energy_of_an_undamped_wave_does_not_drift(tmp_path):
    """Steps that followed the wave's own rise and fall would lose 4e-3 in these 100 periods."""
    problem = plasma(f"(1 + 0.1*cos(x/10)) * {MAXWELLIAN}", "200*pi", full(x=3, v=5), "20*pi", 9)
    rows = run(problem | {"output": {"diagnostics_every": "20*pi"}}, tmp_path).diagnostics
    assert rows["field_energy"].max() > 0.3 * rows["total_energy"][0]
    np.testing.assert_allclose(rows["total_energy"], rows["total_energy"][0], rtol=2e-4)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_a_lasting_vortex_is_not_heated(tmp_path):
    """With the first steps' length throughout, it would gain 4e-4 in the last 100 periods."""
    problem = plasma(STRONG, "300*pi", full(x=3, v=5), output={"diagnostics_every": "100*pi"})
    energy = sgdg_mpi.run(problem, output=tmp_path).diagnostics["total_energy"]
    assert energy[3] == pytest.approx(energy[1], rel=5e-5)


EVERYTHING = {
    "potential": "0.2*cos(x/2 - t)",
    "collisions": {"tau": 3},
    "source": f"0.05*sin(x/2) * {MAXWELLIAN}",
}
PROBLEMS = {
    "sparse": plasma(STRONG, 1, {"degree": 3, "level": 5}, **EVERYTHING),
    "one element": plasma(STRONG, 1, {"degree": 3, "level": 0}),
    "adaptive": timed(plasma(STRONG, 2, adaptive(1e-3, imbalance=1.02)), reverse_at=1.5),
    "moving": plasma("exp(-9*(x - 2)^2 - 9*(v - 3)^2)", 1, adaptive(1e-2, 6), field="none"),
    "2d2v": plasma_in("x y vx vy", STRONG_2D, 1, adaptive(3e-2, 4, 2), field="ampere"),
}
PROBLEMS = {
    name: problem | {"output": {"snapshot_every": problem["time"]["end"] / 2}}
    for name, problem in PROBLEMS.items()
}
RUN_AND_RESUME = """
import json, sys, warnings, sgdg_mpi
warnings.simplefilter("ignore")
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
    if sys.argv[2] == "2":
        sgdg_mpi.run(problem, output=f"resumed/{name}", resume=f"{name}/snapshots/000001.h5")
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("ranks", [2, 3, 7])
@pytest.mark.exhaustive_cases("2", "7")
def test_any_number_of_ranks_gives_the_answer_of_one(tmp_path, mpirun, ranks):
    # More ranks than cores wait long for each other.
    names = {2: [*PROBLEMS], 3: ["sparse", "adaptive"], 7: ["moving", "2d2v"]}[ranks]
    chosen = {name: PROBLEMS[name] for name in names}
    for name, problem in chosen.items():
        sgdg_mpi.run(problem, output=tmp_path / "one" / name)
    mpirun(ranks, "-c", RUN_AND_RESUME, json.dumps(chosen), ranks, cwd=tmp_path, timeout=300)
    for name in chosen:
        assert_same_run(tmp_path / name, tmp_path / "one" / name, 1e-12)
        if ranks == 2:
            assert_same_run(tmp_path / "resumed" / name, tmp_path / name)


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("every", [None, 0.05])
def test_a_run_resumes_bit_for_bit_from_any_step(tmp_path, every):
    problem = plasma(STRONG, 3, adaptive(1e-3), output={"diagnostics_every": every})
    sgdg_mpi.run(
        problem | {"output": problem["output"] | {"snapshot_every": 0.7}}, output=tmp_path / "a"
    )
    for snapshot in list_snapshots(tmp_path / "a")[1:-1]:
        sgdg_mpi.run(tmp_path / "a/input.yaml", output=tmp_path / snapshot.stem, resume=snapshot)
        assert_same_run(tmp_path / snapshot.stem, tmp_path / "a")


@pytest.mark.parametrize(("first", "second"), [("rk3", "split"), ("split", "rk4")])
def test_a_run_may_go_on_under_another_scheme(tmp_path, first, second):
    problem = plasma("(1 + 0.2*cos(x/2)) * exp(-(v - 0.5)^2/2)/sqrt(2*pi)", 2, full(x=4, v=5))
    run(timed(problem, scheme="rk4"), tmp_path / "whole")
    run(timed(problem, scheme=first, end=1), tmp_path / "joined")
    sgdg_mpi.run(timed(problem, scheme=second), output=tmp_path / "joined", resume=True)
    ours, theirs = (last_state(tmp_path / name).electric_field for name in ("joined", "whole"))
    np.testing.assert_allclose(ours.coefficients, theirs.coefficients, atol=3e-4)

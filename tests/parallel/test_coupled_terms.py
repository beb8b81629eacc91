"""Terms that use the solution give one answer on any ranks, and go on bit for bit."""

import json

import numpy as np
import pytest
from coupled_runs import GAS, PLANE, of_species, with_wall
from small_runs import assert_same_run, last_state

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import RankSampler
from sgdg_mpi.planning.rank_timer import RankTimer

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")]
COULOMB = "density_i/temperature^1.5"
SPARSE = {"degree": 2, "level": 5}
ADAPTIVE = {"degree": 2, "level": 4, "adapt": {"tolerance": 3e-3, "every": 1}}
PLANAR = GAS | {"domain": PLANE, "grid": {"degree": 2, "level": 3}}
PLANAR |= {"initial": "maxwellian(1 + 0.3*cos(x/2 + y), 1.5)"}
EMITTED = "(v < 0)*incident_flux_x_upper*exp(-v^2/temperature)"


def plasma(problem, scheme, electrons, ions=(), **keys):
    times = {"time": {"end": 0.1, "scheme": scheme}, "output": {"diagnostics_every": 0.05}}
    return (
        of_species(problem | times, e={"charge": -1, **electrons}, i={"mass": 1.2, **dict(ions)})
        | keys
    )


def pair(kind):
    section = {"kind": kind, "rate": f"3*{COULOMB}"}
    return {"collides_with": {"i": section}, "collisions": section}


IONISING = {
    "source": "maxwellian(density*density_i, temperature, drift_x_i)",
    "reaction": "-density_i",
}
RECYCLING = {"source": "maxwellian(particle_flux_x_upper_i, 1)", "inflow": EMITTED}
FLOATING = {"x": PLANE["x"] | {"electric": [{"field": 0}, "floating"]}, "v": GAS["domain"]["v"]}
PROBLEMS = {
    "bgk pair": plasma(GAS, "rk3", pair("bgk"), grid=SPARSE, field="ampere"),
    "adaptive dougherty pair": plasma(
        GAS, "split", pair("dougherty"), grid=ADAPTIVE | {"patches": {"x": 3}}, field="poisson"
    ),
    "ionising": plasma(
        GAS,
        "rk4",
        IONISING,
        grid=SPARSE | {"patches": {"x": 2}},
        diffusion={"x": "0.1*density", "v": "0.01*temperature"},
    ),
    "sheath": plasma(GAS, "rk3", RECYCLING, domain=FLOATING, field="poisson", grid=SPARSE),
    "adaptive sheath": plasma(
        with_wall(GAS, "inflow"), "split", RECYCLING, grid=ADAPTIVE | {"patches": {"x": 3}}
    ),
    "planar": plasma(
        PLANAR, "rk3", pair("dougherty") | IONISING | {"inflow": "maxwellian(density, temperature)"}
    ),
    "planar patches": plasma(
        PLANAR,
        "split",
        pair("bgk") | {"inflow": "maxwellian(density, temperature)"},
        {"source": "particle_flux_x_upper*vx^2*maxwellian(1, temperature)/40"},
        grid={"degree": 2, "level": 3, "max_level": {"x": 1, "y": 1}, "patches": {"x": 2, "y": 2}},
    ),
}
RUN_ALL = """
import json, sys, sgdg_mpi
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
    if "adaptive" in name:
        sgdg_mpi.run(problem | {"time": problem["time"] | {"end": 0.05}}, output=f"{name}, resumed")
        sgdg_mpi.run(problem, output=f"{name}, resumed", resume=True)
"""


def test_two_ranks_give_the_answer_of_one_and_a_resumed_run_is_the_unbroken_one(tmp_path, mpirun):
    mpirun(2, "-c", RUN_ALL, json.dumps(PROBLEMS), cwd=tmp_path, timeout=280)
    for name, keys in PROBLEMS.items():
        alone = sgdg_mpi.run(keys, output=tmp_path / "alone" / name)
        ours, theirs = (
            last_state(each).coefficients for each in (tmp_path / name, alone.directory)
        )
        assert abs(ours - theirs).max() < 1e-12 * abs(theirs).max(), name
        for column, values in read_diagnostics(tmp_path / name).items():
            if "flux" in column or column == "external_work":
                np.testing.assert_allclose(values, alone.diagnostics[column], 1e-10, 1e-12)
        resumed = tmp_path / f"{name}, resumed"
        if "adaptive" in name:
            assert_same_run(resumed, tmp_path / name)
        else:
            sgdg_mpi.run(keys | {"time": keys["time"] | {"end": 0.05}}, output=resumed)
            sgdg_mpi.run(keys, output=resumed, resume=True)
            assert_same_run(resumed, alone.directory)


@pytest.mark.exhaustive
def test_five_ranks_that_share_the_position_grid_give_the_answer_of_one(tmp_path, mpirun):
    problem = PROBLEMS["planar"] | {"time": {"end": 0.01, "step": 0.01}}
    mpirun(5, "-c", RUN_ALL, json.dumps({"planar": problem}), cwd=tmp_path)
    ours = last_state(tmp_path / "planar").coefficients
    theirs = last_state(sgdg_mpi.run(problem, output=tmp_path / "alone").directory).coefficients
    assert abs(ours - theirs).max() < 1e-12 * abs(theirs).max()


@pytest.mark.parametrize("name", ["adaptive dougherty pair", "planar"])
def test_every_rank_of_a_dry_run_makes_the_same_calls(name):
    """Some of these ranks have no Gauss points of the position grid."""
    outline = Outline(read_problem(PROBLEMS[name]))
    tasks = RankSampler(outline).counts
    calls = []
    for rank in 0, 5:
        timer = RankTimer(outline.problem, outline.dealt(6), rank, tasks, range(6), outline.sample)
        timer.measure()
        calls.append({task: len(timing.events) for task, timing in timer.timings.items()})
    assert calls[0] == calls[1]


def test_a_fault_that_one_rank_finds_stops_them_all(tmp_path, mpirun):
    problem = GAS | {"reaction": "log(density - 0.75)", "grid": GAS["grid"] | {"patches": {"x": 3}}}
    (tmp_path / "input.yaml").write_text(json.dumps(problem))
    job = mpirun(3, "-m", "sgdg_mpi", "input.yaml", cwd=tmp_path, status=None)
    assert job.returncode
    assert job.stderr.count("reaction is not finite where x = ") == 1

"""A plan counts the work and the messages of the series of diffusion and of `dougherty`."""

import json
from collections import Counter

import pytest
from planned_messages import assert_sent_as_planned
from slab_runs import plate
from split_runs import MAXWELLIAN, plasma, timed
from twins import solved

from sgdg_mpi.cli.main import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import RankSampler
from sgdg_mpi.planning.rank_timer import RankTimer
from sgdg_mpi.solver.solver import Solver
from sgdg_mpi.sweeps.operator import Operator

RANKS = 3
DOUGHERTY = {"kind": "dougherty", "tau": 1}


def heat(end, patches, level=2, **keys):
    problem = plate("periodic", "periodic", end, level, initial="1 + sin(2*pi*x)*cos(2*pi*y)")
    problem["grid"]["patches"] = patches
    return problem | {"diffusion": {"x": 0.1, "y": 0.1}} | keys


def gas(scheme, end, patches=1, boundary="periodic", **keys):
    grid = {"degree": 2, "level": 4, "patches": {"x": patches}}
    initial = f"(1 + cos(x/2)/100) * {MAXWELLIAN}"
    return timed(plasma(initial, end, grid, boundary=boundary, field="none", **keys), scheme=scheme)


PROBLEMS = {
    "heat": heat(0.1, {}, level=4),
    "long steps": timed(heat(200, {"x": 3, "y": 2}, source="sin(2*pi*x)"), step=100),
    "flow": timed(heat(0.01, {"x": 5}, velocity={"x": 1}), scheme="rk4"),
    "timed": timed(heat(0.02, {"x": 3}, diffusion={"x": "1 + t"}), step=0.01),
    "walls": timed(gas("split", 0.2, 3, "zero", diffusion={"x": 0.1}), step=0.1),
    "dougherty": gas("rk3", 0.03, collisions=DOUGHERTY),
    "split dougherty": timed(gas("split", 0.1, 5, collisions=DOUGHERTY), step=0.05),
    "both": gas("rk3", 0.005, 2, collisions=DOUGHERTY | {"tau": "1 + x"}, diffusion={"x": 0.01}),
    "split both": timed(
        gas("split", 0.05, 3, collisions=DOUGHERTY, diffusion={"x": 0.1}), step=0.05
    ),
}
LONGER = {
    "past the initial layer": gas("rk3", 0.5, collisions=DOUGHERTY | {"tau": 1e-3}),
    "growing steps": gas("split", 2, 3, collisions=DOUGHERTY | {"tau": 0.1}),
    "more patches than are observed": heat(0.01, {"x": 12, "y": 8}, level=1, velocity={"x": 3}),
}


def applications(keys, monkeypatch):
    """Return how often the plan, and then a real run, apply an operator."""
    outline = Outline(read_problem(keys))
    counts = RankSampler(outline).counts
    timer = RankTimer(outline.problem, outline.grid, 0, counts)
    calls = Counter()
    apply = Operator.apply
    monkeypatch.setattr(Operator, "apply", lambda *given: (calls.update("a"), apply(*given)))
    planned = 0
    for task, work in timer._timed_tasks.items():
        work()
        planned += counts[task] * calls.pop("a", 0)
    solved(keys)
    return planned, calls["a"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_short_run_applies_its_operators_as_often_as_planned(name, monkeypatch):
    planned, real = applications(PROBLEMS[name], monkeypatch)
    assert planned == real > 20


@pytest.mark.parametrize("name", LONGER)
def test_so_does_a_longer_run_nearly(name, monkeypatch):
    planned, real = applications(LONGER[name], monkeypatch)
    assert planned == pytest.approx(real, rel=0.1)


def test_a_dry_run_takes_maxwellians_as_warm_as_the_initial_state():
    """Those of its own state would be far colder, and take many times as long."""
    keys = gas("rk3", 1, 3, collisions={"kind": "bgk", "tau": 1})
    outline = Outline(read_problem(keys | {"initial": "exp(-v^2/3)"}))
    timer = RankTimer(outline.problem, outline.dealt(RANKS), 1, ["step"], sample=outline.sample)
    (stepper,) = {work.func.__self__ for work in timer._timed_tasks.values()}
    ((_, integrator),) = stepper.system.terms.stiff_terms._operators
    assert integrator._equilibrium.variance == pytest.approx(1.5, rel=1e-3)


def test_a_dry_run_that_lists_other_ranks_patches_makes_the_same_exchanges():
    outline = Outline(read_problem(PROBLEMS["both"]))
    counts = RankSampler(outline).counts
    events = []
    for listed in (range(1), range(RANKS)):
        timer = RankTimer(outline.problem, outline.dealt(RANKS), 0, counts, listed)
        timer.measure()
        events.append({task: len(timing.events) for task, timing in timer.timings.items()})
    assert events[0] == events[1]
    assert events[0]["dougherty series 0"] > 0


@pytest.mark.slow
def test_the_command_predicts_a_run_with_both_series(tmp_path, capsys):
    path = tmp_path / "input.yaml"
    path.write_text(json.dumps(PROBLEMS["split both"]))
    assert main(["plan", str(path), "--ranks", "4", "--measure", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["steps"] == 1
    assert 0 < figures["seconds"] <= figures["lockstep_seconds"]


@pytest.mark.exhaustive
def test_dry_runs_predict_every_message_of_a_short_run(mpirun):
    assert_sent_as_planned(mpirun, PROBLEMS, RANKS, timed_rank=1)


@pytest.mark.parametrize(
    "terms", [{}, {"diffusion": {"x": 0.1}}, {"collisions": {"kind": "bgk", "tau": 10}}], ids=str
)
def test_the_initial_field_shortens_the_planned_steps_as_it_does_a_run_s(terms):
    """Cells that are wide in x and narrow in v let the field set the step."""
    grid = {"degree": 2, "level": 5, "max_level": {"x": 1}, "patches": {"x": 3}}
    keys = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 0.3, grid, field="poisson", **terms)
    problem = read_problem(timed(keys, scheme="rk3"))
    solver = Solver(problem, Communicator())
    while solver.time < problem.time.end:
        solver.advance(0.0, problem.time.end)
    blind, seeing = (
        sum(count for _, count in Outline(problem, solves_field=solves).steps())
        for solves in (False, True)
    )
    assert seeing == pytest.approx(solver.step, abs=1)
    assert blind < 0.8 * solver.step

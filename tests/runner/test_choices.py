"""An input that leaves out its grid or its scheme gets settings that suit it."""

import re
import shlex

import pytest
from small_runs import LANDAU, WAVE, assert_same_run, saved, summary

import sgdg_mpi
from sgdg_mpi.cli.main import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.choices import settled_equations

PHYSICS = {
    "model": "vlasov",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-7, 7]}},
    "initial": "maxwellian(1 + 1e-3*cos(x/2), 1)",
    "time": {"end": 2},
    "output": {"diagnostics_every": 0.5},
}


def settled(keys, *settings, **options):
    return settled_equations(read_problem(keys, settings), Communicator(), **options).problem


def test_landau_damping_comes_out_right_and_the_resolved_input_repeats_it(tmp_path, capsys):
    keys = PHYSICS | {"time": {"end": 16}, "output": {"diagnostics_every": 0.1}}
    assert main([str(saved(keys, tmp_path)), "--output", str(tmp_path / "a")]) == 0
    printed = capsys.readouterr()
    assert re.search("adaptive grid of degree 3 and tolerance 0.0001.*scheme split", printed.out)
    assert not printed.err
    wave = sgdg_mpi.fit(tmp_path / "a", 5, 16)
    assert (wave.rate, wave.frequency) == pytest.approx((-0.153359, 1.415662), rel=3e-3)
    assert not read_problem(tmp_path / "a/input.yaml").left_out
    sgdg_mpi.run(tmp_path / "a/input.yaml", output=tmp_path / "b")
    assert_same_run(tmp_path / "b", tmp_path / "a")


def test_transport_without_a_grid_is_accurate(tmp_path):
    result = sgdg_mpi.run(WAVE | {"grid": None, "time": {"end": 0.2}}, output=tmp_path)
    assert result.summary["l2_error"] < 1e-3


@pytest.mark.parametrize(
    ("grid", "settings", "is_adaptive", "degree", "scheme"),
    [
        (None, ["grid.level=6"], True, 3, "split"),
        (None, ["grid.degree=2"], True, 2, "split"),
        (None, ["grid.adapt.tolerance=1e-5"], True, 3, "split"),
        (None, ["time.scheme=rk3"], True, 3, "rk3"),
        (None, ["grid.degree=2", "grid.level=4"], False, 2, "rk3"),
        ({"level": 4}, [], False, 3, "rk3"),
        ({"degree": 2}, [], True, 2, "rk3"),
        ({"degree": 2, "level": 4}, ["grid=null"], True, 3, "split"),
        ({"degree": 2, "level": 4}, ["time.scheme=auto"], False, 2, "split"),
    ],
)
def test_what_is_left_out_decides_the_defaults(grid, settings, is_adaptive, degree, scheme):
    problem = settled(PHYSICS | {"grid": grid}, *settings)
    assert bool(problem.grid.adapt) == is_adaptive
    assert (problem.grid.degree, problem.time.scheme) == (degree, scheme)


def test_a_fixed_kind_of_grid_needs_its_level():
    with pytest.raises(sgdg_mpi.InputError, match=r"grid\.level: is missing, and a fixed grid"):
        read_problem(PHYSICS | {"grid": {"kind": "full"}})


@pytest.mark.parametrize(
    ("settings", "terms", "scheme"),
    [
        (["collisions={kind: bgk, tau: 1}"], [], "split"),
        (["collisions={kind: bgk, tau: 1e-4}"], [], "rk4"),
        (["time.cfl=0.1"], [], "rk3"),
        (["domain.v.boundary=inflow", "inflow=0", "field=none"], [], "rk4"),
        ([], [sgdg_mpi.Flow("v", "-v/10")], "rk4"),
        ([], [sgdg_mpi.Reaction(-0.1)], "split"),
    ],
)
def test_split_steps_are_chosen_only_where_they_are_allowed_and_accurate(settings, terms, scheme):
    problem = settled(PHYSICS, *settings, extra_terms=terms)
    assert problem.time.scheme == problem.resolved["time"]["scheme"] == scheme


def test_the_levels_follow_a_thin_barrier_a_narrow_beam_and_the_debye_length():
    usual = settled(PHYSICS).grid.max_levels
    barrier = settled(PHYSICS, "potential=exp(-((x - 3)/0.005)^2)").grid
    beam = settled(PHYSICS, "field=none", "initial=maxwellian(1, 1e-5, 0.3)").grid
    long_box = settled(PHYSICS, "domain.x.range=[0, 320*pi]").grid
    assert 4 * 3.14 / barrier.cells[0] < 0.005 and barrier.max_levels[1] == usual[1]
    assert 14 / beam.cells[1] < 2e-5**0.5 and beam.max_levels[0] == usual[0]
    assert long_box.cells[0] == 1024
    assert settled(PHYSICS, "grid.patches.x=4").grid.cells[0] == 1 << usual[0]


def test_a_stopped_run_goes_on_to_a_later_end_as_if_it_had_been_long_from_the_start(tmp_path):
    sgdg_mpi.run(PHYSICS, output=tmp_path / "whole")
    sgdg_mpi.run(PHYSICS | {"time": {"end": 1}}, output=tmp_path / "parts")
    sgdg_mpi.run(PHYSICS, output=tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_a_resumed_run_keeps_its_snapshot_s_grid_whatever_the_defaults_are_by_then(tmp_path):
    grid = {"degree": 2, "level": 5, "max_level": {"x": 4}, "adapt": {"tolerance": 1e-3}}
    sgdg_mpi.run(PHYSICS | {"grid": grid, "time": {"end": 1, "scheme": "split"}}, output=tmp_path)
    result = sgdg_mpi.run(PHYSICS, output=tmp_path, resume=True)
    assert "degree 2 and tolerance 0.001, up to level 4 along x and 5" in result.summary["notes"][0]


def test_a_run_that_starts_from_a_finer_one_gets_its_levels(tmp_path):
    grid = {"degree": 3, "level": 11, "adapt": {"tolerance": 1e-2}}
    first = sgdg_mpi.run(PHYSICS | {"grid": grid, "time": {"end": 0}}, output=tmp_path / "a")
    keys = PHYSICS | {"initial": None, "time": {"end": 0.1}}
    second = sgdg_mpi.run(keys, output=tmp_path / "b", start_from=first)
    assert "level 11 along x and 11 along v" in second.summary["notes"][0]


@pytest.mark.parametrize("own", [[], ["--set=grid.degree=2"]])
def test_the_advice_of_a_warning_keeps_the_other_choices(own, tmp_path, capsys):
    keys = PHYSICS | {"initial": "maxwellian(1 + 0.1*cos(8*x), 1)", "time": {"end": 0}}
    words = [str(saved(keys, tmp_path)), *own, "--set=grid.max_level.x=2"]
    assert main([*words, "--output", str(tmp_path / "a")]) == 0
    advice = shlex.split(re.search(r"\(try (.*?)\)", capsys.readouterr().err)[1])
    assert main([*words, *advice, "--output", str(tmp_path / "b")]) == 0
    assert not summary(tmp_path / "b")["warnings"]
    assert re.search("adaptive.*scheme split", summary(tmp_path / "b")["notes"][0])


def test_the_budget_follows_the_memory_and_a_plan_needs_none(tmp_path, capsys):
    small, large = (settled(PHYSICS, memory=n << 30).grid.adapt.max_coefficients for n in (1, 64))
    assert 1e6 < small < 4e6 and 32 * small <= large <= 128 * small
    assert main(["plan", str(saved(PHYSICS, tmp_path))]) == 0
    assert re.match("settings: adaptive grid.* along v, scheme split", capsys.readouterr().out)


@pytest.mark.slow
def test_two_ranks_choose_what_one_does(tmp_path, mpirun):
    source = saved(LANDAU | {"grid": None}, tmp_path)
    sgdg_mpi.run(source, output=tmp_path / "one")
    mpirun(2, "-m", "sgdg_mpi", source, "--output", tmp_path / "two")
    assert_same_run(tmp_path / "two", tmp_path / "one", tolerance=1e-12)

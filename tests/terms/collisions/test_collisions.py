"""What collisions conserve, how fast they relax, and how they cope with vacuum and stiffness."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_runs import assert_same_run
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, adaptive, full, plasma, plasma_in, run, timed

import sgdg_mpi
from sgdg_mpi.cli.main import main
from sgdg_mpi.config import read_problem
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

KINDS = ["bgk", "dougherty"]
SCHEMES = ["rk3", "rk4", "split"]


def collided(problem, kind):
    """The solution before and after collisions alone, for a time of tau / 4."""
    problem = read_problem(problem | {"collisions": {"kind": kind, "tau": 400}, "field": "none"})
    solver, found = Solver(problem, Communicator()), []
    for _ in range(2):
        found.append(Solution(problem, replace(solver.state(), coefficients=solver._f.copy())))
        solver._stepper.terms.stiff_terms.flow(solver._f, 0, 50, 50, np.zeros((1, 6)))
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "level", "kind"),
    [
        *(("x vx", 5, kind) for kind in KINDS),
        *(("x y vx vy", 4, kind) for kind in KINDS),
        ("x y z vx vy vz", 3, "bgk"),
    ],
)
def test_each_position_keeps_its_mass_momentum_and_energy(axes, level, kind):
    positions = [name for name in axes.split() if "v" not in name]
    wave = " * ".join(f"cos({x}/2 + 1)" for x in positions)
    squares = " + ".join(f"v{x}^2" for x in positions)
    initial = f"(1 + {wave} * (0.3 + vx/5 + vx^3/9)) * exp(-({squares})/2)"
    before, after = collided(plasma_in(axes, initial, 1, {"degree": 2, "level": level}, 5), kind)
    at = dict(zip(positions, np.random.default_rng(0).uniform(0, 12, (3, 40)), strict=False))

    def change(**powers):
        powers = {f"v{x}": 0 for x in positions} | powers
        return after.moment(**powers).evaluate(**at) - before.moment(**powers).evaluate(**at)

    energy = sum(change(**{f"v{x}": 2}) for x in positions)
    assert (
        abs(np.array([change(), *(change(**{f"v{x}": 1}) for x in positions), energy])).max()
        < 1e-12
    )
    assert abs(change(vx=3)).max() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_local_maxwellian_stays_put_to_the_error_of_the_sparse_grid(kind):
    theta = "(1 + 0.2*sin((x + y)/2))"
    initial = f"(1 + 0.4*cos(x/2)) * exp(-((vx - 0.3*sin(y/2))^2 + vy^2)/(2*{theta})) / {theta}"
    changes = []
    for level in (5, 8):
        grid = {"degree": 2, "level": level, "max_level": {"x": 3, "y": 3, "vx": 4, "vy": 4}}
        before, after = (
            f._state.coefficients for f in collided(plasma_in("x y vx vy", initial, 1, grid), kind)
        )
        changes.append(np.linalg.norm(after - before) / np.linalg.norm(before))
    assert changes[1] < min(changes[0] / 8, 5e-3)


ANISOTROPIC = "exp(-vx^2/2.8 - (vy - 0.3)^2/1.4)"


def anisotropy(result, time=None, **at):
    f = sgdg_mpi.load(result, time)
    return f.temperature("x").evaluate(**at) - f.temperature("y").evaluate(**at)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_uniform_pressure_tensor_decays_at_its_rate_and_the_entropy_rises(tmp_path, kind, scheme):
    keys = {"collisions": {"kind": kind, "tau": 0.5}, "output": {"diagnostics_every": 0.2}}
    problem = plasma_in("x vx vy", ANISOTROPIC, 0.6, full(2, x=0, vx=4, vy=4), 7, **keys)
    result = run(timed(problem, scheme=scheme) | {"field": "none"}, tmp_path)
    left = anisotropy(result, x=1) / anisotropy(result, 0, x=1)
    assert left == pytest.approx(np.exp(-1.2 * (1 + (kind == "dougherty"))), rel=1e-4)
    assert np.all(np.diff(result.diagnostics["entropy"]) > 0)


@pytest.mark.slow
def test_under_dougherty_the_fourth_cumulant_decays_at_four_times_the_rate(tmp_path):
    """In one step, which is longer than tau."""
    beams, keys = "exp(-(v - 1)^2) + exp(-(v + 1)^2)", {"field": "none", "length": 1e4}
    problem = plasma(beams, 0.6, full(x=0, v=5), fastest=9, **keys)
    problem = timed(problem, scheme="rk3", step=0.6) | {
        "collisions": {"kind": "lenard-bernstein", "tau": 0.5}
    }
    result = run(problem, tmp_path)
    n, second, fourth = (float(sgdg_mpi.load(result).cut(x=1).moment(v=k)) for k in (0, 2, 4))
    assert fourth / n - 3 * (second / n) ** 2 == pytest.approx(-2 * np.exp(-4.8), rel=2e-3)
    assert result.summary["steps"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "axes", "scheme"),
    [("relaxation", "x", "rk3"), ("dougherty", "x", "split"), ("bgk", "x y", "rk3")],
)
def test_tau_may_vary_with_the_position(tmp_path, kind, axes, scheme):
    """The box is so long that nothing streams."""
    last, levels = axes[-1], dict.fromkeys(axes.split(), 0) | {axes[-1]: 3, "vx": 3, "vy": 3}
    problem = plasma_in(f"{axes} vx vy", ANISOTROPIC.replace("- 0.3", ""), 0.5, full(2, **levels))
    problem["domain"][last]["range"] = [0, 1e9]
    problem |= {"field": "none", "collisions": {"kind": kind, "tau": f"1 + sin(2*pi*{last}/1e9)/2"}}
    result, x = run(timed(problem, scheme=scheme), tmp_path), np.linspace(0.01, 0.99, 20)
    at = dict.fromkeys(axes.split(), 1.0) | {last: 1e9 * x}
    rate = (1 + (kind == "dougherty")) / (1 + np.sin(2 * np.pi * x) / 2)
    left = anisotropy(result, **at) / anisotropy(result, 0, **at)
    assert left == pytest.approx(np.exp(-0.5 * rate), abs=5e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_stiff_relaxation_diffuses_the_density_in_steps_of_the_usual_length(tmp_path, scheme):
    problem = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 8, full(x=2, v=3), field="none")
    problem = timed(problem, scheme=scheme, order=2 if scheme == "split" else None)
    result = run(problem | {"collisions": {"tau": 0.02}}, tmp_path)
    wave = 2 * (sgdg_mpi.load(result).marginal("x").evaluate(x=np.linspace(0, 4 * np.pi, 200)))
    amplitude = 2 * np.mean(wave[1:] * np.cos(np.linspace(0, 2 * np.pi, 200)[1:]))
    assert -np.log(amplitude) == pytest.approx(0.02 * 0.25 * 8, rel=0.05)
    assert result.summary["steps"] < 8 / 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_gas_expands_into_a_vacuum_with_a_warning_and_loses_nothing(tmp_path, kind):
    problem = plasma(f"(abs(x - 6) < 2) * {MAXWELLIAN}", 1, full(2, x=4, v=4), field="none")
    problem = timed(problem, scheme="rk3") | {"collisions": {"kind": kind, "tau": 0.01}}
    with pytest.warns(
        sgdg_mpi.TrustWarning, match="density or the temperature of f is not positive"
    ):
        rows = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    for name in ("mass", "total_energy"):
        assert rows[name][-1] == pytest.approx(rows[name][0], rel=1e-13)
    assert rows["enstrophy"][-1] < 2 * rows["enstrophy"][0]


def test_sound_does_not_grow_on_the_coarse_velocities_of_a_sparse_grid(tmp_path):
    """Unfiltered, its shortest waves would grow by a factor of e^20."""
    wave = "(1 + 1e-6*cos(2*pi*x)) * exp(-(v - 1)^2/2)"
    problem = plasma(wave, 0.5, {"degree": 2, "level": 4}, 1, 8, field="none")
    problem = timed(problem, scheme="rk3") | {"collisions": {"kind": "bgk", "tau": 2e-3}}
    density = sgdg_mpi.load(run(problem, tmp_path)).density().evaluate(x=np.linspace(0, 1, 99))
    assert np.ptp(density) < 2e-6 * density.mean()


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_steps_too_long_for_the_transport_by_collisions_are_warned_of(tmp_path):
    keys = {"field": "none", "collisions": {"kind": "dougherty", "tau": 1e-4}}
    grid = full(2, x=1, vx=3, vy=3)
    problem = plasma_in("x vx vy", f"(1 + cos(x/2)/9) * {MAXWELLIAN_2V}", 0.1, grid, **keys)
    with pytest.warns(sgdg_mpi.TrustWarning) as caught:
        sgdg_mpi.run(problem, output=tmp_path)
    said = " ".join(str(each.message) for each in caught)
    assert "act as if collisions.tau were" in said
    assert "conducts heat as bgk" in said


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize(("kind", "scheme"), [("dougherty", "rk3"), ("bgk", "split")])
def test_resuming_is_bit_for_bit(tmp_path, kind, scheme):
    keys = {"collisions": {"kind": kind, "tau": "0.01 + x/50"}, "output": {"snapshot_every": 0.1}}
    problem = plasma(f"(1 + cos(x/2)/2) * {MAXWELLIAN}", 0.2, adaptive(1e-3, 4, 2, every=2), **keys)
    whole = sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path / "whole")
    start = whole.directory / "snapshots/000001.h5"
    sgdg_mpi.run(timed(problem, scheme=scheme), output=tmp_path / "rest", resume=start)
    assert_same_run(tmp_path / "rest", whole.directory)


def test_what_cannot_be_done_with_collisions_is_refused_by_name(tmp_path, capsys):
    path = str(Path(__file__).parents[3] / "inputs/landau_collisional.yaml")
    backwards = "--set", "time={end: 1, scheme: split, order: 4}"
    assert main([path, *backwards, "--output", str(tmp_path)]) == 2
    assert "time.order: split steps of order 4 go backwards" in capsys.readouterr().err

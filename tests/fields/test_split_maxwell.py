"""Maxwell's equations in split steps, against exact waves and a Fourier solver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from magnetic_runs import OBLIQUE, STRONG, maxwell
from small_runs import assert_same_run, last_state
from split_runs import adaptive, distance, full, run, timed, values

import sgdg_mpi
from drivers.benchmarks.racing import cases
from drivers.benchmarks.racing.problems import Case, Light, Plasma

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

X = np.linspace(0.01, 4 * np.pi - 0.01, 301)
COLD = "exp(-(vx^2 + vy^2)/0.02) / (0.02*pi)"


def split(problem, **time):
    return timed(problem, scheme="split", **time)


def cold(density, end, grid, **keys):
    problem = maxwell("x vx vy", f"{density} * {COLD}", end, grid, **keys)
    for v in ("vx", "vy"):
        problem["domain"][v] = {"range": [-0.7, 0.7]}
    return split(problem)


@pytest.mark.exhaustive
def test_weak_light_keeps_its_dispersion_over_steps_of_many_periods(tmp_path):
    problem = cold(1, 3, full(3, x=4, vx=2, vy=4), light_speed=40)
    result = run(problem | {"initial_field": {"Ey": "1e-4*cos(x/2)"}}, tmp_path)
    omega = np.hypot(1, 20)
    assert result.summary["steps"] <= 3
    assert 1e4 * sgdg_mpi.load(result).electric_field("y").evaluate(x=X) == pytest.approx(
        np.cos(X / 2) * np.cos(3 * omega), abs=1e-3
    )


@pytest.mark.slow
def test_a_current_makes_its_magnetic_field_however_fast_the_light(tmp_path):
    """Ampere's law without the displacement current holds, since the B is in balance at first."""
    initial = "exp(-(vx^2 + (vy - 0.01*cos(x/2))^2)/0.02) / (0.02*pi)"
    problem = cold(1, 4, full(3, x=3, vx=3, vy=3), light_speed=100) | {"initial": initial}
    result = run(problem | {"initial_field": {"Bz": "-2e-6*sin(x/2)"}}, tmp_path)
    phase_mixed = np.exp(-((0.5 * 0.1 * 4) ** 2) / 2)
    assert result.summary["steps"] <= 4
    assert sgdg_mpi.load(result).magnetic_field().evaluate(x=X) == pytest.approx(
        -2e-6 * phase_mixed * np.sin(X / 2), abs=2e-8
    )


def against_fourier(plasma, grid, folder, **time):
    """The error of f less its mean over the positions, the result, and the true energies."""
    truth = plasma.fourier(plasma.reference.points)
    truth.advance(plasma.end, plasma.reference.steps, plasma.reference.order)
    sections = cases.split(grid, **time)
    result = run(Case("", plasma, sections, plasma.reference, sections).input(sections), folder)
    ours = sgdg_mpi.load(result).evaluate(**dict(zip(plasma.axes, truth.grid, strict=True)))
    positions = tuple(range(plasma.positions))
    error = distance(ours - ours.mean(axis=positions), truth.f - truth.f.mean(axis=positions))
    return error, result, truth.energies()


WARM = ((0, 4 * np.pi), (-7, 7), (-7, 7))
MAXWELLIAN = "exp(-(vx**2 + vy**2)/2) / (2*pi)"
NONLINEAR = {
    "a strong wave in an uneven plasma": Plasma(
        "", WARM, f"(1 + 0.3*cos(x/2)) * {MAXWELLIAN}", 2, cases.Fourier((17, 48, 48), 20, 4),
        light=Light(1, 3, {"Ey": "0.3*cos(x/2)", "Bz": "0.1 + 0.2*sin(x/2)"}),
    ),
    "strong light, whose push the steps must follow": Plasma(
        "", WARM, MAXWELLIAN, 1, cases.Fourier((9, 32, 32), 60, 4),
        light=Light(1, 40, {"Ey": "8*cos(x/2)"}),
    ),
    "an oblique wave": Plasma(
        "", (WARM[0], *WARM), f"(1 + 0.1*cos(x/2)) * {MAXWELLIAN}", 1.5,
        cases.Fourier((9, 9, 28, 28), 8, 4), light=Light(2, 3, {"Bz": "0.1*sin((x + y)/2)"}),
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", NONLINEAR)
def test_the_default_step_gives_the_answer_of_a_fourier_solver(tmp_path, name):
    plasma = NONLINEAR[name]
    tolerance = 1e-4 if plasma.positions == 1 else 2e-4
    error, result, energies = against_fourier(plasma, adaptive(tolerance, 6), tmp_path)
    rows = result.diagnostics
    assert error < 1e-2
    assert (rows["field_energy"][-1], rows["magnetic_energy"][-1]) == pytest.approx(
        energies, abs=3e-3 * sum(energies)
    )
    assert rows["gauss_error"].max() < 1e-4


@pytest.mark.exhaustive
def test_a_whistler_grows_as_in_a_fourier_solver(tmp_path):
    plasma = replace(cases.whistler("", 1, 1, cases.Fourier((3, 32, 20, 20), 16, 4)), end=12)
    _, result, energies = against_fourier(plasma, adaptive(3e-3, 5), tmp_path)
    of_wave = energies[1] - 0.5**2 * np.pi  # without the guide field
    assert result.diagnostics["magnetic_energy"][-1] == pytest.approx(of_wave, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "keys"),
    [("(1 + 0.8*cos(x))", {"background": "-1 - 0.8*cos(x)"}), (1, {"external_magnetic_field": {"z":
    2}})], ids=["an uneven plasma", "a magnetised plasma"],
)  # fmt: skip
@pytest.mark.exhaustive_cases("an uneven plasma", "a magnetised plasma")
def test_the_default_step_follows_weak_light_that_is_refracted(tmp_path, density, keys):
    problem = cold(density, 12, full(2, x=4, vx=3, vy=3), light_speed=8, **keys)
    problem["initial_field"] = {"Ey": "1e-4*cos(x/2)"}
    ours, theirs = (
        sgdg_mpi.load(run(timed(problem, scheme=scheme), tmp_path))
        .electric_field("y")
        .evaluate(x=X)
        for scheme in ("split", "rk4")
    )
    assert ours == pytest.approx(theirs, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("c_k_dt", [1.0, np.pi, 2 * np.pi, 20.0])
def test_light_in_an_uneven_plasma_does_not_resonate_with_the_steps(tmp_path, c_k_dt):
    keys = {"light_speed": c_k_dt / (0.5 * 0.4), "background": "-1 - 0.8*cos(x/2)"}
    problem = cold("(1 + 0.8*cos(x/2))", 60, full(2, x=3, vx=2, vy=3), **keys)
    problem |= {"initial_field": {"Ey": "1e-4*cos(x/2)"}, "output": {"diagnostics_every": 2}}
    rows = run(timed(problem, step=0.4, order=2), tmp_path).diagnostics
    assert rows["magnetic_energy"].max() < 1.05 * (1e-8 * np.pi)


@pytest.mark.slow
def test_an_adaptive_grid_follows_a_pulse_that_crosses_many_cells_in_a_step(tmp_path):
    pulse = "1e-6 * exp(-16*(x - 3)^2)"
    problem = maxwell("x vx vy", 0, 2, adaptive(1e-4, degree=2))
    result = run(split(problem) | {"initial_field": {"Ey": pulse, "Bz": f"{pulse}/3"}}, tmp_path)
    assert result.summary["steps"] <= 10
    assert 1e6 * sgdg_mpi.load(result).electric_field("y").evaluate(x=X) == pytest.approx(
        np.exp(-16 * (X - 9) ** 2), abs=5e-3
    )


def test_light_travels_where_no_species_is_charged(tmp_path):
    problem = maxwell("x vx vy", None, 1, full(2, x=5, vx=0, vy=0))
    problem["species"] = {"gas": {"charge": 0, "initial": 1}}
    result = run(split(problem) | {"initial_field": {"Ey": "cos(x/2)"}}, tmp_path)
    assert sgdg_mpi.load(result).electric_field("y").evaluate(x=X) == pytest.approx(
        np.cos(X / 2) * np.cos(1.5), abs=1e-3
    )


MIXES = {
    "a source": {"source": "0.1*cos(x/2)^2 * exp(-vx^2 - vy^2)"},
    "collisions": {"collisions": {"kind": "bgk", "tau": 0.5}},
    "a given E": {"external_field": {"y": "0.3*cos(x/2 - t)"}},
    "a given B": {"external_magnetic_field": {"z": "0.5 + 0.2*cos(x/2)"}},
    "a uniform B": {"external_magnetic_field": {"z": 1}, "neutralize_current": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXES)
@pytest.mark.exhaustive_cases("a uniform B", "collisions", "a source", "a given B", "a given E")
def test_other_terms_give_the_answer_of_rk4(tmp_path, name):
    problem = STRONG | MIXES[name] | {"grid": full(2, x=4, vx=4, vy=4)}
    ours, theirs = (
        run(timed(problem, end=1.5, scheme=scheme), tmp_path / scheme)
        for scheme in ("split", "rk4")
    )
    assert distance(values(problem, ours), values(problem, theirs)) < 5e-3
    for column in ("field_energy", "magnetic_energy"):
        assert ours.diagnostics[column][-1] == pytest.approx(
            theirs.diagnostics[column][-1], rel=1e-2
        )


SPREAD = {
    "adaptive": split(STRONG, end=0.8, reverse_at=0.6) | {"grid": adaptive(1e-2, 5, 2)},
    "patches": split(STRONG, end=0.8) | {"grid": adaptive(1e-2, 4, 2) | {"patches": {"x": 3}}},
    "2d2v": split(OBLIQUE, end=0.8) | {"grid": {"degree": 2, "level": 3, "patches": {"x": 3}}},
}
RUN_AND_RESUME = """
import json, sys, sgdg_mpi
for name, problem in json.loads(sys.argv[1]).items():
    sgdg_mpi.run(problem, output=name)
    sgdg_mpi.run(problem, output=f"{name} resumed", resume=f"{name}/snapshots/000001.h5")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.exhaustive_cases("3")
def test_any_ranks_give_the_answer_of_one_and_resume_bit_for_bit(ranks, tmp_path, mpirun):
    problems = {name: keys | {"output": {"snapshot_every": 0.4}} for name, keys in SPREAD.items()}
    mpirun(ranks, "-c", RUN_AND_RESUME, json.dumps(problems), cwd=tmp_path, timeout=280)
    for name, keys in problems.items():
        assert_same_run(tmp_path / f"{name} resumed", tmp_path / name)
        ours = last_state(tmp_path / name)
        theirs = last_state(run(keys, tmp_path / f"{name} alone").directory)
        assert np.array_equal(ours.space.keys, theirs.space.keys), name
        for pair in (ours, theirs), (ours.magnetic_field, theirs.magnetic_field):
            assert distance(*(each.coefficients for each in pair)) < 1e-12, name


@pytest.mark.slow
@pytest.mark.parametrize("schemes", [("rk4", "split"), ("split", "rk4")])
def test_a_run_resumes_under_the_other_scheme(tmp_path, schemes):
    problem = STRONG | {"grid": full(2, x=4, vx=3, vy=3)}
    whole = run(timed(problem, end=0.8, scheme="rk4"), tmp_path / "whole").diagnostics
    run(timed(problem, scheme=schemes[0]), tmp_path / "run")
    later = timed(problem, end=0.8, scheme=schemes[1])
    rows = sgdg_mpi.run(later, output=tmp_path / "run", resume=True).diagnostics
    for column in ("field_energy", "magnetic_energy"):
        assert rows[column][-1] == pytest.approx(whole[column][-1], rel=5e-3)

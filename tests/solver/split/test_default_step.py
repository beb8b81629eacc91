"""The default split step follows whatever drives the plasma, in few steps."""

import numpy as np
import pytest
from split_runs import MAXWELLIAN, adaptive, distance, full, plasma, run, timed, values

import sgdg_mpi

GRID = full(x=4, v=5)
WAVE = f"(1 + 0.3*cos(x/2)) * v^2 * {MAXWELLIAN}"
IONS = {
    "mass": 25,
    "initial": "(1 + 0.1*cos(x/2)) * 10*exp(-50*v^2) / sqrt(2*pi)",
    "domain": {"v": {"range": [-1, 1]}},
}


def pushed(force, end=4, **keys):
    return plasma(MAXWELLIAN, end, GRID, external_field={"x": force}, **keys)


CASES = {  # the problem, and the most steps
    "resonant wave": (pushed("0.05*cos(x/2 - 1.4*t)", 6, field="poisson"), 8),
    "fast driver": (pushed("0.3*cos(x/2) * sin(8*t)", field="poisson"), 25),
    "growing field": (pushed("0.1*t^2*cos(x/2)", 3, field="none"), 5),
    "smooth pulse": (pushed("10*exp(-((t - 2)/0.01)^2) * cos(x/2)"), 40),
    "square pulse": (pushed("where(t > 2 and t < 2.01, 10, 0) * cos(x/2)"), 10),
    "deep well": (
        plasma("exp(-(x - 7)^2 - v^2)", 3, full(x=5, v=5), 12, 9, "zero", field="none",
               potential="2*(x - 6)^2"),
        50,
    ),
    "temperature wave": (
        plasma(f"(1 + 0.05*(v^2 - 1)*cos(2*x)) * {MAXWELLIAN}", 3, GRID, length="pi"), 8,
    ),
    "filling an empty box": (
        plasma(0, 4, GRID, source=f"(1 + 0.2*cos(x/2)) * {MAXWELLIAN}", field="poisson"), 20,
    ),
    "cubic source": (
        plasma(0, 4, GRID, source=f"t^3*(1 + cos(x/2)) * {MAXWELLIAN}", field="none"), 6,
    ),
    "relaxation": (plasma(WAVE, 4, GRID, collisions={"tau": 1}), 8),
    "quick relaxation": (plasma(WAVE, 0.5, GRID, collisions={"tau": 0.01}, field="none"), 40),
    "neutralized beam": (
        plasma("(1 + 0.1*cos(x/2)) * 0.4*exp(-(v - 1)^2/2)", 5, GRID, neutralize_current=True),
        8,
    ),
    "two species": (
        plasma(None, 5, GRID, species={"e": {"charge": -1, "initial": MAXWELLIAN}, "i": IONS}), 8,
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.exhaustive_cases("smooth pulse", "deep well")
def test_the_default_step_gives_the_answer_of_short_explicit_ones(tmp_path, name):
    problem, most = CASES[name]
    truth = values(problem, run(timed(problem, scheme="rk4"), tmp_path))
    result = run(problem, tmp_path)
    wave = np.linalg.norm(truth - truth.mean(axis=0))
    assert np.linalg.norm(values(problem, result) - truth) < 5e-3 * wave
    assert result.summary["steps"] <= most


FREE = {"field": "none", "external_field": {"x": 1}}
CLOSED = {"x": {"range": [0, "4*pi"]}, "v": {"range": [-3, 3], "boundary": "periodic"}}
UNIFORM = {  # a force that sets no frequency of its own, beside something else; and the error
    "a ball that turns before a wall": (
        plasma("exp(-(x - 12)^2 - 4*(v + 3.5)^2)", 7, full(x=5, v=7), 16, 6, "zero", **FREE), 5e-3,
    ),
    "a narrow source": (plasma(0, 3, full(x=0, v=6), source="exp(-2*v^2)", **FREE), 1e-3),
    "rare cold collisions": (
        plasma("exp(-5*v^2)", 4, full(x=0, v=7), collisions={"tau": 5, "theta": 0.1}, **FREE), 1e-3,
    ),
    "a periodic velocity": (
        plasma("(1 + 0.5*cos(x/2)) * exp(-v^2)", 3, GRID, **FREE) | {"domain": CLOSED}, 3e-2,
    ),
    "its own reversal at a kink": (
        plasma("exp(-(x - 8)^2 - v^2)", 4, full(x=5, v=5), 12, 5, field="none",
               potential="abs(x - 6)"),
        3e-2,
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", UNIFORM)
@pytest.mark.exhaustive_cases("a ball that turns before a wall")
def test_a_uniform_force_does_not_leap_past_what_it_should_meet(tmp_path, name):
    problem, bound = UNIFORM[name]
    truth = values(problem, run(timed(problem, scheme="rk4"), tmp_path))
    assert distance(values(problem, run(problem, tmp_path)), truth) < bound


@pytest.mark.slow
def test_a_cold_wave_on_a_loose_grid_keeps_its_phase(tmp_path):
    """A small error in the velocity is all of a cold plasma's width."""
    problem = plasma("(1 + 0.2*cos(x/2)) * 8*exp(-200*v^2)", 10, adaptive(1e-3), fastest=1)
    truth = values(problem, run(timed(problem, scheme="rk4"), tmp_path))
    assert distance(values(problem, run(problem, tmp_path)), truth) < 30 * 1e-3


def test_free_streaming_is_one_exact_step_however_long(tmp_path):
    exact = f"(1 + 0.5*cos((x - v*t)/2)) * {MAXWELLIAN}"
    summary = run(plasma(exact, 7, full(x=5, v=7), field="none", exact=exact), tmp_path).summary
    assert summary["steps"] == 1
    assert summary["l2_error"] < 1e-5


def test_what_streams_through_absorbing_walls_is_counted(tmp_path):
    from scipy.special import erf

    length, t = 4 * np.pi, 3
    rows = run(plasma(MAXWELLIAN, t, GRID, boundary="zero", field="none"), tmp_path).diagnostics
    s = length / (np.sqrt(2) * t)
    left = length * erf(s) - t * np.sqrt(2 / np.pi) * (1 - np.exp(-s * s))
    assert rows["mass"][-1] == pytest.approx(left, rel=1e-6)
    assert rows["boundary_loss"][-1] == pytest.approx(length - left, rel=1e-6)


def test_frequent_output_takes_the_cheaper_order(tmp_path):
    def kicks(every):
        problem = plasma(WAVE, 2, GRID, output={"diagnostics_every": every})
        summary = run(problem, tmp_path).summary
        stages = 1e9 * summary["seconds"]["stepping"] / summary["ns_per_dof_stage"]
        return round(stages / summary["dofs"] / summary["steps"])

    assert (kicks(0.05), kicks(2)) == (1, 7)


def test_strang_steps_are_joined_unless_their_length_is_given(tmp_path):
    problem = timed(plasma(WAVE, 1, GRID), order=2)
    joined = run(problem, tmp_path / "joined")
    stages = 1e9 * joined.summary["seconds"]["stepping"] / joined.summary["ns_per_dof_stage"]
    kicks = round(stages / joined.summary["dofs"])
    single = run(timed(problem, step=1 / kicks), tmp_path / "single")
    assert single.summary["steps"] == kicks > 2 * joined.summary["steps"]
    assert distance(values(problem, joined), values(problem, single)) < 1e-4


MIRRORS = {"range": [0, "2*pi"], "boundary": "reflecting", "electric": {"field": 0}}


@pytest.mark.parametrize(
    "keys",
    [{}, {"potential": "0.1*cos(x)"}, {"source": f"0.1*(1 + cos(x/2)) * {MAXWELLIAN}"}],
    ids=["alone", "potential", "source"],
)
def test_mirrors_take_the_steps_of_their_periodic_twin(tmp_path, keys):
    initial = f"(1 + 0.1*cos(x/2)) * {MAXWELLIAN}"
    keys = keys | {"field": "poisson", "output": {"diagnostics_every": 1}}
    twin = plasma(initial, 5, full(2, x=4, v=5), **keys)
    half = plasma(initial, 5, full(2, x=3, v=5), **keys)
    half["domain"]["x"] = MIRRORS
    if "source" in keys:  # walls leave no uniform background to cancel its charge
        twin["field"] = half["field"] = "none"
        half["domain"]["x"] = MIRRORS | {"electric": None}
    else:
        half["background"] = -1
    ours, theirs = run(half, tmp_path / "half"), run(twin, tmp_path / "twin")
    assert ours.summary["steps"] == theirs.summary["steps"] <= 15
    for name in ("enstrophy", "field_energy", "kinetic_energy"):
        assert 2 * ours.diagnostics[name] == pytest.approx(theirs.diagnostics[name], rel=1e-6)


def test_a_force_that_presses_on_a_mirror_still_shortens_the_step(tmp_path):
    """A particle that bounces there sees the force jump."""
    problem = plasma(MAXWELLIAN, 3, GRID, "2*pi", boundary="reflecting", field="none")
    problem["external_field"] = {"x": -0.5}
    truth = values(problem, run(timed(problem, scheme="rk4"), tmp_path))
    assert distance(values(problem, run(problem, tmp_path)), truth) < 2e-2


def test_a_tighter_tolerance_shortens_the_step(tmp_path):
    def steps(tolerance):
        return run(plasma(WAVE, 8, adaptive(tolerance, 4)), tmp_path).summary["steps"]

    assert steps(1e-8) == pytest.approx(10 * steps(1e-4), rel=0.15)


@pytest.mark.parametrize("time", [{"step": 1, "order": 2}, {"step": 3}])
def test_a_fixed_step_that_is_too_long_is_warned_of(tmp_path, time):
    with pytest.warns(sgdg_mpi.TrustWarning) as caught:
        sgdg_mpi.run(timed(plasma(WAVE, 6, GRID), **time), output=tmp_path)
    assert any("is too long for split steps of order" in str(w.message) for w in caught)


def test_reversing_the_velocities_leads_back(tmp_path):
    problem = timed(plasma(WAVE, 4, full(x=5, v=6), exact=WAVE), reverse_at=2)
    result = run(problem, tmp_path)
    start = values(problem, run(timed(problem, end=0), tmp_path / "start"))
    assert distance(values(problem, result), start) < 1e-4


def test_a_fixed_step_far_beyond_the_collision_time_is_warned_of_and_stays_finite(tmp_path):
    problem = plasma(WAVE, 1, GRID, field="none", collisions={"tau": 1e-6})
    with pytest.warns(sgdg_mpi.TrustWarning, match="act as if collisions.tau were 0.0056"):
        rows = sgdg_mpi.run(timed(problem, step=0.1), output=tmp_path).diagnostics
    assert rows["kinetic_energy"][-1] == pytest.approx(rows["mass"][0] / 2, rel=1e-6)


@pytest.mark.exhaustive
def test_a_lasting_wave_keeps_its_phase_though_order_2_would_reach_the_next_row_sooner(tmp_path):
    """Four Strang steps to each row left the field 10% off by t = 30, with no warning."""
    bump = f"(1 + 0.2*exp(-((x - 22)/1.74)^2/2)) * {MAXWELLIAN}"
    keys = {"length": 43.56, "fastest": 6, "field": "poisson", "output": {"diagnostics_every": 1.5}}
    problem = plasma(bump, 30, adaptive(1e-3, level=7), **keys)
    short_steps = timed(problem, order=4, max_step=0.5)
    ours, right = (run(p, tmp_path).diagnostics["field_energy"] for p in (problem, short_steps))
    assert abs(ours**0.5 - right**0.5).max() < 0.02 * right.max() ** 0.5

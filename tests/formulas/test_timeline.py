"""A stepper that obeys a formula's timeline integrates it, in few steps."""

import math
import pickle

import numpy as np
import pytest
from scipy.special import erf, exp1, i0e, sici

from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.timeline import TooManySwitches, survey

NAMES = ("x", "y", "z", "u", "v", "w")
BOX = dict.fromkeys(NAMES, (0.0, 1.0))
ROOT_PI = math.sqrt(math.pi)
PULSE = "exp(-((t - 37.3) / 0.01)^2)"
PULSE_AREA = 0.01 * ROOT_PI


def read(text):
    return parse(text, ["t", *NAMES])


def simpson(timeline, end, function, stops=()):
    """The integral of `function` with the solver's stages, and the number of steps."""
    edges = [0.0]
    for stop in sorted({*timeline.switches.tolist(), *stops, end}):
        while edges[-1] < stop:
            edges.append(min(edges[-1] + timeline.longest_step(edges[-1]), stop))
            assert len(edges) < 500_000
    a, b = np.array(edges[:-1]), np.array(edges[1:])
    first = np.where(np.isin(a, timeline.switches), a * (1 + 1e-12) + 1e-100, a)
    last = np.where(np.isin(b, timeline.switches), b * (1 - 1e-12), b)
    return (b - a) @ (function(first) + 4 * function((a + b) / 2) + function(last)) / 6, len(a)


def measure(formula, end, function, exact):
    """The worst relative error with and without other stops, and the steps without them."""
    timeline = survey(formula, BOX, end)
    assert timeline.unresolved is None
    cuts = [np.random.default_rng(count).uniform(0, end, count).tolist() for count in (0, 7, 300)]
    runs = [simpson(timeline, end, function, stops) for stops in cuts]
    return max(abs(integral / exact - 1) for integral, _ in runs), runs[0][1]


# The formula, the end, the integral and the most steps.
OF_TIME = [
    ("where(37.2 < t < 37.25, 20, 0)", 100, 1, 3),
    ("where(50 < t < 50 + 1e-7, 1, 0)", 100, 1e-7, 3),
    ("sin(t) > 0.999999", 100, 32 * math.acos(0.999999), 33),
    ("mod(t, 0.01) < 0.001", 50, 5, 10_001),
    ("mod(t, 0.1)", 10, 0.5, 101),
    ("floor(t)^2 + ceil(t)", 10, 340, 10),
    ("abs(sin(pi * t))", 10, 20 / math.pi, 320),
    ("max(0, 1 - abs(t - 37) / 0.001)", 100, 0.001, 4),
    ("atan2(sin(t), cos(t))", 4, 8 - 2 * math.pi * (4 - math.pi), 50),
    (PULSE, 100, PULSE_AREA, 500),
    ("exp(-((t - 50.1) / 1e-6)^2)", 100, 1e-6 * ROOT_PI, 500),
    ("sech((t - 37.3) / 0.01)", 100, 0.01 * math.pi, 500),
    ("1 / (1 + ((t - 37) / 0.001)^2)", 100, 0.001 * (math.atan(37e3) + math.atan(63e3)), 700),
    ("tanh((t - 37) / 0.001) - tanh((t - 37.02) / 0.001)", 100, 0.04, 700),
    ("1 / (1 + exp((37 - t) / 0.001)) / (1 + exp((t - 37.1) / 0.001))", 100, 0.1, 700),
    ("1 + tanh((t - 37) / 0.001)", 100, 126, 500),
    ("exp(1e4 * (cos(t - 1) - 1))", 20 * math.pi, 20 * math.pi * i0e(1e4), 3500),
    (f"{PULSE} * cos(300 * (t - 37.3))", 100, PULSE_AREA * math.exp(-2.25), 700),
    (f"{PULSE} * (1 + sin(1000 * (t - 37.3)))", 100, PULSE_AREA, 1500),
    ("sin(20 * t)^2", 10, 5 - math.sin(400) / 80, 4000),
    ("2 + sin(50 * t)", 10, 20 + (1 - math.cos(500)) / 50, 5000),
    ("cos(pi * t / 1.5)", 0.75, 1.5 / math.pi, 16),
    ("where(t > 1, sqrt(t - 1), 0)", 5, 16 / 3, 250),
    ("exp(-1 / t)", 1, math.exp(-1) - exp1(1), 250),
    ("sin(t) / t", 20, sici(20)[0], 200),
    ("(1 - cos(t - 5)) / (t - 5)^2", 10, 2 * (sici(5)[0] - (1 - math.cos(5)) / 5), 200),
    ("sqrt((t - 50)^2)", 100, 2500, 100),
    ("tanh((t - 37) / 0.01)^2", 100, 99.98, 200),
    ("sin(t)^2 + cos(t)^2", 10, 10, 300),
]


@pytest.mark.parametrize(("text", "end", "exact", "most"), OF_TIME)
def test_a_formula_of_time_is_integrated_in_few_steps(text, end, exact, most):
    formula = read(text)
    error, steps = measure(formula, end, lambda t: formula(t=t), exact)
    assert error < 1e-6
    assert steps <= most


@pytest.mark.parametrize(
    ("text", "most"),
    [
        (f"1e6 + {PULSE}", 500),
        (f"1e6 * sin(t / 10) + {PULSE}", 600),
        (f"sin(x) * sqrt(1 + 1e-6 * {PULSE})", 500),
        (f"exp(1e-5 * {PULSE})", 500),
        (f"exp(-v^2 / (1 + 1e-4 * x * {PULSE}))", 500),
        (f"{PULSE} + 1e12 * exp(-(t - 80)^2)", 1000),
        (f"where(t < 50, {PULSE}, 1e12)", 500),
        (f"sin(t / 10) / t * (1 + 1e-6 * {PULSE})", 600),
        (f"where(0.5 < x < 0.501 and 0.2 < y < 0.201, {PULSE}, 1)", 500),
        ("exp(-((t - 37.3) / 0.01)^2 - ((x - 0.3)^2 + (y - 0.7)^2) / 1e-6)", 700),
        ("exp(-((t - 37.3) / 0.01)^2 - ((x + y - 1.1)^2 + (x - y - 0.3)^2) / 1e-6)", 700),
        (
            f"exp(-((t - 37.3) / 0.01)^2 - ({'+'.join(f'({n} - 0.3)^2' for n in NAMES)}) / 1e-6)",
            700,
        ),
    ],
)
def test_a_small_or_local_pulse_is_followed_relative_to_its_own_size(text, most):
    error, steps = measure(read(text), 100, lambda t: read(PULSE)(t=t), PULSE_AREA)
    assert error < 1e-6
    assert steps <= most


def test_a_faint_ripple_is_followed_relative_to_its_own_size():
    formula = read("1e3 * cos(t) + 1e-6 * sin(200 * t)")
    assert 0.1 / 200 < survey(formula, BOX, 10).longest_step(3.0) < 0.2 / 200


def test_the_force_of_a_brief_potential_is_followed():
    formula = differentiate(read("exp(-((t - 37.3) / 0.01)^2 - ((x - 0.3) / 0.001)^2)"), "x")
    error, steps = measure(formula, 100, lambda t: read(PULSE)(t=t), PULSE_AREA)
    assert error < 1e-6
    assert steps < 700


def overlap(lower, upper, least=0.0, most=1.0):
    return np.maximum(np.minimum(upper, most) - np.maximum(lower, least), 0)


def blob(centre, width):
    return (erf((1 - centre) / width) + erf(centre / width)) / 2


def disc(centre, radius):
    def left_of(edge):
        s = np.clip((edge - centre) / radius, -1, 1)
        return (np.arcsin(s) + s * np.sqrt(1 - s * s)) / np.pi

    return left_of(1) - left_of(0)


# The formula, a multiple of its mean over the box, the integral of that to 100, and the most steps.
MOVING = [
    (
        "where(abs(t - 37 - 0.001 * x) < 0.02, 1, 0)",
        lambda t: overlap((t - 37.02) * 1e3, (t - 36.98) * 1e3),
        0.04,
        2000,
    ),
    ("exp(-((t - 37 - 0.001 * x) / 0.01)^2)", lambda t: blob((t - 37) * 1e3, 10), 1e-3, 600),
    ("x < 0.3 * (t - 20)", lambda t: overlap(0, 0.3 * (t - 20)), 80 - 1 / 0.6, 1000),
    ("1 + tanh((t - 98 - x) / 1e-6)", lambda t: overlap(0, t - 98), 1.5, 1200),
    (
        "exp(-((x - 50 * (t - 37))^2 + (y - 0.4)^2) / 1e-6)",
        lambda t: blob(50 * (t - 37), 1e-3),
        0.02,
        1500,
    ),
    (
        "exp(-((x - 50 * (t - 37))^2 + (y - 0.2 - 20 * (t - 37))^2) / 0.02^2)",
        lambda t: blob(50 * (t - 37), 0.02),
        0.02,
        2000,
    ),
    (
        "where(hypot(x - 50 * (t - 37), y - 0.4) < 0.002, 1, 0)",
        lambda t: disc(50 * (t - 37), 0.002),
        0.02,
        1500,
    ),
    (
        "where(abs(x - t + 37) < 0.001 and 0.5 < x < 0.501 and 0.2 < y < 0.201, 1, 0)",
        lambda t: overlap(t - 37.001, t - 36.999, 0.5, 0.501),
        2e-6,
        1000,
    ),
]


@pytest.mark.parametrize(("text", "mean", "exact", "most"), MOVING, ids=[c[0] for c in MOVING])
def test_what_moves_through_the_box_is_integrated_in_few_steps(text, mean, exact, most):
    error, steps = measure(read(text), 100, mean, exact)
    assert error < (1e-6 if "0.01)^2" in text else 1e-3)
    assert steps <= most


@pytest.mark.parametrize(
    ("text", "frequency"),
    [
        ("sin(2 * pi * (x + y - 2 * t))", 4 * math.pi),
        ("sin(pi * x)^2 * sin(2 * pi * y) * cos(pi * t / 1.5)", math.pi / 1.5),
        ("sin(1000 * (x - t))", 1000),
    ],
)
def test_a_wave_takes_six_to_ten_steps_a_radian(text, frequency):
    _, steps = simpson(survey(read(text), BOX, 3), 3, np.cos)
    assert 6 < steps / (3 * frequency) < 10


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("where(abs(t - 5) < 1, x, 0)", [4, 6]),
        ("heaviside(t) + (t < 10)", [0, 10]),
        ("min(t, 3) + max(t^2, 50)", [3, math.sqrt(50)]),
        ("where(t < 1, sign(sin(4 * t)), 0)", [0, math.pi / 4, 1]),
        ("where(t < 1e-5, floor(150000 * t), 0)", [1 / 150000, 1e-5]),
        ("sqrt(t - 1) < 2", [1, 5]),
        ("t - 4 * floor(t / 4) < 1", [1, 4, 5, 8, 9]),
        ("mod(t, 4) < x", [4, 8]),
        ("abs(cos(t / 2) * sin(x))", [math.pi, 3 * math.pi]),
        ("t * t - 2 * t + 1 < 0.25", [0.5, 1.5]),
        ("min(t, 5) < t", [5]),
    ],
)
def test_the_switches_are_found_to_round_off_and_no_others(text, expected):
    timeline = survey(read(text), BOX, 10)
    assert timeline.switches.tolist() == pytest.approx(expected, rel=1e-14, abs=0)
    assert timeline.unresolved is None


@pytest.mark.parametrize("text", ["floor(1e9 * t)", "sign(sin(1e5 * t))"])
def test_too_many_switches_are_refused(text):
    with pytest.raises(TooManySwitches, match="100,000"):
        survey(read(text), BOX, 10)


@pytest.mark.parametrize("text", ["sin(x - t) / (x - t)", "heaviside(sqrt(t - x))"])
def test_a_moving_singularity_that_is_masked_costs_no_more_than_a_front(text):
    timeline = survey(read(text), BOX, 3)
    assert timeline.unresolved is None
    assert simpson(timeline, 3, np.cos)[1] < 2000


def test_a_pole_is_reported_and_does_not_stall_the_run():
    timeline = survey(read("1 / (t - 3)^2"), BOX, 10)
    assert timeline.unresolved == pytest.approx(3)
    assert simpson(timeline, 10, np.cos)[1] < 3000


def test_endless_oscillation_is_reported_and_does_not_stall_the_run():
    timeline = survey(read("sin(1 / t)"), BOX, 1)
    assert timeline.unresolved < 1e-3
    assert simpson(timeline, 1, np.cos)[1] < 10_000


def guarded(function, names, end):
    def call(t, *others):
        assert np.all((t >= 0) & (t <= end))
        return function(t, *others)

    return Formula.of(call, names)


@pytest.mark.parametrize(
    ("function", "names", "expected"),
    [
        (lambda t: 20.0 * ((t > 37.2) & (t < 37.21)), "t", [37.2, 37.21]),
        (lambda t: np.sin(t) + 1e-3 * (t > 61), "t", [61]),
        (lambda t: np.floor(t + 0.5) % 2, "t", np.arange(100) + 0.5),
        (
            lambda t, x, y: (
                1.0 * (abs(x - 0.52) < 0.025) * (abs(y - 0.52) < 0.025) * (abs(t - 44) < 2)
            ),
            "txy",
            [42, 46],
        ),
        (lambda t, x: 1.0 * (x < t / 50), "tx", []),
    ],
)
def test_the_jumps_of_a_callable_become_switches(function, names, expected):
    timeline = survey(guarded(function, names, 100), BOX, 100)
    assert timeline.switches == pytest.approx(expected, rel=1e-14)
    assert 0 < timeline.spacing < 0.01
    assert simpson(timeline, 100, np.cos)[1] < 1200


@pytest.mark.parametrize(
    "formula",
    [
        guarded(lambda t, x: read(PULSE)(t=t) * (1 + x), "tx", 100),
        guarded(lambda t: 1 + 0 * t, "t", 100) * read(PULSE),
        guarded(lambda t: 10 + 1e-3 * read(PULSE)(t=t), "t", 100),
        read(PULSE).substitute(t=read("t") + 1e-9 * Formula.of(np.square, "x")),
    ],
)
def test_a_pulse_in_or_beside_a_callable_is_followed(formula):
    error, steps = measure(formula, 100, lambda t: read(PULSE)(t=t), PULSE_AREA)
    assert error < 1e-6
    assert steps < 600


@pytest.mark.parametrize(
    ("text", "peak"),
    [
        (f"1 + {PULSE}", 2),
        ("t * (100 - t)", 2500),
        ("t", 100),
        ("sin(9 * t) * sech(t - pi / 18)", 1),
    ],
)
def test_the_sample_times_show_the_largest_modulus(text, peak):
    times = survey(read(text), BOX, 100).times(0, 100)
    assert 0 < times.min() < times.max() < 100
    assert abs(read(text)(t=times)).max() == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize(("text", "end"), [("sin(x)", 1), ("sin(t) > 0", 0)])
def test_a_steady_formula_or_an_empty_run_has_an_empty_timeline(text, end):
    timeline = survey(read(text), BOX, end)
    assert (timeline.switches.size, timeline.spacing, timeline.unresolved) == (0, None, None)
    assert timeline.longest_step(0) == math.inf
    assert len(timeline.times(end, end)) == 1


def test_a_survey_is_repeatable_and_pickles():
    first, second = (survey(read("x < t"), BOX, 2) for _ in range(2))
    copy = pickle.loads(pickle.dumps(first))
    assert (copy.starts, copy.limits) == (second.starts, second.limits)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (np.vectorize(lambda t: 1 + math.sin(t)), 101 - math.cos(100)),
        (lambda t: np.interp(t, np.arange(101), np.arange(101) % 3), 99.5),
    ],
)
def test_a_smooth_or_tabulated_callable_is_integrated(function, exact):
    error, steps = measure(Formula.of(function, "t"), 100, function, exact)
    assert error < 1e-6
    assert steps < 1500

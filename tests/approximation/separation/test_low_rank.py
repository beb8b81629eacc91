"""Separated velocities against the formulas themselves, at random points."""

import pickle

import numpy as np
import pytest

from sgdg_mpi.approximation.separation.low_rank import NotSeparable, products
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.parser import parse

AXES = [Axis("x", -4.0, 4.0, "zero"), Axis("y", -4.0, 4.0, "zero"), Axis("z", -1.0, 2.0, "zero")]
END = 2.0
RANDOM = np.random.default_rng(0)
POINTS = {axis.name: RANDOM.uniform(axis.lower, axis.upper, 2000) for axis in AXES}
POINTS["t"] = RANDOM.uniform(0, END, 2000)


def formula(text):
    return parse(text, "xyzt")


def relative_error(terms, function, points=POINTS):
    truth = function(**points)
    return abs(sum(term.formula(**points) for term in terms) - truth).max() / abs(truth).max()


@pytest.mark.parametrize(
    ("text", "tolerance", "most"),
    [
        ("-y/(1 + x^2 + y^2)", 1e-10, 14),
        ("-y/(1 + x^2 + y^2)", 1e-4, 6),
        ("1e-9*x*(1 - exp(-x^2 - y^2))/(x^2 + y^2)", 1e-10, 10),
        ("-y*exp(-(x - t)^2 - y^2)", 1e-10, 16),
        ("-(y - sin(t))*exp(-(x - cos(t))^2 - (y - sin(t))^2)", 1e-6, 60),
        ("-y/(1 + x^2 + y^2 + z^2)", 1e-8, 16),
        ("z + sin(x*y/9)*cos(z*t)", 1e-8, 40),
        ("exp(x*y*z*t/99)", 1e-6, 90),
        ("(z < 0.3)/(9 + x^2 + y^2)", 1e-10, 8),
    ],
)
def test_few_products_of_single_variables_meet_the_tolerance(text, tolerance, most):
    terms = products(formula(text), AXES, END, tolerance)
    assert len(terms) <= most
    assert all(len(factor.names) == 1 for term in terms for factor in term.factors)
    assert relative_error(terms, formula(text)) <= tolerance


@pytest.mark.parametrize(("text", "count"), [("3", 1), ("abs(x)*y*cos(t)", 1), ("sin(x + y)", 2)])
def test_what_splits_exactly_ignores_the_tolerance(text, count):
    terms = products(formula(text), AXES, END, 0.1)
    assert len(terms) == count
    assert relative_error(terms, formula(text)) < 1e-14


def test_a_callable_shows_its_hidden_rank():
    waves = Formula.of(lambda x, y, t: np.sin(x + y) * np.exp(t), "xyt")
    terms = products(waves, AXES, END, 1e-10)
    assert len(terms) == 2
    assert relative_error(terms, waves) < 1e-10
    assert products(Formula.of(lambda x, y: 0 * x * y, "xy"), AXES, END, 1e-10) == []


def test_a_factor_of_time_alone_holds_beyond_the_end():
    pulsing = formula("cos(t)*x/(1 + x^2 + y^2)")
    terms = products(pulsing, AXES, 0.1, 1e-10)
    assert relative_error(terms, pulsing, POINTS | {"t": 50 * POINTS["t"]}) < 1e-10


def test_a_run_of_no_length_needs_only_the_start():
    moving = formula("1/(1 + (x - t)^2 + y^2)")
    assert relative_error(products(moving, AXES, 0, 1e-9), moving, POINTS | {"t": 0}) < 1e-9


def test_products_reach_other_ranks_and_hold_at_single_points_on_the_boundary():
    moving = formula("sin(x*t)")
    terms = pickle.loads(pickle.dumps(products(moving, AXES, END, 1e-10)))
    for point in ({"x": -4.0, "t": END + 1e-15}, {"x": 4.0, "t": 0.7}):
        got = sum(term.formula(**point) for term in terms)
        assert got == pytest.approx(moving(**point), abs=1e-10)


def test_a_bump_between_the_first_samples_is_found():
    bump = formula("1 + 1e-4*exp(-1000*(x^2 + y^2))")
    terms = products(Formula.of(lambda x, y: bump(x=x, y=y), "xy"), AXES, END, 2e-5)
    assert relative_error(terms, bump, {"x": POINTS["x"] / 40, "y": POINTS["y"] / 40}) < 2e-5


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("z*(x^2 + y^2 < 1)", "part in x and y is not smooth enough along x and y"),
        ("sin(x*abs(t - 1))", "not smooth enough along t to"),
        ("log(x*y)", "infinite or undefined"),
        ("y/(1 + (x - t)^2 + y^2)", "more than 200 products.*`separation_tolerance`"),
        ("cos(x*y)*cos(9*z*t)", "more than 200 products"),
    ],
)
def test_a_refusal_says_why(text, reason):
    with pytest.raises(NotSeparable, match=reason):
        products(formula(text), AXES, END, 1e-10)

"""Interval arithmetic encloses every value of a formula."""

import numpy as np
import pytest

from sgdg_mpi.formulas.bounds import RULES, enclose
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.formulas.functions import FUNCTIONS, OPERATIONS
from sgdg_mpi.formulas.parser import parse

ARITY = dict.fromkeys(OPERATIONS, 2) | {"negative": 1, "whole": 1}
ARITY |= {name: count for name, (_, count) in FUNCTIONS.items()}
VARIABLES = [Formula.variable(name) for name in "abc"]


def assert_encloses(formula):
    """Tries boxes of all sizes, some with whole ends or none of width, at their ends and inside."""
    random = np.random.default_rng(0)
    box, points = {}, {}
    for name in "abc":
        ends = random.normal(0, 3, (600, 1)) + random.normal(size=(600, 2)) * 10 ** random.uniform(
            -3, 1, (600, 1)
        )
        ends = np.sort(np.where(random.random((600, 1)) < 0.3, ends.round() + 0.0, ends))
        box[name] = lower, upper = ends[:, :1], ends[:, 1:]
        inside = lower + (upper - lower) * random.uniform(-0.2, 1.2, (600, 30))
        points[name] = np.clip(inside, lower, upper)
    values, bounds = formula(**points), enclose(formula, box)
    finite = np.isfinite(values)
    slack = np.where(finite, 1e-12 * (1 + abs(values)), 0)
    held = (bounds.lower - slack <= values) & (values <= bounds.upper + slack)
    assert held[finite].all()
    assert np.broadcast_to(bounds.undefined, values.shape)[np.isnan(values)].all()


def test_every_operation_has_a_rule():
    assert set(RULES) == set(OPERATIONS)


@pytest.mark.parametrize("name", [name for name in OPERATIONS if "bessel" not in name])
def test_an_operation_stays_within_its_bounds(name):
    assert_encloses(apply(name, *VARIABLES[: ARITY[name]]))


@pytest.mark.parametrize("number", [-3, -2, -1.5, -0.5, 0.3, 1, 2, 2.5, 3])
@pytest.mark.parametrize("text", ["a^n", "n^a", "besselj(n, a)", "besseli(n, a)", "mod(a, n)"])
def test_an_operation_with_a_constant_stays_within_its_bounds(text, number):
    assert_encloses(parse(text, "a", {"n": number}))


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(a) < b",
        "log(a) != b",
        "where(a > 1, sqrt(a - 1), c)",
        "where(asin(a), b, c)",
        "exp(-1 / a^2) * b",
        "atan(1 / -abs(a)) + a * a",
    ],
)
def test_masked_and_singular_branches_stay_within_their_bounds(text):
    assert_encloses(parse(text, "abc"))


def test_the_bounds_are_sharp_where_each_variable_occurs_once():
    bounds = enclose(parse("exp(-(a - 1)^2) * cos(b)", "ab"), {"a": (0, 3), "b": (-1, 1)})
    assert bounds[:2] == pytest.approx((np.exp(-4) * np.cos(1), 1))


def test_only_a_box_that_a_front_sweeps_moves():
    formula = parse("(x < t) * (y < 0.5)", "txy")
    box = {"t": (1, 2), "x": (np.array([0, 1.2]), np.array([0.5, 1.3])), "y": (0, 1)}
    assert enclose(formula, box).moves.tolist() == [False, True]

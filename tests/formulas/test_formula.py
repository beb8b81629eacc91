"""Formulas against Python's own arithmetic, and derivatives against differences."""

import math
import pickle

import numpy as np
import pytest

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.functions import FUNCTIONS
from sgdg_mpi.formulas.parser import parse

X, Y = 0.3, 0.7


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2**-x", 2**-X),
        ("1/2*x", X / 2),
        ("x - y - 1", X - Y - 1),
        ("x / y / 2", X / Y / 2),
        ("x^7 + y^16", X**7 + Y**16),
        ("1e-3 + 1.0d-3 + 1.D2 + .5 + 1_000 + 010", 1110.502),
        ("−4π × x²", -4 * math.pi * X**2),
        ("½·x⁻¹", 0.5 / X),
        ("SIN(Pi*x) + ln(y) + arctan(x)", math.sin(math.pi * X) + math.log(Y) + math.atan(X)),
        ("where(0 < x <= 0.3, y, 2)", Y),
        ("(x > y) + 2*(x ≤ y) + 4*(x != y)", 6),
        ("x < y and not y < 1 or x == 1", 0),
        ("max(x, 0.1, y) - min(x, y)", Y - X),
        ("mod(-x, 1) + erf(y)", 1 - X + math.erf(Y)),
        ("where(x > 1, sqrt(x - 1), 0)", 0),
    ],
)
def test_a_formula_means_what_it_does_on_paper(text, value):
    assert parse(text, "xy")(x=X, y=Y) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "overflows"),
        ("x + 0/0", "undefined"),
        ("0*(1/0)", "undefined"),
        ("", "empty"),
        ("2x", '"*" is missing between "2" and "x"'),
        ("1/4π", '"*" is missing'),
        ("0,5", "decimal point"),
        ("max(x, 0,5)", "decimal point"),
        ("sin(0,5)", "decimals take a point"),
        ("sinn(x)", 'did you mean "sin"'),
        ("X", 'did you mean "x"'),
        ("e^x", "exp(x)"),
        ("np.sin(x)", 'leave out "np."'),
        ("(x + 1", "never closed"),
        ("x +", 'missing after "+"'),
        ("x = 1", '"=="'),
        ("besselj(x, 1)", "must be a constant"),
        ("__import__('os')", "unknown function"),
        ("x.real", 'unexpected "."'),
        pytest.param("(" * 33 + "x" + ")" * 33, "limit of 32", id="nesting"),
        pytest.param("-" * 5000 + "x", "limit of 32", id="signs"),
        pytest.param("x*" * 5000 + "x", "limit of 120", id="chain"),
        pytest.param("x+" * 25000 + "x", "limit of 50000", id="length"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError) as caught:
        parse(text, "xy")
    assert cause in str(caught.value)


def test_a_long_fourier_series_is_within_the_limits():
    formula = parse(" + ".join(f"sin({n}*x)/{n}" for n in range(1, 501)), "x")
    assert formula(x=X) == pytest.approx(sum(math.sin(n * X) / n for n in range(1, 501)))


def test_evaluation_broadcasts_and_leaves_its_arguments_alone():
    x, y = np.linspace(0, 1, 100)[:, None], np.linspace(1, 2, 70)
    values = parse("exp(-x)*(x + y)^3 - sin(x + y)*exp(-x)", "xy")(x=x, y=y)
    np.testing.assert_allclose(values, np.exp(-x) * ((x + y) ** 3 - np.sin(x + y)), rtol=1e-13)
    parse("x", "x")(x=x)[:] = 5
    np.testing.assert_array_equal(x[:, 0], np.linspace(0, 1, 100))


def test_formulas_with_shared_parts_compare_without_expanding_them():
    text = "(0 < " * 30 + "x" + " < 2)" * 30
    assert parse(text, "x") == pickle.loads(pickle.dumps(parse(text, "x")))
    assert parse(text, "x") != parse(text.replace("x", "-x"), "x")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_derivative_of_each_function_matches_a_difference(name):
    arguments = ["x*y + 0.2", "0.1 + x^2", "x^3"][: FUNCTIONS[name][1]]
    if name.startswith("bessel"):
        arguments[0] = "1"
    if name == "acosh":
        arguments[0] += " + 1"
    formula = parse(f"{name}({', '.join(arguments)}) / (1 + x) - x^y", "xy")
    difference = (formula(x=X + 1e-6, y=Y) - formula(x=X - 1e-6, y=Y)) / 2e-6
    assert differentiate(formula, "x")(x=X, y=Y) == pytest.approx(difference, rel=1e-7)

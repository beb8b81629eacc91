"""Splits into products once some variables are given."""

import math

import numpy as np
import pytest

from sgdg_mpi.formulas.conditional import conditional_splits
from sgdg_mpi.formulas.parser import parse

NAMES = ["u", "x", "v", "y", "w"]
POINTS = dict(zip(NAMES, np.random.default_rng(1).uniform(-1, 1, (5, 200)), strict=True))
T = "(2 + x*y)"
SQUARE = "((u - x)^2 + (v - y)^2 + w^2)"


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (f"exp(-{SQUARE}/(2*{T})) / {T}^1.5", 1),
        (f"exp(-((u^2 + v^2 + w^2)/2 + sin(x + y))/{T} - 1.5*log({T}))", 1),
        (f"exp(-(sqrt({SQUARE})/sqrt({T}))^2)", 1),
        (f"exp(-hypot(u, v)^2/{T} - w^2/(3 + x))", 1),
        (f"1/2^({SQUARE}/{T})", 1),
        (f"sqrt(exp(-{SQUARE}/{T}))", 1),
        (f"exp(-{SQUARE}/{T}) - x*exp(-((u + 3)^2 + v^2 + w^2)*{T})", 2),
        (f"(1 + u*v - w^2)*exp(-{SQUARE}/{T})", 3),
        (f"where(x*y > 0, exp(-{SQUARE}/sqrt(x*y)), 0)", 1),
        (f"where(u > 0, sqrt(u)*exp(-{SQUARE}/{T}), v*w)", 2),
    ],
)
def test_a_local_maxwellian_splits_at_each_position_however_it_is_spelt(text, count):
    formula = parse(text, NAMES)
    given, terms = next(conditional_splits(formula, NAMES))
    assert (given, len(terms)) == (("x", "y"), count)
    assert all(f.names <= {name, *given} for term in terms for name, f in term.items())
    total = sum(math.prod(factor(**POINTS) for factor in term.values()) for term in terms)
    np.testing.assert_allclose(total, formula(**POINTS), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("text", [f"(1 + {SQUARE}/{T})^-4", f"exp(-(sqrt({SQUARE}) - 1)^2/{T})"])
def test_a_kappa_distribution_and_a_shell_have_no_split(text):
    assert not list(conditional_splits(parse(text, NAMES), NAMES))

"""Exact splits into products."""

import numpy as np
import pytest

from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.separate import separate

POINTS = dict(zip("xyzt", np.random.default_rng(1).uniform(-1, 1, (4, 200)), strict=True))


@pytest.mark.parametrize(
    ("text", "count", "widest"),
    [
        ("x*y - y*x", 0, 0),
        ("exp(-(x^2 + y^2 + z^2)/2)", 1, 1),
        ("(1 + 0.5*cos(x)) * exp(-y^2/2) / sqrt(2*pi)", 1, 1),
        ("sin(2*pi*(x + y - 2*t))", 4, 1),
        ("(x + y)^2", 3, 1),
        ("2^(x + y) / (z*t)", 1, 1),
        ("sqrt(x^2*exp(y))", 1, 1),
        ("abs(x*y)", 1, 1),
        ("where(x > 0 and y > 0, sqrt(x)*z, 0)", 1, 1),
        ("-y / (1 + x^2 + y^2) * cos(t)", 1, 2),
        ("sqrt(x^2 + y^2 + z^2)", 1, 3),
    ],
)
def test_a_formula_splits_into_few_products_that_add_up_to_it(text, count, widest):
    formula = parse(text, POINTS)
    terms = separate(formula)
    assert len(terms) == count
    assert max((len(f.names) for term in terms for f in term.factors), default=0) == widest
    total = sum(term.formula(**POINTS) for term in terms)
    np.testing.assert_allclose(total, formula(**POINTS), rtol=1e-12, atol=1e-14)

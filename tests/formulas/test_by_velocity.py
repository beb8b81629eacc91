"""A formula of phase space splits into products over the velocities, with the same values."""

import numpy as np
import pytest

from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.by_velocity import local_products
from sgdg_mpi.formulas.dependence import by_dependence, given_factors
from sgdg_mpi.formulas.parser import parse

NAMES = "x", "vx", "vy", "n", "u", "T"
RANDOM = np.random.default_rng(0)
POINTS = {name: RANDOM.uniform(-2 if "v" in name else 0.5, 2, 50) for name in NAMES}
VELOCITIES = "vx", "vy"


@pytest.mark.parametrize(
    "text",
    [
        "n*(vx - u)^2*cos(vy) - x/(T*(1 + vy^2))",
        "where(vx > 0, n*sqrt(vx), -T*vy)",
        "where(n > 1, sqrt(n - 1)*vx, vy)",
        "where(vx > u, n, 2)*exp(-vy^2/T)",
        "n*abs(vx)*exp(x - ((vx - u)^2 + vy^2)/(2*T))",
        "(1 + vx^2/T)^-4*(1 + vy^2*n)^3",
    ],
)
def test_the_products_and_their_lines_add_up_to_the_formula(text):
    formula = parse(text, NAMES)
    total = 0
    for each in local_products(formula, VELOCITIES):
        lines = each.lines(VELOCITIES)
        assert each.amplitude.names.isdisjoint(VELOCITIES)
        assert "vy" not in lines[0].names and "vx" not in lines[1].names
        total += each.amplitude(**POINTS) * lines[0](**POINTS) * lines[1](**POINTS)
    assert total == pytest.approx(formula(**POINTS), rel=1e-12)


def test_a_gaussian_is_known_however_it_is_written():
    (product,) = local_products(parse("n*exp(-(vx^2 + vy^2)/T)*exp(2*u*vx/T)", NAMES), VELOCITIES)
    drifts, variance, density = product.gaussian(VELOCITIES)
    n, u, temperature = (POINTS[name] for name in "nuT")
    assert drifts[0](**POINTS) == pytest.approx(u)
    assert drifts[1](**POINTS) == pytest.approx(0)
    assert variance(**POINTS) == pytest.approx(temperature / 2)
    assert density(**POINTS) == pytest.approx(n * np.pi * temperature * np.exp(u**2 / temperature))


@pytest.mark.parametrize(
    "text",
    [
        "exp(-vx^2/T - vy^2/n)",
        "exp(-(vx^4 + vy^2)/T)",
        "exp(-(vx*abs(vx) + vy^2)/T)",
        "exp(-vx^2/T)",
    ],
)
def test_nothing_else_passes_for_a_gaussian(text):
    (product,) = local_products(parse(text, NAMES), VELOCITIES)
    assert product.gaussian(VELOCITIES) is None


def test_a_factor_of_two_velocities_and_the_solution_has_no_lines():
    (product,) = local_products(parse("sqrt(vx^2 + vy^2 + T)", NAMES), VELOCITIES)
    with pytest.raises(FormulaError, match="joins vx and vy"):
        product.lines(VELOCITIES)


def test_the_given_summands_and_factors_come_apart_exactly():
    formula = parse("x - (n*cos(x)/(T*(1 + x)) - 3) - -sin(n*x)*x", NAMES)
    given, dependent = by_dependence(formula, "nT")
    assert given(**POINTS) == pytest.approx(POINTS["x"] + 3)
    rest, factors = given_factors(dependent, "nT")
    assert [each.names for each in factors.values()] == [{"x"}, {"x"}]
    assert rest.substitute(**factors)(**POINTS) == pytest.approx((formula - given)(**POINTS))

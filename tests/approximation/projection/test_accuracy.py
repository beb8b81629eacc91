"""The estimate of a projection's error, against the true error."""

import pytest
from reference.distributions import NAMES, local, moment_error, opaque, phase_space, radial

from sgdg_mpi.approximation.projection import skeleton
from sgdg_mpi.approximation.projection.accuracy import projection_error
from sgdg_mpi.formulas.parser import parse

HARD = {
    "disc": ("r < 0.3", 2, 0.3),
    "ball": ("r < 0.3", 3, 0.3),
    "6D ball": ("r < 0.3", 6, 0.3),
    "cone": ("max(0.3 - r, 0)", 3, 0.3),
    "singular": ("(r < 0.3)/r^2", 3, 0.3),
    "speck": ("1e6*(r < 1e-4)", 2, 1e-4, 1),
    "spike": ("1e5*exp(-(r/1e-7)^2)", 1, 1e-6, 1),
    "blob": ("exp(-(r/1e-3)^2)", 2, 1e-2),
    "blob on a background": ("sqrt(1 + 1e14*exp(-(r/1e-4)^2))^2 - 1", 4, 1e-3, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_the_estimate_is_near_the_true_error(name):
    formula, axes, exact = radial(*HARD[name])
    true = min(moment_error(formula, axes, exact), 1)
    assert true > 1e-6
    assert true / 2 < projection_error(formula, axes, 2) < 30 * true


@pytest.mark.parametrize(("width", "dimensions"), [(1e-6, 1), (0.02, 4)])
def test_a_blob_that_the_projection_of_a_function_misses_is_reported(width, dimensions):
    text = f"{width**-dimensions}*exp(-(r/{width})^4)"
    formula, axes, exact = radial(text, dimensions, 4 * width, background=1)
    assert moment_error(opaque(formula), axes, exact) > 0.1
    assert projection_error(opaque(formula), axes, 2) > 0.1


def test_a_cold_beam_beyond_the_budget_is_reported(monkeypatch):
    monkeypatch.setitem(skeleton._BUDGET, 4, 1 << 17)
    formula, exact = local(2, "1", ["2*sin(y)", "2*cos(x)"], "0.02*(2 + sin(x)*cos(y))")
    formula, axes = opaque(formula), phase_space(2, 2, 6)
    assert projection_error(formula, axes, 2) > moment_error(formula, axes, exact) / 2 > 1e-6


def test_an_error_is_measured_against_what_is_left_after_terms_cancel():
    ball, axes, _ = radial("r < 0.3", 3, 0.3)
    big = parse("1e3*exp(x)*exp(y)", NAMES) - parse("1e3*exp(x + 0.5)*exp(y)/exp(0.5)", NAMES)
    assert projection_error(ball + big, axes, 2) > projection_error(ball, axes, 2) / 2


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    "text",
    [
        "0",
        "2",
        "sin(x + y + z)*vx",
        "sin(128*x)",
        "(1 + 0.1*cos(x))*exp(-(vx^2 + vy^2 + vz^2)/2)",
        "(x < 2)*exp(-(vx/0.01)^2)",
        "sin(x*vx/8)",
        "vx*exp(-(vx^2 + vy^2)/(2 + cos(x)*cos(y)))",
        "exp(-((vx - 2*sin(x))^2 + vy^2)/(0.01*(2 + cos(x))))",
        "(vx > 0)*exp(-(vx^2 + vy^2 + vz^2)/(2 + cos(y)))",
        "(1 + (vx^2 + vy^2)/(8 + cos(x)*cos(y)))^-5",
    ],
)
def test_what_is_projected_well_raises_no_alarm(text, degree):
    assert projection_error(parse(text, NAMES), phase_space(3, 3, 8), degree) < 1e-7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["sqrt(vx)", "log(vx*vy*x + vz)"])
def test_a_formula_that_is_not_finite_is_wholly_wrong(text):
    assert projection_error(parse(text, NAMES), phase_space(1, 3, 8), 2) == 1

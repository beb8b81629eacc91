"""Projections against brute-force quadrature and closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space

BOX = [
    Axis("x", -1.0, 2.0, "zero"),
    Axis("y", 0.5, 1.5, "zero"),
    Axis("z", 0.0, 0.7, "zero"),
    Axis("w", -0.5, 0.0, "zero"),
]
UNIT = [Axis(name, 0.0, 1.0, "periodic") for name in "xyzuvw"]


def formula(text):
    return parse(text, "xyzuvwt")


def brute_force(function, axes, space, count=12, halvings=1):
    """Each element on its own, with a fixed Gauss rule on 2^halvings cells of its support."""
    result = []
    for nodes in space.nodes:
        points, matrices = [], []
        for axis, node, level in zip(axes, nodes, level_of(nodes), strict=True):
            supports = 2**level // 2
            x = (node - supports + legendre.cell_points(halvings, count).ravel()) / max(supports, 1)
            weights = np.tile(legendre.gauss(count)[1], 2**halvings) / 2**halvings
            basis = wavelets.values(space.degree, level, x)[1]
            points.append(axis.lower + axis.length * x)
            matrices.append(weights[:, None] * basis / max(supports, 1))
        values = function(**{a.name: x for a, x in zip(axes, np.ix_(*points), strict=True)})
        values = np.broadcast_to(values, [len(x) for x in points])
        for matrix in matrices:
            values = np.tensordot(values, matrix, (0, 0))
        result.append(values.ravel())
    return np.array(result)


@pytest.mark.parametrize(
    ("text", "dimensions", "degree", "level"),
    [
        ("0", 2, 1, 1),
        ("2.5", 3, 1, 1),
        ("exp(sin(x))", 1, 5, 0),
        ("exp(sin(x))", 1, 1, 9),
        ("y^2", 3, 2, 2),
        ("sin(x + 2*y + 3*z)", 3, 2, 3),
        ("exp(sin(x*y))", 2, 3, 5),
        ("cos(x*z)*exp(y) + x*y - 1", 3, 1, 2),
        ("sin(x*w)*exp(y*z) + cos(x*y*w)*z + sin(x + y + z + w) + exp(x*y*z*w)", 4, 1, 1),
    ],
)
def test_smooth_functions_match_brute_force(text, dimensions, degree, level):
    axes, space = BOX[:dimensions], regular_space(degree, [level] * dimensions, level)
    out = np.full((len(space), space.element_size), np.nan)
    assert project(formula(text), axes, space, out) is out
    expected = brute_force(formula(text), axes, space, count=10 if dimensions == 4 else 16)
    assert abs(out - expected).max() < 1e-12


@pytest.mark.parametrize("text", ["sin(900*x)*cos(700*y)", "sin(200*x*y)"])
def test_scattered_fine_elements_need_no_parents(text):
    space = Space.of(2, np.array([[9000, 0], [16383, 3], [255, 256], [300, 129], [1, 8192]]))
    expected = brute_force(formula(text), UNIT[:2], space, count=24, halvings=5)
    assert abs(project(formula(text), UNIT[:2], space) - expected).max() < 1e-13


@pytest.mark.parametrize("edge", [0.3, 0.5, 0.25 + 1e-6, 1 / 3])
def test_jumps_in_one_variable_are_integrated_to_round_off(edge):
    nodes = np.array([0, *(int((1 + edge) * 2**level) for level in range(13))])
    got = project(formula(f"exp(x)*(x < {edge!r})"), UNIT[:1], Space.of(1, nodes[:, None]))
    for node, level, coefficients in zip(nodes, level_of(nodes), got, strict=True):
        supports = 2**level // 2
        left, middle, right = (node - supports + np.array([0, 0.5, 1])) / max(supports, 1)
        cuts = np.minimum([left, middle, right], edge)
        x = cuts[:2, None] + np.diff(cuts)[:, None] * legendre.gauss(10)[0]
        weights = np.diff(cuts)[:, None] * legendre.gauss(10)[1] * np.exp(x)
        expected = np.tensordot(weights, wavelets.values(1, level, x)[1], 2)
        assert abs(coefficients - expected).max() < 1e-12


def test_an_integrable_singularity_at_the_boundary_stays_finite():
    got = project(formula("log(x - 100)"), [Axis("x", 100, 101, "zero")], regular_space(1, [0], 0))
    assert got[0, 0] == pytest.approx(-1, abs=1e-10)


@pytest.mark.parametrize("text", ["(abs(x) < 0.37)*exp(-y^2)", "1/(1 + 9*x^2 + y^2)"])
def test_even_data_have_no_odd_part(text):
    space = regular_space(3, [1, 3], 4)
    got = project(formula(text), [Axis("x", -2, 2, "zero"), BOX[1]], space).reshape(-1, 4, 4)
    assert abs(got[:, 1::2]).max() < 1e-14 < abs(got[:, 2]).max()


@pytest.mark.parametrize(("b", "centre"), [(0.23, (0.75, 0.5)), (0.45, (0.5, 0.55, 0.5))])
def test_the_cosine_bells_have_their_exact_mass(b, centre):
    d = len(centre)
    r = "sqrt(" + " + ".join(f"({n} - {c})^2" for n, c in zip("xyz", centre, strict=False)) + ")"
    bell = formula(f"where({r} <= {b}, {b}^{d - 1}*cos(pi*{r}/(2*{b}))^6, 0)")
    mass = quad(lambda r: (b * r) ** (d - 1) * np.cos(np.pi * r / (2 * b)) ** 6, 0, b)[0]
    got = project(bell, UNIT[:d], regular_space(2, [0] * d, 0))[0, 0]
    assert got == pytest.approx(2 * np.pi * (d - 1) * mass, abs=1e-11)


@pytest.mark.parametrize("text", ["(x*y*z < 0.2) + (x + y*y < 1)*z", "sin(x + y + z)*(x < 0.3)"])
def test_the_split_over_ranks_changes_nothing(text):
    space = regular_space(1, [9, 1, 1], 9) if "sin" in text else regular_space(1, [2] * 3, 2)
    cuts = [0, 0, 1, 6, len(space) // 2, len(space)]
    parts = [
        project(formula(text), BOX[:3], part)
        for part in map(space.part, map(slice, cuts, cuts[1:]))
    ]
    assert abs(np.vstack(parts) - project(formula(text), BOX[:3], space)).max() < 1e-14


@pytest.mark.parametrize("text", ["cos(t)*sin(x*y) + sin(x + y - t)", "exp(-(x-t)^2 - (y-t)^2)"])
def test_a_time_acts_as_if_substituted(text):
    space = regular_space(2, [3, 3], 3)
    for time in (0.0, 0.4):
        expected = brute_force(formula(text).substitute(t=time), BOX[:2], space)
        assert abs(project(formula(text), BOX[:2], space, time=time) - expected).max() < 1e-12


def test_what_does_not_move_is_sampled_once():
    calls = []
    shape = Formula.of(lambda x, y: calls.append(1) or np.sin(x * y), "xy")
    source, space = shape * formula("exp(t)"), regular_space(2, [3, 3], 3)
    start = project(source, BOX[:2], space, time=0.0)
    calls.clear()
    assert np.allclose(project(source, BOX[:2], space, time=1.0), np.e * start, rtol=1e-14, atol=0)
    assert not calls


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["sqrt(x)*y", "log(x*y)", "exp(900*x*y)", "exp(900*x)"])
def test_values_that_are_not_finite_come_through(text):
    assert not np.isfinite(project(formula(text), BOX[:2], regular_space(1, [2, 2], 2))).all()


def test_temporaries_stay_small_beside_a_large_result():
    space = regular_space(2, [6] * 6, 6)
    out = np.empty((len(space), space.element_size))
    tracemalloc.start()
    project(formula("sin(2*pi*(x + y + z + u + v + w))"), UNIT, space, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 3
    assert 0.499 < np.vdot(out, out) < 0.5

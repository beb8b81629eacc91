"""The L2 error against quadrature on a full grid and against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from sgdg_mpi.approximation.projection.l2_error import l2_error
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator

BOX = [Axis("x", -1.0, 2.0, "zero"), Axis("y", 0.5, 1.5, "zero"), Axis("z", 0.0, 0.7, "zero")]
UNIT = [Axis(name, 0.0, 1.0, "periodic") for name in "xyzuvw"]


def formula(text):
    return parse(text, "xyzuvw")


def error_of_projection(function, axes, space):
    return l2_error(function, axes, space, space, project(function, axes, space), Communicator())


def on_full_grid(function, axes, space, coefficients, count):
    """The norm of the pointwise difference at Gauss points of the finest cells."""
    p, d = space.degree + 1, space.dimensions
    values = np.zeros([2**level for level in space.finest] + [p] * d)
    values[tuple(space.nodes.T)] = coefficients.reshape(-1, *[p] * d)
    values = values.transpose([k + j for k in range(d) for j in (0, d)])
    points, weights = [], 1.0
    for axis, level in zip(axes, space.finest, strict=True):
        cells = wavelets.to_cells(np.moveaxis(values, (0, 1), (-2, -1))) * 2 ** (level / 2)
        values = cells @ legendre.values(space.degree, legendre.gauss(count)[0]).T
        values = values.reshape(*values.shape[:-2], -1)
        points.append(axis.lower + axis.length * legendre.cell_points(level, count).ravel())
        line = np.tile(legendre.gauss(count)[1], 2**level) * axis.length / 2**level
        weights = np.multiply.outer(weights, line)
    truth = function(**{a.name: x for a, x in zip(axes, np.ix_(*points), strict=True)})
    return np.sqrt((weights * (values - truth) ** 2).sum())


def ragged(degree, corners):
    """The smallest parent-closed space that holds some elements."""
    shifts = np.indices([6] * len(corners[0])).reshape(len(corners[0]), -1).T
    return Space.of(degree, np.vstack([np.array(corner) >> shifts for corner in corners]))


@pytest.mark.parametrize(
    "space",
    [
        regular_space(1, [0, 0, 0], 0),
        regular_space(2, [3, 1, 2], 3),
        ragged(1, [[13, 1, 0], [2, 5, 3], [0, 0, 6]]),
    ],
    ids=["level 0", "capped", "adaptive"],
)
@pytest.mark.parametrize(
    "text",
    [
        "0",
        "y^4",
        "sin(x + 2*y + 3*z) + x^3",
        "cos(2*x*z)*exp(y) + sin(x + z)*y^3",
        "exp(x)*sin(4*y*z) + cos(x)*z^3",
        "sin(2*x*y) + cos(3*y*z)",
        "exp(sin(x*y*z))",
    ],
)
def test_the_error_matches_quadrature_on_the_full_grid(text, space):
    coefficients = project(formula(text), BOX, space)
    coefficients += 1e-4 * np.random.default_rng(0).standard_normal(coefficients.shape)
    expected = on_full_grid(formula(text), BOX, space, coefficients, 14)
    got = l2_error(formula(text), BOX, space, space, coefficients, Communicator())
    assert got == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "dimensions"), [("exp(x)", 1), ("sin(x + y)", 2), ("sin(x*y)", 2)]
)
def test_tiny_errors_keep_their_digits(text, dimensions):
    axes, space = BOX[:dimensions], regular_space(5, [5] * dimensions, 5)
    expected = on_full_grid(formula(text), axes, space, project(formula(text), axes, space), 9)
    assert 1e-13 < expected < 1e-10
    assert error_of_projection(formula(text), axes, space) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "exp(-((z - x/3)^2 + (u - 0.5)^2)*(150 + 50*x*y))",
        "(1 + ((z - x/3)^2 + (u - 0.5)^2)*(15 + 5*x*y))^-4",
        "exp(-150*(z - x/3)^2 - 150*(u - y/2)^2) + exp(-150*(u - x/2)^2 - 150*(z - 0.5)^2)",
    ],
    ids=["Maxwellian", "kappa", "two beams"],
)
def test_the_error_of_a_narrow_function_of_four_variables_matches_the_full_grid(text):
    axes, space = UNIT[:4], ragged(2, [[1, 0, 2, 0], [0, 1, 0, 3], [0, 0, 3, 2]])
    coefficients = 1.01 * project(formula(text), axes, space)
    expected = on_full_grid(formula(text), axes, space, coefficients, 14)
    got = l2_error(formula(text), axes, space, space, coefficients, Communicator())
    assert got == pytest.approx(expected, rel=1e-7)


def test_an_error_too_small_for_a_difference_of_norms_keeps_its_digits():
    """The large part is a polynomial, which the space holds, so it leaves the error as it is."""
    small, space = formula("exp(-(z^2 + u^2)*(150 + 50*x*y))"), regular_space(2, [2] * 4, 2)
    expected = error_of_projection(small, UNIT[:4], space)
    got = error_of_projection(small + formula("1e6*x*u"), UNIT[:4], space)
    assert got == pytest.approx(expected, rel=1e-3)


def bell_case(b, centre):
    d = len(centre)
    r = "sqrt(" + " + ".join(f"({n} - {c})^2" for n, c in zip("xyz", centre, strict=False)) + ")"
    radial = quad(lambda r: (b * b * r) ** (d - 1) * np.cos(np.pi * r / (2 * b)) ** 12, 0, b)[0]
    text = f"where({r} <= {b}, {b}^{d - 1}*cos(pi*{r}/(2*{b}))^6, 0)"
    return text, d, 2 * np.pi * (d - 1) * radial


@pytest.mark.parametrize(
    ("text", "dimensions", "square", "level", "within"),
    [
        (*bell_case(0.23, (0.75, 0.5)), 6, 1e-4),
        (*bell_case(0.45, (0.5, 0.55, 0.5)), 3, 1e-4),
        ("sin(2*pi*(x + y + z + u + v + w))", 6, 0.5, 4, 1e-8),
        ("(x < 0.3)*(y > 0.45)", 2, 0.3 * 0.55, 5, 3e-3),
        ("(x - 0.5)^2 + (y - 0.4)^2 < 0.1", 2, np.pi / 10, 5, 1e-2),
    ],
    ids=["2D bell", "3D bell", "6D sine", "rectangle", "disc"],
)
def test_large_errors_obey_pythagoras(text, dimensions, square, level, within):
    axes, space = UNIT[:dimensions], regular_space(2, [level] * dimensions, level)
    expected = np.sqrt(square - (project(formula(text), axes, space) ** 2).sum())
    assert error_of_projection(formula(text), axes, space) == pytest.approx(expected, rel=within)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["sqrt(x)*y", "log(x*y)"])
def test_an_undefined_function_gives_nan(text):
    assert np.isnan(error_of_projection(formula(text), BOX[:2], regular_space(1, [1, 1], 1)))


SHARED = """
from mpi4py import MPI
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.approximation.projection.l2_error import l2_error
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.parallel.mpi.communicator import Communicator

comm, axes = Communicator(MPI.COMM_WORLD), [Axis(name, 0.0, 2.0, "zero") for name in "xyz"]
for text in ("sin(x + y + z)", "sin(x*z)*exp(y)", "sin(x*y*z)", "exp(-(y^2 + z^2)*(4000 + x))"):
    for level in (0, 3):
        formula, space = parse(text, "xyz"), regular_space(1, [level] * 3, level)
        whole = 1.01 * project(formula, axes, space)
        mine = slice(comm.rank, None, comm.size)
        shared = l2_error(formula, axes, space, space.part(mine), whole[mine], comm)
        alone = l2_error(formula, axes, space, space, whole, Communicator())
        gap = comm.max(abs(shared / alone - 1))
        if comm.rank == 0:
            print(gap)
"""


def test_ranks_share_the_work_and_agree_with_one(mpirun):
    gaps = [float(line) for line in mpirun(2, "-c", SHARED).stdout.split()]
    assert len(gaps) == 8
    assert all(gap < 1e-14 for gap in gaps)

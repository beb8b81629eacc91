"""Projections on patches, against the same projection with each patch as a box of its own."""

from dataclasses import replace

import numpy as np
import pytest
from reference.distributions import local, opaque, phase_space
from scipy.special import i0

from sgdg_mpi.approximation.projection import skeleton
from sgdg_mpi.approximation.projection.accuracy import projection_error
from sgdg_mpi.approximation.projection.l2_error import l2_error
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.mpi.communicator import Communicator

BOX = [Axis("x", -1.0, 2.0, "zero"), Axis("y", 0.5, 1.5, "zero"), Axis("z", 0.0, 0.7, "zero")]


def boxes(axes, patches):
    for corner in np.ndindex(*patches):
        yield [
            replace(a, lower=a.lower + a.length * i / n, upper=a.lower + a.length * (i + 1) / n)
            for a, i, n in zip(axes, corner, patches, strict=True)
        ]


def box_by_box(function, axes, patch, patches):
    each = [project(function, box, patch) for box in boxes(axes, patches)]
    return np.concatenate(each) / np.sqrt(len(each))


@pytest.mark.parametrize(
    ("text", "patches", "level", "within"),
    [
        ("2.5", (3, 2), 1, 1e-15),
        ("exp(sin(x)) + (x > 0.3)", (3,), 9, 1e-13),
        ("exp(sin(40*x))", (37,), 6, 1e-13),
        ("sin(x + 2*y) + y^2", (5, 3), 2, 1e-14),
        ("exp(sin(3*x*y))", (3, 2), 3, 1e-9),
        ("exp(sin(x*y*z))", (2, 1, 3), 2, 1e-9),
    ],
)
def test_any_part_has_the_coefficients_of_its_patches(text, patches, level, within):
    function, axes = parse(text, "xyz"), BOX[: len(patches)]
    patch = regular_space(2, [level] * len(patches), level)
    expected = box_by_box(function, axes, patch, patches)
    for some in (slice(None), slice(len(patch) + 1, None, 3)):
        found = project(function, axes, patch.tiled(patches).part(some))
        assert abs(found - expected[some]).max() < within


@pytest.mark.parametrize("form", [lambda f: f, opaque], ids=["conditional", "skeleton"])
def test_a_local_maxwellian_that_jumps_has_the_coefficients_of_its_patches(form):
    function = local(1, "where(x < 2, 1, 0.5)", ["sin(x)", "cos(x)"], "0.2 + 0.1*sin(x)")[0]
    axes, patch, patches = phase_space(1, 2, 8), regular_space(2, [2] * 3, 2), (3, 1, 1)
    expected = box_by_box(function, axes, patch, patches)
    found = project(form(function), axes, patch.tiled(patches))
    assert abs(found - expected).max() < 1e-7 * abs(expected).max()


def test_each_patch_keeps_its_mass_where_the_budget_cuts_the_lattice_short(monkeypatch):
    monkeypatch.setitem(skeleton._BUDGET, 4, 1 << 18)
    function = local(2, "1 + 0.3*cos(x)", ["3*sin(y)", "3*cos(x)"], "1 + 0.3*sin(x)*cos(y)")[0]
    axes, roots = phase_space(2, 2, 10), regular_space(2, [0] * 4, 0).tiled((3, 1, 1, 1))
    fitted = skeleton.skeleton(opaque(function), tuple(axes))
    assert fitted.gauss_counts
    ((_, found),) = fitted.integrate(roots)
    means = 1 + 0.3 * np.diff(np.sin(np.linspace(0, 2 * np.pi, 4))) * 3 / (2 * np.pi)
    assert found[:, 0] * np.sqrt(3) * 20**2 == pytest.approx(means, rel=1e-7)


@pytest.mark.parametrize(
    "text", ["sin(x + 2*y + 3*z) + x^3", "cos(2*x*z)*exp(y) + sin(x + z)*y^3", "exp(sin(x*y*z))"]
)
def test_the_squared_l2_errors_of_unlike_patches_add_up(text):
    function, patches = parse(text, "xyz"), (3, 1, 2)
    kinds = [regular_space(1, [2, b % 3, 1], 1 + b % 2) for b in range(6)]
    keys = [kind.tiled(patches, np.array([b])).keys for b, kind in enumerate(kinds)]
    space = kinds[0].tiled(patches).with_keys(np.concatenate(keys))

    def error(axes, space):
        coefficients = 1.001 * project(function, axes, space)
        return l2_error(function, axes, space, space, coefficients, Communicator())

    expected = np.linalg.norm([*map(error, boxes(BOX, patches), kinds)])
    assert error(BOX, space) == pytest.approx(expected, rel=1e-6)


def test_a_box_of_many_waves_has_its_mass_and_raises_no_alarm():
    function, patches = parse("exp(cos(x)*cos(y))", "xy"), (128, 128)
    axes = [Axis(name, 0.0, 256 * np.pi, "periodic") for name in "xy"]
    roots = regular_space(2, [0, 0], 0).tiled(patches, np.array([0, 8000]))
    assert project(function, axes, roots)[:, 0] * 128 == pytest.approx(i0(0.5) ** 2, rel=1e-12)
    assert projection_error(function, axes, 2, {"x": 128, "y": 128}) < 1e-10


@pytest.mark.slow
def test_a_jump_in_one_of_many_patches_is_reported():
    function = opaque(parse("2 + x + ((x - 0.8)^2 + (y - 0.9)^2 < 0.01)", "xy"))
    assert projection_error(function, BOX[:2], 2, {"x": 7, "y": 3}) > 1e-6

"""Projections of functions that couple many variables and need many points along each."""

import tracemalloc

import numpy as np
import pytest
from reference.distributions import NAMES, local, moment_error, opaque, phase_space, radial

from sgdg_mpi.approximation.projection import lattice, skeleton
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space

either = pytest.mark.parametrize("form", [lambda f: f, opaque], ids=["formula", "function"])
STEP = "where(x < 2, 1, 0.5)"
LOCAL = {
    "1D2V cold": (8, 1, "1 + 0.3*cos(x)", ["sin(x)", "cos(x)"], "0.02 + 0.01*sin(x)"),
    "1D3V shock tube": (10, 1, STEP, ["0.3*sin(x)", "0", "0"], STEP),
    "2D2V wide": (40, 2, "1", ["sin(y)", "0"], "1 + 0.5*cos(x)*cos(y)"),
    "2D3V": (10, 2, "1 + 0.3*cos(x + y)", ["sin(y)", "cos(x)", "0.2"], "1 + 0.3*sin(x)*cos(y)"),
    "3D3V": (9, 3, "1 + 0.3*cos(x + z)", ["0.3*sin(y)", "0", "0.2*cos(x)"], "1 + 0.1*sin(x + y)"),
}
VORTEX = local(2, "1 + 0.3*cos(x + y)", ["sin(y)", "cos(x)"], "1 + 0.3*sin(x)*cos(y)")


@either
@pytest.mark.parametrize("name", LOCAL)
def test_a_local_maxwellian_has_its_mass_and_second_moments(name, form):
    speed, positions, *profiles = LOCAL[name]
    formula, exact = local(positions, *profiles)
    axes = phase_space(positions, len(profiles[1]), speed)
    assert moment_error(form(formula), axes, exact) < 3e-8


def test_a_kappa_distribution_has_its_mass_and_second_moments():
    formula, exact = local(2, "1", ["sin(y)", "0"], "1 + 0.4*sin(x)*cos(y)", kappa=8)
    assert moment_error(formula, phase_space(2, 2, 40), exact) < 1e-7


def test_a_faint_cold_beam_is_found_beside_a_warm_core():
    beam, added = local(2, "1e-3", ["4 + 0.1*cos(x)", "1"], "1e-3*(2 + sin(x + y))")
    assert moment_error(VORTEX[0] + beam, phase_space(2, 2, 10), VORTEX[1] + added) < 1e-8


def test_a_faint_beam_that_few_lines_meet_is_fitted_in_a_function_too():
    beam, added = local(2, "1e-2", ["2 + 0.4*cos(x)", "0.4*sin(y)"], "0.01*(2 + sin(x + y))")
    assert moment_error(opaque(VORTEX[0] + beam), phase_space(2, 2, 10), VORTEX[1] + added) < 1e-7


@pytest.mark.parametrize(
    ("text", "dimensions", "reach"),
    [("exp(-((r - 0.2)/0.03)^2)", 4, 0.4), ("exp(-(r/2e-3)^2)", 6, 0.02)],
    ids=["shell", "blob"],
)
def test_narrow_radial_shapes_have_their_mass_and_second_moments(text, dimensions, reach):
    assert moment_error(*radial(text, dimensions, reach)) < 1e-7


def test_a_split_that_overflows_is_not_used():
    text = "exp(-(vx^2 - 2*vx*u + u^2 + vy^2)/(2*T))/(2*pi*T)"
    parts = {"u": parse("40 + sin(x)", NAMES), "T": parse("1 + 0.2*cos(x)", NAMES)}
    exact = local(1, "1", ["40 + sin(x)", "0"], "1 + 0.2*cos(x)")[1]
    formula = parse(text, [*NAMES, *parts]).substitute(**parts)
    assert moment_error(formula, phase_space(1, 2, 50), exact) < 1e-7


def test_the_moments_stay_right_where_the_budget_cuts_the_lattice_short(monkeypatch):
    monkeypatch.setitem(skeleton._BUDGET, 4, 1 << 18)
    formula, exact = local(2, "1", ["3*sin(y)", "3*cos(x)"], "1 + 0.3*sin(x)*cos(y)")
    formula, axes = opaque(formula), phase_space(2, 2, 10)
    assert not skeleton.skeleton(formula, tuple(axes)).is_complete
    assert moment_error(formula, axes, exact) < 1e-7


def line_rule(axis, node, edge):
    """Points on a node's support, split at its middle and at `edge`, and the weighted basis."""
    level = int(level_of(np.array(node)))
    count = 2**level // 2
    ends = (node - count + np.array([0, 0.5, 1])) / max(count, 1)
    ends = np.unique([*ends, np.clip((edge - axis.lower) / axis.length, ends[0], ends[-1])])
    x, w = legendre.gauss(18)
    x, w = (ends[:-1, None] + np.diff(ends)[:, None] * x).ravel(), np.outer(np.diff(ends), w)
    return axis.lower + axis.length * x, w.reshape(-1, 1) * wavelets.values(1, level, x)[1]


@pytest.mark.slow
@either
def test_scattered_elements_match_brute_force_across_jumps(form):
    formula = VORTEX[0] * parse(f"{STEP}*(vy > -0.7)", NAMES)
    axes = [phase_space(2, 2, 7)[k] for k in (2, 0, 3, 1)]  # the positions need not come first
    nodes = [[0, 0, 0, 0], [1, 2, 0, 3], [6, 0, 5, 0], [0, 5, 1, 1], [0, 5, 23, 0], [190, 1, 0, 9]]
    space = Space.of(1, np.array(nodes))
    for row, found in zip(space.nodes, project(form(formula), axes, space), strict=True):
        points, bases = zip(*map(line_rule, axes, row.tolist(), [0, 2, -0.7, 0]), strict=True)
        values = formula(**{a.name: x for a, x in zip(axes, np.ix_(*points), strict=True)})
        for basis in bases:
            values = np.tensordot(values, basis, (0, 0))
        assert abs(found - values.ravel()).max() < 1e-10


@pytest.mark.slow
@either
@pytest.mark.exhaustive_cases("function")
def test_an_element_does_not_depend_on_the_others(form, monkeypatch):
    formula, axes, space = form(VORTEX[0]), phase_space(2, 2, 10), regular_space(2, [3] * 4, 3)
    whole = project(formula, axes, space)
    monkeypatch.setattr(lattice, "_AT_ONCE", 1 << 14)
    monkeypatch.setattr(skeleton, "RUN", 1000)
    for some in (slice(1), slice(1, 30), slice(2, None, 3)):
        assert abs(project(formula, axes, space.part(some)) - whole[some]).max() < 1e-16


def test_a_formula_and_a_function_agree_in_six_dimensions_with_small_temporaries():
    formula, axes = local(*LOCAL["3D3V"][1:])[0], phase_space(3, 3, 9)
    space = regular_space(1, [2] * 6, 2)
    tracemalloc.start()
    split, fitted = (project(each, axes, space) for each in (formula, opaque(formula)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.linalg.norm(split - fitted) < 1e-7 * np.linalg.norm(split)
    assert peak < 40e6

"""The kernels that multiply by a computed field, against a slow Galerkin assembly."""

from functools import reduce

import numpy as np
import pytest
from reference import galerkin, random_fields

from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.field_product import FieldProduct
from sgdg_mpi.sweeps.line_product import LineProduct
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule


def applied(chain, space, u):
    subdomain, schedule = Subdomain.alone(space), Schedule(chain)
    arena = Arena(subdomain, 2, 1, schedule.temporaries)
    arena.memory[:] = 1e3  # whatever an earlier stage has left
    arena.state(0)[0] = u
    (source,), (target,) = arena.offsets
    Operator(schedule, subdomain, arena).apply(source, target, target, 1.0, 0.0, 0.0, 0.0)
    return arena.state(1)[0]


def central(degree, level):
    return galerkin.flux_matrix(degree, level, np.ones_like, np.zeros_like, periodic=False)


def function_values(degree, level, node, index):
    return galerkin.sampled(degree, level)[2][(degree + 1) * node + index]


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_a_field_of_one_axis_gives_the_galerkin_operator(degree):
    rng, p = np.random.default_rng(degree), degree + 1
    for count in (1, 4, 30):
        space = Space.of(degree, galerkin.random_elements(rng, 2, 4, count))
        line, u = space.restrict_to_axes([0]), rng.normal(size=(len(space), p * p))
        e, field, chain = rng.normal(size=(len(line), p)), LineProduct(degree), Chain()
        chain.add(Kronecker({0: field.factor, 1: factors.flux(degree, 1.0, 0.0, False)}))
        peak = field.update(line, e)
        values = sum(
            e[row, i] * function_values(degree, 4, node, i)
            for row, (node,) in enumerate(line.nodes)
            for i in range(p)
        )
        matrices = {
            0: galerkin.mass_matrix(degree, 4, lambda _, v=values: v),
            1: central(degree, 4),
        }
        expected = galerkin.apply_product(degree, space.nodes, matrices, u)
        assert abs(applied(chain, space, u) - expected).max() < 1e-12 * abs(expected).max()
        assert peak == pytest.approx(abs(values).max(), rel=0.1)


def field_product(space, e):
    axes, chain = len(e), Chain()
    field = FieldProduct(space.degree, axes, axes)
    field.extend(
        chain, [(axes + c, factors.flux(space.degree, 1.0, 0.0, False)) for c in range(axes)]
    )
    field.bind(Subdomain.alone(space))
    return chain, field.update(e)


def outer(vectors):
    return reduce(np.multiply.outer, vectors).ravel()


@pytest.mark.slow
@pytest.mark.parametrize("levels", [[2, 2, 1, 1], [1, 2, 1, 1, 0, 0]], ids=["2", "3"])
def test_a_field_of_several_axes_gives_the_galerkin_operator_on_a_full_grid(levels):
    rng, space, axes = np.random.default_rng(0), regular_space(2, levels, 6), len(levels) // 2
    position_grid, u = space.restrict_to_axes(range(axes)), rng.normal(size=(len(space), 9**axes))
    lines = rng.normal(size=(axes, 2, axes, 4, 3))  # each component is a sum of two products
    for axis in range(axes):
        lines[:, :, axis, 1 << levels[axis] :] = 0
    e = [
        [
            sum(outer(term[range(axes), nodes]) for term in component)
            for nodes in position_grid.nodes
        ]
        for component in lines
    ]
    chain, peaks = field_product(space, np.array(e))
    values = np.tensordot(lines.reshape(axes, 2, axes, 12), galerkin.sampled(2, 2)[2], 1)
    expected = np.zeros_like(u)
    for c, r in np.ndindex(axes, 2):
        masses = [galerkin.mass_matrix(2, 2, lambda _, v=v: v) for v in values[c, r]]
        matrices = dict(enumerate(masses)) | {axes + c: central(2, 2)}
        expected += galerkin.apply_product(2, space.nodes, matrices, u)
    assert abs(applied(chain, space, u) - expected).max() < 1e-12 * abs(expected).max()
    true_peaks = [abs(sum(map(outer, component))).max() for component in values]
    assert peaks == pytest.approx(true_peaks, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_a_field_of_two_axes_is_skew_on_any_space(seed):
    rng = np.random.default_rng(seed)
    space = Space.of(2, galerkin.random_elements(rng, 4, 3, 20 * seed + 1))
    chain, _ = field_product(space, rng.normal(size=(2, len(space.restrict_to_axes([0, 1])), 9)))
    u, w = rng.normal(size=(2, len(space), 81))
    forward, backward = np.vdot(w, applied(chain, space, u)), np.vdot(u, applied(chain, space, w))
    assert abs(forward) > 1
    assert forward == pytest.approx(-backward, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "axes"), [(1, 2), (2, 2), (3, 2), (1, 3), (2, 3)])
@pytest.mark.exhaustive_cases("1-2", "1-3")
def test_a_field_of_several_axes_sums_the_contributions_of_any_space(degree, axes):
    for seed in range(6):
        assert random_fields.relative_error(seed, degree, axes, Communicator()) < 1e-12, seed


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "seeds"), [(2, 12), (5, 4)])
@pytest.mark.exhaustive_cases("2-12", "5-4")
def test_any_partition_gives_the_same_product_with_a_field(mpirun, ranks, seeds):
    done = mpirun(ranks, "-m", "reference.random_fields", seeds, "2,2", "1,3", timeout=240)
    errors = [float(line) for line in done.stdout.split()]
    assert len(errors) == 2
    assert max(errors) < 1e-12


def test_outer_adds_a_product_to_each_element():
    rng = np.random.default_rng(0)
    state, leading, rest = (
        rng.normal(size=(7, 4, 4)),
        rng.normal(size=(3, 4)),
        rng.normal(size=(7, 4)),
    )
    places = rng.integers(3, size=7)
    expected = state + 0.5 * np.einsum("ei,ej->eij", leading[places], rest)
    specialise("outer", lanes=4)(state.reshape(-1), 0, 0.5, leading, places, rest)
    np.testing.assert_allclose(state, expected, atol=1e-14)

"""Checks the product with a field of several axes on random spaces and partitions.

The reference sums each position element's contribution, which it finds by quadrature. As a script
under mpirun it takes `degree,axes` pairs, and prints the largest error of each.
"""

import sys
from functools import reduce
from unittest.mock import patch

import numpy as np
from reference import galerkin
from reference.random_operators import FINEST, random_subdomain

from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.sweeps import factors, staging
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.field_product import FieldProduct
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule


def contribution(degree, line, node):
    """What a node adds to the mass matrix of the function `line`, (nodes, p), on its support."""
    p, values = degree + 1, galerkin.sampled(degree, FINEST)[2]
    support = abs(values[p * node]).max(axis=1, keepdims=True) > 0

    def of_first(nodes):
        kept = np.arange(len(values)) < p * nodes
        function = support * np.tensordot(line.ravel() * kept, values, 1)
        return np.outer(kept, kept) * galerkin.mass_matrix(degree, FINEST, lambda _: function)

    level = int(node).bit_length()
    return of_first(1 << level) - of_first(1 << level >> 1)


def field_term(space, terms, u):
    """The term on `u`, for `terms` of a product of lines and of matrices by velocity axis."""
    axes, result = space.dimensions // 2, np.zeros_like(u)
    positions, velocities = np.hsplit(space.nodes, 2)
    for element in np.unique(positions, axis=0):
        own = velocities[(positions == element).all(axis=1)]
        shifts = np.frexp(element)[1] - np.frexp(positions)[1]
        is_ancestor = (element >> np.maximum(shifts, 0) == positions).all(axis=1)
        reached = is_ancestor & (velocities[:, None] == own).all(axis=2).any(axis=1)
        for component, in_velocity in terms:
            matrices = in_velocity | {
                k: contribution(space.degree, component[k], element[k]) for k in range(axes)
            }
            nodes = space.nodes[reached]
            result[reached] += galerkin.apply_product(space.degree, nodes, matrices, u[reached])
    return result


def relative_error(seed, degree, axes, comm):
    rng = np.random.default_rng([seed, degree, axes])
    subdomain = random_subdomain(rng, degree, 2 * axes, comm)
    space, mine, periodic = subdomain.space, subdomain.elements, rng.random(axes) < 0.5
    u, base = rng.normal(size=(2, len(space), space.element_size))
    magnetic = int((degree, axes) == (2, 2) and seed % 3 > 0)
    lines = rng.normal(size=(axes + magnetic, axes, 1 << FINEST, degree + 1))
    central = [
        galerkin.flux_matrix(degree, FINEST, np.ones_like, np.zeros_like, each) for each in periodic
    ]
    terms = [(lines[c], {axes + c: central[c]}) for c in range(axes)]
    derivatives = [(axes + c, factors.flux(degree, 1.0, 0.0, periodic[c])) for c in range(axes)]
    rotation = []
    for c, v in enumerate([lambda y: y - 0.3, lambda x: 0.6 - 2 * x] * magnetic):
        across = galerkin.mass_matrix(degree, FINEST, v)
        terms.append((lines[2], {2 + c: central[c], 3 - c: across}))
        rotation.append(dict([derivatives[c], (3 - c, factors.multiplication(degree, v, True))]))
    expected = 0.3 * u + 0.7 * base + 2 * field_term(space, terms, u)

    chain, position_grid = Chain(), subdomain.position_grid(axes).part
    product = FieldProduct(degree, axes, axes + magnetic, magnetic)
    product.extend(chain, derivatives, [rotation] * magnetic)
    for c in range(axes * (seed % 2)):  # one of these, and no call of its own, opens the target
        chain.add(Kronecker(dict([derivatives[c]])))
        expected += 2 * galerkin.apply_product(degree, space.nodes, {axes + c: central[c]}, u)
    with patch.object(staging, "STAGED", int(rng.integers(1, 40)) * space.element_size):
        product.bind(subdomain)
    field = [
        [reduce(np.kron, component[range(axes), nodes]) for nodes in position_grid.nodes]
        for component in lines
    ]
    product.update(np.array(field))

    schedule = Schedule(chain)
    arena = Arena(subdomain, 3, 1, schedule.temporaries)
    arena.memory[:] = arena.scratch[:] = np.nan  # nothing that an earlier stage has left may count
    arena.state(0)[0], arena.state(2)[0] = u[mine], base[mine]
    source, target, kept = (offsets[0] for offsets in arena.offsets)
    Operator(schedule, subdomain, arena).apply(source, target, kept, 2.0, 0.3, 0.7, 0.0)
    return abs(arena.state(1)[0] - expected[mine]).max(initial=0) / abs(expected).max()


if __name__ == "__main__":
    from mpi4py import MPI

    world = Communicator(MPI.COMM_WORLD)
    for case in sys.argv[2:]:
        degree, axes = map(int, case.split(","))
        errors = [relative_error(s, degree, axes, world) for s in range(int(sys.argv[1]))]
        worst = world.max(np.nan_to_num(errors, nan=1)).max()
        if world.rank == 0:
            print(worst)

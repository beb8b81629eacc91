"""The entropies of a species with collisions.

Boltzmann's entropy is -int f log f. Guo and Cheng's two are int f log(f / M) and int f^2 / M, where
M is the equilibrium of unit mass, proportional to exp(-(m |v|^2 / 2 + q potential) / theta).

None of these integrands lies in the DG space, so they are summed on a tensor-product Gauss lattice
of bounded size. `integrals.diagnostics` reports the sums as the columns `entropy`, `entropy_log`
and `entropy_2`. Above, m and q are the species' mass and charge, and theta is the temperature of
the collisions' heat bath. `f` holds this rank's coefficients, of one species if `species` is given.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from sgdg_mpi.approximation.functionals.evaluation import evaluate_in_pieces
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Problem, Species, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain

_MOST_POINTS = 1 << 20  # in the whole lattice
_POINTS_AT_ONCE = 1 << 17  # in one chunk of the lattice
# The run warns if the lattice's relative error in the integral of f^2 is above this.
_MAX_LATTICE_ERROR = 0.01
_LEAST_EXPONENT = -600.0  # keeps 1 / M finite on a wide box


def _lattice(subdomain: Subdomain) -> list[tuple[Floats, Floats]]:
    """Return the Gauss points and weights along each axis of the unit box.

    The cells are one level finer than the space's finest, as far as `_MOST_POINTS` allows.
    """
    count = subdomain.space.degree + 1
    levels = [level + 1 for level in subdomain.space.finest]
    while any(levels) and count ** len(levels) << sum(levels) > _MOST_POINTS:
        levels[levels.index(max(levels))] -= 1
    weights = legendre.gauss(count)[1]
    return [
        (legendre.cell_points(n, count).ravel(), np.tile(weights, 1 << n) / 2**n) for n in levels
    ]


def _chunks(subdomain: Subdomain, species: Species) -> Iterator[tuple[list[Floats], Floats]]:
    """Yield the lattice in chunks along the first axis.

    A chunk is (points, weights). `points` has an array of coordinates in [0, 1] for each axis.
    `weights` has one array axis for each of those, and integrates over the physical box.
    """
    points, weights = map(list, zip(*_lattice(subdomain), strict=True))
    rows = max(1, _POINTS_AT_ONCE // math.prod(map(len, points[1:])))
    for chunk in (slice(start, start + rows) for start in range(0, len(points[0]), rows)):
        first_weights = volume(species.axes) * weights[0][chunk]
        yield [points[0][chunk], *points[1:]], reduce(np.multiply.outer, weights[1:], first_weights)


def doubt_of_entropies(problem: Problem, subdomain: Subdomain, f: Floats) -> str | None:
    """Return a warning if the lattice is too coarse for a species with collisions. Collective.

    The test is the integral of f^2, which the coefficients give exactly.
    """
    comm = subdomain.comm
    part = subdomain.part
    counts = [len(points) for points, _ in _lattice(subdomain)]
    is_finer = ((part.degree + 1) << level_of(part.nodes) > counts).any(axis=1)
    for species, g in zip(problem.species, f, strict=True):
        if species.collisions is None:
            continue
        squares = volume(species.axes) * np.einsum("ec,ec->e", g, g)
        exact, finer = comm.sum([squares.sum(), squares[is_finer].sum()]).tolist()
        # The lattice is exact for the other elements, so only the finer ones can cause an error.
        if finer <= (_MAX_LATTICE_ERROR / 4) ** 2 * exact:
            continue
        summed = sum(
            float((weight * comm.sum(evaluate_in_pieces(subdomain.part, g, unit)) ** 2).sum())
            for unit, weight in _chunks(subdomain, species)
        )
        if abs(summed - exact) > _MAX_LATTICE_ERROR * exact:
            return (
                f"the entropy columns are summed on {' x '.join(map(str, counts))} points, which "
                "are too few for f: they miss the integral of f^2 by "
                f"{abs(summed / exact - 1):.0%}. No other result depends on them"
            )
    return None


def boltzmann_entropy(species: Species, subdomain: Subdomain, f: Floats) -> float:
    """Return -int f log f, over the region where f is positive. Collective."""
    total = 0.0
    for unit, weight in _chunks(subdomain, species):
        values = subdomain.comm.sum(evaluate_in_pieces(subdomain.part, f, unit))
        positive = np.maximum(values, 1e-300)
        total -= float((weight * positive * np.log(positive)).sum())
    return total


def entropies(
    problem: Problem, species: Species, subdomain: Subdomain, f: Floats, time: float
) -> Floats:
    """Return int f log(f / M) and int f^2 / M for one species. Collective.

    The first integral takes only the positive part of f. `f` has this rank's coefficients, with the
    shape (elements, p^d), and the potential in M is that of `time`.
    """
    assert species.collisions and species.collisions.theta
    squares = (Formula.variable(axis.name) ** 2 for axis in species.axes[problem.positions :])
    energy = species.mass / 2 * sum(squares, Formula.constant(0))
    if problem.potential is not None:
        energy += species.charge * problem.potential.substitute(t=time)
    exponent = -energy / species.collisions.theta

    def exponents(unit: list[Floats]) -> Floats:
        pairs = zip(species.axes, np.ix_(*unit), strict=True)
        return exponent(**{axis.name: axis.lower + axis.length * x for axis, x in pairs})

    # M = shape / norm, where the shape peaks at 1 and the norm is its integral.
    largest_exponent = max(exponents(unit).max() for unit, _ in _chunks(subdomain, species))
    sums = np.zeros(4)
    for unit, weight in _chunks(subdomain, species):
        log_shape = np.maximum(exponents(unit) - largest_exponent, _LEAST_EXPONENT)
        values = subdomain.comm.sum(evaluate_in_pieces(subdomain.part, f, unit))
        shape = np.exp(log_shape)
        positive = np.maximum(values, 1e-300)
        integrands = shape, positive, positive * (np.log(positive) - log_shape), values**2 / shape
        sums += [(weight * integrand).sum() for integrand in integrands]
    norm, mass, relative, quadratic = sums
    return np.array([relative + mass * math.log(norm), quadratic * norm])

"""The entropies of a species with collisions.

Boltzmann's entropy is -int f log f. Guo and Cheng's two are int f log(f / M) and int f^2 / M, where
M is the equilibrium of unit mass, proportional to exp(-(m |v|^2 / 2 + q potential) / theta).

None of these integrands lies in the DG space, so they are summed on a tensor-product Gauss lattice
of bounded size in each patch. `integrals.diagnostics` reports the sums as the columns `entropy`,
`entropy_log` and `entropy_2`. Above, m and q are the species' mass and charge, and theta is the
temperature of the collisions' heat bath. `f` holds this rank's coefficients, of one species if
`species` is given.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import thinned
from sgdg_mpi.approximation.functionals.evaluation import evaluate_in_pieces
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.mesh import Mesh, from_local
from sgdg_mpi.config.problem import Problem, Species, volume
from sgdg_mpi.diagnostics.lattices import TeamSum
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.parallel.subdomain import Subdomain

# The most points in the lattice. A grid of several patches may have one for each coefficient, up to
# this many in each patch.
_MOST_POINTS = 1 << 20
_POINTS_AT_ONCE = 1 << 17  # in one chunk of the lattice, on one rank
# The run warns if the lattice's relative error in the integral of f^2 is above this.
_MAX_LATTICE_ERROR = 0.01
_LEAST_EXPONENT = -600.0  # keeps 1 / M finite on a wide box


class _Chunk(NamedTuple):
    """The same points in every patch.

    Attributes:
        points: For each axis, the coordinates within a patch, from 0 to 1.
        weights: Their weights in a mean over the box, with one array axis for each axis.
    """

    points: list[Floats]
    weights: Floats


class _Lattice:
    """The Gauss points of cells that are one level finer than the grid's, if that many fit.

    A rank gets the values in the patches that it leads, and so a term of each integral.

    Attributes:
        levels: The level of the cells along each axis.
    """

    def __init__(self, subdomain: Subdomain) -> None:
        self._subdomain = subdomain
        self._team_sum = TeamSum(subdomain)
        space = subdomain.space
        most = min(max(subdomain.atlas.dofs, _MOST_POINTS), _MOST_POINTS * space.patch_count)
        finer = [level + 1 for level in space.finest]
        self.levels = thinned(finer, space.patches, most / space.element_size)

    def chunks(self) -> Iterator[_Chunk]:
        """Yield the lattice in chunks along the first axis, which are the same on all ranks."""
        space = self._subdomain.space
        count = space.degree + 1
        points = [Mesh(level).points(count).ravel() for level in self.levels]
        weights = [np.tile(legendre.gauss(count)[1], 1 << n) / 2**n for n in self.levels]
        most_patches = int(np.bincount(self._subdomain.atlas.teams.first).max())  # on one rank
        rows = max(1, _POINTS_AT_ONCE // math.prod(map(len, points[1:]), start=most_patches))
        for chunk in (slice(start, start + rows) for start in range(0, len(points[0]), rows)):
            first_weights = weights[0][chunk] / space.patch_count
            products = reduce(np.multiply.outer, weights[1:], first_weights)
            yield _Chunk([points[0][chunk], *points[1:]], products)

    def coordinates(self, chunk: _Chunk) -> list[Floats]:
        """Return the points in the unit box: for each axis, an array that broadcasts to values."""
        patches = self._subdomain.space.patches
        corners = np.unravel_index(self._team_sum.led, patches)
        return [
            np.add.outer(corner, x) / count
            for corner, x, count in zip(corners, np.ix_(*chunk.points), patches, strict=True)
        ]

    def values(self, g: Floats, chunk: _Chunk) -> Floats:
        """Return one species' values, of shape (led patches, *`weights.shape`). Collective."""
        strip = self._strip
        own = len(self._subdomain.patches)
        first = np.add.outer(np.arange(own), chunk.points[0]).ravel() / strip.patch_count
        shares = evaluate_in_pieces(strip, g, [first, *chunk.points[1:]])
        # The basis is normed on the box, and not on the strip.
        shares *= math.sqrt(self._subdomain.space.patch_count / strip.patch_count)
        return self._team_sum(shares.reshape(own, *chunk.weights.shape))

    @cached_property
    def _strip(self) -> Space:
        """This rank's elements, with its patches laid in a row along the first axis.

        There the points of all those patches are one tensor product. The row is padded to a power
        of 2, so that round-off moves no point across the face of a cell.
        """
        part = self._subdomain.part
        own = self._subdomain.patches
        patches = (1 << (len(own) - 1).bit_length(), *[1] * (part.dimensions - 1))
        nodes = part.local_nodes.copy()
        nodes[:, 0] = from_local(own.searchsorted(part.patch_of), nodes[:, 0], patches[0])
        return Space(part.degree, part.dimensions, encode(nodes, patches), patches)


def doubt_of_entropies(problem: Problem, subdomain: Subdomain, f: Floats) -> str | None:
    """Return a warning if the lattice is too coarse for a species with collisions. Collective.

    The test is the integral of f^2, which the coefficients give exactly.
    """
    comm = subdomain.comm
    part = subdomain.part
    lattice = _Lattice(subdomain)
    counts = [(part.degree + 1) * n << m for n, m in zip(part.patches, lattice.levels, strict=True)]
    is_finer = (part.levels > lattice.levels).any(axis=1)
    for species, g in zip(problem.species, f, strict=True):
        if not problem.collisions_of(species):
            continue
        squares = np.einsum("ec,ec->e", g, g)
        exact, finer = comm.sum([squares.sum(), squares[is_finer].sum()]).tolist()
        # The lattice is exact for the other elements, so only the finer ones can cause an error.
        if finer <= (_MAX_LATTICE_ERROR / 4) ** 2 * exact:
            continue
        terms = [
            (chunk.weights * lattice.values(g, chunk) ** 2).sum() for chunk in lattice.chunks()
        ]
        summed = float(comm.sum(sum(terms)))
        if abs(summed - exact) > _MAX_LATTICE_ERROR * exact:
            return (
                f"the entropy columns are summed on {' x '.join(map(str, counts))} points, which "
                "are too few for f: they miss the integral of f^2 by "
                f"{abs(summed / exact - 1):.0%}. No other result depends on them"
            )
    return None


def boltzmann_entropy(species: Species, subdomain: Subdomain, f: Floats) -> float:
    """Return -int f log f, over the region where f is positive. Collective."""
    lattice = _Lattice(subdomain)
    mean = 0.0
    for chunk in lattice.chunks():
        positive = np.maximum(lattice.values(f, chunk), 1e-300)
        mean -= float((chunk.weights * positive * np.log(positive)).sum())
    return volume(species.axes) * float(subdomain.comm.sum(mean))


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

    lattice = _Lattice(subdomain)

    def exponents(chunk: _Chunk) -> Floats:
        pairs = zip(species.axes, lattice.coordinates(chunk), strict=True)
        return exponent(**{axis.name: axis.lower + axis.length * x for axis, x in pairs})

    # M = shape / norm, where the shape peaks at 1 and the norm is its integral.
    own_largest = max(exponents(chunk).max(initial=-np.inf) for chunk in lattice.chunks())
    largest_exponent = subdomain.comm.max(own_largest)
    sums = np.zeros(4)
    for chunk in lattice.chunks():
        log_shape = np.maximum(exponents(chunk) - largest_exponent, _LEAST_EXPONENT)
        values = lattice.values(f, chunk)
        shape = np.exp(log_shape)
        positive = np.maximum(values, 1e-300)
        integrands = shape, positive, positive * (np.log(positive) - log_shape), values**2 / shape
        sums += [(chunk.weights * integrand).sum() for integrand in integrands]
    norm, mass, relative, quadratic = volume(species.axes) * subdomain.comm.sum(sums)
    return np.array([relative + mass * math.log(norm), quadratic * norm])

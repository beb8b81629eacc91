"""Integrals of a distributed state over some of its axes, or over all.

`Moments` integrates over the velocities, for the field solvers, the collisions and the diagnostics.
`marginals` averages over all axes but one, and `element_squares` gives the norms that adaptivity
tests.

In shapes, p = degree + 1, d is the number of all axes, and `positions` is the number of position
axes. A *node* is the index of a level and a cell in the 1D basis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.approximation.functionals.sketches import random_signs
from sgdg_mpi.approximation.functionals.spread import Spread
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import Kernel, specialise
from sgdg_mpi.parallel.subdomain import Subdomain

_SUMS = 16  # partial sums that the kernel keeps, so that no addition waits for the one before


class Moments:
    """Takes the velocity moments of a distributed state, such as density and flux.

    The moments are functions of the leading `positions` axes. Wavelets are orthogonal to the powers
    of v up to the degree, so only the elements at level 0 in every velocity contribute.

    Every method takes `states`, of shape (species, this rank's elements, p^d), and `weights`, which
    has a matrix for each species, as from `velocity_weights`. The moments are summed over the
    species, and have the shape (moments, position elements, p^positions). The methods differ in
    which position elements they return.

    Attributes:
        position_grid: The distributed grid on which the moments live.
        elements: The indices, among this rank's elements, of those at level 0 in velocity.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        self.position_grid = subdomain.position_grid(positions)
        self._comm = subdomain.comm
        self.elements = np.searchsorted(subdomain.elements, self.position_grid.roots)
        self._places = np.arange(len(self.elements))
        size = self.position_grid.space.element_size
        self._shape = len(self.elements), size
        self._add = specialise("weighted_sums", width=subdomain.space.element_size // size)

    def produced(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """Return the moments on the position grid's `produced` elements, without communication.

        A rank *produces* a position element if it owns the element of phase space that has this
        position part and is at level 0 in velocity.
        """
        total = np.zeros((len(weights[0]), *self._shape))
        for species, weight in enumerate(weights):
            self._add(states[species], self.elements, self._places, weight, total)
        return total

    def owned(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """Return the moments on the position elements that this rank owns. Collective."""
        return self.position_grid.collect(self.produced(states, weights))

    def ghosted(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """Return the moments on the position grid's `ghosted` elements. Collective.

        Those include the positions of this rank's phase-space elements, and all their ancestors.
        """
        return self.position_grid.share(self.owned(states, weights))

    def lines(self, states: Floats, weights: Sequence[Floats]) -> list[Floats]:
        """Return the moments along each position axis, at level 0 along the others. Collective.

        Every rank gets, for each axis, an array of shape (lines, nodes, p). A *line* is one
        moment's coefficient of one polynomial along the other axes, summed over their patches with
        random signs. So the lines' spectra add up to about that of the moments.
        """
        space = self.position_grid.space
        part = space.part(self.position_grid.produced)
        moments = self.produced(states, weights)
        p = space.degree + 1
        shares = []
        for axis in range(space.dimensions):
            (elements,) = (part.local_nodes.sum(axis=1) == part.local_nodes[:, axis]).nonzero()
            others = p**axis, p ** (space.dimensions - 1 - axis)
            values = moments[:, elements].reshape(
                len(moments), len(elements), others[0], p, others[1]
            )
            rows = part.fibre_keys(elements, [axis]) >> part.patch_shift
            values = values * random_signs(rows, count=1)[:, :, None, None]
            share = np.zeros((space.mesh(axis).cells, len(moments), *others, p))
            np.add.at(share, part.nodes[elements, axis], values.transpose(1, 0, 2, 4, 3))
            shares.append(share.reshape(len(share), -1, p))
        ends = np.cumsum([len(share) for share in shares])
        totals = np.split(self._comm.sum(np.concatenate(shares)), ends[:-1])
        return [np.ascontiguousarray(total.swapaxes(0, 1)) for total in totals]


def velocity_weights(degree: int, velocities: Sequence[Axis], power: int = 1) -> Floats:
    """Return the weights with which `Moments` integrates f, and then v_k^power f for each axis k.

    The shape is (1 + len(velocities), p^len(velocities)).
    """
    rows = []
    for raised in (None, *velocities):
        factors = [
            moment_weights(degree, 0, axis.lower, axis.upper, power if axis is raised else 0)[0]
            for axis in velocities
        ]
        rows.append(reduce(np.kron, factors or [np.ones(1)]))
    return np.array(rows)


def squares_kernel() -> Kernel:
    """Return the kernel of `element_squares`."""
    return specialise("squares", lanes=_SUMS)


def element_squares(part: Space, f: Floats, positions: int, spread: Spread | None) -> Floats:
    """Return each element's squared norm of f, and of f less its mean over the positions.

    `f` has the shape (species, elements, p^d), and the result has (2, species, elements).
    `spread` is the result of `spread_of` for `f`.
    """
    squares = np.empty((2, *f.shape[:2]))
    kernel = squares_kernel()
    mean_size = (part.degree + 1) ** (part.dimensions - positions)
    scratch = np.empty(_SUMS)
    for species in range(len(f)):
        kernel(f[species], part.local_nodes, positions, mean_size, *squares[:, species], scratch)
    if spread:
        squares[1][:, spread.elements] += np.square(spread.departures).sum(axis=2)
    return squares


def _local_marginal(subdomain: Subdomain, state: Floats, axis: int) -> Floats:
    """Return this rank's share of the mean of `state` over all axes but one: (nodes, p)."""
    space = subdomain.space
    part = subdomain.part
    p = space.degree + 1
    local = part.local_nodes
    elements = np.flatnonzero(local.sum(axis=1) == local[:, axis])  # at level 0 on the other axes
    marginal = np.zeros((space.mesh(axis).cells, p))
    columns = np.arange(p) * p ** (space.dimensions - 1 - axis)
    np.add.at(marginal, part.nodes[elements, axis], state[elements[:, None], columns])
    return marginal * math.sqrt(space.patches[axis] / space.patch_count)


def marginals(subdomain: Subdomain, state: Floats) -> list[Floats]:
    """Return, for each axis, the mean of `state` over all other axes, on every rank. Collective.

    `state` has the shape (this rank's elements, p^d). Each mean is given by its coefficients in the
    1D basis, with the shape (nodes up to the finest level, p).
    """
    shares = [_local_marginal(subdomain, state, axis) for axis in range(subdomain.space.dimensions)]
    ends = np.cumsum([len(share) for share in shares])
    return np.split(subdomain.comm.sum(np.vstack(shares)), ends[:-1])

"""Integrals of a distributed state over some of its axes, or over all.

`Moments` integrates over the velocities, for the field solvers, the collisions and the diagnostics.
`marginals` averages over all axes but one, and `element_squares` gives the norms that adaptivity
tests.

In shapes, p = degree + 1, d is the number of all axes, and `positions` is the number of position
axes. A *node* is the index of a level and a cell in the 1D basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.kernels.jit.cache import specialise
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

    def on_axes(self, states: Floats, weights: Sequence[Floats]) -> Expansion:
        """Return the moments on the position elements above level 0 along one axis at most.

        Every rank gets the whole result. Collective.
        """
        space = self.position_grid.space
        produced = self.position_grid.produced
        is_on_axis = np.count_nonzero(space.nodes, axis=1) < 2
        total = np.zeros((len(weights[0]), is_on_axis.sum(), space.element_size))
        is_wanted = is_on_axis[produced]
        indices = is_on_axis.cumsum()[produced[is_wanted]] - 1
        total[:, indices] = self.produced(states, weights)[:, is_wanted]
        return Expansion(space.part(np.flatnonzero(is_on_axis)), self._comm.sum(total))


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
        rows.append(reduce(np.kron, factors))
    return np.array(rows)


def element_squares(part: Space, f: Floats, positions: int) -> Floats:
    """Return each element's squared norm of f, and of f less its mean over the positions.

    `f` has the shape (species, elements, p^d), and the result has (2, species, elements).
    """
    squares = np.empty((2, *f.shape[:2]))
    kernel = specialise("squares", lanes=_SUMS)
    mean_size = (part.degree + 1) ** (part.dimensions - positions)
    scratch = np.empty(_SUMS)
    for species in range(len(f)):
        kernel(f[species], part.nodes, positions, mean_size, *squares[:, species], scratch)
    return squares


def _local_marginal(subdomain: Subdomain, state: Floats, axis: int) -> Floats:
    """Return this rank's share of the mean of `state` over all axes but one: (nodes, p)."""
    space = subdomain.space
    nodes = subdomain.part.nodes
    p = space.degree + 1
    elements = np.flatnonzero(nodes.sum(axis=1) == nodes[:, axis])  # at level 0 on the other axes
    marginal = np.zeros((1 << space.finest[axis], p))
    columns = np.arange(p) * p ** (space.dimensions - 1 - axis)
    marginal[nodes[elements, axis]] = state[elements[:, None], columns]
    return marginal


def marginals(subdomain: Subdomain, state: Floats) -> list[Floats]:
    """Return, for each axis, the mean of `state` over all other axes, on every rank. Collective.

    `state` has the shape (this rank's elements, p^d). Each mean is given by its coefficients in the
    1D basis, with the shape (2^finest level, p).
    """
    shares = [_local_marginal(subdomain, state, axis) for axis in range(subdomain.space.dimensions)]
    ends = np.cumsum([len(share) for share in shares])
    return np.split(subdomain.comm.sum(np.vstack(shares)), ends[:-1])

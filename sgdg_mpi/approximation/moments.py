"""Integrals of a distributed state over some of its axes, or over all."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sgdg_mpi.approximation.contraction import moment_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain

_SUMS = 16  # that run side by side, so that none waits for the one before


class Moments:
    """Takes the velocity moments of a distributed state, such as density and flux.

    They live on `space`, the grid's shadow on its leading `positions` axes.
    Wavelets are orthogonal to 1 and v, so only the elements at level 0 in velocity take part.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        nodes, self._comm = subdomain.space.nodes, subdomain.comm
        roots = np.flatnonzero(~nodes[:, positions:].any(axis=1))
        self.space = Space.of(subdomain.space.degree, nodes[roots, :positions])
        self._shape = len(self.space), self.space.element_size
        # Both spaces have these elements in the same order.
        owners = subdomain.partition.owners[roots]
        self._share, self._is_spread = np.flatnonzero(owners == subdomain.comm.rank), owners.any()
        self._elements = np.searchsorted(subdomain.elements, roots[self._share])
        self._add = specialise(
            "weighted_sums", width=subdomain.space.element_size // self.space.element_size
        )

    def __call__(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """The moments, summed over species: (moments, elements, p^positions). Collective.

        Every rank gets them. `weights` has a matrix for each species, as from `velocity_weights`.
        """
        return self._comm.sum(self._own(states, weights))

    def on_root(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """The moments, but right on rank 0 only, which often owns all the elements they take."""
        total = self._own(states, weights)
        if self._is_spread:
            self._comm.sum_to_root(total)
        return total

    def _own(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        total = np.zeros((len(weights[0]), *self._shape))
        for species, weight in enumerate(weights):
            self._add(states[species], self._elements, self._share, weight, total)
        return total


def velocity_weights(degree: int, velocities: Sequence[Axis], power: int = 1) -> Floats:
    """The rows of weights for `Moments` that give the density, and then each axis's v^power."""
    return np.array(
        [
            reduce(
                np.kron,
                [
                    moment_weights(degree, 0, a.lower, a.upper, power * (a is v))[0]
                    for a in velocities
                ],
            )
            for v in (None, *velocities)
        ]
    )


def element_squares(part: Space, f: Floats, positions: int) -> Floats:
    """The squared norms of f, and of f less its mean over the positions: (2, species, elements)."""
    squares, kernel = np.empty((2, *f.shape[:2])), specialise("squares", lanes=_SUMS)
    mean, scratch = (part.degree + 1) ** (part.dimensions - positions), np.empty(_SUMS)
    for species in range(len(f)):
        kernel(f[species], part.nodes, positions, mean, *squares[:, species], scratch)
    return squares


def _local_marginal(subdomain: Subdomain, state: Floats, axis: int) -> Floats:
    """This rank's share of the mean of `state` over all other axes, of shape (nodes, p)."""
    space, nodes = subdomain.space, subdomain.part.nodes
    p = space.degree + 1
    elements = np.flatnonzero(nodes.sum(axis=1) == nodes[:, axis])
    line = np.zeros((1 << space.finest[axis], p))
    columns = np.arange(p) * p ** (space.dimensions - 1 - axis)
    line[nodes[elements, axis]] = state[elements[:, None], columns]
    return line


def marginals(subdomain: Subdomain, state: Floats) -> list[Floats]:
    """For each axis, the mean of `state` over all others, on every rank. Collective."""
    lines = [_local_marginal(subdomain, state, axis) for axis in range(subdomain.space.dimensions)]
    return np.split(subdomain.comm.sum(np.vstack(lines)), np.cumsum([len(a) for a in lines])[:-1])

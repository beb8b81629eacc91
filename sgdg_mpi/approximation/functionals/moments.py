"""Integrals of a distributed state over some of its axes, or over all."""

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

_SUMS = 16  # that run side by side, so that none waits for the one before


class Moments:
    """Takes the velocity moments of a distributed state, such as density and flux.

    They live on the grid's `position_grid` on its leading `positions` axes, and have the shape (moments,
    elements, p^positions). `weights` has a matrix for each species, as from `velocity_weights`, and
    the species are summed. Wavelets are orthogonal to 1 and v, so only the elements at level 0 in
    velocity take part: this rank's are its `elements`.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        self.position_grid, self._comm = subdomain.position_grid(positions), subdomain.comm
        self.elements = np.searchsorted(subdomain.elements, self.position_grid.roots)
        self._places, size = np.arange(len(self.elements)), self.position_grid.space.element_size
        self._shape = len(self.elements), size
        self._add = specialise("weighted_sums", width=subdomain.space.element_size // size)

    def own(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """The moments on the shadow's `own` elements. This does not communicate."""
        total = np.zeros((len(weights[0]), *self._shape))
        for species, weight in enumerate(weights):
            self._add(states[species], self.elements, self._places, weight, total)
        return total

    def kept(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """The moments on the shadow's `kept` elements. Collective."""
        return self.position_grid.collect(self.own(states, weights))

    def used(self, states: Floats, weights: Sequence[Floats]) -> Floats:
        """The moments on the shadow's `used` elements. Collective."""
        return self.position_grid.share(self.kept(states, weights))

    def on_axes(self, states: Floats, weights: Sequence[Floats]) -> Expansion:
        """The moments on the fibres through element 0, on every rank. Collective."""
        space, own = self.position_grid.space, self.position_grid.produced
        is_on_axis = np.count_nonzero(space.nodes, axis=1) < 2
        total = np.zeros((len(weights[0]), is_on_axis.sum(), space.element_size))
        places = is_on_axis.cumsum()[own[is_on_axis[own]]] - 1
        total[:, places] = self.own(states, weights)[:, is_on_axis[own]]
        return Expansion(space.part(np.flatnonzero(is_on_axis)), self._comm.sum(total))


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

"""Presents the distributed state of a running problem as a `Solution`, like a loaded snapshot.

So probes and fields.h5 compute a density or a temperature with the same code as `sgdg_mpi.load`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.quantity import Function
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.subdomain import Subdomain

# Returns a velocity moment, given the species' index and the power of each velocity.
_Integrate = Callable[[int, tuple[int, ...]], Function]


class LiveSolution(Solution):
    """A `Solution` that holds only this rank's elements of f, but global moments and fields.

    Asking for a moment is therefore collective. `norms` has each species' norm over all ranks.
    `chosen` is the index of the species that the view is restricted to, if any. In the methods,
    `place` is the index of a species, and `places` are indices among the velocity axes.
    """

    def __init__(
        self, problem: Problem, state: State, integrate: _Integrate, norms: Floats,
        chosen: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__(problem, state, chosen)
        self._integrate = integrate
        self._norms = norms

    def _of_species(self, place: int) -> LiveSolution:
        return LiveSolution(self._problem, self._state, self._integrate, self._norms, place)

    def _norm(self, place: int) -> float:
        return float(self._norms[place])

    def _velocity_moment(self, *places: int) -> Function:
        powers = tuple(places.count(velocity) for velocity in range(len(self._velocities)))
        return self._integrate(self._place, powers)


class Viewer:
    """Makes a `LiveSolution` of each state on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._problem = problem
        # The results of `_functional`, by species and powers.
        self._weights: dict[tuple[int, tuple[int, ...]], tuple[Integers, Integers, Floats]] = {}

    def __call__(self, f: Floats, field: FieldModel, time: float) -> LiveSolution:
        """Return a view of `f` and the present field, valid until either changes. Collective."""
        subdomain = self.subdomain
        stored = field.store()
        fields = stored.electric, dict(stored.memory), stored.magnetic
        state = State(time, 0, subdomain.part, subdomain.elements, f, *fields)
        norms = np.sqrt(subdomain.comm.sum([np.vdot(each, each) for each in f]))
        integrate = cache(partial(self._moment, f, norms, time))
        return LiveSolution(self._problem, state, integrate, norms)

    def _moment(
        self, f: Floats, norms: Floats, time: float, s: int, powers: tuple[int, ...]
    ) -> Function:
        """Return a velocity moment of the species `s` on the whole position grid. Collective.

        The moment is the integral of f v_1^powers[0] v_2^powers[1] ... over the velocities. `f` has
        the shape (species, this rank's elements, p^d).
        """
        positions = self._problem.positions
        axes = self._problem.species[s].axes
        space = self.subdomain.position_grid(positions).space
        if (s, powers) not in self._weights:
            self._weights[s, powers] = self._functional(axes[positions:], powers)
        elements, indices, weights = self._weights[s, powers]
        blocks = f[s, elements].reshape(len(elements), space.element_size, weights.shape[1])
        terms = blocks @ weights
        total = np.zeros((len(space), space.element_size))
        np.add.at(total, indices, terms[..., 0])
        # About the norm that the moment would have if nothing cancelled, to tell it from round-off.
        scale = float(norms[s])
        for velocity, power in zip(axes[positions:], powers, strict=True):
            scale *= velocity.length * max(-velocity.lower, velocity.upper) ** power
        return Function(
            "moment", time, axes[:positions], space, self.subdomain.comm.sum(total), scale
        )

    def _functional(
        self, velocities: tuple[Axis, ...], powers: tuple[int, ...]
    ) -> tuple[Integers, Integers, Floats]:
        """Return the weights that integrate f times these powers of the velocities.

        Returns:
            This rank's elements that contribute to the moment, their indices in the position grid,
            and their weights, of shape (elements, p^velocities, 1) with p = degree + 1.
        """
        space = self.subdomain.space
        positions = self._problem.positions
        tables = [
            moment_weights(space.degree, finest, v.lower, v.upper, power)
            for v, finest, power in zip(velocities, space.finest[positions:], powers, strict=True)
        ]
        nodes = self.subdomain.part.nodes
        contributes = [
            table[along].any(axis=1)
            for table, along in zip(tables, nodes.T[positions:], strict=True)
        ]
        elements = np.flatnonzero(np.all(contributes, axis=0))
        weights = np.ones((len(elements), 1, 1))
        for table, along in zip(tables, nodes[elements].T[positions:], strict=True):
            size = weights.shape[1] * table.shape[1]
            weights = (weights * table[along][:, None]).reshape(len(elements), size, 1)
        indices = self.subdomain.position_grid(positions).space.find(nodes[elements, :positions])
        return elements, indices, weights

"""The distributed state of a running problem, with the quantities of a loaded snapshot."""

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

_Integrate = Callable[[int, tuple[int, ...]], Function]  # of a species, and each velocity's power


class LiveSolution(Solution):
    """A `Solution` whose f is one rank's share, while its moments and fields are whole.

    So asking for a moment is collective.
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
        return self._integrate(self._place, tuple(map(places.count, range(len(self._velocities)))))


class Viewer:
    """Makes a `LiveSolution` of each state on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain, self._problem = subdomain, problem
        self._weights: dict[tuple[int, tuple[int, ...]], tuple[Integers, Integers, Floats]] = {}

    def __call__(self, f: Floats, field: FieldModel, time: float) -> LiveSolution:
        """The view of `f` and the present field, valid until they change. Collective."""
        subdomain, stored = self.subdomain, field.store()
        fields = stored.electric, dict(stored.memory), stored.magnetic
        state = State(time, 0, subdomain.part, subdomain.elements, f, *fields)
        norms = np.sqrt(subdomain.comm.sum([np.vdot(each, each) for each in f]))
        integrate = cache(partial(self._moment, f, norms, time))
        return LiveSolution(self._problem, state, integrate, norms)

    def _moment(
        self, f: Floats, norms: Floats, time: float, s: int, powers: tuple[int, ...]
    ) -> Function:
        count, axes = self._problem.positions, self._problem.species[s].axes
        space = self.subdomain.position_grid(count).space
        if (s, powers) not in self._weights:
            self._weights[s, powers] = self._functional(axes[count:], powers)
        elements, places, weights = self._weights[s, powers]
        terms = (
            f[s, elements].reshape(len(elements), space.element_size, weights.shape[1]) @ weights
        )
        total = np.zeros((len(space), space.element_size))
        np.add.at(total, places, terms[..., 0])
        scale = float(norms[s])
        for velocity, power in zip(axes[count:], powers, strict=True):
            scale *= velocity.length * max(-velocity.lower, velocity.upper) ** power
        return Function("moment", time, axes[:count], space, self.subdomain.comm.sum(total), scale)

    def _functional(
        self, velocities: tuple[Axis, ...], powers: tuple[int, ...]
    ) -> tuple[Integers, Integers, Floats]:
        """The elements that a moment feels, their places in the shadow, and their weights."""
        space, count = self.subdomain.space, self._problem.positions
        tables = [
            moment_weights(space.degree, finest, v.lower, v.upper, power)
            for v, finest, power in zip(velocities, space.finest[count:], powers, strict=True)
        ]
        nodes = self.subdomain.part.nodes
        is_felt = [
            table[along].any(axis=1) for table, along in zip(tables, nodes.T[count:], strict=True)
        ]
        elements = np.flatnonzero(np.all(is_felt, axis=0))
        weights = np.ones((len(elements), 1, 1))
        for table, along in zip(tables, nodes[elements].T[count:], strict=True):
            size = weights.shape[1] * table.shape[1]
            weights = (weights * table[along][:, None]).reshape(len(elements), size, 1)
        return (
            elements,
            self.subdomain.position_grid(count).space.find(nodes[elements, :count]),
            weights,
        )

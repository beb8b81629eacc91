"""Chooses the elements that an adaptive run needs.

An element's *weight* is the norm of its coefficients over the solution's norm. A small wave on a
large background would weigh nothing, so the departure from the mean over the positions is also
weighed, against `_WAVE` times its own norm, and the larger of the two counts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from sgdg_mpi.approximation.moments import element_squares
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Adaptivity, Problem
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space, encode, unique_keys
from sgdg_mpi.parallel.subdomain import Mesh

Drop = Literal["any", "harmless", "none"]  # of the light elements; harmless ones hold no energy

_OUTRUN = 3.0  # times the tolerance
_KEPT = 0.1  # an element is dropped below this fraction of the tolerance
_WAVE = 10.0
_NOISE = 1e-12  # of the solution's norm: nothing smaller is refined
_LOOSENING = 2**0.25
_FIRST_COEFFICIENTS = 1 << 19


def first_space(problem: Problem) -> Space:
    """The regular sparse grid on which the search for the initial one starts."""
    grid = problem.grid
    assert grid.adapt is not None
    most = min(_FIRST_COEFFICIENTS, grid.adapt.max_coefficients or _FIRST_COEFFICIENTS)
    size = len(problem.species) * (grid.degree + 1) ** len(problem.axes)
    fitting = [
        n for n in range(grid.level + 1) if count_elements(grid.max_levels, n) * size <= most
    ]
    return regular_space(grid.degree, grid.max_levels, max(fitting, default=0))


class Adapter:
    """`loosenings` counts the steps by which the budget has raised the tolerance."""

    def __init__(self, problem: Problem, settings: Adaptivity) -> None:
        self._problem, self.settings = problem, settings
        self.loosenings = 0
        self._frontier: tuple[Space, Mask] | None = None

    @property
    def tolerance(self) -> float:
        return float(self.settings.tolerance * _LOOSENING**self.loosenings)

    def choose(self, mesh: Mesh, f: Floats, drop: Drop) -> Space:
        """The next space, the same on every rank, within the budget if any space is."""
        weights, budget = self._weights(mesh, f), self.settings.max_coefficients
        self.loosenings = max(self.loosenings - (drop != "none"), 0)
        while True:
            space = self._space(mesh, weights / self.tolerance, drop)
            if budget is None or space.dofs * len(f) <= budget or self.tolerance * _KEPT > 1:
                return space
            self.loosenings += 1

    def is_outrun(self, mesh: Mesh, f: Floats) -> bool:
        """Whether an element that lacks a child is far above the tolerance."""
        if self._frontier is None or self._frontier[0] is not mesh.space:
            lacking = refinement.lacks_children(mesh.space, self._problem.grid.max_levels)
            self._frontier = mesh.space, lacking
        weights = self._weights(mesh, f)[self._frontier[1][mesh.elements]]
        return bool(mesh.team.max(weights.max(initial=0)) > _OUTRUN * self.tolerance)

    def _weights(self, mesh: Mesh, f: Floats) -> Floats:
        squares = element_squares(mesh.part, f, self._problem.positions)
        norms = mesh.team.sum(squares.sum(axis=2, keepdims=True)) + 1e-300
        noise = norms[0] * (_NOISE / self.settings.tolerance) ** 2
        norms[1] = np.maximum(_WAVE**2 * norms[1], noise)
        return np.asarray(np.sqrt((squares / norms).max(axis=(0, 1))))

    def _space(self, mesh: Mesh, weights: Floats, drop: Drop) -> Space:
        problem, nodes = self._problem, mesh.part.nodes
        kept = (weights > _KEPT) | (drop == "none")
        if drop == "harmless" and (problem.field != "none" or problem.potential is not None):
            kept |= ~nodes[:, problem.positions :].any(axis=1)  # these hold the fields' energy
        periodic = [axis.periodic for axis in problem.axes]
        ahead = refinement.around(nodes[weights > 1], problem.grid.max_levels, periodic)
        coarsest = np.zeros(1, dtype=np.int64)
        wanted = unique_keys(np.concatenate([coarsest, mesh.part.keys[kept], encode(ahead)]))
        keys = np.concatenate(mesh.team.gather(wanted))
        return replace(mesh.space, keys=refinement.with_ancestors(keys, mesh.space.dimensions))

"""Chooses the elements that an adaptive run needs.

An element's *weight* is the norm of its coefficients over the solution's norm. A small wave on a
large background would weigh nothing, so the departure from the mean over the positions is also
weighed, against `_WAVE` times its own norm, and the larger of the two counts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from sgdg_mpi.approximation.moments import element_squares
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Adaptivity, Problem
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space, encode, unique_keys
from sgdg_mpi.parallel.ordering import Ordering
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

Drop = Literal["any", "harmless", "none"]  # which low weights go; harmless ones hold no energy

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
    """Chooses each next grid. `loosenings` counts how often the budget has raised the tolerance."""

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        self._problem, self.settings = equations.problem, settings
        self._keeps_density = equations.field.needs_density or self._problem.potential is not None
        self.loosenings = 0
        self._frontier: tuple[Space, Mask] | None = None

    @property
    def tolerance(self) -> float:
        """The tolerance in force: the input's, as loosened to meet the budget."""
        return float(self.settings.tolerance * _LOOSENING**self.loosenings)

    def store(self, partition: Partition) -> dict[str, Floats]:
        """The adapter's part of a snapshot, with the partition, which depends on history too."""
        return {
            "loosenings": np.array([float(self.loosenings)]),
            "bounds": partition.bounds.astype(np.float64),
            "order": np.array(partition.ordering.axes, dtype=np.float64),
            "by_place": np.array([float(partition.ordering.by_place)]),
        }

    def restore(self, memory: Mapping[str, Floats], fresh: Partition) -> Partition:
        """Read back what `store` gave.

        Returns the stored partition, or the `fresh` one if the number of ranks has changed.
        """
        self.loosenings = int(memory.get("loosenings", np.zeros(1))[0])
        if len(bounds := memory.get("bounds", np.empty(0))) != len(fresh.bounds):
            return fresh
        order = tuple(map(int, memory.get("order", fresh.ordering.axes)))
        ordering = Ordering(fresh.space, order, bool(memory.get("by_place", [False])[0]))
        return Partition(ordering, bounds.astype(np.int64))

    def choose(self, subdomain: Subdomain, f: Floats, drop: Drop) -> Space:
        """The next space, the same on every rank, within the budget if any is. Collective."""
        weights, budget = self._weights(subdomain, f), self.settings.max_coefficients
        self.loosenings = max(self.loosenings - (drop != "none"), 0)
        while True:
            space = self._space(subdomain, weights / self.tolerance, drop)
            if budget is None or space.dofs * len(f) <= budget or self.tolerance * _KEPT > 1:
                return space
            self.loosenings += 1

    def is_outrun(self, subdomain: Subdomain, f: Floats) -> bool:
        """Whether an element that lacks a child is far above the tolerance. Collective."""
        if self._frontier is None or self._frontier[0] is not subdomain.space:
            lacking = refinement.lacks_children(subdomain.space, self._problem.grid.max_levels)
            self._frontier = subdomain.space, lacking
        weights = self._weights(subdomain, f)[self._frontier[1][subdomain.elements]]
        return bool(subdomain.comm.max(weights.max(initial=0)) > _OUTRUN * self.tolerance)

    def _weights(self, subdomain: Subdomain, f: Floats) -> Floats:
        squares = element_squares(subdomain.part, f, self._problem.positions)
        norms = subdomain.comm.sum(squares.sum(axis=2, keepdims=True)) + 1e-300
        noise = norms[0] * (_NOISE / self.settings.tolerance) ** 2
        norms[1] = np.maximum(_WAVE**2 * norms[1], noise)
        return np.asarray(np.sqrt((squares / norms).max(axis=(0, 1))))

    def _space(self, subdomain: Subdomain, weights: Floats, drop: Drop) -> Space:
        problem, nodes = self._problem, subdomain.part.nodes
        kept = (weights > _KEPT) | (drop == "none")
        if drop == "harmless" and self._keeps_density:
            kept |= ~nodes[:, problem.positions :].any(axis=1)  # these hold the fields' energy
        periodic = [axis.periodic for axis in problem.axes]
        ahead = refinement.around(nodes[weights > 1], problem.grid.max_levels, periodic)
        coarsest = np.zeros(1, dtype=np.int64)
        wanted = unique_keys(np.concatenate([coarsest, subdomain.part.keys[kept], encode(ahead)]))
        keys = np.concatenate(subdomain.comm.allgather(wanted))
        return replace(
            subdomain.space, keys=refinement.with_ancestors(keys, subdomain.space.dimensions)
        )

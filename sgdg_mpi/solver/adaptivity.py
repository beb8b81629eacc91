"""Chooses the elements that an adaptive run needs.

An element's *weight* is the norm of its coefficients over the solution's norm. A small wave on a
large background would weigh nothing, so the departure from the mean over the positions is also
weighed, against `_WAVE` times its own norm, and the larger of the two counts.

Light needs no particles, so Maxwell's field is weighed in the same way, by its energy. Its weights
refine the positions alone. The given forces and rates have weights too: see `solver.required`.

An element on a reflecting wall comes with its mirror image in velocity, into which it flows.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sgdg_mpi.approximation.functionals.moments import element_squares
from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.config.problem import Adaptivity, Problem, volume
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space, encode, unique_keys
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.migrating import Migrator
from sgdg_mpi.solver.required import RequiredElements
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.terms.equations import Equations

Drop = Literal["any", "harmless", "none"]  # which low weights go; harmless ones hold no energy

_OUTRUN = 3.0  # times the tolerance
_KEPT = 0.1  # an element is dropped below this fraction of the tolerance
_WAVE = 10.0
_NOISE = 1e-12  # of the solution's norm: nothing smaller is refined
_LOOSENING = 2**0.25
_FIRST_COEFFICIENTS = 1 << 19


def first_space(problem: Problem) -> Space:
    """A regular sparse grid of a modest size, on which the search for the initial one starts."""
    grid = problem.grid
    budget = grid.adapt.max_coefficients if grid.adapt else None
    most = min(_FIRST_COEFFICIENTS, budget or _FIRST_COEFFICIENTS)
    size = len(problem.species) * (grid.degree + 1) ** len(problem.axes)
    fitting = [
        n for n in range(grid.level + 1) if count_elements(grid.max_levels, n) * size <= most
    ]
    return regular_space(grid.degree, grid.max_levels, max(fitting, default=0))


class Adapter:
    """Chooses each next grid, for steps so short that the solution moves by less than a cell.

    `loosenings` counts how often the budget has raised the tolerance. `refine_threshold` is what the next
    move is to report, as in `Stepper.take`.
    """

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        self._problem, self.settings = equations.problem, settings
        self._field = equations.field
        self._keeps_density = self._field.needs_density or self._problem.potential is not None
        self._periodic = [axis.periodic for axis in self._problem.axes]
        count, positions = self._problem.positions, self._problem.axes[: self._problem.positions]
        self._mirrors = [
            (k, side, count + k)
            for k, axis in enumerate(positions)
            for side in range(2)
            if axis.ends[side] == "reflecting"
        ]
        self._species, self.loosenings = len(self._problem.species), 0
        self.migrator = Migrator(equations, settings.imbalance)
        self.required = RequiredElements(equations, settings)
        self.refine_threshold: Floats | None = None
        self._frontier: tuple[Space, Mask] | None = None

    @property
    def tolerance(self) -> float:
        """The tolerance in force: the input's, as loosened to meet the budget."""
        return float(self.settings.tolerance * _LOOSENING**self.loosenings)

    def store(self, partition: Partition) -> dict[str, Floats]:
        """The adapter's part of a snapshot."""
        return {"loosenings": np.array([float(self.loosenings)]), **self.migrator.store(partition)}

    def restore(self, memory: Mapping[str, Floats], space: Space) -> Partition | None:
        """Read back what `store` gave. Returns its partition, if that suits the ranks."""
        self.loosenings = int(memory.get("loosenings", np.zeros(1))[0])
        return self.migrator.restore(memory, space)

    def before_step(self, subdomain: Subdomain, f: Floats, step: int) -> Space:
        """The space on which to take the step after `step` others. Collective."""
        if step and step % self.settings.every == 0:
            return self.choose(subdomain, f, drop="harmless")
        return subdomain.space

    def after_move(
        self, subdomain: Subdomain, f: Floats, left_out: Sequence[MissingElements]
    ) -> Space:
        """The present space, or a wider one on which to take the move again. Collective."""
        if self._is_outrun(subdomain, f):
            return self.choose(subdomain, f, drop="none")
        return subdomain.space

    def after_step(self, subdomain: Subdomain, f: Floats, step: int, moves: int) -> Space:
        """The space in which to leave the step numbered `step`, of so many moves. Collective."""
        return subdomain.space

    def choose(self, subdomain: Subdomain, f: Floats, drop: Drop, at_start: bool = False) -> Space:
        """The next space, the same on every rank, within the budget if any is. Collective."""
        weights, nodes = self._weights(subdomain, f), subdomain.part.nodes
        levels, periodic = self._problem.grid.max_levels, self._periodic
        of_field, count = self._field_weights(subdomain, f, at_start), self._problem.positions
        in_space = [level * (axis < count) for axis, level in enumerate(levels)]

        def wanted(tolerance: float) -> list[Integers]:
            ahead = refinement.around(nodes[weights > tolerance], levels, periodic)
            lit = refinement.around(nodes[of_field > tolerance], in_space, periodic)
            kept = subdomain.part.keys[np.maximum(weights, of_field) > _KEPT * tolerance]
            return [kept, encode(ahead), encode(lit)]

        return self._within_budget(subdomain, wanted, drop)

    def _within_budget(
        self, subdomain: Subdomain, wanted: Callable[[float], list[Integers]], drop: Drop
    ) -> Space:
        """The space of the keys that the ranks have `wanted`, at the least tolerance that fits."""
        budget, part, count = self.settings.max_coefficients, subdomain.part, self._species
        kept = np.full(len(part), drop == "none")
        if drop == "harmless" and self._keeps_density:  # these hold the fields' energy
            kept |= ~part.nodes[:, self._problem.positions :].any(axis=1)
        self.loosenings = max(self.loosenings - (drop != "none"), 0)
        given_keys, given_weights = self.required.weighed_keys()
        while True:
            required = given_keys[given_weights > self.tolerance]
            own = [[0], part.keys[kept], required, *wanted(self.tolerance)]
            keys = np.concatenate(subdomain.comm.allgather(unique_keys(np.concatenate(own))))
            keys = refinement.with_ancestors(keys, part.dimensions)
            keys = refinement.with_images(keys, part.dimensions, self._mirrors)
            space = replace(subdomain.space, keys=keys)
            if budget is None or space.dofs * count <= budget or self.tolerance * _KEPT > 1:
                return space
            self.loosenings += 1

    def _is_outrun(self, subdomain: Subdomain, f: Floats) -> bool:
        """Whether an element that lacks a child is far above the tolerance. Collective."""
        lacking, count = self._lacking(subdomain), self._problem.positions
        weights = self._weights(subdomain, f)[lacking.any(axis=1)]
        of_field = self._field_weights(subdomain, f, False)[lacking[:, :count].any(axis=1)]
        largest = max(weights.max(initial=0), of_field.max(initial=0))
        return bool(subdomain.comm.max(largest) > _OUTRUN * self.tolerance)

    def _lacking(self, subdomain: Subdomain) -> Mask:
        """By this rank's element and by axis, whether the grid lacks a child that it could have."""
        if self._frontier is None or self._frontier[0] is not subdomain.part:
            lacking = refinement.lacks_children(subdomain.space, self._problem.grid.max_levels)
            self._frontier = subdomain.part, lacking[subdomain.elements]
        return self._frontier[1]

    def _weights(self, subdomain: Subdomain, f: Floats) -> Floats:
        squares = element_squares(subdomain.part, f, self._problem.positions)
        return np.asarray(np.sqrt((squares / self._scales(subdomain, squares)).max(axis=(0, 1))))

    def _field_weights(self, subdomain: Subdomain, f: Floats, at_start: bool) -> Floats:
        """By element, the weight of the field's own waves, which lie at level 0 in velocity."""
        problem, weights = self._problem, np.zeros(len(subdomain.part))
        if (waves := self._field.waves(subdomain, at_start)) is None:
            return weights
        position_grid, count = subdomain.position_grid(problem.positions), problem.positions
        squares = element_squares(
            position_grid.space.part(position_grid.produced), waves, count
        ).sum(1, keepdims=True)
        # The field's round-off is that of the charge, which would make this field across the box.
        longest = max(axis.length for axis in problem.axes[:count])
        charges = [s.charge * volume(s.axes[count:]) for s in problem.species]
        squared = sum(q * q * np.vdot(g, g) for q, g in zip(charges, f, strict=True))
        noise = subdomain.comm.sum(squared) * (longest / problem.permittivity) ** 2
        least = noise * (_NOISE / self.settings.tolerance) ** 2
        shares = squares / np.maximum(self._scales(subdomain, squares), least)
        weights[subdomain.elements.searchsorted(position_grid.roots)] = np.sqrt(
            shares.max(axis=(0, 1))
        )
        return weights

    def _scales(self, subdomain: Subdomain, squares: Floats) -> Floats:
        """What `squares`, of shape (2, species, elements), are weighed against."""
        norms = subdomain.comm.sum(squares.sum(axis=2, keepdims=True)) + 1e-300
        noise = norms[0] * (_NOISE / self.settings.tolerance) ** 2
        norms[1] = np.maximum(_WAVE**2 * norms[1], noise)
        return norms

"""A formula of the solution on a wall, such as an inflow, and its projection."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species, Wall
from sgdg_mpi.formulas.by_velocity import local_products
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.terms.observed.functions import LocalFunction, Variables
from sgdg_mpi.terms.observed.lines import line_coefficients
from sgdg_mpi.terms.observed.moments import Sample
from sgdg_mpi.terms.observed.wall_points import WallPoints

_BATCH_SIZE = 1 << 20  # the values on the wall that are held at once


class WallState(NamedTuple):
    """What a formula may use on a wall: the `sample` at its `points`, and the `others`.

    Those are t and the fluxes. `levels` has the grid's finest level along each velocity.
    """

    points: WallPoints
    sample: Sample
    others: Variables
    levels: tuple[int, ...]


class _Product(NamedTuple):
    """A `LocalProduct`, which has either a fixed `shape` in velocity, or `lines`."""

    amplitude: LocalFunction
    shape: Formula
    lines: list[LocalFunction]


class WallFunction:
    """A `formula` of phase space, t and the solution, on one wall. Nothing here communicates.

    Args:
        state_at: Returns the state of the wall at a time.
    """

    def __init__(
        self, problem: Problem, species: Species, wall: Wall, key: str, formula: Formula,
        state_at: Callable[[float], WallState],
    ) -> None:  # fmt: skip
        self.formula = formula
        self._index = wall[0]
        self._degree = problem.grid.degree
        self._positions = problem.positions
        self._velocities = species.axes[problem.positions :]
        self._state_at = state_at
        names = [v.name for v in self._velocities]
        self._products = []
        for each in local_products(formula, names):
            lines = (
                [LocalFunction(problem, key, f) for f in each.lines(names)] if each.mixed else []
            )
            amplitude = LocalFunction(problem, key, each.amplitude)
            self._products.append(_Product(amplitude, each.shape, lines))
        self.functions = [f for each in self._products for f in (each.amplitude, *each.lines)]
        self._root = Space.of(self._degree, np.zeros((1, len(names)), dtype=np.int64))

    def _lines(self, product: _Product, state: WallState) -> list[Floats]:
        """Return a product's coefficients along each velocity, (points, nodes, p)."""
        sample = state.sample
        return [
            line_coefficients(
                line, line.variables(sample, state.others), sample.shape, v, self._degree, level
            )[0]
            for line, v, level in zip(product.lines, self._velocities, state.levels, strict=True)
        ]

    def mean(self, state: WallState) -> float:
        """Return the mean over the wall and the velocities."""
        total = np.zeros(state.points.count)
        for product in self._products:
            (values,) = product.amplitude(state.sample, state.others)
            if product.lines:
                total += values * np.prod([c[:, 0, 0] for c in self._lines(product, state)], axis=0)
            else:
                total += values * project(product.shape, self._velocities, self._root)[0, 0]
        return state.points.mean(total)

    def on(self, part: Space) -> Callable[[float, float], Floats]:
        """Return the function of (scale, time) that gives scale times the projection on `part`.

        The wall's own axis must have level 0 and a single patch in `part`.
        """
        p = self._degree + 1
        if not len(part):
            return lambda scale, time: np.zeros((0, part.element_size))
        velocity_nodes = part.nodes[:, self._positions :]
        distinct = Space.of(self._degree, velocity_nodes)
        rows = distinct.find(velocity_nodes)
        shapes = [project(each.shape, self._velocities, distinct)[rows] for each in self._products]

        def at(scale: float, time: float) -> Floats:
            state = self._state_at(time)
            places = state.points.places(part.nodes)
            on_wall = np.zeros((len(part), p ** (self._positions - 1), distinct.element_size))
            for product, shape in zip(self._products, shapes, strict=True):
                values = scale * product.amplitude(state.sample, state.others)
                if not product.lines:
                    on_wall += state.points.project(values)[0, places, :, None] * shape[:, None]
                    continue
                lines = self._lines(product, state)
                count = max(_BATCH_SIZE // (state.points.count * distinct.element_size), 1)
                for first in range(0, len(distinct), count):
                    nodes = distinct.nodes[first : first + count]
                    factors = [line[:, nodes[:, axis]] for axis, line in enumerate(lines)]
                    tensor = reduce(_outer, factors) * values[0, :, None, None]
                    projected = state.points.project(tensor.reshape(len(tensor), -1).T)
                    projected = projected.reshape(*tensor.shape[1:], *projected.shape[1:])
                    (own,) = ((rows >= first) & (rows < first + count)).nonzero()
                    on_wall[own] += projected[rows[own] - first, :, places[own]].swapaxes(1, 2)
            result = np.zeros((len(part), p**self._index, p, on_wall[0].size // p**self._index))
            result[:, :, 0] = on_wall.reshape(len(part), p**self._index, -1)
            return result.reshape(len(part), -1)

        return at


def _outer(first: Floats, second: Floats) -> Floats:
    """Return the tensor product along the last axis."""
    return (first[..., :, None] * second[..., None, :]).reshape(*first.shape[:-1], -1)

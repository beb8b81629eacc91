"""Gauss's law, and Fourier modes, on a periodic sparse grid of positions.

The means of the charge over all axes but one give their fields exactly, as antiderivatives. The
rest is solved by the combination technique: the space's projection is a signed sum of projections
on tensor grids, and on each of those the potential is a Fourier series up to the grid's Nyquist
number. Every part is skew, so the field exerts no net force on its own charge.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Complexes, Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.antiderivative import Antiderivative
from sgdg_mpi.fields.fourier import fourier_moments
from sgdg_mpi.grid.space import Space, level_of

MAX_WAVE_NUMBER = 128  # along one axis, of a mode that varies along another too
_WORK_PER_COEFFICIENT = 16  # values on all the tensor grids together
_FREE_WORK = {2: 1 << 16, 3: 1 << 18}  # what any space may take, by its dimensions
_LEVELS_PAST_MODES = 4  # wavelets finer than this hardly meet the modes at all


class Spectral:
    """The field solver of one parent-closed space of 1 to 3 periodic axes, held whole."""

    def __init__(self, space: Space, axes: Sequence[Axis]) -> None:
        self._space = space
        p, d = space.degree + 1, space.dimensions
        self._lines = []  # per axis: the nodes and places of the functions of that axis alone
        self._antiderivatives = []
        for k, axis in enumerate(axes):
            elements = np.flatnonzero(space.nodes.sum(axis=1) == space.nodes[:, k])
            nodes = space.nodes[elements, k]
            places = elements[:, None] * space.element_size + np.arange(p) * p ** (d - 1 - k)
            self._lines.append((nodes, places))
            self._antiderivatives.append(Antiderivative(space.degree, nodes, axis.length))
        self._modes: dict[int, Complexes] = {}
        self._solvers: list[_Solver] = []
        if d > 1:
            grids = _affordable_grids(space)
            waves = [_Waves(space.degree, axis, grids, k) for k, axis in enumerate(axes)]
            self._solvers = [_Solver(grid, waves) for grid in grids]
            self._places = np.concatenate([grid.places(space) for grid in grids])

    def electric_field(self, rho: Floats) -> Floats:
        """The curl-free E of zero mean with div E = rho - mean(rho).

        `rho` has the shape (elements, p^d), and the result (d, elements, p^d).
        """
        if not self._solvers:
            return self._antiderivatives[0](rho)[None]
        field = self._combine(_Solver.field_of_charge, rho.reshape(1, -1))
        for k, (_, places) in enumerate(self._lines):
            field[k, places] += self._antiderivatives[k](np.take(rho, places))
        return field.reshape(-1, *rho.shape)

    def curl_free(self, field: Floats) -> Floats:
        """The curl-free part, of zero mean, of a vector field of shape (d, elements, p^d)."""
        given = field.reshape(len(field), -1)
        result = self._combine(_Solver.curl_free, given) if self._solvers else np.zeros_like(given)
        for k, (_, places) in enumerate(self._lines):
            result[k, places] += given[k, places]
        result[:, 0] = 0
        return result.reshape(field.shape)

    def _combine(self, solve: Callable[[_Solver, Floats], list[Floats]], given: Floats) -> Floats:
        """Adds up the fields of all the tensor grids, from functions of shape (count, dofs)."""
        dofs = self._space.dofs
        padded = np.zeros((len(given), dofs + 1))  # the last place stands for absent elements
        padded[:, :-1] = given
        gathered = padded.take(self._places, axis=1)
        parts, start = [], 0
        for solver in self._solvers:
            parts.append(solve(solver, gathered[:, start : start + solver.size]))
            start += solver.size
        components = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
        return np.array([np.bincount(self._places, each, dofs)[:dofs] for each in components])

    def mode(self, coefficients: Floats, n: int) -> complex:
        """The mean of the function times exp(2 pi i n (x - lower) / L), along the first axis."""
        nodes, places = self._lines[0]
        if n not in self._modes:
            self._modes[n] = fourier_moments(self._space.degree, nodes, np.array([n])).ravel()
        return complex(self._modes[n] @ np.take(coefficients, places).ravel())


@dataclass(frozen=True)
class _Grid:
    """One term of the combination: some elements, and the tensor grid of their nodes."""

    weight: int
    elements: Integers
    nodes: list[Integers]
    highest: list[int]  # wave number along each axis

    def work(self, p: int) -> int:
        sizes = zip(self.nodes, self.highest, strict=True)
        return math.prod(max(p * len(nodes), 2 * highest + 1) for nodes, highest in sizes)

    def places(self, space: Space) -> Integers:
        """Where the space keeps each coefficient of the grid; `space.dofs` if it does not."""
        d, own = space.dimensions, space.nodes[self.elements]
        table = np.full([len(nodes) for nodes in self.nodes], len(space))
        table[tuple(map(np.searchsorted, self.nodes, own.T))] = self.elements
        within = np.arange(space.element_size).reshape([space.degree + 1] * d)
        places = np.minimum(np.add.outer(table * space.element_size, within), space.dofs)
        return np.asarray(places.transpose([k + j for k in range(d) for j in (0, d)]).ravel())


def _affordable_grids(space: Space) -> list[_Grid]:
    """The combination's grids, with the modes of as many levels as the space's size allows.

    A regular space gets them all. The limit is for adaptive ones with a few very fine elements.
    """
    budget = max(_WORK_PER_COEFFICIENT * space.dofs, _FREE_WORK[space.dimensions])
    for ceiling in range(max(space.finest), 0, -1):
        grids, work = [], 0
        for grid in _grids(space, ceiling):
            grids.append(grid)
            if (work := work + grid.work(space.degree + 1)) > budget:
                break
        else:
            return grids
    return list(_grids(space, 0))


def _grids(space: Space, ceiling: int) -> Iterator[_Grid]:
    """The tensor grids whose weighted projections add up to that of the space."""
    kept = space.block_levels.max(axis=1) <= ceiling + _LEVELS_PAST_MODES
    blocks = set(map(tuple, space.block_levels[kept].tolist()))
    weights = dict.fromkeys(sorted(blocks), 0)
    for step in itertools.product((0, 1), repeat=space.dimensions):
        for below in map(tuple, (space.block_levels[kept] - step).tolist()):
            if below in blocks:
                weights[below] += (-1) ** sum(step)
    levels = level_of(space.nodes)
    for block, weight in weights.items():
        if weight:
            elements = np.flatnonzero((levels <= block).all(axis=1))
            nodes = [np.unique(column) for column in space.nodes[elements].T]
            nyquist = [((space.degree + 1 << min(level, ceiling)) + 1) // 2 for level in block]
            yield _Grid(weight, elements, nodes, [min(n, MAX_WAVE_NUMBER) for n in nyquist])


class _Waves:
    """Along one axis, the coefficients of the orthonormal waves 1, cos, sin, cos, sin..."""

    def __init__(self, degree: int, axis: Axis, grids: Sequence[_Grid], k: int) -> None:
        self._nodes = np.unique(np.concatenate([grid.nodes[k] for grid in grids]))
        numbers = np.arange(max(grid.highest[k] for grid in grids) + 1)
        self._moments = fourier_moments(degree, self._nodes, numbers)
        self._moments[..., 1:] *= math.sqrt(2)
        self._wave_numbers = 2 * np.pi / axis.length * numbers
        self._known: dict[tuple[bytes, int], tuple[Floats, Floats, Floats]] = {}

    def tables(self, nodes: Integers, highest: int) -> tuple[Floats, Floats, Floats]:
        """The waves and minus their slopes, both (coefficients, waves), and the wave numbers."""
        key = nodes.tobytes(), highest
        if key not in self._known:
            numbers = self._wave_numbers[: highest + 1]
            moments = self._moments[np.searchsorted(self._nodes, nodes), :, : highest + 1]
            moments = moments.reshape(-1, highest + 1)
            # The real view holds cosines and sines in turn; the sine of number 0 is dropped.
            waves, slopes = (
                np.delete(np.ascontiguousarray(table).view(np.float64), 1, axis=1)
                for table in (moments, -1j * numbers * moments)
            )
            self._known[key] = waves, slopes, np.repeat(numbers, 2)[1:]
        return self._known[key]


class _Solver:
    """The field on one tensor grid, from the modes that vary along two axes or more."""

    def __init__(self, grid: _Grid, waves: Sequence[_Waves]) -> None:
        tables = list(map(_Waves.tables, waves, grid.nodes, grid.highest))
        numbers = np.ix_(*(table[2] for table in tables))
        varying = sum((k > 0).astype(int) for k in numbers)
        squares = np.where(np.greater(varying, 1), sum(k**2 for k in numbers), np.inf)
        self._green = grid.weight / squares.ravel()
        self._tables = [table[:2] for table in tables]
        self.size = math.prod(len(table[0]) for table in tables)

    def field_of_charge(self, rho: Floats) -> list[Floats]:
        return self._field(self._analyse(rho))

    def curl_free(self, field: Floats) -> list[Floats]:
        """The field of the divergence, which integration by parts moves onto the waves."""
        return self._field(np.sum([self._analyse(e, k) for k, e in enumerate(field)], axis=0))

    def _analyse(self, values: Floats, slope_axis: int | None = None) -> Floats:
        """Fourier coefficients. Each product acts along the first axis and moves it to the end."""
        for k, (waves, slopes) in enumerate(self._tables):
            values = values.reshape(len(waves), -1).T.dot(slopes if k == slope_axis else waves)
        return values.ravel()

    def _field(self, spectrum: Floats) -> list[Floats]:
        potential = spectrum * self._green
        components: list[Floats] = []
        for waves, slopes in self._tables:
            count = waves.shape[1]
            components = [each.reshape(count, -1).T.dot(waves.T) for each in components]
            potential = potential.reshape(count, -1).T
            components.append(potential.dot(slopes.T))
            if len(components) < len(self._tables):
                potential = potential.dot(waves.T)
        return components

"""Cheap measures of how well a grid holds the solution, to be taken every few steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.approximation.moments import element_squares
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import wavelets
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.parallel.subdomain import Subdomain

_BINS = 32  # along a velocity axis


@dataclass(frozen=True)
class Readings:
    """Measures of a state's resolution, and of its size at the velocity cut-off.

    Each has a row for each species. The last four have a column for each velocity axis.
    """

    norm: Floats
    finest: Floats  # the norm of what lies where the grid cannot get finer
    perturbation: Floats  # the norm of the departure from the mean over the positions
    finest_of_wave: Floats  # the share of that which lies where the grid cannot get finer
    wave: Floats  # the norm of its velocity moments, up to the grid's degree
    peak: Floats  # of the mean over all other axes
    ends: Floats  # that mean at the higher of the axis's two ends
    error: Floats  # about the grid's own error there
    lost: Floats  # the share of the mass that has left through them


class Gauges:
    """Takes the `Readings` of states on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain, self._positions = subdomain, problem.positions
        self._volumes = np.array([np.prod([a.length for a in s.axes]) for s in problem.species])
        grid, space, nodes = problem.grid, subdomain.space, subdomain.part.nodes
        levels, p = level_of(nodes), space.degree + 1
        finest = ((levels == grid.max_levels) & (levels > 0)).any(axis=1)
        if grid.kind == "sparse" and grid.adapt is None and grid.level > 0:
            finest |= levels.sum(axis=1) == grid.level
        moments = ~nodes[:, problem.positions :].any(axis=1)
        self._masks = np.column_stack([finest, np.ones(len(finest)), moments])
        self._lines = []
        for axis in range(problem.positions, space.dimensions):
            felt, weights = _functionals(space.degree, space.finest[axis])
            along = nodes[:, axis]
            elements = np.flatnonzero((nodes.sum(axis=1) == along) & np.isin(along, felt))
            columns = np.arange(p) * p ** (space.dimensions - 1 - axis)
            places = (elements[:, None] * space.element_size + columns).ravel()
            matrix = weights[np.searchsorted(felt, along[elements])].reshape(-1, _BINS + 2)
            self._lines.append((places, matrix))

    def read(self, f: Floats, lost: Floats) -> Readings:
        """Measure the state `f`. Collective.

        `lost` is this rank's share of the lost mass, by species and axis.
        """
        count, flat, velocities = len(f), f.reshape(len(f), -1), len(self._lines)
        squares = element_squares(self.subdomain.part, f, self._positions) @ self._masks
        lines = [flat[:, places] @ matrix for places, matrix in self._lines]
        sums = self.subdomain.comm.sum(np.hstack([*squares, lost[:, self._positions :], *lines]))
        fine, whole = sums[:, 0:6:3], sums[:, 1:6:3]
        wave = np.sqrt(fine[:, 1] / (whole[:, 1] + 1e-24 * whole[:, 0] + 1e-300))
        gone = abs(sums[:, 6 : 6 + velocities]) / self._volumes[:, None]
        values = abs(sums[:, 6 + velocities :].reshape(count, velocities, _BINS + 2))
        means = values[..., :_BINS]
        # The mean of a perturbation alone may be zero, and is then no scale for what it loses.
        mass = np.maximum(means.sum(axis=2) / _BINS, 1e-3 * np.sqrt(whole[:, :1]))
        return Readings(
            norm=np.sqrt(whole[:, 0]),
            finest=np.sqrt(fine[:, 0]),
            perturbation=np.sqrt(whole[:, 1]),
            finest_of_wave=wave,
            wave=np.sqrt(sums[:, 5]),
            peak=means.max(axis=2),
            ends=means[..., :: _BINS - 1].max(axis=2),
            error=values[..., _BINS:].max(axis=2),
            lost=gone / (mass + gone + 1e-300),
        )


@cache
def _functionals(degree: int, finest: int) -> tuple[Integers, Floats]:
    """Functionals for the bins' means and for the leading coefficient in each end's finest cell.

    Gives the nodes on which these are not zero, and their weights, of shape (nodes, p, bins + 2).
    """
    p, count = degree + 1, 1 << finest
    bins, ends = np.zeros((_BINS, _BINS, p)), np.zeros((2, count, p))
    bins[..., 0] = np.sqrt(_BINS) * np.eye(_BINS)
    ends[0, 0, -1] = ends[1, -1, -1] = np.sqrt(count)
    bins, ends = wavelets.from_cells(bins), wavelets.from_cells(ends)
    felt = np.flatnonzero((np.arange(count) < _BINS) | ends.any(axis=(0, 2)))
    weights = np.zeros((_BINS + 2, len(felt), p))
    weights[:_BINS, : min(count, _BINS)], weights[_BINS:] = bins[:, :count], ends[:, felt]
    return felt, np.moveaxis(weights, 0, -1)

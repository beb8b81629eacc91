"""The density, the drift and the temperature of the species, as functions of position.

With V velocity axes, a species' *conserved moments* are the V + 2 integrals of f, of each v f and
of |v|^2 f. They are linear in f, and so are functions on the position grid. The drift and the
*variance*, which is the temperature divided by the mass, are quotients of those moments. They exist
only at points, in arrays of the shape (..., cells, points).
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments, velocity_weights
from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.approximation.products.point_values import PointValues
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.observables import Observable
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import WholeState
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain

# The widest spacing of the coefficients in velocity, in standard deviations. A Maxwellian that is
# narrower than this allows would be unstable.
_SPACING = 1.5


def padded(points: int) -> int:
    """Return a number of Gauss points in a cell, rounded up to the kernels' 4 lanes."""
    return -(-points // 4) * 4


class LocalStates:
    """Computes the parameters of one species' Maxwellian from its conserved moments.

    Attributes:
        box: The lower and the upper ends of the velocity axes, with the shape (2, velocities).
        weights: The weights that `Moments` needs for the conserved moments.
        narrowest: The least standard deviation that the grid can hold.
    """

    def __init__(self, velocities: Sequence[Axis], space: Space) -> None:
        self.box = np.array([[v.lower, v.upper] for v in velocities]).T.copy()
        linear = velocity_weights(space.degree, velocities, 1)
        squares = velocity_weights(space.degree, velocities, 2)
        self.weights = [np.vstack([linear, squares[1:].sum(axis=0)])]
        positions = space.dimensions - len(velocities)
        levels = zip(velocities[:positions], space.finest[positions:], strict=False)
        self.narrowest = max(v.length / 2**n for v, n in levels) / (_SPACING * (space.degree + 1))

    def __call__(self, moments: Floats) -> tuple[Floats, Mask]:
        """Return (states, is_bad), given conserved `moments` of the shape (cells, V + 2, points).

        `states` has the shape (cells, V + 2, padded points), and holds the drifts, the variance and
        the density, in that order. `is_bad` marks each cell in which the density is not positive,
        or the variance had to be raised to `narrowest`^2.
        """
        cells, count, points = moments.shape
        states = np.ones((cells, count, padded(points)))
        is_bad = np.empty(cells, dtype=bool)
        moments = np.ascontiguousarray(moments)
        specialise("local_states")(moments, self.box, self.narrowest**2, states, is_bad)
        return states, is_bad

    def variance(self, means: Floats) -> float:
        """Return the variance of the particles with these moments, but at least `narrowest`^2."""
        density, *fluxes, energy = means.tolist()
        coldest = self.narrowest**2
        pressure = (energy - sum(flux * flux for flux in fluxes) / (density or 1)) / len(fluxes)
        variance = float(pressure / (density or 1))
        return variance if coldest < variance < math.inf else coldest


class Gas:
    """One species at some points.

    The drift is kept within the velocity ranges. The variance is kept between the least that the
    grid can hold and the square of the largest speed. So both are finite, whatever the density is.

    Attributes:
        conserved: The conserved moments, (V + 2, cells, points).
        density: The first of them, which may be 0 or negative.
    """

    def __init__(self, moments: Floats, states: LocalStates, mass: float) -> None:
        """`moments` has the shape (cells, V + 2, points)."""
        self._moments = moments
        self._states = states
        self.mass = mass
        self.conserved = moments.swapaxes(0, 1)
        self.density: Floats = self.conserved[0]

    @cached_property
    def _parameters(self) -> Floats:
        return self._states(self._moments)[0].swapaxes(0, 1)[..., : self.density.shape[1]]

    @property
    def drifts(self) -> Floats:
        """The mean velocity, (V, cells, points)."""
        return self._parameters[:-2]

    @cached_property
    def variance(self) -> Floats:
        return np.asarray(np.minimum(self._parameters[-2], np.square(self._states.box).max()))

    @property
    def temperature(self) -> Floats:
        return self.mass * self.variance

    @property
    def is_clipped(self) -> Mask:
        """Where the variance is at one of its bounds, as it is if the density is not positive."""
        is_cold = self.variance <= self._states.narrowest**2
        return np.asarray(is_cold | (self.variance < self._parameters[-2]))

    def __getitem__(self, observable: Observable) -> Floats:
        if observable.kind == "drift":
            return np.asarray(self.drifts[observable.axis])
        return self.density if observable.kind == "density" else self.temperature


@dataclass(frozen=True, eq=False)
class Sample:
    """The `gases` at some points, by the index of the species, and the points' `coordinates`.

    `shape` is (cells, points). In `known`, a caller may keep values that it has found there.
    """

    gases: Mapping[int, Gas]
    coordinates: Mapping[str, Floats]
    shape: tuple[int, int]
    known: dict[Hashable, Floats] = field(default_factory=dict)


class LocalMoments:
    """The conserved moments of some `species`, on the position grid.

    An array of them has the shape (species, V + 2, position elements, p^positions).

    Attributes:
        points: After `bind`, this rank's share of the Gauss points of the position grid.
        ghosted: After `hold`, the moments on the position grid's ghosted elements.
    """

    def __init__(self, problem: Problem, species: Sequence[int]) -> None:
        self._problem = problem
        self.species = species
        self._imitated: Floats | None = None

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        problem = self._problem
        count = problem.positions
        self._integrate = Moments(subdomain, count)
        self.grid = self._integrate.position_grid
        self.points = PointValues(self.grid, problem.axes[:count])
        self._states = [
            LocalStates(problem.species[s].axes[count:], subdomain.space) for s in self.species
        ]

    def produced(self, f: WholeState) -> Floats:
        """Return the moments of a state on the produced elements. This does not communicate."""
        pairs = zip(self.species, self._states, strict=True)
        return np.array([self._integrate.produced(f[s][None], each.weights) for s, each in pairs])

    def of(self, f: WholeState) -> Floats:
        """Return the moments of a state on the ghosted elements. Collective."""
        produced = self.produced(f)
        species, count, elements, size = produced.shape
        owned = self.grid.collect(produced.reshape(species * count, elements, size))
        ghosted = np.array(self.grid.share(owned)).reshape(species, count, -1, size)
        if self._imitated is not None:
            ghosted.fill(0)
            self.grid.part.add_constant(ghosted, self._imitated)
        return ghosted

    def imitate(self, sample: Subdomain, f: WholeState) -> None:
        """Give every later state the mean moments of `f`, which is on another grid, on one rank.

        This is for a dry run, whose own state has no meaning.
        """
        other = LocalMoments(self._problem, self.species)
        other.bind(sample)
        self._imitated = other.grid.space.mean(other.produced(f)) if self.species else None

    def hold(self, ghosted: Floats) -> None:
        """Take these for the present moments."""
        self.ghosted = ghosted
        self._present: Sample | None = None

    @property
    def present(self) -> Sample:
        """The present moments at the `points`."""
        self._present = self._present or self.at_points(self.ghosted)
        return self._present

    def at_points(self, ghosted: Floats) -> Sample:
        """Return any moments at the `points`."""
        return self.at(self.points.cells, self.points.points, ghosted)

    def at(self, cells: Cells, coordinates: Mapping[str, Floats], ghosted: Floats) -> Sample:
        """Return moments at the Gauss points of `cells`, which have these `coordinates`."""
        if not self.species:
            return Sample({}, coordinates, (len(cells), len(cells.rule)))
        return self.sample(cells.sample(ghosted.reshape(-1, *ghosted.shape[2:])), coordinates)

    def sample(self, values: Floats, coordinates: Mapping[str, Floats]) -> Sample:
        """Return the gases with these moments, of the shape (cells, species (V + 2), points)."""
        count = self._problem.velocities + 2
        gases = {
            s: Gas(values[:, i * count : (i + 1) * count], states, self._problem.species[s].mass)
            for i, (s, states) in enumerate(zip(self.species, self._states, strict=True))
        }
        return Sample(gases, coordinates, (len(values), values.shape[2]))

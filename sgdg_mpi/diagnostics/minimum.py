"""The least value of the solution, on a lattice of bounded size in each patch.

`Observer` reports this value as the column `minimum`, which shows how far f undershoots. The
*lattice* is the centres of 2^m equal cells along each axis of each patch, with m lowered until the
points are few enough. So the true minimum may be lower, and `Minimum.doubt` searches for a lower
value.

A state `f` has the shape (species, this rank's elements, p^d), and `g` is one species of it.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice, thinned
from sgdg_mpi.approximation.functionals.evaluation import evaluate_in_pieces
from sgdg_mpi.arrays import Floats
from sgdg_mpi.diagnostics.lattices import TeamSum
from sgdg_mpi.parallel.subdomain import Subdomain

# Before it is thinned, the lattice has 2^3 points along a finest cell. That is the least power of 2
# above the 6 coefficients of the highest degree.
_LOG_POINTS_PER_CELL = 3
# The lattice is thinned to one point for every 8 to 16 coefficients of the grid, so that it costs
# little beside a time step. That number of points is kept between the two bounds below.
_LOG_COEFFICIENTS_PER_POINT = 4
_LEAST_POINTS = 1 << 12  # in the box
_MOST_POINTS = 1 << 14  # in a patch
# The run warns if the column `minimum` exceeds the minimum that a finer search finds by more than
# this fraction of max |f|.
_MAX_OVERESTIMATE = 0.1
_MOST_ON_A_LINE = 1 << 14  # points, in the finer search


class Minimum:
    """Samples the minimum of the states on one subdomain, on a lattice of few points."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        space = subdomain.space
        points = (1 << subdomain.atlas.dofs.bit_length()) >> _LOG_COEFFICIENTS_PER_POINT
        points = min(max(points, _LEAST_POINTS), _MOST_POINTS * space.patch_count)
        levels = [finest + _LOG_POINTS_PER_CELL for finest in space.finest]
        self._levels = thinned(levels, space.patches, points)
        self._lattice = DyadicLattice(subdomain.part, self._levels, subdomain.patches)
        self._team_sum = TeamSum(subdomain)

    def __call__(self, f: Floats) -> float:
        """Return the least value of any species on the lattice. Collective."""
        least = min(self._values(g).min(initial=np.inf) for g in f)
        return -float(self.subdomain.comm.max(-least))

    def _values(self, g: Floats) -> Floats:
        """Return `g` on the lattice of each patch that this rank leads. Collective."""
        return self._team_sum(self._lattice.by_patch(g))

    def doubt(self, f: Floats) -> str | None:
        """Return a warning if a finer search finds a much lower value. Collective."""
        space = self.subdomain.space
        if all(
            1 << level >= (space.degree + 1) << finest
            for level, finest in zip(self._levels, space.finest, strict=True)
        ):
            return None
        lattices = [self._values(g) for g in f]
        minima = [self._team_sum.least(values) for values in lattices]
        peaks = self.subdomain.comm.max([abs(values).max(initial=0) for values in lattices])
        column = min(value for value, _ in minima)
        for g, (_, start), peak in zip(f, minima, peaks, strict=True):
            least = self._descend(g, start)
            if column - least > _MAX_OVERESTIMATE * max(peak, abs(least)):
                return (
                    f"the column minimum reads {column:.3g}, but the solution falls to {least:.3g} "
                    f"between the {space.patch_count << sum(self._levels):,} points of its "
                    "lattice: for the least value, evaluate a snapshot"
                )
        return None

    def _descend(self, g: Floats, start: list[float]) -> float:
        """Return the least value of `g` that one round of coordinate descent finds. Collective.

        The search begins at the point `start` of the unit box, and samples a fine line along each
        axis in turn. Rank 0 chooses each point, so that all ranks agree despite round-off.
        """
        comm = self.subdomain.comm
        space = self.subdomain.space
        points = [np.array([x]) for x in start]
        for axis in range(space.dimensions):
            coefficients = (space.degree + 1) * space.mesh(axis).cells
            # An odd number of points is out of step with the cells of a patch.
            count = min(2 * coefficients, _MOST_ON_A_LINE) + 1
            line = np.append(points[axis], (np.arange(count) + 0.5) / count)
            points[axis] = line
            along = comm.sum(evaluate_in_pieces(self.subdomain.part, g, points)).ravel()
            points[axis] = line[[comm.broadcast(int(along.argmin()))]]
        return float(along.min())

"""The least value of the solution, on a lattice of bounded size.

`Observer` reports this value as the column `minimum`, which shows how far f undershoots. The
*lattice* is the centres of 2^m equal cells along each axis, with m lowered until the points are few
enough. So the true minimum may be lower, and `Minimum.doubt` searches for a lower value.

A state `f` has the shape (species, this rank's elements, p^d), and `g` is one species of it.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.approximation.functionals.evaluation import evaluate_in_pieces
from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain

# The bound on the lattice's points grows with the grid, between these two powers of 2.
_LEAST_LOG_POINTS = 12
_MOST_LOG_POINTS = 14
# The run warns if the column `minimum` exceeds the minimum that a finer search finds by more than
# this fraction of max |f|.
_MAX_OVERESTIMATE = 0.1
_MOST_ON_A_LINE = 1 << 14  # points, in the finer search


class Minimum:
    """Samples the minimum of the states on one subdomain, on a lattice of few points."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        space = subdomain.space
        levels = [finest + 3 for finest in space.finest]
        log_points = min(max(space.dofs.bit_length() - 4, _LEAST_LOG_POINTS), _MOST_LOG_POINTS)
        while sum(levels) > log_points:
            levels[levels.index(max(levels))] -= 1
        self._levels = levels
        self._lattice = DyadicLattice(subdomain.part, levels)

    def __call__(self, f: Floats) -> float:
        """Return the least value of any species on the lattice. Collective."""
        return min(float(self.subdomain.comm.sum(self._lattice(g)).min()) for g in f)

    def doubt(self, f: Floats) -> str | None:
        """Return a warning if a finer search finds a much lower value. Collective."""
        space = self.subdomain.space
        coefficients_by_axis = [(space.degree + 1) << finest for finest in space.finest]
        if all(
            1 << level >= count
            for level, count in zip(self._levels, coefficients_by_axis, strict=True)
        ):
            return None
        lattices = [self.subdomain.comm.sum(self._lattice(g)) for g in f]
        column = min(float(values.min()) for values in lattices)
        for g, values in zip(f, lattices, strict=True):
            least = self._descend(g, values, coefficients_by_axis)
            if column - least > _MAX_OVERESTIMATE * max(abs(values).max(), abs(least)):
                return (
                    f"the column minimum reads {column:.3g}, but the solution falls to {least:.3g} "
                    f"between the {values.size:,} points of its lattice: for the least value, "
                    "evaluate a snapshot"
                )
        return None

    def _descend(self, g: Floats, values: Floats, coefficients_by_axis: list[int]) -> float:
        """Return the least value of `g` that one round of coordinate descent finds. Collective.

        The search starts from the least of the lattice's `values`, and samples a fine line along
        each axis in turn. Rank 0 chooses each point, so that all ranks agree despite round-off.
        """
        comm = self.subdomain.comm
        start = np.unravel_index(comm.broadcast(int(values.argmin())), values.shape)
        points = [np.array([(i + 0.5) / n]) for i, n in zip(start, values.shape, strict=True)]
        least = float(values.min())
        for axis, count in enumerate(coefficients_by_axis):
            count = min(2 * count, _MOST_ON_A_LINE) + 1  # odd, so as to be out of step with cells
            line = np.append(points[axis], (np.arange(count) + 0.5) / count)
            points[axis] = line
            along = comm.sum(evaluate_in_pieces(self.subdomain.part, g, points)).ravel()
            points[axis] = line[[comm.broadcast(int(along.argmin()))]]
            least = float(along.min())
        return least

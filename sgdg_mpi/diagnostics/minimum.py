"""The least value of the solution, on a lattice of bounded size."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.approximation.functionals.evaluation import evaluate_in_pieces
from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain

_FEWEST, _MOST = 12, 14  # the lattice has 2^12 to 2^14 points
_MISSED = 0.1  # of the largest modulus: the column may be too high by this without a warning
_MOST_ON_A_LINE = 1 << 14  # points


class Minimum:
    """Samples the states on one subdomain, at far fewer points than coefficients."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain, space = subdomain, subdomain.space
        levels = [finest + 3 for finest in space.finest]
        while sum(levels) > min(max(space.dofs.bit_length() - 4, _FEWEST), _MOST):
            levels[levels.index(max(levels))] -= 1
        self._levels = levels
        self._lattice = DyadicLattice(subdomain.part, levels)

    def __call__(self, f: Floats) -> float:
        """The least value of any species. Collective."""
        return min(float(self.subdomain.comm.sum(self._lattice(g)).min()) for g in f)

    def doubt(self, f: Floats) -> str | None:
        """A warning if a finer search finds a value well below the lattice's least. Collective."""
        space = self.subdomain.space
        held = [(space.degree + 1) << finest for finest in space.finest]
        if all(1 << level >= count for level, count in zip(self._levels, held, strict=True)):
            return None
        lattices = [self.subdomain.comm.sum(self._lattice(g)) for g in f]
        column = min(float(values.min()) for values in lattices)
        for g, values in zip(f, lattices, strict=True):
            least = self._descend(g, values, held)
            if column - least > _MISSED * max(abs(values).max(), abs(least)):
                return (
                    f"the column minimum reads {column:.3g}, but the solution falls to {least:.3g} "
                    f"between the {values.size:,} points of its lattice: for the least value, "
                    "evaluate a snapshot"
                )
        return None

    def _descend(self, g: Floats, values: Floats, held: list[int]) -> float:
        """The least value on fine lines along each axis in turn, from the least of `values`."""
        comm = self.subdomain.comm
        start = np.unravel_index(comm.broadcast(int(values.argmin())), values.shape)
        points = [np.array([(i + 0.5) / n]) for i, n in zip(start, values.shape, strict=True)]
        least = float(values.min())
        for axis, count in enumerate(held):
            count = min(2 * count, _MOST_ON_A_LINE) + 1  # odd, so as to be out of step with cells
            line = np.append(points[axis], (np.arange(count) + 0.5) / count)
            points[axis] = line
            along = comm.sum(evaluate_in_pieces(self.subdomain.part, g, points)).ravel()
            points[axis] = line[[comm.broadcast(int(along.argmin()))]]
            least = float(along.min())
        return least

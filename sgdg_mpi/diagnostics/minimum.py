"""The least value of the solution, on a lattice of bounded size."""

from __future__ import annotations

from sgdg_mpi.approximation.dyadic import DyadicLattice
from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain

_FEWEST, _MOST = 12, 14  # the lattice has 2^12 to 2^14 points


class Minimum:
    """Samples the states on one subdomain, at far fewer points than coefficients."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain, space = subdomain, subdomain.space
        levels = [finest + 3 for finest in space.finest]
        while sum(levels) > min(max(space.dofs.bit_length() - 4, _FEWEST), _MOST):
            levels[levels.index(max(levels))] -= 1
        self._lattice = DyadicLattice(subdomain.part, levels)

    def __call__(self, f: Floats) -> float:
        """The least value of any species. Collective."""
        return min(float(self.subdomain.comm.sum(self._lattice(g)).min()) for g in f)

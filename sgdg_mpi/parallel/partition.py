"""Which rank owns which elements.

The elements stand level-block by level-block, in lexicographic order of the levels, and each rank
takes a run of equal cost; a cut may fall inside a block. Fibres along the later axes then stay
mostly on one rank, and along any fibre the owner never decreases from coarse to fine.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Integers, Space

# The measured work of sweeping an element, by the length of its fibre: 1, 2, or more. A cut fibre
# is read once more, for the sums that the other ranks need.
_WHOLE = np.array([0.0, 0.7, 0.8, 1.0])
_CUT = 1.45
_ROUNDS = 16


@dataclass(frozen=True, eq=False)
class Partition:
    """Rank r owns the elements from `bounds[r]` up to `bounds[r + 1]`, which may be none.

    `weights` are for an equation that works harder on some elements than on others.
    """

    space: Space
    bounds: Integers
    weights: Floats | float = 1.0

    @classmethod
    def balanced(cls, space: Space, ranks: int, weights: Floats | float = 1.0) -> Partition:
        """The runs of most nearly equal cost. The costs depend on the cuts, so this iterates."""
        best = latest = cls(space, np.arange(ranks + 1) * len(space) // ranks, weights)
        costs = np.zeros(len(space))
        for _ in range(_ROUNDS if ranks > 1 else 0):
            costs = costs / 2 + latest.costs  # the memory of earlier rounds damps a see-saw
            shares = np.linspace(0, costs.sum(), ranks + 1)
            latest = cls(space, np.searchsorted(np.cumsum(costs) - costs / 2, shares), weights)
            best = min(best, latest, key=lambda partition: partition.imbalance)
            if best.imbalance < 1.005:
                break
        return best

    def carried_to(self, space: Space, weights: Floats | float) -> Partition:
        """The partition of another space in which no element changes its owner."""
        firsts = np.append(self.space.keys, np.iinfo(np.int64).max)[self.bounds]
        return Partition(space, np.searchsorted(space.keys, firsts), weights)

    @property
    def ranks(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def owners(self) -> Integers:
        """The rank of each element."""
        return np.repeat(np.arange(self.ranks), np.diff(self.bounds))

    def cut_fibres(self, axis: int) -> NDArray[np.bool_]:
        """Which elements are the level 0 of a fibre along `axis` that lies on several ranks."""
        roots, cut = self.space.roots[axis], np.zeros(len(self.space), dtype=bool)
        cut[roots[self.owners != self.owners[roots]]] = True
        return cut

    @cached_property
    def costs(self) -> Floats:
        """The relative work of one sweep along every axis, for each element."""
        total = np.zeros(len(self.space))
        for axis, roots in enumerate(self.space.roots):
            lengths = np.minimum(np.bincount(roots, minlength=len(roots)), len(_WHOLE) - 1)
            total += np.where(self.cut_fibres(axis), _CUT, _WHOLE[lengths])[roots]
        return total * self.weights

    @cached_property
    def imbalance(self) -> float:
        """The largest cost of a rank over the mean."""
        if self.ranks == 1:
            return 1.0
        costs = np.bincount(self.owners, self.costs, self.ranks)
        return float(costs.max() / costs.mean())

    def part(self, rank: int) -> Space:
        """The elements of one rank."""
        return self.space.part(self.bounds[rank], self.bounds[rank + 1])

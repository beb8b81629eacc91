"""Which rank owns which elements.

The elements stand level-block by level-block, in lexicographic order of the levels, and each rank
takes a run of equal cost; a cut may fall inside a block. Fibres along the later axes then stay
mostly on one rank, and along any fibre the owner never decreases from coarse to fine.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Integers, Space

# What an element costs along an axis on which it is alone in its fibre, against one that is not.
_ALONE = 0.6


def element_costs(space: Space) -> Floats:
    """The relative work of one sweep along every axis, for each element."""
    levels = space.block_levels
    present = set(map(tuple, levels.tolist()))
    costs = np.zeros(len(levels))
    for axis, step in enumerate(np.eye(space.dimensions, dtype=np.int64)):
        leaf = np.array([tuple(block) not in present for block in (levels + step).tolist()])
        costs += np.where(leaf & (levels[:, axis] == 0), _ALONE, 1.0)
    return np.repeat(costs, np.diff(space.block_starts))


@dataclass(frozen=True, eq=False)
class Partition:
    """Rank r owns the elements from `bounds[r]` up to `bounds[r + 1]`, which may be none."""

    space: Space
    bounds: Integers

    @classmethod
    def balanced(cls, space: Space, ranks: int) -> Partition:
        """The runs of most nearly equal cost."""
        costs = element_costs(space)
        middles = np.cumsum(costs) - costs / 2
        return cls(space, np.searchsorted(middles, np.linspace(0, costs.sum(), ranks + 1)))

    def carried_to(self, space: Space) -> Partition:
        """The partition of another space in which no element changes its owner."""
        firsts = np.append(self.space.keys, np.iinfo(np.int64).max)[self.bounds]
        return Partition(space, np.searchsorted(space.keys, firsts))

    @property
    def ranks(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def owners(self) -> Integers:
        """The rank of each element."""
        return np.repeat(np.arange(self.ranks), np.diff(self.bounds))

    @cached_property
    def imbalance(self) -> float:
        """The largest cost of a rank over the mean."""
        costs = np.bincount(self.owners, element_costs(self.space), self.ranks)
        return float(costs.max() / costs.mean())

    def part(self, rank: int) -> Space:
        """The elements of one rank."""
        return self.space.part(self.bounds[rank], self.bounds[rank + 1])

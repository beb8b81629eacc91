"""The cost model that balances the ranks. Its unit is one sweep of one element in a long fibre.

The weights are least-squares fits to the times of single ranks, among 3 to 1,024.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.halo.links import Cuts
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition

FEW_RANKS = 3  # so many have too few links to be worth counting

_BY_LENGTH = np.array([0.0, 0.7, 0.8, 1.0])  # of a whole fibre: 1, 2, or more elements
_TRACE_LINK = 0.75  # at each end, for as many rows as an element has
_TREE_LINK = 0.25  # at the coarser end


class AlongAxis(NamedTuple):
    """The sweeps of a stage along one axis, for each element.

    They cost `whole` or `cut`, as its fibre is. `traces` and `trees` are the rows that cross each
    link of that kind in its fibre.
    """

    whole: Floats
    cut: Floats
    traces: Floats
    trees: Floats
    periodic: bool


@dataclass(frozen=True)
class Work:
    """The work of a stage on each element of a space: its sweeps by axis, and `local` work."""

    axes: Sequence[AlongAxis]
    local: Floats

    def costs(self, partition: Partition) -> Floats:
        """The cost of each element, without that of the links."""
        total, lengths = self.local.copy(), partition.space.fibre_lengths
        for along, cut, length in zip(self.axes, partition.is_cut, lengths, strict=True):
            total += np.where(cut, along.cut, along.whole * _BY_LENGTH.take(length, mode="clip"))
        return total

    def loads(self, partition: Partition, rank: int | None = None) -> Floats:
        """The cost of each rank, with its links. With `rank` it is quicker, and right for that."""
        ranks, p = partition.ranks, partition.space.degree + 1
        total = np.zeros(ranks) + np.bincount(partition.owners, self.costs(partition), ranks)
        for axis in np.flatnonzero(partition.cut_shares).tolist() if ranks > FEW_RANKS else ():
            along, cuts = self.axes[axis], Cuts(partition, axis, rank)
            if along.traces.any():
                links = cuts.trace_links(along.periodic)
                for end in (links.coarse, links.fine):
                    total += _TRACE_LINK / p * np.bincount(end, along.traces[links.fibre], ranks)
            if along.trees.any():
                links = cuts.tree_links
                total += _TREE_LINK / p * np.bincount(links.coarse, along.trees[links.fibre], ranks)
        return total

    def imbalance(self, partition: Partition, comm: Communicator | None = None) -> float:
        """The largest cost of a rank over the mean. With `comm` the ranks share the counting."""
        if partition.ranks == 1:
            return 1.0
        if comm is None:
            loads = self.loads(partition)
        else:
            is_own = np.arange(comm.size) == comm.rank
            loads = comm.max(self.loads(partition, comm.rank) * is_own)
        return float(loads.max() / loads.mean())

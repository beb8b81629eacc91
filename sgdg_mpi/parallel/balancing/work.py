"""The cost model that balances the ranks. Its unit is one sweep of one element in a long fibre.

`Equations.work` builds a `Work` for a space. Given a partition, the `Work` predicts each element's
*cost* and each rank's *load* in one Runge-Kutta stage, for the load balancer and the planner. The
weights are least-squares fits to the times of single ranks, in partitions of 3 to 1,024 ranks.

A fibre is *cut* if it lies on several ranks, and otherwise *whole*. A *link* joins two ranks that
exchange one partial sum of a cut fibre: see `parallel.halo.links`. Traffic is counted in *rows*, of
which an element has p = degree + 1: one for each basis function along the axis of the sweep. The
ascend and descend sweeps are also called *tree* sweeps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.halo.links import Cuts
from sgdg_mpi.parallel.partition import Partition

FEW_RANKS = 3  # with at most this many ranks, the cost of the links is too small to count

# The relative cost of an element in a whole fibre, indexed by the fibre's length: 1, 2, or more.
_BY_LENGTH = np.array([0.0, 0.7, 0.8, 1.0])
# The costs of sending one element's worth of rows over a link.
_TRACE_LINK = 0.75  # paid by both ranks
_TREE_LINK = 0.25  # paid by the coarser rank


class AlongAxis(NamedTuple):
    """The sweeps of a stage along one axis. Each array has a value for each element.

    Attributes:
        whole: The element's cost if its fibre lies on one rank.
        cut: The element's cost if its fibre is cut.
        traces: The rows that trace sweeps send over each link of the element's fibre.
        trees: The rows that ascend and descend sweeps send over each link of that fibre.
        periodic: Whether the two ends of a patch are one point.
    """

    whole: Floats
    cut: Floats
    traces: Floats
    trees: Floats
    periodic: bool


@dataclass(frozen=True)
class Work:
    """The work of one stage on each element of a space.

    Attributes:
        axes: The sweeps along each axis.
        local: Each element's cost apart from the sweeps, which no cut changes.
    """

    axes: Sequence[AlongAxis]
    local: Floats

    def costs(self, partition: Partition) -> Floats:
        """Return the cost of each element, without the cost of the links."""
        total = self.local.copy()
        lengths = partition.space.tree_sizes
        for along, cut, length in zip(self.axes, partition.is_cut, lengths, strict=True):
            total += np.where(cut, along.cut, along.whole * _BY_LENGTH.take(length, mode="clip"))
        return total

    def loads(self, partition: Partition, rank: int | None = None) -> Floats:
        """Return each rank's load, (ranks,): the cost of its elements and of its links.

        Links across the faces of patches are left out, since no cut within a patch changes them.
        With `rank`, only that rank's fibres are searched for links. This is quicker, but only that
        rank's entry of the result is right.
        """
        ranks = partition.ranks
        p = partition.space.degree + 1
        total = np.zeros(ranks) + np.bincount(partition.owners, self.costs(partition), ranks)
        if ranks <= FEW_RANKS:
            return total
        for axis in np.flatnonzero(partition.is_cut.any(axis=1)).tolist():
            along = self.axes[axis]
            cuts = Cuts(partition, axis, is_trace=False, rank=rank)
            if along.traces.any():
                links = cuts.trace_links(along.periodic)
                for end in (links.coarse, links.fine):
                    total += _TRACE_LINK / p * np.bincount(end, along.traces[links.fibre], ranks)
            if along.trees.any():
                links = cuts.tree_links
                total += _TREE_LINK / p * np.bincount(links.coarse, along.trees[links.fibre], ranks)
        return total

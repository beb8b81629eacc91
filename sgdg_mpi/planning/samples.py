"""Chooses the ranks whose messages a plan lists.

Listing the messages of all ranks takes the elements of all patches. If those are too many, a plan
lists the messages of a few nodes of the cluster instead, and takes the other nodes to be like them.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.parallel.atlas import Atlas


def listed_ranks(grid: Atlas, most_elements: int, ranks_per_node: int) -> list[range]:
    """Return all ranks as one range if the grid is small enough, and else those of some nodes.

    Those are the first node, the middle one, the last, and the one with the most elements.
    """
    ranks = grid.teams.ranks
    if len(grid.teams) == 1 or grid.elements <= most_elements:
        return [range(ranks)]
    chosen = np.array([0, ranks // 2, ranks - 1, elements_by_rank(grid).argmax()])
    starts = np.unique(chosen - chosen % ranks_per_node).tolist()
    return [range(start, min(start + ranks_per_node, ranks)) for start in starts]


def elements_by_rank(grid: Atlas) -> Integers:
    """Return the number of elements that each rank owns."""
    return grid.sum_by_rank(lambda patch: patch.sizes).astype(np.int64)

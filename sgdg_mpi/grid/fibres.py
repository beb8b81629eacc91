"""Numbers the end points of the elements in a fibre.

A fibre is a set of elements that differ along one axis only.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers


def end_points(nodes: Integers, last: int) -> tuple[Integers, Integers]:
    """The numbers of the points at the two ends of each node's support.

    An inner point bears the number of the node whose midpoint it is. The axis starts at point 0
    and ends at `last`, which is 0 again if it is periodic.
    """
    nodes = np.maximum(nodes, 1)
    left, right = (n // (n & -n) // 2 for n in (nodes, nodes + 1))
    return left, np.where(right == 0, last, right)

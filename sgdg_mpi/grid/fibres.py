"""The numbering of the points at which the elements of a fibre meet.

A fibre is a set of elements that differ along one axis only. A *node* is an element's number in the
binary tree along that axis, as in `grid.space`. `parallel.halo` uses the points' numbers to find
the ranks that must exchange partial sums in a trace sweep.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers


def end_points(nodes: Integers, last: int) -> tuple[Integers, Integers]:
    """Return the numbers of the points at the left and the right end of each node's support.

    An interior point has the number of the node whose midpoint it is. The start of the axis is
    point 0, and its end is point `last`, which is 0 again on a periodic axis. For example, node 5
    covers [1/4, 1/2], so its ends are the points 2 and 1.
    """
    nodes = np.maximum(nodes, 1)
    # Dividing by n & -n drops the trailing zero bits, which climbs the tree until n is a right
    # child. Its parent's midpoint is the left end of n. The right end of n is the left of n + 1.
    left, right = (n // (n & -n) // 2 for n in (nodes, nodes + 1))
    return left, np.where(right == 0, last, right)

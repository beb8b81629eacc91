"""The numbering of the points at which the elements of a fibre meet.

A fibre is a set of elements that differ along one axis only. A *node* is an element's number in the
binary tree along that axis, as in `grid.space`. `parallel.halo` uses the points' numbers to find
the ranks that must exchange partial sums in a trace sweep.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.basis.mesh import from_local, to_local


def end_points(nodes: Integers, last: int, patches: int = 1) -> tuple[Integers, Integers]:
    """Return the numbers of the points at the left and the right end of each node's support.

    A point within a patch has the number of the node whose midpoint it is. The start of patch b is
    point b. The end of the axis is point `last`, which is 0 again on a periodic axis.
    """
    patch, local = to_local(nodes, patches) if patches > 1 else (np.zeros_like(nodes), nodes)
    local = np.maximum(local, 1)
    # Dividing by n & -n drops the trailing zero bits, which climbs the tree until n is a right
    # child. Its parent's midpoint is the left end of n. The right end of n is the left of n + 1.
    # At either end of the patch, the climb ends at 0.
    left, right = (n // (n & -n) // 2 for n in (local, local + 1))
    if patches == 1:
        return left, np.where(right == 0, last, right)
    end_of_patch = np.where(patch + 1 == patches, last, patch + 1)
    inner_right = from_local(patch, right, patches)
    return from_local(patch, left, patches), np.where(right == 0, end_of_patch, inner_right)

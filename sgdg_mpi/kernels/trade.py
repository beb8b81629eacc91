"""One greedy pass that refines a partition, by moving single elements to a neighbour's rank.

`parallel.balancing.balance` calls this on the graph whose vertices are the elements, and whose
*edges* join an element to its parents and children. An element moves if that lowers the objective

    (sum of the weights of the edges between different ranks) + stiffness / 2 * sum(loads^2).

No element gets a lower rank than any of its parents. So the two ranks that are tried are the
highest rank of the element's parents and the lowest rank of its children (or the last rank, if it
has no children). Element 0 never moves.

    starts      (elements + 1,): where each element's edges begin in `neighbours` and `weights`
    neighbours  (edges,): an element's parents, which have lower indices, and its children
    weights     (edges,): the penalty if the two ends of an edge have different owners
    costs       (elements,): what an element adds to its owner's load
    owners      (elements,): the rank of each element, updated in place
    loads       (ranks,): the load of each rank, updated in place
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(i8[::1], i8[::1], f8[::1], f8[::1], f8, i8[::1], f8[::1])"


def kernel(
    starts: Any,
    neighbours: Any,
    weights: Any,
    costs: Any,
    stiffness: float,
    owners: Any,
    loads: Any,
) -> None:
    for element in range(1, len(owners)):
        owner = owners[element]
        cost = costs[element]
        # The allowed ranks run from the parents' highest to the children's lowest.
        lowest_rank = 0
        highest_rank = len(loads) - 1
        for i in range(starts[element], starts[element + 1]):
            if neighbours[i] < element:
                lowest_rank = max(lowest_rank, owners[neighbours[i]])
            else:
                highest_rank = min(highest_rank, owners[neighbours[i]])
        best_rank = owner
        best_gain = 0.0
        for rank in (lowest_rank, highest_rank):
            # The gain is the fall in the objective: the term of the loads, and then the edges.
            gain = stiffness * cost * (loads[owner] - loads[rank] - cost)
            for i in range(starts[element], starts[element + 1]):
                neighbour_rank = owners[neighbours[i]]
                gain += weights[i] * (int(neighbour_rank == rank) - int(neighbour_rank == owner))
            if gain > best_gain:
                best_rank = rank
                best_gain = gain
        if best_rank != owner:
            owners[element] = best_rank
            loads[owner] -= cost
            loads[best_rank] += cost

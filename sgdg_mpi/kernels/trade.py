"""Moves single elements to a neighbour's rank, wherever that lowers the sum of two penalties.

One is the `weights` of the pairs of neighbours that have different `owners`. The other is half the
sum of the squared `loads`, times `stiffness`. No element gets a lower rank than a parent of it.

    starts      (elements + 1,): where each element's entries begin in the next two
    neighbours  its parents, which have lower places than it, and its children
    costs       (elements,): what an element adds to its owner's load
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
        own, cost, lowest, highest = owners[element], costs[element], 0, len(loads) - 1
        for i in range(starts[element], starts[element + 1]):
            if neighbours[i] < element:
                lowest = max(lowest, owners[neighbours[i]])
            else:
                highest = min(highest, owners[neighbours[i]])
        best, most = own, 0.0
        for rank in (lowest, highest):
            gain = stiffness * cost * (loads[own] - loads[rank] - cost)
            for i in range(starts[element], starts[element + 1]):
                other = owners[neighbours[i]]
                gain += weights[i] * (int(other == rank) - int(other == own))
            if gain > most:
                best, most = rank, gain
        if best != own:
            owners[element] = best
            loads[own] -= cost
            loads[best] += cost

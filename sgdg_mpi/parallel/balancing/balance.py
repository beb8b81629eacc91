"""Finds a partition that balances the work and sends little.

`balancing.dealing` calls `balanced` with the elements of one patch, the number of ranks in its team
and a cost model. The search is serial, and does not communicate. Times, costs and loads are in the
unit of `Work`: one sweep of one element. A rank's *load* is the cost of its elements and of its
halo exchanges.

A *cut* is the boundary that one bisection draws between two groups of ranks. An element costs more
if a cut crosses one of its fibres, so the search goes in rounds. Each round uses the costs that the
previous partition gave. There are three kinds of round:

1. Choosing: a recursive bisection picks the direction and the position of every cut.
2. Shifting: the cuts keep their directions, and move to even out the loads.
3. Trading: single elements move across the cuts, in a greedy local refinement. A run on only a
   few ranks skips this.

An *edge* of the graph joins an element to one of its parents. The edge's weight estimates the data
that are sent if the two elements have different owners.

The result is the partition with the least estimated time, from any round.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.balancing.bisection import Bisection
from sgdg_mpi.parallel.balancing.edges import Edges
from sgdg_mpi.parallel.balancing.work import FEW_RANKS, Work
from sgdg_mpi.parallel.partition import Partition

_CHOOSING_ROUNDS = 2
_SHIFTING_ROUNDS = 3
_TRADING_ROUNDS = 3
_TRADING_PASSES = 4  # over all elements, in each trading round
# With at most `FEW_RANKS` ranks, the search stops once (largest load) / (mean load) is below this.
# It must be quick, since adaptive runs on so few ranks repartition often.
_ACCEPTED_IMBALANCE = 1.03
# The weight of balance in trading. A trade that lowers an imbalance of 1% may add traffic that is
# worth about 0.3 of an element's cost.
_STIFFNESS = 30.0
# The time that any cut adds to a sweep, as the number of coefficients that could be swept in it.
_LATENCY = 15_000
# The extra cost of a cut sweep, as a fraction of an uncut one: it cannot reuse a cached tile.
_UNTILED_COST = 0.1
# The time to send one coefficient, as the number of coefficients that could be swept in it.
_SENDING_COST = 2.0
# The extra weight, on a few ranks, of the traffic of ascend and descend sweeps. A multiplication
# takes one of each, and both need an exchange if their axis is cut. A few ranks can avoid cutting
# such axes, whereas many ranks cut every axis anyway.
_TREE_PENALTY = 3.0


def balanced(space: Space, ranks: int, work: Work, shares: Floats | None = None) -> Partition:
    """Return the partition of `space` with the least estimated time for a stage.

    `shares` has the fraction of a full load that each rank is to get, which by default is 1.
    """
    shares = np.ones(ranks) if shares is None else shares
    tree_penalty = _TREE_PENALTY if ranks <= FEW_RANKS else 0.0
    edges = Edges.of(space, work).stressed(tree_penalty)
    cost_per_cut_sweep = _LATENCY / space.element_size + _UNTILED_COST * len(space) / ranks
    sweeps_by_axis = [along.whole.max() for along in work.axes]  # as if no fibre were cut

    def estimated_time(candidate: tuple[Partition, Floats]) -> float:
        partition, loads = candidate
        # The mean traffic of a rank, in elements. Edges count it in 1 / (degree + 1) of an element.
        sent = edges.parted(partition.owners) / (space.degree + 1) / ranks
        cut_sweeps = np.dot(sweeps_by_axis, partition.is_cut.any(axis=1))
        return float(loads.max() + _SENDING_COST * sent + cost_per_cut_sweep * cut_sweeps)

    return min(_rounds(space, shares, work, edges), key=estimated_time)[0]


def _rounds(
    space: Space, shares: Floats, work: Work, edges: Edges
) -> Iterator[tuple[Partition, Floats]]:
    """Yield each round's partition, with its ranks' loads. Those include their other patches."""
    ranks = len(shares)

    def with_other_patches(loads: Floats) -> Floats:
        return np.asarray(loads + (1 - shares) * loads.sum() / shares.sum())

    bisection = Bisection(space, shares, edges)
    costs = work.costs(Partition.even(space, ranks=1))
    is_few = ranks <= FEW_RANKS
    choosing_rounds = 1 if is_few else _CHOOSING_ROUNDS
    for done in range(_CHOOSING_ROUNDS + _SHIFTING_ROUNDS):
        latest = Partition(space, bisection.cut(costs, anew=done < choosing_rounds), ranks)
        loads = work.loads(latest)
        full_loads = with_other_patches(loads)
        yield latest, full_loads
        if is_few and full_loads.max() < _ACCEPTED_IMBALANCE * full_loads.mean():
            return
        new_costs = _costs_with_links(work, latest, loads)
        costs = (costs + new_costs) / 2 if done else new_costs  # averaging damps oscillation
    if is_few:
        return
    graph = edges.by_element(len(space))
    for _ in range(_TRADING_ROUNDS):
        costs = _costs_with_links(work, latest, loads)
        stiffness = _STIFFNESS / (loads.sum() / shares.sum())
        # The kernel lowers (weight of the cut edges) + stiffness / 2 * sum(loads^2). It updates
        # these two copies in place.
        owners = latest.owners.copy()
        estimated_loads = with_other_patches(loads)
        for _ in range(_TRADING_PASSES):
            specialise("trade")(*graph, costs, stiffness, owners, estimated_loads)
        latest = Partition(space, owners, ranks)
        loads = work.loads(latest)
        yield latest, with_other_patches(loads)


def _costs_with_links(work: Work, partition: Partition, loads: Floats) -> Floats:
    """Return each element's cost, scaled to include its share of its rank's halo exchanges."""
    costs = work.costs(partition)
    owners = partition.owners
    return np.asarray(costs * loads[owners] / np.bincount(owners, costs)[owners])

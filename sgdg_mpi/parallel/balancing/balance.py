"""Finds a partition that balances the work and sends little.

An element's cost depends on the cuts, so this goes in rounds. Each takes the costs that the one
before has shown: the first ones choose the cuts, the next shift them, and the last trade single
elements across them.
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

_CHOICES, _SHIFTS, _TRADES = 2, 3, 3  # rounds
_EVEN_ENOUGH = 1.03  # for a few ranks to stop at, since their adaptive runs migrate often
_PASSES = 4  # over all elements, in a round of trading
_STIFFNESS = 30.0  # so that 1% of imbalance outweighs an edge of about 0.3 of an element's cost
_LATENCY = 15_000  # coefficients could be swept in the time that any cut adds to a sweep
_UNTILED = 0.1  # of a whole sweep, since a cut one cannot share its visit of the cache
_SENDING = 2.0  # coefficients could be swept in the time that one is under way
# Sweeps up and down a cut axis follow each other, with an exchange each. A few ranks can avoid
# those axes, and keep their cuts clean. Many ranks cut every axis anyway.
_TREES_OF_FEW = 3.0


def balanced(space: Space, ranks: int, work: Work) -> Partition:
    """The best partition of all rounds."""
    edges = Edges.of(space, work).stressed(_TREES_OF_FEW * (ranks <= FEW_RANKS))
    per_sweep = _LATENCY / space.element_size + _UNTILED * len(space) / ranks
    sweeps = [along.whole.max() for along in work.axes]

    def time(tried: tuple[Partition, Floats]) -> float:
        partition, loads = tried
        sent = edges.parted(partition.owners) / (space.degree + 1) / ranks
        cut = np.dot(sweeps, partition.is_cut.any(axis=1))
        return float(loads.max() + _SENDING * sent + per_sweep * cut)

    return min(_rounds(space, ranks, work, edges), key=time)[0]


def _rounds(
    space: Space, ranks: int, work: Work, edges: Edges
) -> Iterator[tuple[Partition, Floats]]:
    """Each round's partition, with the loads of its ranks."""
    bisection, costs = Bisection(space, ranks, edges), work.costs(Partition.even(space, 1))
    is_few = ranks <= FEW_RANKS
    for done in range(_CHOICES + _SHIFTS):
        anew = done < (1 if is_few else _CHOICES)
        latest = Partition(space, bisection.cut(costs, anew), ranks)
        yield latest, (loads := work.loads(latest))
        if is_few and loads.max() < _EVEN_ENOUGH * loads.mean():
            return
        found = _costs(work, latest, loads)
        costs = (costs + found) / 2 if done else found  # the memory damps oscillation
    if is_few:
        return
    graph = edges.by_element(len(space))
    for _ in range(_TRADES):
        owners, costs, guess = latest.owners.copy(), _costs(work, latest, loads), loads.copy()
        for _ in range(_PASSES):
            specialise("trade")(*graph, costs, _STIFFNESS / loads.mean(), owners, guess)
        latest = Partition(space, owners, ranks)
        yield latest, (loads := work.loads(latest))


def _costs(work: Work, partition: Partition, loads: Floats) -> Floats:
    """The cost of each element, with its share of the cost of its rank's links."""
    costs, owners = work.costs(partition), partition.owners
    return np.asarray(costs * loads[owners] / np.bincount(owners, costs)[owners])

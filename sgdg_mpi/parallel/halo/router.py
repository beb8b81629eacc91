"""Finds one rank's routes through a partitioned space."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid import fibres
from sgdg_mpi.grid.space import among
from sgdg_mpi.parallel.halo.links import Cuts
from sgdg_mpi.parallel.halo.routes import Route, Traffic, Walk
from sgdg_mpi.parallel.partition import Partition


class Router:
    """Finds the order in which one rank sweeps its fibres, and the sums that it must exchange.

    It caches these routes, which are large: drop it once the operator is built.
    """

    def __init__(self, partition: Partition, rank: int) -> None:
        self._space, self._rank, self._own = partition.space, rank, partition.elements(rank)
        self._cuts = [Cuts(partition, axis, rank) for axis in range(self._space.dimensions)]
        self._known: dict[Any, Route] = {}

    def route(self, kernel: str, periodic: bool, axis: int, refined: tuple[int, ...]) -> Route:
        """The route of a kernel along `axis`, over the fibres above level 0 along `refined`."""
        key = kernel, periodic, axis, refined
        if key not in self._known:
            if kernel == "ascend":
                route = self.route("descend", periodic, axis, refined).reversed()
            elif refined:
                route = self.route(kernel, periodic, axis, ())
                route = route.only(self._space.refined_along(refined))
            elif kernel == "trace":
                route = self._trace(self._cuts[axis], periodic)
            else:
                route = self._descend(self._cuts[axis])
            self._known[key] = route
        return self._known[key]

    def _trace(self, cuts: Cuts, periodic: bool) -> Route:
        """The route of a trace sweep: jumps go to the finer ranks, and fluxes to the coarser."""
        nodes = cuts.nodes(self._own)
        ends = fibres.end_points(nodes, cuts.last_point(periodic))
        whole, cut = _walks(cuts, self._own, [np.arange(len(nodes)), nodes, *ends])
        if cut is None:
            return Route(whole)
        links = cuts.trace_links(periodic)
        is_fine = links.fine == self._rank
        peer = np.where(is_fine, links.coarse, links.fine)
        sent = Traffic(links.fibre, 2 * links.slot + is_fine, peer)
        sent = sent.only(is_fine | (links.coarse == self._rank))
        received = Traffic(sent.fibre, sent.slot ^ 1, sent.peer)
        return Route(whole, cut, sent, received, _terms(cut, sent))

    def _descend(self, cuts: Cuts) -> Route:
        """The route of a descend sweep, which sends polynomials to the finer ranks.

        Those ranks also walk the ancestors that they lack.
        """
        own, rank = self._own, self._rank
        foreign, needed_by = cuts.ancestors
        foreign = foreign[(needed_by == rank) & (cuts.nodes(foreign) > 0)]  # level 0 passes nothing
        elements = np.concatenate([foreign, own])

        # A child matters if the walk visits it, or if its slot goes to another rank.
        parents, nodes = self._space.parents[cuts.axis], self._space.nodes[:, cuts.axis]
        matters = cuts.partition.owners[parents] == rank
        matters[elements] = True
        (children,) = (matters & (nodes > 0)).nonzero()
        flags = np.zeros((2, len(nodes)), dtype=bool)
        flags[nodes[children] & 1, parents[children]] = True

        local = np.maximum(np.arange(-len(foreign), len(own)), -1)
        whole, cut = _walks(cuts, elements, [local, nodes[elements], *flags.take(elements, axis=1)])
        if cut is None:
            return Route(whole)
        links = cuts.tree_links
        sent = Traffic(links.fibre, links.slot, links.fine).only(links.coarse == rank)
        received = Traffic(links.fibre, links.slot, links.coarse).only(links.fine == rank)
        return Route(whole, cut, sent, received)


def _walks(cuts: Cuts, elements: Integers, columns: list[Integers]) -> tuple[Walk, Walk | None]:
    """The walks through the whole fibres, and through the cut ones if there are any.

    Within a fibre, `elements` keep their order.
    """
    roots, entries = cuts.roots[elements], np.empty((len(elements), 4), dtype=np.int32)
    for place, column in enumerate(columns):
        entries[:, place] = column
    order = roots.argsort(kind="stable")
    walk = Walk(entries.take(order, axis=0), roots[order])
    if not len(cuts.elements):
        return walk, None
    is_cut = cuts.is_cut[walk.fibre]
    return walk.only(~is_cut), walk.only(is_cut)


def _terms(cut: Walk, sent: Traffic) -> Walk:
    """An entry for each jump or flux of an element that lies in a slot to be sent."""
    slots = 2 * cut.entries[:, [2, 2, 3, 3, 1]] + (0, 1, 0, 1, 0)  # at its two ends, and its middle
    is_sent = among(cut.fibre[:, None] << 32 | slots, sent.fibre << 32 | sent.slot)
    is_sent[:, 4] &= cut.entries[:, 1] > 0
    entry, kind = is_sent.nonzero()
    terms = cut.entries.take(entry, axis=0)
    terms[:, 2], terms[:, 3] = kind // 2, slots[is_sent]
    return Walk(terms, cut.fibre[entry])

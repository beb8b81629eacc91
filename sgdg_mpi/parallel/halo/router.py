"""Builds one rank's `Route` for each sweep: the elements to visit, and the sums to exchange.

`sweeps.phases` turns the routes into kernel calls and messages. A route has two *walks*, or lists
of elements in the order of the sweep: one for the whole fibres, and one for the cut fibres. It also
has the *traffic*: the slots to send and to receive. Building a route does not communicate.

A sweep applies a 1D operator to each *fibre*, the elements that differ along one axis only. They
form a binary tree in each patch, and an element's number is its *node*. There are three kinds of
sweep:

    trace    the face terms of a DG derivative, from sums of jumps and fluxes at the cell faces
    descend  the coarse-to-fine half of a multiplication, from sums over each node's ancestors
    ascend   the fine-to-coarse half, from sums over each node's descendants

A fibre is *cut* if it lies on several ranks. Then a *link* joins two ranks that need one sum, whose
storage is a *slot*. The link's *coarse* rank may own ancestors of the elements of its *fine* rank.
`parallel.halo.links` finds the links. An *entry* is four integers that describe an element to a
kernel. The first of them is the element's index among this rank's elements.
"""

from __future__ import annotations

from dataclasses import replace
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

    `partition` must have the patches beside the rank's own too, since fibres run on into those.

    The router caches its routes, which are large. Drop the router once the operator is built.
    """

    def __init__(self, partition: Partition, rank: int) -> None:
        self._space = partition.space
        self._rank = rank
        self._owned = partition.elements(rank)
        self._partition = partition
        self._routes: dict[Any, Route] = {}

    def route(self, kernel: str, periodic: bool, axis: int, refined: tuple[int, ...]) -> Route:
        """Return the route of a sweep along `axis`.

        Args:
            kernel: "trace", "ascend" or "descend".
            periodic: Whether the two ends of the axis are one point.
            refined: Leave out the fibres that have level 0 along any of these other axes. A product
                with a field does not need them.
        """
        key = kernel, periodic, axis, refined
        if key not in self._routes:
            if kernel == "ascend":
                route = self.route("descend", periodic, axis, refined).reversed()
            elif refined:
                route = self.route(kernel, periodic, axis, refined=())
                route = route.only(self._space.refined_along(refined))
            elif kernel == "trace":
                route = self._trace(
                    Cuts(self._partition, axis, is_trace=True, rank=self._rank), periodic
                )
            else:
                route = self._descend(Cuts(self._partition, axis, is_trace=False, rank=self._rank))
            self._routes[key] = route
        return self._routes[key]

    def _trace(self, cuts: Cuts, periodic: bool) -> Route:
        """Return the route of a trace sweep, whose entries are (element, node, left, right).

        Left and right number the *points*, or cell faces, at the ends of the element's support.

        Each point has two slots. Slot 2 * point holds the jumps, which a link's coarse rank sends:
        an element's flux depends on its ancestors' jumps. Slot 2 * point + 1 holds the fluxes of
        the finer elements' jumps, which the fine rank sends back.

        On a link across the face between two patches, either rank's elements may count as the
        earlier. There both ranks send their jumps, which are the same for every flux.
        """
        nodes = cuts.nodes(self._owned)
        ends = fibres.end_points(nodes, cuts.last_point(periodic), cuts.patches)
        whole, cut = _walks(cuts, self._owned, [np.arange(len(nodes)), nodes, *ends])
        if cut is None:
            return Route(whole)
        links = cuts.trace_links(periodic)
        is_fine = links.fine == self._rank
        peer = np.where(is_fine, links.coarse, links.fine)
        points = links.slot  # a trace link stands for both slots of a point
        names = self._space.fibre_keys(links.fibre, [cuts.axis])
        sends_flux = is_fine & ~links.is_across
        receives_flux = ~is_fine & ~links.is_across
        (own,) = (is_fine | (links.coarse == self._rank)).nonzero()
        # The kernel needs the links that it receives for one slot to be adjacent.
        own = own[np.lexsort([receives_flux[own], points[own], links.fibre[own]])]
        sent = Traffic(links.fibre, 2 * points + sends_flux, peer, names, links.is_across)
        received = replace(sent, slot=2 * points + receives_flux).only(own)
        sent = sent.only(own)
        return Route(whole, cut, sent, received, _summands(cut, sent, cuts.patches))

    def following(self, periodic: bool, axis: int, refined: tuple[int, ...]) -> Route:
        """Return the route of a trace sweep whose jumps across faces another sweep has sent."""
        key = "following", periodic, axis, refined
        if key not in self._routes:
            route = self.route("trace", periodic, axis, refined)
            sent = route.sent.only(~route.sent.is_across)
            summands = _summands(route.cut, sent, self._space.patches[axis])
            self._routes[key] = replace(route, sent=sent, summands=summands)
        return self._routes[key]

    def _descend(self, cuts: Cuts) -> Route:
        """Return the route of a descend sweep, which sends polynomials to the links' fine ranks.

        The slot of node n is for the polynomial that n's ancestors sum to on n's support. A rank
        also walks through ghosts: the ancestors of its elements that other ranks own. Their
        coefficients are not copied. An entry is (element, node, whether the left child needs its
        slot filled, whether the right child does), and the element of a ghost is -1.
        """
        owned = self._owned
        rank = self._rank
        ghosts, needed_by = cuts.ancestors
        ghosts = ghosts[(needed_by == rank) & (cuts.nodes(ghosts) >= cuts.patches)]  # not roots
        elements = np.concatenate([ghosts, owned])

        # A child matters if the walk visits it, or if this rank owns its parent. In the second
        # case this rank must compute the child's slot, to send it to the child's owner.
        parents = self._space.parents[cuts.axis]
        nodes = self._space.nodes[:, cuts.axis]
        local_nodes = self._space.local_nodes[:, cuts.axis]
        matters = cuts.partition.owners[parents] == rank
        matters[elements] = True
        (children,) = (matters & (local_nodes > 0)).nonzero()
        child_matters = np.zeros((2, len(nodes)), dtype=bool)  # by (even or odd, parent)
        child_matters[local_nodes[children] & 1, parents[children]] = True

        # Each element's index among this rank's elements, or -1 for a ghost.
        local = np.maximum(np.arange(-len(ghosts), len(owned)), -1)
        even_matters, odd_matters = child_matters.take(elements, axis=1)
        whole, cut = _walks(cuts, elements, [local, nodes[elements], even_matters, odd_matters])
        if cut is None:
            return Route(whole)
        links = cuts.tree_links
        names = self._space.keys[links.fibre]
        downwards = Traffic(links.fibre, links.slot, links.fine, names, links.is_across)
        sent = downwards.only(links.coarse == rank)
        received = replace(downwards, peer=links.coarse).only(links.fine == rank)
        return Route(whole, cut, sent, received)


def _walks(cuts: Cuts, elements: Integers, columns: list[Integers]) -> tuple[Walk, Walk | None]:
    """Return the walk through the whole fibres, and the walk through the cut fibres or `None`.

    Args:
        elements: The indices of the elements to visit. Within a fibre they keep this order.
        columns: The four columns of the kernel's entries, each with a value for each element.
    """
    roots = cuts.roots[elements]
    entries = np.empty((len(elements), 4), dtype=np.int32)
    for i, column in enumerate(columns):
        entries[:, i] = column
    order = roots.argsort(kind="stable")
    walk = Walk(entries.take(order, axis=0), roots[order])
    if not len(cuts.elements):
        return walk, None
    is_cut = cuts.is_cut[walk.fibre]
    return walk.only(~is_cut), walk.only(is_cut)


def _summands(cut: Walk, sent: Traffic, patches: int) -> Walk:
    """Return the walk of the `collect` kernel: the jumps and fluxes that add to the `sent` slots.

    An entry is (element, node, side, slot), where the side is 0, 1 or 2 for left, right or middle.
    """
    # Each element has five summands: a jump and a flux at each end, and a jump at its midpoint.
    node, left, right = 1, 2, 3  # columns of the entries; a midpoint has the number of its node
    jump, flux = 0, 1
    points = cut.entries[:, [left, left, right, right, node]]
    slots = 2 * points + (jump, flux, jump, flux, jump)
    # A pair (fibre, slot) is encoded as one integer, with the fibre in the high bits.
    is_sent = among(cut.fibre[:, None] << 32 | slots, sent.fibre << 32 | sent.slot)
    is_sent[:, 4] &= cut.entries[:, node] >= patches  # level 0 has no jump at its midpoint
    entry, kind = is_sent.nonzero()
    summands = cut.entries.take(entry, axis=0)
    summands[:, 2] = kind // 2  # the side
    summands[:, 3] = slots[is_sent]
    return Walk(summands, cut.fibre[entry])

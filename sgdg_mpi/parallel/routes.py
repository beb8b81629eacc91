"""One rank's way through the fibres along an axis, as the arrays that the sweep kernels take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.grid import fibres
from sgdg_mpi.grid.space import Integers
from sgdg_mpi.parallel.links import Cuts


@dataclass(frozen=True)
class Walk:
    """Entries, fibre by fibre and from coarse to fine. `fibre` names the fibre of each."""

    entries: NDArray[np.int32]
    fibre: Integers

    def only(self, chosen: NDArray[np.bool_]) -> Walk:
        """The entries at which `chosen` is true."""
        return Walk(self.entries[chosen], self.fibre[chosen])

    def starts(self, link_fibres: Integers) -> Integers:
        """Where each fibre's entries and links start, and then where the last one's end."""
        first = np.flatnonzero(np.diff(self.fibre, prepend=-1))
        starts = np.column_stack([first, np.searchsorted(link_fibres, self.fibre[first])])
        return np.vstack([starts, [len(self.fibre), len(link_fibres)]])

    @cached_property
    def unlinked_starts(self) -> Integers:
        return self.starts(self.fibre[:0])


@dataclass(frozen=True)
class Traffic:
    """The slots that a rank sends, or receives, in one sweep, by fibre."""

    fibre: Integers
    slot: Integers
    peer: Integers

    def only(self, chosen: NDArray[np.bool_]) -> Traffic:
        """The slots at which `chosen` is true."""
        return Traffic(self.fibre[chosen], self.slot[chosen], self.peer[chosen])


@dataclass(frozen=True)
class Route:
    """The fibres that a rank has whole, those that it has part of, and their traffic."""

    whole: Walk
    cut: Walk
    sent: Traffic
    received: Traffic

    def only(self, chosen: NDArray[np.bool_]) -> Route:
        """The fibres at whose level-0 element `chosen` is true."""
        return Route(
            self.whole.only(chosen[self.whole.fibre]),
            self.cut.only(chosen[self.cut.fibre]),
            self.sent.only(chosen[self.sent.fibre]),
            self.received.only(chosen[self.received.fibre]),
        )

    @cached_property
    def sending_fibres(self) -> Walk:
        """The cut fibres in which this rank has anything to send."""
        return self.cut.only(np.isin(self.cut.fibre, self.sent.fibre))

    @cached_property
    def sending_points(self) -> Walk:
        """Of a trace route, the entries with an end or a midpoint whose sum is sent."""
        points = self.cut.fibre[:, None] << 32 | self.cut.entries[:, 1:]
        is_sent = np.isin(points, self.sent.fibre << 32 | self.sent.slot // 2)
        return self.cut.only(np.asarray(is_sent.any(axis=1)))

    def reversed(self) -> Route:
        """The same fibres with the traffic going the other way."""
        return Route(self.whole, self.cut, self.received, self.sent)


def _walks(cuts: Cuts, elements: Integers, columns: list[Integers]) -> tuple[Walk, Walk]:
    order = np.lexsort((elements, cuts.roots[elements]))
    walk = Walk(np.column_stack(columns).astype(np.int32)[order], cuts.roots[elements[order]])
    is_cut = cuts.is_cut[elements[order]]
    return walk.only(~is_cut), walk.only(is_cut)


def trace_route(cuts: Cuts, rank: int, periodic: bool) -> Route:
    """For `kernels.trace`: jumps go to the finer ranks, and fluxes to the coarser ones."""
    start, stop = cuts.partition.bounds[rank : rank + 2]
    own = np.arange(start, stop)
    ends = fibres.end_points(cuts.nodes(own), cuts.last_point(periodic))
    links = cuts.trace_links(periodic)
    is_fine = links.fine == rank
    mine = is_fine | (links.coarse == rank)
    slot, peer = 2 * links.slot + is_fine, np.where(is_fine, links.coarse, links.fine)
    return Route(
        *_walks(cuts, own, [own - start, cuts.nodes(own), *ends]),
        sent=Traffic(links.fibre, slot, peer).only(mine),
        received=Traffic(links.fibre, slot ^ 1, peer).only(mine),
    )


def descend_route(cuts: Cuts, rank: int) -> Route:
    """For `kernels.descend`, and reversed for `kernels.ascend`."""
    start, stop = cuts.partition.bounds[rank : rank + 2]
    foreign = cuts.ancestors[0][cuts.ancestors[1] == rank]
    elements = np.concatenate([foreign, np.arange(start, stop)])
    links = cuts.tree_links
    sent = Traffic(links.fibre, links.slot, links.fine).only(links.coarse == rank)
    received = Traffic(links.fibre, links.slot, links.coarse).only(links.fine == rank)

    # A child matters if the walk visits it, or if its slot goes to another rank.
    nodes, span = cuts.nodes(elements), 2 * cuts.last_point(False)
    names = cuts.roots[elements] * span + nodes
    wanted = np.sort(np.concatenate([names[nodes > 0], sent.fibre * span + sent.slot, [-1]]))
    children = [names + nodes + side for side in range(2)]
    flags = [wanted[np.searchsorted(wanted, child, "right") - 1] == child for child in children]
    local = np.maximum(elements - start, -1)
    return Route(*_walks(cuts, elements, [local, nodes, *flags]), sent, received)

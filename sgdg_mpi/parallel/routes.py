"""One rank's way through the fibres along an axis, as the arrays that the sweep kernels take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.grid import fibres
from sgdg_mpi.grid.space import Integers
from sgdg_mpi.parallel.links import Cuts

_NONE = np.empty(0, dtype=np.int64)


class Visit(NamedTuple):
    """The `entries` and `fibres` of one call of a kernel, and the fibres' `names`."""

    entries: NDArray[np.int32]
    fibres: Integers
    names: Integers

    def by_tile(self, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        """In the order of the fibres' `tiles`, and where each tile begins and ends among them."""
        keys, numbers = tiles[self.names], np.arange(tiles.max() + 1)
        if backwards:
            keys, numbers = -keys, -numbers
        order = keys.argsort(kind="stable")
        fibres = self.fibres[order]
        lengths = fibres[:, 1] - fibres[:, 0]
        moves = lengths.cumsum() - fibres[:, 1]
        fibres[:, :2] += moves[:, None]
        entries = self.entries.take(np.arange(len(self.entries)) - moves.repeat(lengths), axis=0)
        spans = keys[order].searchsorted(numbers[:, None] + (0, 1))
        return Visit(entries, fibres, self.names[order]), spans


_IDLE = Visit(np.empty((0, 4), dtype=np.int32), np.empty((0, 4), dtype=np.int64), _NONE)


@dataclass(frozen=True)
class Walk:
    """Entries, fibre by fibre and from coarse to fine. `fibre` names the fibre of each."""

    entries: NDArray[np.int32]
    fibre: Integers

    def only(self, chosen: NDArray[np.bool_]) -> Walk:
        """The entries at which `chosen` is true."""
        return Walk(self.entries.compress(chosen, axis=0), self.fibre[chosen])

    def visit(self, link_fibres: Integers = _NONE) -> Visit:
        """With the links that lie in these fibres."""
        if not len(self.fibre):
            return _IDLE
        (changes,) = (self.fibre[1:] != self.fibre[:-1]).nonzero()
        spans = np.zeros((len(changes) + 1, 4), dtype=np.int64)
        spans[1:, 0] = spans[:-1, 1] = changes + 1
        spans[-1, 1] = len(self.fibre)
        names = self.fibre[spans[:, 0]]
        if len(link_fibres):
            spans[:, 2:] = link_fibres.searchsorted(names[:, None] + (0, 1))
        return Visit(self.entries, spans, names)

    @cached_property
    def unlinked(self) -> Visit:
        return self.visit()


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

    def reversed(self) -> Route:
        """The same fibres with the traffic going the other way."""
        return Route(self.whole, self.cut, self.received, self.sent)

    @cached_property
    def terms(self) -> Visit:
        """For `kernels.collect`, of a trace route: what each entry adds to the slots sent."""
        element, node, left, right = self.cut.entries.T
        slots = np.column_stack([2 * left, 2 * left + 1, 2 * right, 2 * right + 1, 2 * node])
        is_sent = _among(
            self.cut.fibre[:, None] << 32 | slots, self.sent.fibre << 32 | self.sent.slot
        )
        is_sent[:, 4] &= node > 0
        entry, kind = is_sent.nonzero()
        terms = np.column_stack([element[entry], node[entry], kind // 2, slots[is_sent]])
        return Walk(terms.astype(np.int32), self.cut.fibre[entry]).visit(self.sent.fibre)

    @cached_property
    def finishing(self) -> Visit:
        """All cut fibres."""
        return self.cut.visit(self.received.fibre)

    @cached_property
    def sending(self) -> Visit:
        """The cut fibres in which this rank has anything to send."""
        return self.cut.only(_among(self.cut.fibre, self.sent.fibre)).visit(self.sent.fibre)

    @cached_property
    def split(self) -> tuple[Visit, Route]:
        """The cut fibres in which this rank only sends, and the route without them."""
        waits = _among(self.cut.fibre, self.received.fibre)
        rest = Route(self.whole, self.cut.only(waits), self.sent, self.received)
        return self.cut.only(~waits).visit(self.sent.fibre), rest


def _among(values: Integers, others: Integers) -> NDArray[np.bool_]:
    """`np.isin`, at a fraction of its cost on small arrays."""
    if not len(others):
        return np.zeros(values.shape, dtype=bool)
    others = np.sort(others)
    return np.asarray(others.take(others.searchsorted(values), mode="clip") == values)


def _walks(cuts: Cuts, elements: Integers, columns: list[Integers]) -> tuple[Walk, Walk]:
    """The first column is -1 for other ranks' elements, which the kernels expect to come first."""
    order = np.lexsort((elements, columns[0] >= 0, cuts.roots[elements]))
    walk = Walk(np.column_stack(columns).astype(np.int32)[order], cuts.roots[elements[order]])
    is_cut = cuts.is_cut[elements[order]]
    return walk.only(~is_cut), walk.only(is_cut)


def trace_route(cuts: Cuts, own: Integers, rank: int, periodic: bool) -> Route:
    """For `kernels.trace`: jumps go to the finer ranks, and fluxes to the coarser ones."""
    nodes = cuts.nodes(own)
    ends = fibres.end_points(nodes, cuts.last_point(periodic))
    links = cuts.trace_links(periodic)
    is_fine = links.fine == rank
    mine = is_fine | (links.coarse == rank)
    slot, peer = 2 * links.slot + is_fine, np.where(is_fine, links.coarse, links.fine)
    return Route(
        *_walks(cuts, own, [np.arange(len(own)), nodes, *ends]),
        sent=Traffic(links.fibre, slot, peer).only(mine),
        received=Traffic(links.fibre, slot ^ 1, peer).only(mine),
    )


def descend_route(cuts: Cuts, own: Integers, rank: int) -> Route:
    """For `kernels.descend`, and reversed for `kernels.ascend`."""
    foreign, needed_by = cuts.ancestors
    foreign = foreign[(needed_by == rank) & (cuts.nodes(foreign) > 0)]  # level 0 passes nothing on
    elements = np.concatenate([foreign, own])
    links = cuts.tree_links
    sent = Traffic(links.fibre, links.slot, links.fine).only(links.coarse == rank)
    received = Traffic(links.fibre, links.slot, links.coarse).only(links.fine == rank)

    # A child matters if the walk visits it, or if its slot goes to another rank.
    nodes, span = cuts.nodes(elements), 2 * cuts.last_point(False)
    names = cuts.roots[elements] * span + nodes
    wanted = np.concatenate([names[nodes > 0], sent.fibre * span + sent.slot])
    flags = _among(names + nodes + np.arange(2)[:, None], wanted).astype(np.int64)
    local = np.maximum(np.arange(-len(foreign), len(own)), -1)
    return Route(*_walks(cuts, elements, [local, nodes, *flags]), sent, received)

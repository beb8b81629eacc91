"""The index arrays that take a sweep kernel through one rank's fibres along an axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import among

_NONE = np.empty(0, dtype=np.int64)


class Visit(NamedTuple):
    """The index arrays of one kernel call: `entries` and `fibres`, as in `kernels.jit.layout`.

    `names` identifies each fibre by the place of its level-0 element.
    """

    entries: NDArray[np.int32]
    fibres: Integers
    names: Integers

    def by_tile(self, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        """This visit sorted by the fibres' `tiles`, and where each tile's fibres begin and end."""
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
    """A kernel's entries, fibre by fibre and from coarse to fine.

    `fibre` identifies the fibre of each by the place of its level-0 element.
    """

    entries: NDArray[np.int32]
    fibre: Integers

    def only(self, chosen: Mask) -> Walk:
        """The entries at which `chosen` is true."""
        return Walk(self.entries.compress(chosen, axis=0), self.fibre[chosen])

    def visit(self, link_fibres: Integers = _NONE) -> Visit:
        """This walk as the arrays of a kernel call. `link_fibres` is the fibre of each link."""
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
        """The visit that exchanges nothing."""
        return self.visit()


@dataclass(frozen=True)
class Traffic:
    """The slots that a rank sends, or receives, in one sweep, by fibre."""

    fibre: Integers
    slot: Integers
    peer: Integers

    def only(self, chosen: Mask) -> Traffic:
        """The slots at which `chosen` is true."""
        return Traffic(self.fibre[chosen], self.slot[chosen], self.peer[chosen])


_NO_WALK = Walk(_IDLE.entries, _NONE)
_NO_TRAFFIC = Traffic(_NONE, _NONE, _NONE)


@dataclass(frozen=True)
class Route:
    """One rank's plan for a sweep: its whole fibres, its parts of cut ones, and their traffic.

    A trace route also has `terms` for `kernels.sweep.collect`: what each entry adds to the slots sent.
    """

    whole: Walk
    cut: Walk = _NO_WALK
    sent: Traffic = _NO_TRAFFIC
    received: Traffic = _NO_TRAFFIC
    terms: Walk = _NO_WALK

    def only(self, chosen: Mask) -> Route:
        """The route through the fibres at whose level-0 element `chosen` is true."""
        whole = self.whole.only(chosen[self.whole.fibre])
        if not len(self.cut.fibre):
            return Route(whole)
        return Route(
            whole,
            self.cut.only(chosen[self.cut.fibre]),
            self.sent.only(chosen[self.sent.fibre]),
            self.received.only(chosen[self.received.fibre]),
            self.terms.only(chosen[self.terms.fibre]),
        )

    def reversed(self) -> Route:
        """The same fibres with the traffic going the other way."""
        return Route(self.whole, self.cut, self.received, self.sent)

    @cached_property
    def collecting(self) -> Visit:
        """The visit of all `terms`, which finds the sums that a trace sweep sends."""
        return self.terms.visit(self.sent.fibre)

    @cached_property
    def finishing(self) -> Visit:
        """The visit of all cut fibres, which uses the sums received."""
        return self.cut.visit(self.received.fibre)

    @cached_property
    def sending(self) -> Visit:
        """The visit of the cut fibres in which this rank has anything to send."""
        return self.cut.only(among(self.cut.fibre, self.sent.fibre)).visit(self.sent.fibre)

    @cached_property
    def split(self) -> tuple[Visit, Route]:
        """The visit of the cut fibres in which this rank only sends, and the route without them."""
        waits = among(self.cut.fibre, self.received.fibre)
        rest = Route(self.whole, self.cut.only(waits), self.sent, self.received)
        return self.cut.only(~waits).visit(self.sent.fibre), rest

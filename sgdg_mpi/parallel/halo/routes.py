"""The index arrays that take a sweep kernel through one rank's fibres along an axis.

A `Walk` lists elements in the order of a sweep, and a `Visit` is a walk in the form that a kernel
takes. A `Route` has all the walks of one sweep, with the `Traffic` of its halo exchange. A fibre is
always identified by the place of its level-0 element in the whole space.
"""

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
    """The index arrays of one kernel call, as `kernels.jit.layout` describes them.

    Attributes:
        entries: (entries, 4): element, node, and two numbers that depend on the kernel.
        fibres: (fibres, 4): where each fibre's entries start and stop, and then its links.
        names: (fibres,): the place of each fibre's level-0 element.
    """

    entries: NDArray[np.int32]
    fibres: Integers
    names: Integers

    def by_tile(self, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        """Sort the fibres by tile.

        Args:
            tiles: The tile of each element of the space.
            backwards: Whether to put the last tile first.

        Returns:
            The sorted visit, and where each tile's fibres start and stop in it, (tiles, 2).
        """
        keys = tiles[self.names]
        numbers = np.arange(tiles.max() + 1)
        if backwards:
            keys, numbers = -keys, -numbers
        order = keys.argsort(kind="stable")
        fibres = self.fibres[order]
        lengths = fibres[:, 1] - fibres[:, 0]
        offsets = lengths.cumsum() - fibres[:, 1]  # how far each fibre's entries move
        fibres[:, :2] += offsets[:, None]
        old_rows = np.arange(len(self.entries)) - offsets.repeat(lengths)
        entries = self.entries.take(old_rows, axis=0)
        spans = keys[order].searchsorted(numbers[:, None] + (0, 1))
        return Visit(entries, fibres, self.names[order]), spans


_IDLE = Visit(np.empty((0, 4), dtype=np.int32), np.empty((0, 4), dtype=np.int64), _NONE)


@dataclass(frozen=True)
class Walk:
    """A kernel's entries, fibre by fibre and from coarse to fine.

    Attributes:
        entries: (entries, 4), as in `Visit`.
        fibre: (entries,): the fibre of each entry, in ascending order.
    """

    entries: NDArray[np.int32]
    fibre: Integers

    def only(self, chosen: Mask) -> Walk:
        """Return the walk through the entries at which `chosen` is true."""
        return Walk(self.entries.compress(chosen, axis=0), self.fibre[chosen])

    def visit(self, link_fibres: Integers = _NONE) -> Visit:
        """Return the arrays of a kernel call. `link_fibres` is the fibre of each link, sorted."""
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
    """The slots that a rank sends, or receives, in one sweep, sorted by fibre.

    Item i is the slot `slot[i]` of the fibre `fibre[i]`, to or from the rank `peer[i]`.
    """

    fibre: Integers
    slot: Integers
    peer: Integers

    def only(self, chosen: Mask) -> Traffic:
        """Return the traffic of the slots at which `chosen` is true."""
        return Traffic(self.fibre[chosen], self.slot[chosen], self.peer[chosen])


_NO_WALK = Walk(_IDLE.entries, _NONE)
_NO_TRAFFIC = Traffic(_NONE, _NONE, _NONE)


@dataclass(frozen=True)
class Route:
    """One rank's plan for a sweep.

    Attributes:
        whole: The walk through the fibres that lie wholly on this rank.
        cut: The walk through this rank's parts of the cut fibres.
        sent: The slots that this rank sends.
        received: The slots that this rank receives.
        terms: For a trace sweep, the walk of `kernels.sweep.collect`, which sums the sent slots.
    """

    whole: Walk
    cut: Walk = _NO_WALK
    sent: Traffic = _NO_TRAFFIC
    received: Traffic = _NO_TRAFFIC
    terms: Walk = _NO_WALK

    def only(self, chosen: Mask) -> Route:
        """Return the route through the fibres at whose level-0 element `chosen` is true."""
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
        """Return the route with its traffic reversed, which turns a descend into an ascend."""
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
        """The visit of the cut fibres that need no received sums, and the route without them.

        Those fibres can be swept before the exchange, in the same pass that fills their slots.
        """
        waits = among(self.cut.fibre, self.received.fibre)
        rest = Route(self.whole, self.cut.only(waits), self.sent, self.received)
        return self.cut.only(~waits).visit(self.sent.fibre), rest

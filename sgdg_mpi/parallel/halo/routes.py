"""The index arrays that take a sweep kernel through one rank's fibres along an axis.

A fibre is *whole* if one rank owns all of it, and otherwise *cut*. It is identified by its *root*:
the index of its first element in the rank's `Subdomain.surroundings`. A *node* is an element's
number in the 1D hierarchy. A *slot* holds one of a kernel's partial sums, and a *link* carries a
slot to or from another rank. `halo.links` explains those, and the three kinds of sweep: trace,
ascend and descend.

    Walk     a list of elements, fibre by fibre, which can still be filtered
    Visit    a walk converted to the arguments of one kernel call
    Traffic  a list of the slots that a rank sends, or receives
    Route    all the walks and the traffic of one sweep, which `halo.router` builds

A kernel has four modes. WHOLE sweeps whole fibres. COLLECT only computes the slots to send. FINISH
sweeps cut fibres with the slots received. LEAD sweeps the cut fibres that receive nothing, and
computes their slots to send in the same pass.

`sweeps.phases` calls a kernel on each of these attributes of a `Route`, in the mode shown:

    when                 mode     trace sweep     ascend or descend sweep
    before the exchange  LEAD     (none)          the visit of `split`, if possible
    before the exchange  COLLECT  collecting      sending
    during the exchange  WHOLE    whole.unlinked  whole.unlinked
    after the exchange   FINISH   finishing       finishing

If `split` is used, `sending` and `finishing` come from the smaller route that it returns. The whole
fibres go before the exchange instead if another sweep needs their result by then.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import among

_NO_INDICES = np.empty(0, dtype=np.int64)


class Visit(NamedTuple):
    """The index arrays of one kernel call, as `kernels.jit.layout` describes them.

    Attributes:
        entries: (entries, 4): an element's index among this rank's elements, its node, and two
            integers that depend on the kernel. `halo.router` gives them for each kernel.
        fibres: (fibres, 4): the start and stop of each fibre's rows in `entries`, and then the
            start and stop of its links in the sweep's `Traffic`.
        roots: (fibres,): the root of each fibre.
    """

    entries: NDArray[np.int32]
    fibres: Integers
    roots: Integers

    def by_tile(self, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        """Sort the fibres by tile: a set of elements that `sweeps.slabs` keeps in the cache.

        Args:
            tiles: The tile of each element of the space.
            backwards: Whether to put the last tile first.

        Returns:
            The sorted visit, and where each tile's fibres start and stop in it, (tiles, 2).
        """
        keys = tiles[self.roots]
        tile_keys = np.arange(tiles.max() + 1)
        if backwards:
            keys, tile_keys = -keys, -tile_keys
        order = keys.argsort(kind="stable")
        fibres = self.fibres[order]
        lengths = fibres[:, 1] - fibres[:, 0]
        offsets = lengths.cumsum() - fibres[:, 1]  # how far each fibre's entries move
        fibres[:, :2] += offsets[:, None]
        old_rows = np.arange(len(self.entries)) - offsets.repeat(lengths)
        entries = self.entries.take(old_rows, axis=0)
        spans = keys[order].searchsorted(tile_keys[:, None] + (0, 1))
        return Visit(entries, fibres, self.roots[order]), spans


_NO_VISIT = Visit(np.empty((0, 4), dtype=np.int32), np.empty((0, 4), dtype=np.int64), _NO_INDICES)


@dataclass(frozen=True)
class Walk:
    """A kernel's entries, fibre by fibre and from coarse to fine.

    Attributes:
        entries: (entries, 4), as in `Visit`.
        fibre: (entries,): the root of each entry's fibre, in ascending order.
    """

    entries: NDArray[np.int32]
    fibre: Integers

    def only(self, chosen: Mask) -> Walk:
        """Return the walk through the entries at which `chosen` is true."""
        return Walk(self.entries.compress(chosen, axis=0), self.fibre[chosen])

    def visit(self, link_fibres: Integers = _NO_INDICES) -> Visit:
        """Return the arrays of a kernel call. `link_fibres` is the fibre of each link, sorted."""
        if not len(self.fibre):
            return _NO_VISIT
        (changes,) = (self.fibre[1:] != self.fibre[:-1]).nonzero()
        spans = np.zeros((len(changes) + 1, 4), dtype=np.int64)
        spans[1:, 0] = spans[:-1, 1] = changes + 1
        spans[-1, 1] = len(self.fibre)
        roots = self.fibre[spans[:, 0]]
        if len(link_fibres):
            spans[:, 2:] = link_fibres.searchsorted(roots[:, None] + (0, 1))
        return Visit(self.entries, spans, roots)

    @cached_property
    def unlinked(self) -> Visit:
        """The visit with no links, for fibres that send and receive nothing."""
        return self.visit()


@dataclass(frozen=True)
class Traffic:
    """The slots that a rank sends, or receives, in one sweep, sorted by fibre.

    Item i is the slot `slot[i]` of the fibre `fibre[i]`, to or from the rank `peer[i]`. The peer
    may know the fibre by another index, but by the same `name[i]`. `is_across[i]` is as in `Links`.
    """

    fibre: Integers
    slot: Integers
    peer: Integers
    name: Integers
    is_across: Mask

    def only(self, chosen: Mask | Integers) -> Traffic:
        """Return the traffic of the `chosen` items, given by a mask or by their indices."""
        return Traffic(*(column[chosen] for column in vars(self).values()))


_NO_WALK = Walk(_NO_VISIT.entries, _NO_INDICES)
_NO_TRAFFIC = Traffic(_NO_INDICES, _NO_INDICES, _NO_INDICES, _NO_INDICES, _NO_INDICES > 0)


@dataclass(frozen=True)
class Route:
    """One rank's plan for a sweep.

    Attributes:
        whole: The walk through the fibres that lie wholly on this rank.
        cut: The walk through this rank's parts of the cut fibres.
        sent: The slots that this rank sends.
        received: The slots that this rank receives.
        summands: For a trace sweep, an entry for each jump or flux that adds to a sent slot, as
            `kernels.sweep.collect` takes them. It is empty for an ascend or descend sweep.
    """

    whole: Walk
    cut: Walk = _NO_WALK
    sent: Traffic = _NO_TRAFFIC
    received: Traffic = _NO_TRAFFIC
    summands: Walk = _NO_WALK

    def only(self, chosen: Mask) -> Route:
        """Return the route through the fibres whose roots are `chosen`, a mask over the space."""
        whole = self.whole.only(chosen[self.whole.fibre])
        if not len(self.cut.fibre):
            return Route(whole)
        return Route(
            whole,
            self.cut.only(chosen[self.cut.fibre]),
            self.sent.only(chosen[self.sent.fibre]),
            self.received.only(chosen[self.received.fibre]),
            self.summands.only(chosen[self.summands.fibre]),
        )

    def reversed(self) -> Route:
        """Return an ascend sweep's route, given a descend sweep's: swap `sent` and `received`.

        Neither sweep has `summands`, so there are none to copy.
        """
        return Route(self.whole, self.cut, self.received, self.sent)

    @cached_property
    def collecting(self) -> Visit:
        """The visit that computes the slots that a trace sweep sends, from their `summands`."""
        return self.summands.visit(self.sent.fibre)

    @cached_property
    def finishing(self) -> Visit:
        """The visit that completes all cut fibres after the exchange, with the slots received."""
        return self.cut.visit(self.received.fibre)

    @cached_property
    def sending(self) -> Visit:
        """The visit that computes the slots that an ascend or descend sweep sends."""
        return self.cut.only(among(self.cut.fibre, self.sent.fibre)).visit(self.sent.fibre)

    @cached_property
    def split(self) -> tuple[Visit, Route]:
        """The visit of the cut fibres that need no received sums, and the route without them.

        Those fibres can be swept before the exchange, in the same pass that fills their slots.
        Only ascend and descend sweeps are split, so there are no `summands` to copy.
        """
        waits = among(self.cut.fibre, self.received.fibre)
        rest = Route(self.whole, self.cut.only(waits), self.sent, self.received)
        return self.cut.only(~waits).visit(self.sent.fibre), rest

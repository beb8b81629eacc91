"""Packs the traffic of several sweeps into the buffer of one Alltoallv.

A sweep's *traffic* lists the slots (partial sums on cut fibres) that a rank sends, or receives,
each with its *peer*: the rank at the other end. `sweeps.phases` calls `pack` twice for each halo
exchange, once for the send buffer and once for the receive buffer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.halo.routes import Traffic
from sgdg_mpi.parallel.mpi.persistent import Message


@dataclass(frozen=True)
class Packing:
    """The layout of a send or receive buffer: by peer, by sweep, by fibre's name, and by slot.

    Both ends of a message expect that order.

    Attributes:
        counts: The number of values for each peer.
        offsets: Where each peer's values start in the buffer.
        links: For each sweep, the kernel's argument `links`. It has a row for each item of the
            sweep's `Traffic`: the slot's number, and where its values start in the buffer.
    """

    counts: list[int]
    offsets: list[int]
    links: list[Integers]

    @property
    def size(self) -> int:
        """The number of values in the buffer."""
        return self.offsets[-1] + self.counts[-1]

    def message(self, buffer: Floats) -> Message:
        """Return `buffer` with its counts and offsets, as an Alltoallv takes them."""
        return buffer, (self.counts, self.offsets)


def pack(traffic: Sequence[Traffic], widths: Sequence[int], ranks: int) -> Packing:
    """Return the buffer layout for several sweeps. A slot of sweep i has `widths[i]` values."""
    lengths = [len(t.peer) for t in traffic]
    peers = np.concatenate([t.peer for t in traffic])
    sizes = np.array(widths).repeat(lengths)
    sweeps = np.arange(len(traffic)).repeat(lengths)
    order = np.lexsort([np.concatenate([t.name for t in traffic]), sweeps, peers])
    table = np.empty((len(peers), 2), dtype=np.int64)
    table[:, 0] = np.concatenate([t.slot for t in traffic])
    table[order, 1] = sizes[order].cumsum() - sizes[order]
    counts = np.bincount(peers, sizes, ranks).astype(np.int64)
    links = [table[start:stop] for start, stop in pairwise([0, *accumulate(lengths)])]
    return Packing(counts.tolist(), (counts.cumsum() - counts).tolist(), links)

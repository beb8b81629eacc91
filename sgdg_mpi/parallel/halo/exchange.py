"""Packs the traffic of several sweeps into the buffer of one Alltoallv."""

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
    """The layout of a send or receive buffer: by peer, then by sweep, then by fibre and slot.

    Both ends of a message expect that order.
    """

    counts: list[int]
    offsets: list[int]
    links: list[Integers]  # for each sweep, (slots, 2): the slot and its place in the buffer

    @property
    def size(self) -> int:
        return self.offsets[-1] + self.counts[-1]

    def message(self, buffer: Floats) -> Message:
        """`buffer` with its counts and offsets, as an Alltoallv takes them."""
        return buffer, (self.counts, self.offsets)


def pack(traffic: Sequence[Traffic], widths: Sequence[int], ranks: int) -> Packing:
    """The buffer layout for the `traffic` of sweeps whose slots hold `widths` numbers each."""
    lengths = [len(t.peer) for t in traffic]
    peers, sizes = np.concatenate([t.peer for t in traffic]), np.array(widths).repeat(lengths)
    order = peers.argsort(kind="stable")
    table = np.empty((len(peers), 2), dtype=np.int64)
    table[:, 0] = np.concatenate([t.slot for t in traffic])
    table[order, 1] = sizes[order].cumsum() - sizes[order]
    counts = np.bincount(peers, sizes, ranks).astype(np.int64)
    links = [table[start:stop] for start, stop in pairwise([0, *accumulate(lengths)])]
    return Packing(counts.tolist(), (counts.cumsum() - counts).tolist(), links)

"""Packs the traffic of several sweeps into the buffer of one Alltoallv."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.grid.space import Integers
from sgdg_mpi.parallel.routes import Traffic


@dataclass(frozen=True)
class Packing:
    """A buffer laid out by peer, then by sweep, then by fibre and slot, as both ends expect it."""

    counts: list[int]
    offsets: list[int]
    links: list[Integers]  # for each sweep, (slots, 2): the slot and its place in the buffer

    @property
    def size(self) -> int:
        return self.offsets[-1] + self.counts[-1]


def pack(traffic: Sequence[Traffic], widths: Sequence[int], ranks: int) -> Packing:
    """The layout for sweeps whose slots hold `widths` numbers each."""
    lengths = [len(t.peer) for t in traffic]
    peers = np.concatenate([np.empty(0, dtype=np.int64), *(t.peer for t in traffic)])
    sizes = np.repeat(np.array(widths, dtype=np.int64), lengths)
    order = np.argsort(peers, kind="stable")
    places = np.empty_like(peers)
    places[order] = np.cumsum(sizes[order]) - sizes[order]
    counts = np.bincount(peers, sizes, ranks).astype(np.int64)
    pieces = np.split(places, np.cumsum(lengths)[:-1].astype(np.int64))
    links = [np.column_stack([t.slot, piece]) for t, piece in zip(traffic, pieces, strict=False)]
    return Packing(counts.tolist(), (np.cumsum(counts) - counts).tolist(), links)

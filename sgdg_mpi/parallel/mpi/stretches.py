"""Redistributes rows from all ranks into *stretches*: consecutive rows, as a file holds them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.persistent import message

STRETCH_BYTES = 1 << 25  # the most that a rank takes in at a time


def stretch_bounds(count: int, row_bytes: int, ranks: int) -> Integers:
    """The bounds of the stretches, of shape (rounds + 1, ranks).

    In round k rank r gets the rows from `[k, r]` up to `[k + 1, r]`: in all, an even share.
    """
    shares = np.arange(ranks + 1) * count // ranks
    lengths = np.diff(shares)
    rounds = max(1, -(-int(lengths.max()) * row_bytes // STRETCH_BYTES))
    return shares[:-1] + np.arange(rounds + 1)[:, None] * lengths // rounds


def stretches(
    comm: Communicator, count: int, places: Integers, rows: Floats
) -> Iterator[tuple[int, Floats]]:
    """Yield this rank's stretches of all `count` rows, each with the place of its first row.

    `rows` are those that this rank holds, and `places` ascend. Every iteration is collective, and
    may overwrite the stretch before it.
    """
    width = rows.shape[1]
    if comm.size == 1:
        yield 0, rows
        return
    with comm.together():
        bounds = stretch_bounds(count, rows.itemsize * width, comm.size)
        rows, places = np.ascontiguousarray(rows), np.ascontiguousarray(places, np.int64)
        edges, ours = np.searchsorted(places, bounds), bounds[:, comm.rank].tolist()
        longest = np.diff(ours).max()
        inbox, labels = np.empty((longest, width)), np.empty(longest, np.int64)
    each = np.ones(comm.size, np.int64)
    for turn, (starts, sent) in enumerate(zip(edges, np.diff(edges, axis=0), strict=False)):
        received = np.empty_like(sent)
        comm.alltoall(message(sent, each), message(received, each))
        comm.alltoall(message(places, sent, starts), message(labels, received))
        comm.alltoall(message(rows, sent * width, starts * width), message(inbox, received * width))
        with comm.together():
            length = ours[turn + 1] - ours[turn]
            order = np.argsort(labels[:length])
            for columns in np.array_split(inbox[:length], 8, axis=1):  # spares a second copy
                columns[:] = columns[order]
        yield ours[turn], inbox[:length]


def join_on_root(comm: Communicator, part: NDArray[Any]) -> NDArray[Any]:
    """Gather all ranks' flat `part`s end to end on rank 0. The others get an empty array."""
    if comm.size == 1:
        return part
    lengths = np.array(comm.allgather(len(part))) * (comm.rank == 0)
    with comm.together():
        whole = np.empty(lengths.sum(), part.dtype)
    comm.alltoall(message(part, len(part) * (np.arange(comm.size) == 0)), message(whole, lengths))
    return whole

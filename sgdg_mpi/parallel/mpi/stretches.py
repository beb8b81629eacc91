"""Redistributes the rows of a distributed 2D array into *stretches*: ranges of consecutive rows.

The snapshot writer has a row of coefficients for each element, and a rank's elements are scattered
through the file. After the redistribution, a rank can write each of its stretches in one piece.
This is the exchange phase of two-phase I/O. It goes in rounds, to bound the memory that it needs.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.persistent import message

STRETCH_BYTES = 1 << 25  # about the most that a rank receives in one round


def stretch_bounds(count: int, row_bytes: int, ranks: int) -> Integers:
    """Return the bounds of the stretches of `count` rows, (rounds + 1, ranks).

    In round k, rank r gets the rows from `bounds[k, r]` up to `bounds[k + 1, r]`. Over all rounds,
    each rank gets an even share of the rows.
    """
    shares = np.arange(ranks + 1) * count // ranks
    lengths = np.diff(shares)
    largest_bytes = int(lengths.max()) * row_bytes
    rounds = max(1, -(-largest_bytes // STRETCH_BYTES))  # rounded up
    return shares[:-1] + np.arange(rounds + 1)[:, None] * lengths // rounds


def stretches(
    comm: Communicator, count: int, places: Integers, rows: Floats
) -> Iterator[tuple[int, Floats]]:
    """Yield this rank's stretches, each as the index of its first row and an array of its rows.

    Every iteration is collective, and may overwrite the previous stretch.

    Args:
        count: The number of rows on all ranks together.
        places: The index of each of this rank's rows among all rows, in ascending order.
        rows: The rows that this rank holds, (rows, width).
    """
    width = rows.shape[1]
    if comm.size == 1:
        yield 0, rows
        return
    with comm.together():
        bounds = stretch_bounds(count, rows.itemsize * width, comm.size)
        rows = np.ascontiguousarray(rows)
        places = np.ascontiguousarray(places, np.int64)
        local_bounds = np.searchsorted(places, bounds)  # as indices into this rank's `rows`
        own_bounds = bounds[:, comm.rank].tolist()
        longest = np.diff(own_bounds).max()
        inbox = np.empty((longest, width))
        inbox_places = np.empty(longest, np.int64)
    one_each = np.ones(comm.size, np.int64)
    rounds = zip(local_bounds, np.diff(local_bounds, axis=0), strict=False)
    for round_number, (starts, sent) in enumerate(rounds):
        # Exchange the numbers of rows, then the rows' indices, and then the rows.
        received = np.empty_like(sent)
        comm.alltoall(message(sent, one_each), message(received, one_each))
        comm.alltoall(message(places, sent, starts), message(inbox_places, received))
        comm.alltoall(message(rows, sent * width, starts * width), message(inbox, received * width))
        with comm.together():
            length = own_bounds[round_number + 1] - own_bounds[round_number]
            order = np.argsort(inbox_places[:length])
            # Sort a few columns at a time, to avoid a second copy of the whole stretch.
            for columns in np.array_split(inbox[:length], 8, axis=1):
                columns[:] = columns[order]
        yield own_bounds[round_number], inbox[:length]


def join_on_root(comm: Communicator, part: NDArray[Any]) -> NDArray[Any]:
    """Concatenate the flat `part` of every rank on rank 0. Other ranks get an empty array."""
    if comm.size == 1:
        return part
    lengths = np.array(comm.allgather(len(part)))
    if comm.rank != 0:
        lengths[:] = 0
    with comm.together():
        whole = np.empty(lengths.sum(), part.dtype)
    sent = np.where(np.arange(comm.size) == 0, len(part), 0)
    comm.alltoall(message(part, sent), message(whole, lengths))
    return whole

"""An Alltoallv that is set up once and started in every stage."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers

# The send or the receive side of an Alltoallv: a buffer, and its counts and offsets by rank.
Message = tuple[NDArray[Any], tuple[list[int], list[int]]]

# The largest count or offset in a library from before MPI 4, such as Open MPI 4.
LARGEST_COUNT = 2**31 - 1


def message(buffer: NDArray[Any], counts: Integers, starts: Integers | None = None) -> Message:
    """Return one side of an Alltoallv. Without `starts`, the ranks' parts follow one another."""
    starts = np.cumsum(counts) - counts if starts is None else starts
    return buffer, (counts.tolist(), starts.tolist())


def for_mpi(side: Message) -> list[Any]:
    """Return one side of an Alltoallv in the form that mpi4py takes.

    A buffer of more than `LARGEST_COUNT` values is counted in blocks, such as whole elements.
    MPI matches only the values themselves, so each rank may choose its own block length.
    """
    buffer, (counts, offsets) = side
    if buffer.size <= LARGEST_COUNT:
        return list(side)
    block = math.gcd(*counts, *offsets)
    while block > LARGEST_COUNT:  # a single message: any divisor will do
        block //= next(n for n in itertools.count(2) if block % n == 0)
    block = max(block, 1)
    in_blocks = [n // block for n in counts], [n // block for n in offsets]
    return [buffer, in_blocks, _block_type(buffer.dtype.char, block)]


@cache
def _block_type(code: str, length: int) -> Any:
    """Return the MPI datatype of `length` contiguous values with the NumPy type code `code`."""
    from mpi4py import MPI

    return MPI.Datatype.fromcode(code).Create_contiguous(length).Commit()


class PersistentExchange:
    """An Alltoallv on fixed buffers, as a persistent request if the MPI library supports that.

    A persistent request saves the set-up of each start, whose cost grows with the number of ranks.
    """

    def __init__(self, comm: Any, send: Message, receive: Message) -> None:
        self._comm = comm
        self._messages = (for_mpi(send), for_mpi(receive))

    @cached_property
    def _request(self) -> Any:
        """The persistent request, or `None`. Creating it is collective, so `start` does that."""
        try:
            return self._comm.Alltoallv_init(*self._messages)
        except NotImplementedError:  # a library from before MPI 4
            return None

    def start(self) -> Any:
        """Start the exchange and return its request, which must finish before the next start."""
        if self._request is None:
            return self._comm.Ialltoallv(*self._messages)
        self._request.Start()
        return self._request

    def free(self) -> None:
        """Free the request. This is not collective: each rank may do it in its own time."""
        request = self.__dict__.pop("_request", None)  # without triggering the cached property
        if request is not None:
            with suppress(RuntimeError):  # MPI refuses if a failure has left the request active
                request.free()

    __del__ = free

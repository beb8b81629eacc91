"""The ranks of one run, and the collective operations that the solver needs of them."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter, sleep
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.patterns import Pattern
from sgdg_mpi.parallel.mpi.persistent import Message, PersistentExchange, for_mpi, message

T = TypeVar("T")


class Communicator:
    """A wrapper of an mpi4py communicator that times its calls.

    Attributes:
        mpi: The mpi4py communicator, or `None` for a single rank that needs no MPI.
        listed_ranks: The ranks whose messages a `Pattern` must list. Only a dry run has more than
            this rank here.
        seconds: The time spent in communication so far, including waiting.
    """

    is_dry_run = False  # true if the other ranks do not exist: see `DryRunCommunicator`

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()
        self.listed_ranks = range(self.rank, self.rank + 1)
        self.seconds = 0.0
        self._persistent = WeakSet[PersistentExchange]()

    def _timed(self, call: Any, *arguments: Any) -> Any:
        start = perf_counter()
        result = call(*arguments)
        self.seconds += perf_counter() - start
        return result

    def _reduce(self, values: ArrayLike, operation: str) -> Floats:
        """Return the Allreduce of a copy of `values`. `operation` names an MPI operation."""
        result = np.array(values, dtype=np.float64, order="C")
        if self.size > 1:
            from mpi4py import MPI

            self._timed(self.mpi.Allreduce, MPI.IN_PLACE, result, getattr(MPI, operation))
        return result

    def sum(self, values: ArrayLike) -> Floats:
        """Return the elementwise sum over the ranks, on every rank."""
        return self._reduce(values, "SUM")

    def max(self, values: ArrayLike) -> Floats:
        """Return the elementwise maximum over the ranks, on every rank."""
        return self._reduce(values, "MAX")

    def broadcast(self, value: T) -> T:
        """Return rank 0's `value` on every rank."""
        return value if self.size == 1 else self._timed(self.mpi.bcast, value)

    def start_broadcast(self, array: Floats) -> Any:
        """Start an Ibcast of rank 0's `array`, and return the request for `wait`."""
        return self._timed(self.mpi.Ibcast, array)

    def allgather(self, value: T) -> list[T]:
        """Return the list of all ranks' values on every rank."""
        return [value] if self.size == 1 else self._timed(self.mpi.allgather, value)

    def union(self, values: Integers) -> Integers:
        """Return the sorted union of all ranks' `values`. No rank holds more than that union."""
        distinct: Integers = np.unique(values)
        if self.mpi is not None and self.size > 1:
            distinct = self._timed(self.mpi.allreduce, distinct, np.union1d)
        return distinct

    def deliver(self, peers: Integers, rows: Integers) -> tuple[Integers, Integers]:
        """Send each row of `rows` to its rank in `peers`, which need not expect it.

        Returns:
            The sender of each row that this rank receives, in ascending order, and those rows.
        """
        if self.size == 1:
            return peers, rows
        width = rows.shape[1]
        sent = np.bincount(peers, minlength=self.size)
        received = np.empty_like(sent)
        self._timed(self.mpi.Alltoall, sent, received)
        inbox = np.empty((received.sum(), width), dtype=np.int64)
        outbox = np.ascontiguousarray(rows[peers.argsort(kind="stable")], dtype=np.int64)
        self.alltoall(message(outbox, sent * width), message(inbox, received * width))
        return np.arange(self.size).repeat(received), inbox

    def alltoall(self, send: Message, receive: Message, pattern: Pattern | None = None) -> None:
        """Do a blocking Alltoallv. `send` and `receive` are each (buffer, (counts, offsets)).

        `pattern` is a function that lists the messages of all ranks. Only the planner's dry runs
        use it, and they require it of every exchange within a time step.
        """
        self._timed(self.mpi.Alltoallv, for_mpi(send), for_mpi(receive))

    def persistent_exchange(
        self, send: Message, receive: Message, pattern: Pattern
    ) -> PersistentExchange:
        """Return an Alltoallv to `start` many times. This call does not communicate."""
        exchange = PersistentExchange(self.mpi, send, receive)
        self._persistent.add(exchange)
        return exchange

    def start(self, exchange: PersistentExchange) -> Any:
        """Start `exchange`, and return the request for `progress` and `wait`."""
        return self._timed(exchange.start)

    def progress(self, request: Any) -> None:
        """Test `request`, since most MPI libraries make progress only inside their own calls."""
        self._timed(request.Test)

    def wait(self, request: Any) -> None:
        """Wait for a request of `start` or `start_broadcast`."""
        self._timed(request.Wait)

    def split(self, group: int) -> Any:
        """Return the mpi4py communicator of the ranks that name the same `group`. Collective.

        The caller frees it, unless it is None, as it is for a single rank.
        """
        return None if self.size == 1 else self.mpi.Split(group, self.rank)

    def rest(self) -> None:
        """Wait for all ranks, asleep. In a barrier a rank would spin, and slow its neighbours."""
        if self.size > 1:
            request = self.mpi.Ibarrier()
            while not request.Test():
                sleep(0.02)

    def free(self) -> None:
        """Free the communicator and its persistent requests."""
        for exchange in self._persistent:
            exchange.free()
        self.mpi.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make a block fail on all ranks if it fails on any. Collective.

        A rank that failed raises its own exception, and the other ranks raise the exception of
        the lowest rank that failed. The block itself must not communicate.
        """
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.max(failure is not None):
            first = next(error for error in self.allgather(_portable(failure)) if error is not None)
            raise failure or first


def _portable(error: Exception | None) -> Exception | None:
    """Return `error` if it survives pickling, or else a `RuntimeError` with its text."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error

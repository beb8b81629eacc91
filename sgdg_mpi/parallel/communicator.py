"""The ranks of one run, and the collective operations that the solver needs of them."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.persistent import Message, StandingExchange

T = TypeVar("T")


class Team:
    """An mpi4py communicator, or with `None` a single rank that needs no MPI."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.seconds = 0.0  # spent communicating, waiting included
        self._standing = WeakSet[StandingExchange]()

    def _timed(self, call: Any, *arguments: Any) -> Any:
        start = perf_counter()
        result = call(*arguments)
        self.seconds += perf_counter() - start
        return result

    def _reduce(self, values: ArrayLike, operation: str) -> Floats:
        result = np.array(values, dtype=np.float64, order="C")
        if self.size > 1:
            from mpi4py import MPI

            self._timed(self.comm.Allreduce, MPI.IN_PLACE, result, getattr(MPI, operation))
        return result

    def sum(self, values: ArrayLike) -> Floats:
        """The sum over the ranks, on each of them."""
        return self._reduce(values, "SUM")

    def max(self, values: ArrayLike) -> Floats:
        """The largest over the ranks, on each of them."""
        return self._reduce(values, "MAX")

    def sum_to_first(self, array: Floats) -> None:
        """Overwrite rank 0's `array` with the sum over the ranks."""
        if self.size > 1:
            from mpi4py import MPI

            buffers = (array, None) if self.rank else (MPI.IN_PLACE, array)
            self._timed(self.comm.Reduce, *buffers)

    def broadcast(self, value: T) -> T:
        """Rank 0's `value`."""
        return value if self.size == 1 else self._timed(self.comm.bcast, value)

    def start_sharing(self, array: Floats) -> Any:
        """Begin to overwrite `array` with rank 0's. It is done once `finish` has had the result."""
        return self._timed(self.comm.Ibcast, array) if self.size > 1 else None

    def gather(self, value: T) -> list[T]:
        """Every rank's `value`, on each of them."""
        return [value] if self.size == 1 else self._timed(self.comm.allgather, value)

    def exchange(self, send: Message, receive: Message) -> None:
        """An Alltoallv."""
        self._timed(self.comm.Alltoallv, list(send), list(receive))

    def standing_exchange(self, send: Message, receive: Message) -> StandingExchange:
        """The same, to `start` many times. This call does not communicate."""
        self._standing.add(exchange := StandingExchange(self.comm, send, receive))
        return exchange

    def start(self, exchange: StandingExchange) -> Any:
        """It travels until `finish` is given the result."""
        return self._timed(exchange.start)

    def nudge(self, request: Any) -> None:
        """Let an exchange move on: most libraries make progress only inside their own calls."""
        self._timed(request.Test)

    def finish(self, request: Any) -> None:
        """Wait for what was started."""
        if request is not None:
            self._timed(request.Wait)

    def disband(self) -> None:
        """Free the communicator, and the requests that stand on it."""
        for exchange in self._standing:
            exchange.free()
        self.comm.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what the block raises on any. The block must not communicate."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.max(failure is not None):
            first = next(error for error in self.gather(_portable(failure)) if error is not None)
            raise failure or first


def _portable(error: Exception | None) -> Exception | None:
    """`error` if it survives the trip to another rank, and else its message."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error

"""A communicator that lets one rank of a large run work alone, so that it can be timed.

No data move. Each MPI operation is recorded instead, with the time spent working before it.
`planning` then adds the cost of the operations from a model of the network.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter, process_time
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.patterns import Pattern
from sgdg_mpi.parallel.mpi.persistent import Message

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MessageEvent:
    """One MPI operation of a dry run. Events are compared by identity.

    Attributes:
        pattern: The messages of an Alltoallv, or `None` for a reduction or a broadcast.
        values: The number of values in a reduction or a broadcast.
    """

    pattern: Pattern | None = None
    values: int = 1


class Timing(NamedTuple):
    """The trace (the log of MPI operations and working times) of one call on one rank.

    Attributes:
        seconds: The working time before each entry of `events`, and then after the last entry.
        events: The MPI operations. Each appears twice: at its start and at its end.
    """

    seconds: Floats
    events: list[MessageEvent]


class DryRunCommunicator(Communicator):
    """Rank `rank` of `size` ranks, with no peers.

    An exchange delivers zeros, and a reduction returns this rank's own values.
    """

    is_dry_run = True

    def __init__(self, rank: int, size: int, listed_ranks: range | None = None) -> None:
        super().__init__()
        self.rank = rank
        self.size = size
        self.listed_ranks = listed_ranks or range(rank, rank + 1)
        self._timestamps: list[float] = []
        self._events: list[MessageEvent] = []
        self._excluded_seconds = 0.0  # spent zeroing receive buffers, which a real run does not do

    def time(self, work: Callable[[], object]) -> Timing:
        """Call `work`, and return the trace of its MPI operations and the time between them.

        The CPU clock is too slow to read at every operation. So the intervals are wall times,
        scaled by the fraction of the whole call in which this process had the core.
        """
        cpu_start = process_time()
        self._timestamps = [perf_counter()]
        self._events = []
        self._excluded_seconds = 0.0
        work()
        end = perf_counter()
        cpu_seconds = process_time() - cpu_start
        # A coarse CPU clock may not have ticked at all.
        share = min(cpu_seconds / (end - self._timestamps[0]), 1.0) or 1.0
        intervals = np.diff([*self._timestamps, end - self._excluded_seconds])
        return Timing(share * intervals, self._events)

    def _record(self, event: MessageEvent, times: int = 1) -> MessageEvent:
        """Add `event` to the trace. A blocking operation starts and ends at once: `times` is 2."""
        self._timestamps += [perf_counter() - self._excluded_seconds] * times
        self._events += [event] * times
        return event

    def _reduce(self, values: ArrayLike, operation: str) -> Floats:
        result = np.array(values, dtype=np.float64, order="C")
        if self.size > 1:
            self._record(MessageEvent(values=result.size), times=2)
        return result

    def broadcast(self, value: T) -> T:
        self._reduce(0, "SUM")
        return value

    def start_broadcast(self, array: Floats) -> Any:
        if self.rank:
            array.fill(0)
        return self._record(MessageEvent(values=array.size))

    def allgather(self, value: T) -> list[T]:
        self._reduce(np.zeros(self.size), "SUM")
        return [value]

    def alltoall(self, send: Message, receive: Message, pattern: Pattern | None = None) -> None:
        assert pattern, "an exchange within a step must say what all ranks send"
        self._record(MessageEvent(pattern), times=2)
        receive[0].fill(0)
        self._excluded_seconds = perf_counter() - self._timestamps[-1]

    def persistent_exchange(self, send: Message, receive: Message, pattern: Pattern) -> Any:
        receive[0].fill(0)
        return MessageEvent(pattern)

    def start(self, exchange: Any) -> Any:
        return self._record(exchange)

    def progress(self, request: Any) -> None:
        """Do nothing, since no message is under way."""

    def wait(self, request: Any) -> None:
        self._record(request)

"""A communicator with which one rank of many can work alone, and be timed."""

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
    """An exchange with a `pattern`, or else a reduction or broadcast of so many `values`."""

    pattern: Pattern | None = None
    values: int = 1


class Timing(NamedTuple):
    """One timing. `talks` come twice each, at their start and at their end.

    `seconds` is the work before each of those entries, and then that after the last.
    """

    seconds: Floats
    talks: list[MessageEvent]


class DryRunCommunicator(Communicator):
    """The rank `rank` of `size`, whose messages go nowhere, and which receives only zeros."""

    is_dry_run = True

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size = rank, size
        self._marks: list[float] = []
        self._talks: list[MessageEvent] = []
        self._skipped = 0.0

    def time(self, work: Callable[[], object]) -> Timing:
        """Do some `work`, and give the time that it took between its messages.

        The time in which another process had the core is taken off. The clock that tells it is too
        slow to be read at every message.
        """
        used = -process_time()
        self._marks, self._talks, self._skipped = [perf_counter()], [], 0.0
        work()
        end = perf_counter()
        share = min((used + process_time()) / (end - self._marks[0]), 1.0) or 1.0
        return Timing(share * np.diff([*self._marks, end - self._skipped]), self._talks)

    def _mark(self, talk: MessageEvent, times: int = 1) -> MessageEvent:
        self._marks += [perf_counter() - self._skipped] * times
        self._talks += [talk] * times
        return talk

    def _reduce(self, values: ArrayLike, operation: str) -> Floats:
        result = np.array(values, dtype=np.float64, order="C")
        if self.size > 1:
            self._mark(MessageEvent(values=result.size), 2)
        return result

    def broadcast(self, value: T) -> T:
        self._reduce(0, "SUM")
        return value

    def start_broadcast(self, array: Floats) -> Any:
        if self.rank:
            array.fill(0)
        return self._mark(MessageEvent(values=array.size))

    def allgather(self, value: T) -> list[T]:
        self._reduce(np.zeros(self.size), "SUM")
        return [value]

    def alltoall(self, send: Message, receive: Message, pattern: Pattern | None = None) -> None:
        assert pattern, "an exchange within a step must say what all ranks send"
        self._mark(MessageEvent(pattern), 2)
        receive[0].fill(0)
        self._skipped = perf_counter() - self._marks[-1]

    def persistent_exchange(self, send: Message, receive: Message, pattern: Pattern) -> Any:
        receive[0].fill(0)
        return MessageEvent(pattern)

    def start(self, exchange: Any) -> Any:
        return self._mark(exchange)

    def progress(self, request: Any) -> None:
        """Nothing is under way."""

    def wait(self, request: Any) -> None:
        self._mark(request)

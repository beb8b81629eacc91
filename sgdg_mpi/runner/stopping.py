"""Decides, on all ranks alike, when to stop early and how often to ask."""

from __future__ import annotations

import signal
from time import monotonic

from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.signals import Signals

_POLL_SECONDS = 0.05  # short, since Open MPI kills its ranks 0.25 s after SIGTERM
_POLL_STEPS = 32  # enough to hide a poll's cost behind the cheapest steps


class Stopper:
    """Decides collectively whether to stop: for a signal, the callback or the wall limit.

    `stride` is the number of steps to take before the next `poll`.
    """

    def __init__(self, comm: Communicator, signals: Signals, wall_limit: float | None) -> None:
        self._comm, self._signals, self._wall_limit = comm, signals, wall_limit
        self.stride = 1
        self.signal = 0

    def poll(self, step_seconds: float, output_seconds: float, wanted: bool) -> str | None:
        """The reason to stop now, if there is one. Collective.

        `step_seconds` is the length of a recent step, or 0 before the first, and `output_seconds`
        that of a row and a snapshot. `wanted` says whether this rank's callback asked to stop.
        """
        elapsed = monotonic() - self._signals.started
        mine = [self._signals.received, wanted, elapsed, step_seconds, output_seconds]
        number, wanted, elapsed, step_seconds, output_seconds = self._comm.max(mine).tolist()
        if step_seconds:
            self.stride = max(1, min(_POLL_STEPS, int(_POLL_SECONDS / step_seconds)))
        if number:
            self.signal = int(number)
            return signal.Signals(self.signal).name
        if wanted:
            return "the callback"
        # Every launch takes a step at least, or a job that requeues itself would never end.
        if self._wall_limit is not None and step_seconds:
            # A scheduled snapshot may come first, and a shared disk is slower at some times.
            needed = 2 * self.stride * step_seconds + 3 * output_seconds
            if elapsed + needed + min(30.0, 0.5 + 0.02 * self._wall_limit) >= self._wall_limit:
                return "the wall limit"
        return None

"""Decides, on all ranks alike, when to end a launch early and how often to ask.

The time loop calls `Stopper.poll` every few steps, at the cost of one reduction over the ranks.
The *wall limit* is `time.wall_limit`: the wall-clock seconds within which the launch must have
written its last snapshot. The *callback* is a script's function that sees each row of diagnostics.
"""

from __future__ import annotations

import signal
from time import monotonic

from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.signals import Signals

# The time between two polls. It is short, since Open MPI kills its ranks 0.25 s after SIGTERM.
_POLL_SECONDS = 0.05
# The most steps between two polls: enough to hide a poll's cost behind the cheapest steps.
_POLL_STEPS = 32


class Stopper:
    """Decides collectively whether to stop: for a signal, the callback or the wall limit.

    Attributes:
        stride: The number of steps to take before the next `poll`.
        signal: The number of the signal that stopped the run, or 0.
    """

    def __init__(self, comm: Communicator, signals: Signals, wall_limit: float | None) -> None:
        self._comm = comm
        self._signals = signals
        self._wall_limit = wall_limit
        self.stride = 1
        self.signal = 0

    def poll(self, step_seconds: float, output_seconds: float, wanted: bool) -> str | None:
        """Return the reason to stop now, or `None`, and update `stride`. Collective.

        Args:
            step_seconds: The wall time of a recent step, or 0 before the first step.
            output_seconds: The wall time of a row and a snapshot.
            wanted: Whether this rank's callback has asked to stop.
        """
        elapsed = monotonic() - self._signals.started
        local_values = [self._signals.received, wanted, elapsed, step_seconds, output_seconds]
        signal_number, wanted, elapsed, step_seconds, output_seconds = self._comm.max(
            local_values
        ).tolist()
        if step_seconds:
            self.stride = max(1, min(_POLL_STEPS, int(_POLL_SECONDS / step_seconds)))
        if signal_number:
            self.signal = int(signal_number)
            return signal.Signals(self.signal).name
        if wanted:
            return "the callback"
        # Every launch takes a step at least, or a job that requeues itself would never end.
        if self._wall_limit is not None and step_seconds:
            # Allow for more than one stride and one output: a scheduled snapshot may come before
            # the last one, and the speed of a shared disk varies.
            needed = 2 * self.stride * step_seconds + 3 * output_seconds
            margin = min(30.0, 0.5 + 0.02 * self._wall_limit)
            if elapsed + needed + margin >= self._wall_limit:
                return "the wall limit"
        return None

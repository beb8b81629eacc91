"""Turns SIGUSR1, SIGTERM and Ctrl-C into a request that the ranks can agree on.

The handler only notes the signal. The time loop's `Stopper` tells all ranks between two steps,
and the run then ends with a snapshot.

This module imports nothing heavy, so that the handlers are set before the slow imports begin.
"""

from __future__ import annotations

import signal
import threading
from time import monotonic
from types import FrameType
from typing import Any

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
# A launcher may pass one Ctrl-C on twice. A repeat within this many seconds is ignored.
_ECHO_SECONDS = 1.0


class Signals:
    """A context manager that catches the signals. A second Ctrl-C raises `KeyboardInterrupt`.

    Attributes:
        received: The number of the last signal, or 0.
        started: The `monotonic` time from which the wall limit counts.
    """

    def __init__(self) -> None:
        self.received = 0
        self.started = monotonic()
        self._first_interrupt: float | None = None
        self._previous_handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Signals:
        if threading.current_thread() is threading.main_thread():
            # A handler that was not set from Python could not be put back.
            ours = [number for number in _SIGNALS if signal.getsignal(number) is not None]
            self._previous_handlers = {
                number: signal.signal(number, self._handle) for number in ours
            }
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:
            self._first_interrupt = self._first_interrupt or monotonic()
            if monotonic() - self._first_interrupt > _ECHO_SECONDS:
                raise KeyboardInterrupt

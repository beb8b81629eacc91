"""Turns SIGUSR1, SIGTERM and Ctrl-C into a request that the ranks can agree on.

This imports nothing heavy, so that the handlers are in place before the slow imports begin.
"""

from __future__ import annotations

import signal
import threading
from time import monotonic
from types import FrameType
from typing import Any

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_ECHO = 1.0  # seconds within which a second Ctrl-C is the first again, passed on by a launcher


class Signals:
    """A context manager that catches the signals. `received` is the last one's number, or 0."""

    def __init__(self) -> None:
        self.received = 0
        self.started = monotonic()  # what the wall limit counts from
        self._interrupted: float | None = None
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Signals:
        if threading.current_thread() is threading.main_thread():
            # A handler that was not set from Python could not be put back.
            ours = [number for number in _SIGNALS if signal.getsignal(number) is not None]
            self._previous = {number: signal.signal(number, self._handle) for number in ours}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:
            self._interrupted = self._interrupted or monotonic()
            if monotonic() - self._interrupted > _ECHO:
                raise KeyboardInterrupt

"""The interface through which a run reports to the command line or to a script."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol


class Listener(Protocol):
    """The receiver of a run's messages, progress and rows of diagnostics.

    Every rank calls its own listener, so a listener that prints should do so on rank 0 alone.
    """

    def warn(self, message: str) -> None:
        """Report something that the user should look into."""

    def note(self, message: str) -> None:
        """Report something that the user may like to know."""

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        """Report how far the run is: at the start, and then after every few steps."""

    def row(self, values: dict[str, float]) -> bool:
        """Receive a new row of diagnostics, and return whether to stop the run."""


@dataclass(frozen=True)
class Relay:
    """The `Listener` of one run among many, which passes on only some of what it hears.

    Attributes:
        warns: Whether to pass on the warnings.
        shows_progress: Whether to pass on the progress.
        stops: Is asked with each row whether to stop the run.
    """

    listener: Listener
    warns: bool = False
    shows_progress: bool = True
    stops: Callable[[dict[str, float]], bool] = lambda _: False

    def warn(self, message: str) -> None:
        if self.warns:
            self.listener.warn(message)

    def note(self, message: str) -> None:
        pass

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        if self.shows_progress:
            self.listener.progress(time, end, step, dofs)

    def row(self, values: dict[str, float]) -> bool:
        return self.stops(values)

"""What a run tells whoever started it."""

from __future__ import annotations

from typing import Protocol


class Listener(Protocol):
    """Called on every rank alike, so one that prints should do it on rank 0 alone."""

    def warn(self, message: str) -> None:
        """Something that the user should look into."""

    def note(self, message: str) -> None:
        """Something that the user may like to know."""

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        """At the start, and then after every few steps."""

    def row(self, values: dict[str, float]) -> bool:
        """A new row of diagnostics. Returns whether to stop the run."""

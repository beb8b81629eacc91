"""What a run prints: one line that rewrites itself on a terminal, and sparse lines in a log."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, TextIO

from sgdg_mpi.parallel.mpi.launch import launched

if TYPE_CHECKING:
    from sgdg_mpi.config import Problem

_REDRAW = 0.2  # seconds between two updates on a terminal
_LOG_GAPS = 2.0, 300.0  # in a log, the gap between lines grows with the run within these


class Console:
    """The command line's `Listener`. It prints on rank 0, and is silent on the others."""

    def __init__(self, rank: int, out: TextIO | None = None) -> None:
        self._speaks, self._out = rank == 0, out or sys.stdout
        # Under a launcher, a terminal may be the launcher's own, with a file behind it.
        self._live = launched() is None and self._out.isatty() and os.getenv("TERM") != "dumb"
        self._open_line = False
        self._first: tuple[float, float] | None = None  # the clock and the time at the start
        self._due = self._latest = 0.0

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def begin(self, source: Path, problem: Problem, ranks: int) -> None:
        """Print the line that opens a run."""
        grid, axes = problem.grid, ", ".join(axis.name for axis in problem.axes)
        self.note(
            f"{source}: {problem.model} in ({axes}), {'adaptive' if grid.adapt else grid.kind} "
            f"grid of degree {grid.degree} and level {grid.level}, "
            f"on {ranks} rank{'s' * (ranks > 1)}"
        )

    def note(self, message: str) -> None:
        self._say(self._out, message)

    def warn(self, message: str) -> None:
        self._say(sys.stderr, f"warning: {message}")

    def fail(self, message: str) -> None:
        self._say(sys.stderr, f"error: {message}")

    def row(self, values: dict[str, float]) -> bool:
        return False

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        now = monotonic()
        if self._first is None or time < self._latest:  # as in the next run of a study
            self._first = now, time
        self._latest = time
        if now < self._due:
            return
        spent, covered = now - self._first[0], time - self._first[1]
        line = f"{int(100 * time / end):3d}%  t = {time:.6g} of {end:.6g}  step {step:,}"
        line += f"  {dofs:,} dofs"
        if covered > 0:
            line += f"  {duration(spent * (end - time) / covered)} left"
        if self._live:
            self._due = now + _REDRAW
            self._write(self._out, f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            self._open_line = True
        else:
            self._due = now + min(max(_LOG_GAPS[0], spent / 4), _LOG_GAPS[1])
            self.note(line)

    def end(self, summary: dict[str, Any], directory: Path, seconds: float) -> None:
        """Print how the run ended, and what to do next."""
        place = f"at t = {summary['time']:.6g}, step {summary['steps']:,}, in {duration(seconds)}"
        if summary["status"] == "stopped":
            self.note(f"stopped by {summary['reason']} {place}")
            self.note(f"there is a snapshot in {directory}: go on with --resume")
            return
        self.note(f"finished {place}")
        if summary["l2_error"] is not None:
            self.note(f"L2 error {summary['l2_error']:.6e}")
        self.note(f"to see the results: sgdg-mpi plot {shlex.quote(str(directory))}")

    def _say(self, stream: TextIO, message: str) -> None:
        self._clear()
        self._write(stream, message + "\n")

    def _clear(self) -> None:
        if self._open_line:
            self._open_line = False
            self._write(self._out, "\r\x1b[K")

    def _write(self, stream: TextIO, text: str) -> None:
        if self._speaks:
            try:
                stream.write(text.encode(stream.encoding, "replace").decode(stream.encoding))
                stream.flush()
            except OSError:  # a closed pipe or a full log is no reason to lose the run
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def duration(seconds: float) -> str:
    """A length of time as a person would say it, such as `3 min 20 s`."""
    if seconds < 59.5:
        return f"{seconds:.{int(seconds < 9.95)}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"

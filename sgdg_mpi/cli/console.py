"""What a run prints: one line that rewrites itself on a terminal, or occasional lines in a log."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, TextIO

from sgdg_mpi.formulas.hints import duration
from sgdg_mpi.parallel.mpi.launch import launched

if TYPE_CHECKING:
    from sgdg_mpi.config import Problem

_REDRAW_SECONDS = 0.2  # seconds between two updates on a terminal
# In a log, the gap between two lines is a quarter of the time spent so far, within these bounds.
_MIN_LOG_GAP_SECONDS = 2.0
_MAX_LOG_GAP_SECONDS = 300.0


class Console:
    """The command line's `Listener`. It prints on rank 0, and is silent on the others."""

    def __init__(self, rank: int, out: TextIO | None = None) -> None:
        self._is_root = rank == 0
        self._out = out or sys.stdout
        # Under a launcher, a terminal may be the launcher's own, with a file behind it.
        is_direct = launched() is None
        self._is_terminal = is_direct and self._out.isatty() and os.getenv("TERM") != "dumb"
        self._has_progress_line = False
        self._start: tuple[float, float] | None = None  # (wall clock, simulated time)
        self._next_update = 0.0  # on the wall clock
        self._latest_time = 0.0  # simulated

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase_progress()

    def begin(self, source: Path, problem: Problem, ranks: int) -> None:
        """Print the line that opens a run."""
        grid = problem.grid
        axes = ", ".join(axis.name for axis in problem.axes)
        kind = "adaptive" if grid.adapt else grid.kind
        plural = "s" if ranks > 1 else ""
        patches = ""
        if grid.patch_count > 1:
            counts = " x ".join(map(str, grid.patches[: problem.positions]))
            patches = f" in each of {counts} patches"
        space = f"{kind} grid of degree {grid.degree} and level {grid.level}{patches}, "
        if problem.left_out:  # the run has yet to choose its settings, and will then state them
            space = ""
        self.note(f"{source}: {problem.model} in ({axes}), {space}on {ranks} rank{plural}")

    def note(self, message: str) -> None:
        self._write_line(self._out, message)

    def warn(self, message: str) -> None:
        self._write_line(sys.stderr, f"warning: {message}")

    def fail(self, message: str) -> None:
        self._write_line(sys.stderr, f"error: {message}")

    def row(self, values: dict[str, float]) -> bool:
        """Ignore a row of diagnostics, and let the run go on."""
        return False

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        """Show the progress and an estimate of the time left, if an update is due."""
        now = monotonic()
        if self._start is None or time < self._latest_time:  # as in the next run of a study
            self._start = now, time
        self._latest_time = time
        if now < self._next_update:
            return
        start_clock, start_time = self._start
        spent = now - start_clock
        covered = time - start_time
        line = f"{int(100 * time / end):3d}%  t = {time:.6g} of {end:.6g}  step {step:,}"
        line += f"  {dofs:,} dofs"
        if covered > 0:
            line += f"  {duration(spent * (end - time) / covered)} left"
        if self._is_terminal:
            self._next_update = now + _REDRAW_SECONDS
            width = shutil.get_terminal_size().columns - 1
            self._write(self._out, f"\r{line[:width]}\x1b[K")  # ESC [ K erases the rest of the line
            self._has_progress_line = True
        else:
            self._next_update = now + min(
                max(_MIN_LOG_GAP_SECONDS, spent / 4), _MAX_LOG_GAP_SECONDS
            )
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

    def _write_line(self, stream: TextIO, message: str) -> None:
        self._erase_progress()
        self._write(stream, message + "\n")

    def _erase_progress(self) -> None:
        if self._has_progress_line:
            self._has_progress_line = False
            self._write(self._out, "\r\x1b[K")

    def _write(self, stream: TextIO, text: str) -> None:
        """Write and flush on rank 0, replacing the characters that the stream cannot encode."""
        if self._is_root:
            try:
                stream.write(text.encode(stream.encoding, "replace").decode(stream.encoding))
                stream.flush()
            except OSError:  # a closed pipe or a full log is no reason to lose the run
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

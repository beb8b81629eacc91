"""An input that is run many times with further settings, each run in a directory that is kept.

Convergence studies and scans are made of such runs. Their directories hold all their state, so a
study that was stopped or killed goes on from them.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, Literal

from sgdg_mpi.config import Problem, dump_problem, incompatible_keys, read_problem
from sgdg_mpi.config.reader import Source
from sgdg_mpi.errors import InputError, SnapshotError, writing
from sgdg_mpi.models.definitions import record
from sgdg_mpi.output import summary as summary_file
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshots.reader import Header, list_snapshots, read_header
from sgdg_mpi.output.views import require
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.files import write_text
from sgdg_mpi.runner.choices import settled_equations
from sgdg_mpi.runner.initial_data import read_with_data
from sgdg_mpi.runner.job import Job
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.result import Result
from sgdg_mpi.runner.resume import find_origin
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.solver.start import Start

# What a run's directory holds. A *stale* run was made from another input, and a *broken* one
# failed or was killed.
Progress = Literal["absent", "stale", "broken", "stopped", "finished"]

_DEFAULT_ROWS = 200  # of diagnostics, if the input does not set output.diagnostics_every
_ORIGIN_FILE = ".origin"  # identifies the snapshot that the run in its directory started from


@dataclass(frozen=True)
class Recipe:
    """An input, and all else that its runs have in common.

    Attributes:
        settings: The KEY=VALUE overrides.
        start_from: The snapshot or the run that each run starts from, if any.
        origin: The header of that snapshot, once `with_origin` has found it.
    """

    source: Source
    settings: Sequence[str] = ()
    extra_terms: Sequence[Any] = ()
    start_from: Path | None = None
    origin: Header | None = None

    def plus(self, *settings: str) -> Recipe:
        """Return the recipe with more overrides."""
        return replace(self, settings=[*self.settings, *settings])

    def with_rows(self, problem: Problem) -> Recipe:
        """Return the recipe with enough rows for a history, unless its `problem` sets them."""
        if not problem.time.end > self.start_time:
            raise problem.refuse("time.end", f"must be above {self.start_time:g} for a study")
        if problem.output.diagnostics_every:
            return self
        every = (problem.time.end - self.start_time) / _DEFAULT_ROWS
        return self.plus(f"output.diagnostics_every={every!r}")

    def with_origin(self, problem: Problem, comm: Communicator, listener: Listener) -> Recipe:
        """Return the recipe with `start_from` fixed to one snapshot. Collective."""
        if self.start_from is None:
            return self
        origin = find_origin(comm, RunDirectory(problem), self.start_from, listener.warn)
        assert origin is not None
        return replace(self, start_from=origin.path, origin=origin.header)

    @property
    def start_time(self) -> float:
        return self.origin.time if self.origin else 0.0

    def problem(self, directory: Path | None = None) -> Problem:
        """Read the input, for a run in `directory`. This does not communicate."""
        return self._read(directory)[0]

    def settled(self, problem: Problem, comm: Communicator) -> Problem:
        """Return the problem with the settings that a new run would choose. Collective."""
        if not problem.left_out:
            return problem
        origin = self.origin.problem if self.origin else None
        return settled_equations(problem, comm, self.extra_terms, origin=origin).problem

    def _read(self, directory: Path | None) -> tuple[Problem, Start]:
        needs_initial = self.start_from is None
        read = partial(
            read_problem, overrides=self.settings, output=directory, needs_initial=needs_initial
        )
        return read_with_data(self.source, read)

    def progress(self, directory: Path) -> Progress:
        """Return what `directory` holds of this recipe's run. This does not communicate."""
        summary = summary_file.read_summary(directory / summary_file.NAME)
        stored = _first_readable(list_snapshots(directory))
        if stored is None:
            return "broken" if summary else "absent"
        problem = self.settled(self.problem(directory), Communicator())
        problem = replace(problem, extra_terms=record(self.extra_terms))
        marker = directory / _ORIGIN_FILE
        origin = marker.read_text() if marker.exists() else ""
        if origin != self._origin_text or not _may_continue(stored.problem, problem):
            return "stale"
        if summary.get("status") == "finished" and summary.get("time") == problem.time.end:
            return "finished"
        return "stopped" if summary.get("status") in ("finished", "stopped") else "broken"

    def run(
        self,
        directory: Path,
        progress: Progress,
        comm: Communicator,
        listener: Listener,
        signals: Signals,
        column: str = "",
        memory: int | None = None,
    ) -> Result:
        """Bring the run in `directory` to its end, or to an early stop. Collective.

        Args:
            progress: What the directory holds. A stale run is replaced, and any other is continued.
            column: A column of the diagnostics. A run that lacks it is refused at its first row.
            memory: The bytes that a rank may use, if other runs share the machine.
        """
        if progress == "finished":
            with comm.together():
                stored = directory / summary_file.NAME
                summary = summary_file.read_summary(stored) if comm.rank == 0 else {}
                for warning in summary.get("warnings", ()):
                    listener.warn(warning["message"])
        else:
            began = monotonic()
            with comm.together():
                problem, start = self._read(directory)
                if comm.rank == 0:
                    self._mark_origin(directory)
            job = Job(
                problem, comm, _NeedsColumn(listener, column), signals,
                overwrite=progress == "stale", resume=progress != "stale",
                extra_terms=self.extra_terms, start_from=self.start_from, start=start,
                memory=memory, began=began,
            )  # fmt: skip
            summary = job.run()
        with comm.together():
            columns = read_diagnostics(directory) if comm.rank == 0 else {}
        result: Result = comm.broadcast(Result(directory, summary, columns))
        require(filter(None, [column]), result.diagnostics, "this run has no column")
        return result

    @property
    def _origin_text(self) -> str:
        """A line that tells the snapshot of `start_from` from others, wherever that lies."""
        if self.origin is None:
            return ""
        checksum = zlib.crc32(dump_problem(self.origin.problem).encode())
        return f"t = {self.origin.time!r}, step {self.origin.step}, input {checksum}\n"

    def _mark_origin(self, directory: Path) -> None:
        marker = directory / _ORIGIN_FILE
        with writing(marker):
            if self.origin:
                directory.mkdir(parents=True, exist_ok=True)
                write_text(marker, self._origin_text)
            elif marker.exists():
                marker.unlink()


def refuse_stale(directory: Path, what: str) -> InputError:
    """Return the error for a study or a scan whose `directory` holds a stale run."""
    return InputError(
        f"{directory} holds the {what} of another input: replace it (--overwrite), "
        "or choose another directory (--output)"
    )


def _first_readable(snapshots: Sequence[Path]) -> Header | None:
    for path in snapshots:
        try:
            return read_header(path)
        except SnapshotError:  # which resuming will report
            continue
    return None


def _may_continue(stored: Problem, problem: Problem) -> bool:
    """Return whether a run of the `stored` problem is the beginning of a run of `problem`.

    Three differences do not count: an earlier `time.end` in the stored run, `time.wall_limit`, and
    the name of the directory.
    """

    def choices(each: Problem, end: float) -> tuple[object, ...]:
        adapt = each.grid.adapt
        time = replace(each.time, end=end, wall_limit=None)
        output = each.resolved["output"] | {"directory": None}
        return time, output, each.separation_tolerance, adapt and adapt.every

    end = problem.time.end
    is_same = choices(stored, max(stored.time.end, end)) == choices(problem, end)
    return is_same and not incompatible_keys(stored, problem)


@dataclass(frozen=True)
class _NeedsColumn:
    """A `Listener` that passes all on, and stops a run whose rows lack the `column`, if any."""

    listener: Listener
    column: str

    def warn(self, message: str) -> None:
        self.listener.warn(message)

    def note(self, message: str) -> None:
        self.listener.note(message)

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        self.listener.progress(time, end, step, dofs)

    def row(self, values: dict[str, float]) -> bool:
        return self.listener.row(values) or bool(self.column and self.column not in values)

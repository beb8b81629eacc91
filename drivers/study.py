"""A series of runs that can be interrupted and continued, and the table of their errors."""

from __future__ import annotations

import argparse
import csv
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sgdg_mpi
from sgdg_mpi.config import Problem, dump_problem, read_stored
from sgdg_mpi.output.drafts import replacing
from sgdg_mpi.output.summary import read_summary
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import LaunchError, one_thread, world
from sgdg_mpi.runner.failure import explain
from sgdg_mpi.runner.job import Job
from sgdg_mpi.runner.signals import Signals

STOPPED = 75  # as the solver itself exits


class Stopped(Exception):
    """A signal or a wall limit ended the study early."""


@dataclass(frozen=True)
class Study:
    """Its methods are collective. Each run has a directory of its own, which is all its state."""

    comm: Communicator
    signals: Signals
    overwrite: bool

    def summary(self, problem: Problem) -> dict[str, Any]:
        """That of the problem's finished run, which is first begun or continued if need be."""
        comm, directory = self.comm, problem.output.directory
        with comm.together():
            summary = _kept_summary(problem) if comm.rank == 0 and not self.overwrite else {}
        summary = comm.broadcast(summary)
        if summary.get("status") != "finished" and not comm.max(self.signals.received):
            self.say(f"running {directory}")
            # Not sgdg_mpi.run, which keeps to itself a SIGUSR1 that comes after its last step.
            job = Job(
                problem, comm, _Log(self.say), self.signals, self.overwrite, not self.overwrite
            )
            summary = job.run()
        if summary.get("status") != "finished":
            again = ", without --overwrite," * self.overwrite
            raise Stopped(f"stopped at {directory}: the same command{again} goes on from there")
        if summary["l2_error"] is None and problem.exact is not None:
            raise sgdg_mpi.RunError(f"{directory}: exact is not finite at the end time")
        return summary

    def say(self, message: str) -> None:
        """Progress, which stays out of the tables on standard output."""
        if self.comm.rank == 0:
            print(message, file=sys.stderr, flush=True)

    def report(self, write: Callable[[], None]) -> None:
        """Have rank 0 alone print or write."""
        with self.comm.together():
            if self.comm.rank == 0:
                write()
                sys.stdout.flush()


@dataclass(frozen=True)
class _Log:
    """Of all that a run has to tell, passes on the warnings."""

    say: Callable[[str], None]

    def warn(self, message: str) -> None:
        if "poorly resolved" not in message:  # a study's first grids are coarse on purpose
            self.say(f"warning: {message}")

    def note(self, message: str) -> None:
        pass

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        pass

    def row(self, values: dict[str, float]) -> bool:
        return False


def _kept_summary(problem: Problem) -> dict[str, Any]:
    """Stricter than resuming, which lets the step rule and `exact` change under a stored error."""
    directory = problem.output.directory
    with suppress(FileNotFoundError, NotADirectoryError):
        kept = read_stored((directory / "input.yaml").read_text())
        if _meaning(kept) != _meaning(read_stored(dump_problem(problem))):
            raise sgdg_mpi.InputError(
                f"{directory} holds a run of another input: replace it (--overwrite), "
                "or choose another directory (--output)"
            )
    return read_summary(directory / "summary.json")


def _meaning(problem: Problem) -> dict[str, Any]:
    keys = problem.resolved
    times = {"every": (problem.output.diagnostics_every, problem.output.snapshot_every)}
    return {**keys, "time": {**keys["time"], "wall_limit": None}, "output": times}


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degrees", type=int, nargs="+", metavar="K")
    parser.add_argument("--levels", type=int, nargs="+", metavar="N")
    parser.add_argument("--output", type=Path, metavar="DIR")
    parser.add_argument("--overwrite", action="store_true", help="run again what is in DIR")
    return parser


def conduct(work: Callable[[Study], int], overwrite: bool) -> int:
    """Do `work` on all ranks, and turn whatever ends it into one message and an exit status."""
    mpi = None
    try:
        with Signals() as signals, guarded(mpi := world(), explain) as comm, one_thread():
            return work(Study(comm, signals, overwrite))
    except Stopped as stop:
        message, status = str(stop), STOPPED
    except LaunchError as error:
        message, status = f"error: {error}", 2
    except (Exception, KeyboardInterrupt) as error:
        reason, status = explain(error)
        message = f"error: {reason}"
    if mpi is None or mpi.Get_rank() == 0:
        print(message, file=sys.stderr, flush=True)
    if mpi is not None:
        mpi.Barrier()  # or the first exit may have the launcher kill rank 0 before it speaks
    return status


def orders(levels: Sequence[int], errors: Sequence[float]) -> list[float | None]:
    """The order of accuracy in h = 2^-level, between each error and the one before it."""
    return [
        math.log2(errors[i - 1] / errors[i]) / (levels[i] - levels[i - 1])
        if i and errors[i - 1] > 0 and errors[i] > 0
        else None
        for i in range(len(errors))
    ]


def markdown(rows: Sequence[Mapping[str, Any]], formats: Mapping[str, str]) -> str:
    """A table of the columns that `formats` names, aligned so as to be read as plain text too."""
    cells = [
        ["" if row[name] is None else format(row[name], form) for name, form in formats.items()]
        for row in rows
    ]
    widths = [max(3, *map(len, column)) for column in zip(formats, *cells, strict=True)]

    def line(texts: Iterable[str]) -> str:
        return "| " + " | ".join(map(str.rjust, texts, widths)) + " |"

    rule = ["-" * (width - 1) + ":" for width in widths]
    return "\n".join(map(line, [formats, rule, *cells]))


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with replacing(path) as draft, draft.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)

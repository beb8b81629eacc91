"""Divides the ranks into groups, and has each group make one run of a scan after another.

Runs differ in cost, so a group takes the next run whenever it is free. No rank is spare to hand
runs out. Instead a group *claims* a run by making a directory, which succeeds for only one group,
on any file system.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from sgdg_mpi.errors import InputError, writing
from sgdg_mpi.formulas.hints import duration
from sgdg_mpi.output.lock import FileLock
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.runner.failure import explain
from sgdg_mpi.runner.listener import Listener, Relay
from sgdg_mpi.runner.memory import memory_per_rank
from sgdg_mpi.runner.recipe import Progress, Recipe
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.scanning.points import Point

# Makes the listener of a rank, given its rank within its group.
ListenerOf = Callable[[int], Listener]

_CLAIMS = ".claims"
_STOP = "stop"  # a file among the claims, after which no group begins another run
# Runs that were stopped go first. One that brought the whole launch down may do so again, and so
# goes last.
_ORDER: dict[Progress, int] = {"stopped": 0, "absent": 1, "stale": 1, "broken": 2}


@dataclass(frozen=True)
class Task:
    """The run of one point, and what its `directory` holds already."""

    point: Point
    recipe: Recipe
    directory: Path
    progress: Progress


def group_of(comm: Communicator, runs: int, ranks_per_run: int | None) -> int | None:
    """Return the number of this rank's group, or None for a rank that is left over.

    By default there are as many groups as runs, or as ranks if those are fewer. The groups do not
    depend on which runs are finished, so that a scan which is resumed gives the very same numbers.
    """
    if ranks_per_run is None:
        return comm.rank * min(runs, comm.size) // comm.size
    if not 1 <= ranks_per_run <= comm.size:
        raise InputError(f"a run cannot have {ranks_per_run} ranks, since there are {comm.size}")
    group = comm.rank // ranks_per_run
    return group if group < comm.size // ranks_per_run else None


@contextmanager
def locked(directory: Path, comm: Communicator) -> Iterator[None]:
    """Keep other scans out of the directory, and give this one an empty set of claims."""
    lock = FileLock(directory / ".lock")
    claims = directory / _CLAIMS
    try:
        with comm.together(), writing(directory):
            if comm.rank == 0:
                directory.mkdir(parents=True, exist_ok=True)
                if not lock.try_acquire():
                    raise InputError(f"{directory} is in use by another scan: wait for it")
                shutil.rmtree(claims, ignore_errors=True)
                claims.mkdir()
        yield
        if comm.rank == 0:
            shutil.rmtree(claims, ignore_errors=True)
    finally:
        lock.release()


@dataclass(frozen=True)
class Dispatcher:
    """Makes the runs of a scan, within `locked`.

    Attributes:
        group: The number of this rank's group, from `group_of`.
        column: A column of the diagnostics that each run must have, if any.
    """

    directory: Path
    comm: Communicator
    group: int | None
    listener_of: ListenerOf
    signals: Signals
    column: str

    def run(self, tasks: Sequence[Task]) -> dict[str, tuple[str, str | None]]:
        """Make the unfinished runs, until all are done or the launch is stopped. Collective.

        Returns:
            The status and the reason of each run that this launch took up, by its point's name.
        """
        comm = self.comm
        memory = memory_per_rank(comm)
        is_alone = not comm.max(self.group or 0)
        unfinished = [task for task in tasks if task.progress != "finished"]
        unfinished.sort(key=lambda task: _ORDER[task.progress])
        outcomes = {}
        mpi = comm.split(comm.size if self.group is None else self.group)
        group = Communicator(mpi)
        numbers = iter(range(len(unfinished) if self.group is not None else 0))
        while (number := self._next(group, numbers)) is not None:
            task = unfinished[number]
            outcomes[task.point.name] = self._attempt(task, group, memory, is_alone)
        if mpi is not None:
            mpi.Free()
        comm.rest()
        own = outcomes if group.rank == 0 else {}
        return {name: outcome for each in comm.allgather(own) for name, outcome in each.items()}

    def _next(self, group: Communicator, numbers: Iterator[int]) -> int | None:
        """Claim the next of the `numbers` that is free, or return None. Collective in the group."""
        claims = self.directory / _CLAIMS
        is_signalled = group.max(self.signals.received)

        def claim() -> int | None:
            if is_signalled:
                (claims / _STOP).touch()
            if (claims / _STOP).exists():
                return None
            for number in numbers:
                try:
                    (claims / str(number)).mkdir()
                except FileExistsError:
                    continue
                return number
            return None

        with writing(claims):
            return agreed(group, claim)

    def _attempt(
        self, task: Task, group: Communicator, memory: int, is_alone: bool
    ) -> tuple[str, str | None]:
        """Make one run, and return its status and reason. Collective in the group."""
        listener = self.listener_of(group.rank)
        began = monotonic()
        try:
            with guarded(group.mpi, explain) as ranks:
                relay = Relay(listener, shows_progress=is_alone)
                summary = task.recipe.run(
                    task.directory, task.progress, ranks, relay, self.signals, self.column, memory
                ).summary
        except Exception as error:  # which must not stop the other runs
            listener.note(f"{task.point}: failed")
            return "failed", explain(error)[0]
        listener.note(f"{task.point}: {summary['status']} after {duration(monotonic() - began)}")
        if summary["status"] == "stopped" and group.rank == 0:
            (self.directory / _CLAIMS / _STOP).touch()
        return summary["status"], summary["reason"]

"""`sgdg_mpi.run`: a run from Python, which prints nothing and never exits."""

from __future__ import annotations

import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import TrustWarning
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import one_thread, world
from sgdg_mpi.runner.failure import explain
from sgdg_mpi.runner.initial_data import read_with_data
from sgdg_mpi.runner.job import Job
from sgdg_mpi.runner.result import Result
from sgdg_mpi.runner.signals import Signals

Callback = Callable[[dict[str, float]], object]


def run(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    comm: Any = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool | str | os.PathLike[str] = False,
    callback: Callback | None = None,
    extra_terms: Iterable[Any] = (),
    start_from: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve a problem, write its output files, and return its summary and diagnostics.

    This is the Python form of `sgdg-mpi input.yaml`, but it prints nothing. Under MPI, every
    rank of `comm` must make the same call.

    SIGUSR1, SIGTERM and Ctrl-C stop the run with a snapshot, if it was called from the main
    thread. SIGTERM and Ctrl-C are then passed on to the calling program.

    Args:
        source: The path of a YAML input file, or a dict with the same keys.
        comm: The mpi4py communicator to run on. The default is all ranks.
        output: The directory to write to, in place of the input's `output.directory`.
        overwrite: Whether to replace a run that is already in that directory.
        resume: `True` continues from the newest undamaged snapshot in that directory, or starts
            from the beginning if there is none. A path continues from that snapshot, or from the
            newest undamaged snapshot of that run.
        callback: A function that is called on every rank with each new row of diagnostics, as a
            dict from the column's name to its value. If it returns `True` on any rank, the run
            writes a snapshot and stops.
        extra_terms: `Flow`, `Diffusion`, `Reaction` and `Source` terms to add to the equation.
            Snapshots record them, and a run resumes only if the same terms are given again.
        start_from: The path of a snapshot or a run. A new run begins with its state and its time.
            Unlike `resume`, this allows another grid and other physics.

    Returns:
        The run's directory, summary and diagnostics, the same on every rank.

    Raises:
        InputError: The input or these arguments cannot be run. Nothing has been written.
        SnapshotError: The snapshot to begin from cannot be read. Nothing has been written.
        RunError: The solution blew up, or the output could not be written.

    Warns:
        TrustWarning: The result may be wrong, for example because the grid is too coarse. Only
            rank 0 issues these warnings.

    Examples:
        ```python
        import sgdg_mpi

        result = sgdg_mpi.run("input.yaml", output="out/first")
        print(result.summary["status"], result.diagnostics["mass"][-1])
        solution = sgdg_mpi.load(result)
        ```
    """
    with from_python(comm) as (ranks, signals):
        with ranks.together():
            read = partial(read_problem, output=output, needs_initial=start_from is None)
            problem, start = read_with_data(source, read)
        job = Job(
            problem,
            ranks,
            QuietListener(ranks.rank, callback),
            signals,
            overwrite=overwrite,
            resume=Path(resume) if isinstance(resume, str | os.PathLike) else bool(resume),
            extra_terms=tuple(extra_terms),
            start_from=None if start_from is None else Path(start_from),
            start=start,
        )
        summary = job.run()
        with ranks.together():
            columns = read_diagnostics(job.directory.diagnostics) if ranks.rank == 0 else {}
        return Result(job.directory.path, summary, ranks.broadcast(columns))


@contextmanager
def from_python(comm: Any) -> Iterator[tuple[Communicator, Signals]]:
    """Yield the ranks and the signals for a call from Python, on the mpi4py communicator `comm`.

    A Ctrl-C or a SIGTERM that has stopped the work is passed on to the program afterwards.
    """
    with (
        Signals() as signals,
        guarded(world() if comm is None else comm, explain) as ranks,
        one_thread(),
    ):
        yield ranks, signals
        received = int(ranks.max(signals.received))
    if received in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(received)  # the signal was meant for the whole program


@dataclass(frozen=True)
class QuietListener:
    """The `Listener` of a run from Python: it issues Python warnings, and calls the callback."""

    rank: int
    callback: Callback | None = None

    def warn(self, message: str) -> None:
        if self.rank == 0:
            warnings.warn(message, TrustWarning, stacklevel=1)

    def note(self, message: str) -> None:
        pass

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        pass

    def row(self, values: dict[str, float]) -> bool:
        answer = self.callback(values) if self.callback else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

"""`sgdg_mpi.run`: a run from Python, which prints nothing and never exits."""

from __future__ import annotations

import os
import signal
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import TrustWarning
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import one_thread, world
from sgdg_mpi.runner.failure import explain
from sgdg_mpi.runner.initial_data import read_with_data
from sgdg_mpi.runner.job import Job
from sgdg_mpi.runner.signals import Signals

Callback = Callable[[dict[str, float]], object]


@dataclass(frozen=True)
class Result:
    """What a run wrote, the same on every rank. It can be given to `sgdg_mpi.load`."""

    directory: Path
    summary: dict[str, Any] = field(repr=False)
    diagnostics: dict[str, NDArray[Any]] = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.directory)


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
    """Solve the problem in a YAML file or a dict. Every rank of `comm` makes the same call.

    comm: an mpi4py communicator; by default, all ranks.
    output: the run's directory, in place of the input's `output.directory`.
    overwrite: replace a run that is already there.
    resume: `True` for the newest whole snapshot there, or the path of a snapshot or a run.
    callback: gets each new row of diagnostics as a dict, on every rank. It may return `True`
        to stop the run with a snapshot.
    extra_terms: `Flow`, `Diffusion`, `Reaction` and `Source` terms to add. A snapshot
        records them, and resumes only if the same are given again.
    start_from: a snapshot or a run, whose state and time this new run begins with.

    Raises `InputError` or `SnapshotError` before anything is written, and `RunError` after.
    """
    with (
        Signals() as signals,
        guarded(world() if comm is None else comm, explain) as ranks,
        one_thread(),
    ):
        with ranks.together():
            read = partial(read_problem, output=output, needs_initial=start_from is None)
            problem, start = read_with_data(source, read)
        origin = Path(resume) if isinstance(resume, str | os.PathLike) else bool(resume)
        listener = _Quiet(ranks.rank, callback)
        beginning = None if start_from is None else Path(start_from), start
        job = Job(problem, ranks, listener, signals, overwrite, origin, (*extra_terms,), *beginning)
        summary = job.run()
        with ranks.together():
            columns = read_diagnostics(job.directory.diagnostics) if ranks.rank == 0 else {}
        result = Result(job.directory.path, summary, ranks.broadcast(columns))
        received = int(ranks.max(signals.received))
    if received in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(received)  # it was meant for the whole program, and only held back
    return result


@dataclass(frozen=True)
class _Quiet:
    """The `Listener` of a run from Python: it issues Python warnings, and calls the callback."""

    rank: int
    callback: Callback | None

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

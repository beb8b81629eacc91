"""Chooses the snapshot that a run resumes from, and checks that the input still fits it.

`Job` calls `find_origin` and `check_fit` for `--resume`, and `find_origin` for `--start-from` too.
The ranks verify a snapshot's checksums together, each for an equal fraction of the elements.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from sgdg_mpi.config import Problem, incompatible_keys
from sgdg_mpi.config.extra_terms import describe
from sgdg_mpi.errors import DamagedSnapshotError, InputError, SnapshotError
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshots.reader import (
    Header,
    Parts,
    check_share,
    list_snapshots,
    read_header,
)
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.stops import Stops


@dataclass(frozen=True)
class Origin:
    """The undamaged snapshot that a run resumes from.

    Attributes:
        header: The snapshot's time and step, and the problem that it was run with.
        number: The number in the snapshot's file name, or `None` if it belongs to another run.
        seconds: The time that it took to read, from which the time to write one is guessed.
        parts: The means to read the snapshot's patches, with the outline that rank 0 has read.
    """

    path: Path
    header: Header
    number: int | None
    seconds: float
    parts: Parts

    def beside(self, directory: Path, name: str) -> Path | None:
        """Return the path of the file `name` in the run that wrote the snapshot.

        `directory` is the directory of the present run. The result is `None` for another run's
        snapshot that is not in a folder `snapshots`, since that run's directory is then unknown.
        """
        folder = self.path.absolute().parent
        if self.number is not None:
            return directory / name
        return folder.parent / name if folder.name == "snapshots" else None


def find_origin(
    comm: Communicator, directory: RunDirectory, named: Path | None, warn: Callable[[str], None]
) -> Origin | None:
    """Find the snapshot to resume from, or return `None` if this run has none. Collective.

    `named` is the path of a snapshot or of a run, or `None` for the run in `directory`. For a run,
    the newest undamaged snapshot is taken, and `warn` is told of each damaged one that is skipped.
    """
    with comm.together():
        found = _candidates(directory, named) if comm.rank == 0 else []
    for path, number in comm.broadcast(found):
        start = perf_counter()
        try:
            with comm.together():
                header = read_header(path)
                parts = Parts.of(path) if comm.rank == 0 else None
                check_share(path, comm.rank, comm.size)
        except SnapshotError as error:
            # Ranks may have met different errors. Skip the snapshot only if all of them saw damage.
            damaged = not comm.max(not isinstance(error, DamagedSnapshotError))
            if path == named or not damaged:
                raise
            with comm.together():
                warn(f"{error}; skipping it")
            continue
        seconds = perf_counter() - start
        parts = comm.broadcast(parts)
        assert parts is not None
        return Origin(path, header, number, seconds, parts)
    if named is not None:
        raise SnapshotError(f"{named} holds no whole snapshot to go on from")
    return None


def stored_problem(
    comm: Communicator, directory: RunDirectory, named: Path | None
) -> Problem | None:
    """Return the problem of the newest snapshot whose input can be read, if any. Collective.

    The arguments are those of `find_origin`, which later reports what is wrong with any snapshot.
    """

    def newest() -> Problem | None:
        with suppress(OSError):
            for path, _ in _candidates(directory, named):
                with suppress(SnapshotError):
                    return read_header(path).problem
        return None

    return agreed(comm, newest)


def _candidates(directory: RunDirectory, named: Path | None) -> list[tuple[Path, int | None]]:
    """Return the snapshots to try, newest first, each with its number in this run or `None`."""
    own = list_snapshots(directory.snapshots)
    if named is None:
        paths = own
    elif named.is_dir():
        paths = list_snapshots(named)
    else:
        paths = [named]
    numbers = {path.resolve(): int(path.stem) for path in own}
    return [(path, numbers.get(path.resolve())) for path in reversed(paths)]


def check_fit(problem: Problem, origin: Origin) -> None:
    """Raise an `InputError` if the problem cannot resume from `origin`."""
    path = origin.path
    header = origin.header
    message = (
        f"differs from the input of {path}, so the run cannot go on from there: "
        "undo the change, or begin a new run from it with --start-from and another --output"
    )
    terms = (
        f"{path} was run with extra_terms={describe(header.problem.extra_terms or ())}, and can "
        "go on only with the same terms and constants, given to sgdg_mpi.run"
    )
    faults = [
        problem.refuse(key, terms if key == "extra_terms" else message)
        for key in incompatible_keys(header.problem, problem)
    ]
    refuse_all(problem, origin, faults)


def refuse_all(problem: Problem, origin: Origin, faults: list[InputError]) -> None:
    """Raise the errors in `faults` as one `InputError`, if there are any.

    One more error is added first if `time.end` lies before the time of `origin`.
    """
    time = origin.header.time
    if Stops(problem).at(time).time > problem.time.end:
        message = f"{problem.time.end:g} is before t = {time:g}, which {origin.path} has reached"
        faults = [*faults, problem.refuse("time.end", message)]
    if faults:
        raise InputError("\n".join(map(str, faults)))

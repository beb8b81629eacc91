"""Chooses the snapshot that a run goes on from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from sgdg_mpi.config import Problem, incompatible_keys
from sgdg_mpi.config.extra_terms import describe
from sgdg_mpi.errors import DamagedSnapshotError, InputError, SnapshotError
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshots.reader import (
    Header,
    check_share,
    list_snapshots,
    read_header,
    read_state,
)
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.stops import Stops


@dataclass(frozen=True)
class Origin:
    """The undamaged snapshot that a run resumes from.

    `number` is its place in this run, or `None` if it is another run's.
    """

    path: Path
    header: Header
    number: int | None
    seconds: float  # that it took to read: a first guess at the time to write one
    outline: State  # all but the coefficients, which rank 0 has read for everyone

    def beside(self, directory: Path, name: str) -> Path | None:
        """The file `name` of its run, if it has one. `directory` is that of the present run."""
        folder = self.path.absolute().parent
        if self.number is not None:
            return directory / name
        return folder.parent / name if folder.name == "snapshots" else None


def find_origin(
    comm: Communicator, directory: RunDirectory, named: Path | None, warn: Callable[[str], None]
) -> Origin | None:
    """Find the snapshot to go on from. Collective.

    It is the named one, the newest whole one of a named run, or else that of this run.
    """
    with comm.together():
        found = _candidates(directory, named) if comm.rank == 0 else []
    for path, number in comm.broadcast(found):
        start = perf_counter()
        try:
            with comm.together():
                header = read_header(path)
                outline = read_state(path, []) if comm.rank == 0 else None
                check_share(path, comm.rank, comm.size)
        except SnapshotError as error:
            # Ranks may have met different faults, and must all take the same branch.
            damaged = not comm.max(not isinstance(error, DamagedSnapshotError))
            if path == named or not damaged:
                raise
            with comm.together():
                warn(f"{error}; skipping it")
            continue
        seconds = perf_counter() - start
        outline = comm.broadcast(outline)
        assert outline is not None
        return Origin(path, header, number, seconds, outline)
    if named is not None:
        raise SnapshotError(f"{named} holds no whole snapshot to go on from")
    return None


def _candidates(directory: RunDirectory, named: Path | None) -> list[tuple[Path, int | None]]:
    own = list_snapshots(directory.snapshots)
    paths = own if named is None else list_snapshots(named) if named.is_dir() else [named]
    numbers = {path.resolve(): int(path.stem) for path in own}
    return [(path, numbers.get(path.resolve())) for path in reversed(paths)]


def check_fit(problem: Problem, origin: Origin) -> None:
    """Refuse a problem that cannot resume from `origin`."""
    path, header = origin.path, origin.header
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
    """Raise these faults as one, with that of an end before `origin`, if there are any."""
    time = origin.header.time
    if Stops(problem).at(time).time > problem.time.end:
        message = f"{problem.time.end:g} is before t = {time:g}, which {origin.path} has reached"
        faults = [*faults, problem.refuse("time.end", message)]
    if faults:
        raise InputError("\n".join(map(str, faults)))

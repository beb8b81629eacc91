"""Goes through the snapshots of a run, passing over those that are damaged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.errors import DamagedSnapshotError, InputError, SnapshotError
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header, read_snapshot

T = TypeVar("T")
Warn = Callable[[str], None]


def read_series(
    path: Path, warn: Warn, times: Sequence[float] = (), newest_first: bool = False
) -> Iterator[tuple[int, Problem, State]]:
    """The number and content of each snapshot under `path`, or of those nearest to `times`."""
    if not all(map(math.isfinite, times)):
        raise InputError("the time of a snapshot must be a finite number")
    if not path.is_dir():
        yield _number(path), *read_snapshot(path)
        return
    paths = list_snapshots(path)
    if not paths:
        raise SnapshotError(f"{path} holds no snapshots: is it the output directory of a run?")
    if times and (headers := dict(_whole(read_header, paths, warn))):
        nearest = {min(headers, key=lambda p: abs(headers[p].time - time)) for time in times}
        paths = sorted(nearest, key=_number)
    found = False
    for source, content in _whole(read_snapshot, paths[:: -1 if newest_first else 1], warn):
        found = True
        yield _number(source), *content
    if not found:
        raise SnapshotError(f"every snapshot {'asked for ' * bool(times)}in {path} is damaged")


def _whole(
    read: Callable[[Path], T], paths: Iterable[Path], warn: Warn
) -> Iterator[tuple[Path, T]]:
    for path in paths:
        try:
            yield path, read(path)
        except DamagedSnapshotError as error:
            warn(f"{error}; passing over it")


def _number(path: Path) -> int:
    return int(path.stem) if path.stem.isdecimal() else 0

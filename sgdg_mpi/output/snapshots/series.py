"""Iterates over the snapshots of a run, skipping those that are damaged."""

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
    """Yield the number, the problem and the state of each snapshot of a run.

    Args:
        path: A run's directory, or one snapshot.
        warn: Called with a message for each damaged snapshot that is skipped.
        times: If there are any, only the snapshot nearest to each of these times is read.
        newest_first: Whether to go backwards in time.

    Raises:
        SnapshotError: If there is no intact snapshot to yield, or if one cannot be read for another
            reason than damage.
    """
    if not all(map(math.isfinite, times)):
        raise InputError("the time of a snapshot must be a finite number")
    if not path.is_dir():
        yield _number(path), *read_snapshot(path)
        return
    paths = list_snapshots(path)
    if not paths:
        raise SnapshotError(f"{path} holds no snapshots: is it the output directory of a run?")
    headers = dict(_read_intact(read_header, paths, warn)) if times else {}
    if headers:
        nearest = {min(headers, key=lambda p: abs(headers[p].time - time)) for time in times}
        paths = sorted(nearest, key=_number)
    if newest_first:
        paths.reverse()
    found = False
    for source, content in _read_intact(read_snapshot, paths, warn):
        found = True
        yield _number(source), *content
    if not found:
        asked = "asked for " if times else ""
        raise SnapshotError(f"every snapshot {asked}in {path} is damaged")


def _read_intact(
    read: Callable[[Path], T], paths: Iterable[Path], warn: Warn
) -> Iterator[tuple[Path, T]]:
    """Yield (path, read(path)) for each snapshot, and warn of a damaged one instead."""
    for path in paths:
        try:
            yield path, read(path)
        except DamagedSnapshotError as error:
            warn(f"{error}; passing over it")


def _number(path: Path) -> int:
    """Return the number in a snapshot's file name, or 0 if the name is not a number."""
    return int(path.stem) if path.stem.isdecimal() else 0

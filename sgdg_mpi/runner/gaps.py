"""Finds the rows that a damaged diagnostics.csv has lost, when a run resumes.

The `Recorder` calls `gap_warning` on rank 0. A *gap* is a span of time whose rows are unreadable,
or were due before `origin` (the snapshot that the run resumes from) but lie past the file's end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sgdg_mpi.errors import SnapshotError
from sgdg_mpi.output.diagnostics_file import Row, damaged_spans
from sgdg_mpi.output.snapshots.reader import Header, list_snapshots, read_header
from sgdg_mpi.runner.resume import Origin

_TIME_TOLERANCE = 2e-9  # two times within this relative distance share one row


def gap_warning(path: Path, rows: Sequence[Row], origin: Origin) -> str | None:
    """Return a warning if the file `path` lacks rows before the snapshot `origin`, or else `None`.

    `rows` are the rows that it does have before the snapshot, of which there must be at least one.
    """
    gaps = damaged_spans(path, origin.header.step)
    if _ends_early(rows[-1]["time"], origin):
        gaps.append((rows[-1]["time"], origin.header.time))
    if not gaps:
        return None
    spans = ", and ".join(f"between t = {since:g} and {until:g}" for since, until in gaps[:3])
    if len(gaps) > 3:
        spans += f", and in {len(gaps) - 3} more places"
    return (
        f"{path.name} was cut short or damaged, and lacks its rows {spans}: to fill the gap, "
        f"resume from a snapshot at t = {gaps[0][0]:g} or before (--resume SNAPSHOT)"
    )


def _ends_early(last: float, origin: Origin) -> bool:
    """Return whether a row was due after the time `last` and before the snapshot `origin`.

    `last` is the time of the file's last row. `output.diagnostics_every` may differ between
    launches, and each snapshot stores the value that was in force when it was written. So walk back
    through the snapshots, and judge the span between two of them by the later one's value.
    """
    end = origin.header.time * (1 - _TIME_TOLERANCE)
    later = origin.header
    if _next_row(later, last) >= end:
        return False
    for path in reversed(list_snapshots(origin.path.parent)):
        with suppress(SnapshotError):
            earlier = read_header(path)
            if earlier.time <= last:
                break
            if earlier.time < later.time:
                if _next_row(later, earlier.time) < min(end, later.time * (1 + _TIME_TOLERANCE)):
                    return True
                later = earlier
    return _next_row(later, last) < min(end, later.time * (1 + _TIME_TOLERANCE))


def _next_row(header: Header, time: float) -> float:
    """Return the first time after `time` at which a snapshot's input asks for a row."""
    every = header.problem.output.diagnostics_every
    return (math.floor(time * (1 + _TIME_TOLERANCE) / every) + 1) * every if every else math.inf

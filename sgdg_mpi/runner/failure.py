"""The message and the exit status for whatever ended a run."""

from __future__ import annotations

import traceback

from sgdg_mpi.errors import InputError, RunError, SnapshotError


def explain(error: BaseException) -> tuple[str, int]:
    """Return the message and exit status for `error`. Only an unforeseen error has a traceback."""
    if isinstance(error, InputError | SnapshotError):
        return str(error), 2
    if isinstance(error, RunError):
        return str(error), 1
    if isinstance(error, MemoryError):
        return "out of memory: lower grid.level, or use more machines", 1
    if isinstance(error, KeyboardInterrupt):
        return "interrupted twice, so no snapshot was written; --resume uses the last one", 130
    return "".join(traceback.format_exception(error)).rstrip(), 1

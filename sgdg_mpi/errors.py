"""The exceptions for foreseen failures, and the class of a run's warnings.

`str()` of an exception is the whole message for the user.
"""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """The input cannot be run. `str()` is the whole message for the user, one line per fault."""


class FormulaError(InputError):
    """A formula cannot be read. The message does not yet name a file, line or key."""


class RunError(RuntimeError):
    """The run failed: its solution blew up, or its results could not be written."""


class SnapshotError(ValueError):
    """A snapshot cannot be read."""


class DamagedSnapshotError(SnapshotError):
    """A snapshot's contents are damaged, as opposed to a fault of permissions, disk or version."""


class TrustWarning(RuntimeWarning):
    """The run continues, but its result may be wrong, or not what the input seems to ask for."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` inside the block into a `RunError` that names `path`."""
    try:
        yield
    except OSError as error:
        message = f"cannot write {path}: {error.strerror or error}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message += ". Earlier snapshots are whole: make room, then go on with --resume"
        raise RunError(message) from error

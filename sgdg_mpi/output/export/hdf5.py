"""Writes an HDF5 file atomically, and survives a full disk.

After a failed write, the HDF5 library cannot close its file, and crashes the interpreter at exit.
So HDF5 writes through a Python file object that hides the failure, which is raised later. Through
such an object HDF5 also takes no file lock.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from sgdg_mpi.errors import RunError
from sgdg_mpi.output.drafts import replacing


class _Stream(io.FileIO):
    """A file that never raises on writing: it keeps the first `failure`, and drops later writes."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class Draft:
    """An HDF5 `file` that is being written, and whose failed writes show only in `check`."""

    def __init__(self, file: h5py.File, stream: _Stream) -> None:
        self.file = file
        self._stream = stream

    def check(self) -> None:
        """Raise a `RunError` if a write has failed, so that the caller can stop early."""
        if self._stream.failure:
            raise RunError("a write has failed")  # `drafted` puts the cause in its place


@contextmanager
def drafted(path: Path, sync: bool = False) -> Iterator[Draft]:
    """Yield a new HDF5 file, which replaces `path` when the block succeeds.

    With `sync`, the file is forced to the disk before it replaces `path`. A failed write is raised,
    as a `RunError`, on leaving the block.
    """
    with replacing(path) as draft, _Stream(draft, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                yield Draft(file, stream)
            if sync:
                os.fsync(stream.fileno())
        finally:
            if stream.failure:
                raise stream.failure

"""An HDF5 file that survives a full disk.

After a failed write the library cannot close its file, and crashes the interpreter at exit. So it
writes through a Python file that keeps the failure from it. That also spares it the file lock.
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
        self.file, self._stream = file, stream

    def check(self) -> None:
        """Raise if a write has failed."""
        if self._stream.failure:
            raise RunError("a write has failed")  # `drafted` puts the cause in its place


@contextmanager
def drafted(path: Path, sync: bool = False) -> Iterator[Draft]:
    """A new file that takes the place of `path`, with `sync` once it is on the disk.

    A failed write is raised on leaving.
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

"""Atomic writes of one file by all ranks at once: the file appears whole or not at all.

The ranks write their byte ranges to a hidden *draft*, which rank 0 renames when all have finished.
"""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sgdg_mpi.parallel.mpi.communicator import Communicator

Piece = tuple[int, bytes | memoryview]  # an offset, and the bytes that belong there

DRAFT_SUFFIX = ".partial"


class Draft:
    """One rank's handle on the unfinished file. A rank that writes nothing never opens it."""

    def __init__(self, path: Path, shared: bool) -> None:
        self._path = path
        self._shared = shared  # whether other ranks write to the file too
        self._descriptor: int | None = None

    def write(self, offset: int, data: bytes | memoryview) -> None:
        """Write `data` at the byte `offset`.

        This does not communicate, so call it within `Communicator.together`.
        """
        rest = memoryview(data)
        if not rest:
            return
        if self._descriptor is None:
            try:
                self._descriptor = os.open(self._path, os.O_WRONLY)
            except FileNotFoundError:
                message = "its directory is not on a disk that all ranks share"
                raise OSError(errno.ENOENT, message) from None
        if self._shared:
            # Without a lock, NFS may write back whole pages, over a neighbour's bytes.
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, len(rest), offset)
        while rest:
            written = os.pwrite(self._descriptor, rest[: 1 << 30], offset)
            offset += written
            rest = rest[written:]

    def close(self, sync: bool) -> None:
        """Close the file. With `sync`, flush it to the disk first."""
        descriptor = self._descriptor
        self._descriptor = None
        if descriptor is not None:
            try:
                if sync:
                    os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextmanager
def drafting(comm: Communicator, path: Path) -> Iterator[Draft]:
    """Yield a draft that becomes `path` when the block ends, or raise an `OSError` on all ranks.

    Each rank should write long runs of bytes, which gain nothing from collective MPI-IO. Unlike
    collective writes, plain writes cannot hang when one rank fails, and they report the cause.
    """
    hidden = path.with_name(f".{path.name}{DRAFT_SUFFIX}")
    draft = Draft(hidden, shared=comm.size > 1)
    try:
        with comm.together():
            if comm.rank == 0:
                hidden.unlink(missing_ok=True)  # the ranks of a killed run may still have it open
                hidden.touch()
        yield draft
        with comm.together():
            draft.close(sync=True)
        with comm.together():
            if comm.rank == 0:
                os.replace(hidden, path)
                _sync_directory(path.parent)
    except BaseException:
        with suppress(OSError):
            draft.close(sync=False)
        if comm.rank == 0:
            with suppress(OSError):
                hidden.unlink()
        raise


def write_text(path: Path, text: str) -> None:
    """Write a small file from one rank, so that it appears whole or not at all."""
    with drafting(Communicator(), path) as draft:
        draft.write(0, text.encode(errors="backslashreplace"))


def _sync_directory(path: Path) -> None:
    """Flush a directory to the disk, so that a rename in it survives a crash."""
    with suppress(OSError):  # not every file system can
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

"""One file, written by all ranks at once, that appears whole or not at all."""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sgdg_mpi.parallel.team import Team

Piece = tuple[int, bytes | memoryview]  # an offset, and the bytes that belong there

DRAFT_SUFFIX = ".partial"


def write_together(team: Team, path: Path, pieces: Iterable[Piece]) -> None:
    """Write each rank's `pieces` to `path`, or raise the same `OSError` on all ranks.

    A rank's part is long runs of bytes, which gain nothing from collective MPI-IO. Plain
    writes cannot hang when one rank's fails, and they say why it did.
    """
    draft = path.with_name(f".{path.name}{DRAFT_SUFFIX}")
    try:
        with team.together():
            if team.rank == 0:
                draft.unlink(missing_ok=True)  # the ranks of a killed run may still have it open
                draft.touch()
        with team.together():
            _write(draft, list(pieces), shared=team.size > 1)
        with team.together():
            if team.rank == 0:
                os.replace(draft, path)
                _sync_directory(path.parent)
    except OSError:
        if team.rank == 0:
            with suppress(OSError):
                draft.unlink()
        raise


def write_text(path: Path, text: str) -> None:
    """The same promise for a small file that one rank writes."""
    write_together(Team(), path, [(0, text.encode(errors="backslashreplace"))])


def _write(path: Path, pieces: list[Piece], shared: bool) -> None:
    if not any(len(data) for _, data in pieces):
        return
    try:
        descriptor = os.open(path, os.O_WRONLY)
    except FileNotFoundError:
        raise OSError(errno.ENOENT, "its directory is not on a disk that all ranks share") from None
    try:
        for offset, data in pieces:
            rest = memoryview(data)
            if shared and rest:
                # Without a lock, NFS may write back whole pages, over a neighbour's bytes.
                with suppress(OSError):
                    fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, len(rest), offset)
            while rest:
                written = os.pwrite(descriptor, rest[: 1 << 30], offset)
                offset, rest = offset + written, rest[written:]
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _sync_directory(path: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

"""An exclusive file lock that holds across machines, across processes and within one process.

The lock is an fcntl lock, since on GPFS flock is local to a machine. Release 1.0.0 knows only
flock, so a flock lock is taken as well. The system frees both when the process dies, so no stale
lock is ever left behind.
"""

from __future__ import annotations

import errno
import fcntl
import os
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# The files that this process has locked, by device and inode. A classic fcntl lock would be
# granted twice to one process, and be dropped as soon as either holder closed the file.
_held: dict[tuple[int, int], FileLock] = {}
_mutex = threading.Lock()


class FileLock:
    """An exclusive, non-blocking lock on a file.

    Where the file system has no locks, it excludes only the other `FileLock`s of this process.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None
        self._identity = (0, 0)

    def try_acquire(self) -> bool:
        """Try to take the lock, and return whether this object holds it.

        The file is created if it is missing. An `OSError` is raised if it cannot be opened.
        """
        with _mutex:
            if self._descriptor is not None:
                return True
            with suppress(FileNotFoundError):
                if _identity(self._path) in _held:
                    return False
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            if not _take_both(descriptor):
                os.close(descriptor)
                return False
            self._descriptor = descriptor
            self._identity = _identity(descriptor)
            _held[self._identity] = self
            return True

    def release(self) -> None:
        """Release the lock, if this object holds it."""
        with _mutex:
            descriptor = self._descriptor
            if descriptor is not None:
                self._descriptor = None
                del _held[self._identity]
                # Closing is not enough while a forked child has a copy of the descriptor.
                _granted(_fcntl, descriptor, False)
                _granted(_flock, descriptor, False)
                os.close(descriptor)


def _identity(file: Path | int) -> tuple[int, int]:
    """Return the device and the inode of a path or a file descriptor."""
    status = os.stat(file)
    return status.st_dev, status.st_ino


def _take_both(descriptor: int) -> bool:
    """Try to take the flock lock and the fcntl lock, and return whether the file is now ours."""
    if not _granted(_flock, descriptor, True):
        return False
    if _granted(_fcntl, descriptor, True):
        return True
    # On some file systems the two kinds are one, and our own flock was in the way. There the
    # fcntl lock keeps out both.
    _granted(_flock, descriptor, False)
    if not _granted(_fcntl, descriptor, True):
        return False
    _granted(_flock, descriptor, True)
    return True


def _granted(call: Callable[[int, bool], None], descriptor: int, lock: bool) -> bool:
    """Lock or unlock through `call`, and return False only if another holder is in the way."""
    try:
        call(descriptor, lock)
    except OSError as error:  # some parallel file systems have no locks, and must still work
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _flock(descriptor: int, lock: bool) -> None:
    """Take the flock lock if `lock` is true, and otherwise drop it."""
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if lock else fcntl.LOCK_UN)


def _fcntl(descriptor: int, lock: bool) -> None:
    """Take the fcntl lock if `lock` is true, and otherwise drop it.

    A classic fcntl lock is lost when the process closes any descriptor of the file, as a callback
    that copies the directory would. So on Linux this takes an open file description (OFD) lock.
    """
    if sys.platform == "linux" and hasattr(fcntl, "F_OFD_SETLK"):
        # A struct flock: its kind comes first, and zeros in the rest mean the whole file.
        request = struct.pack("h62x", fcntl.F_WRLCK if lock else fcntl.F_UNLCK)
        with suppress(OSError):  # the classic call tells a refusal from a lack of support
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)
            return
    fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if lock else fcntl.LOCK_UN)

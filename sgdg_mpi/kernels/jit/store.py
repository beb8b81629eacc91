"""The disk cache of one kernel's machine code, which any number of ranks may want at once.

`kernels.jit.cache` gives each kernel a `Store`, through which Numba loads and saves the code.
One process compiles the kernel under a file lock, while the others wait and then load the result.
The file holds a SHA-256 digest, followed by the pickled code.

Numba's own cache is unsuitable: it writes a file to probe its directory before every load, so it
cannot use a directory that is read-only.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import pickle
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

# The longest wait for another process to compile, in seconds. That process may be suspended.
PATIENCE = 120.0


class Store:
    """A replacement for the cache of a Numba function. A failure here costs only a compilation."""

    def __init__(self, path: Path) -> None:
        self.cache_path = str(path.parent)
        self._path = path
        self._code = self._read()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Return a context in which to build the kernel.

        If the code is not stored yet, the first process to arrive holds a lock while it compiles.
        Any other process waits for that lock to be released, and then reads the file again.
        """
        with ExitStack() as held:
            if self._code is None:
                with suppress(OSError):  # a cache that is read-only, or has no locks
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    lock = held.enter_context(open(self._path.with_suffix(".lock"), "a+"))
                    if not _try_lock(lock.fileno(), fcntl.LOCK_EX):
                        _wait_for(lock.fileno())
                        held.close()
                    os.listdir(self._path.parent)  # or NFS would remember that the file was absent
                self._code = self._read()
                if self._code is not None:
                    held.close()
            yield

    def load_overload(self, signature: object, context: Any) -> Any:
        """Return the stored kernel. Numba calls this first, and compiles if it gets `None`."""
        from numba.core.compiler import CompileResult

        context.refresh()
        code = self._code
        self._code = None
        with suppress(Exception):
            return code and CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        """Store what Numba has compiled. The file is written atomically, by renaming a draft."""
        from numba.core.serialize import dumps

        draft = self._path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(Exception):
            # Dynamic globals are addresses, which would be invalid in any other process.
            if not result.library.has_dynamic_globals:
                code = dumps(result._reduce())
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(draft, self._path)
        with suppress(OSError):
            draft.unlink()

    def _read(self) -> bytes | None:
        """Return the stored code, or `None` if the file is absent or does not match its digest."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        digest = stored[:32]
        code = stored[32:]
        return code if hashlib.sha256(code).digest() == digest else None


def _try_lock(descriptor: int, kind: int) -> bool:
    """Try to take an fcntl lock, and return whether that succeeded.

    Unlike some locks of `flock`, an fcntl lock holds across the nodes of a cluster.
    """
    try:
        fcntl.lockf(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _wait_for(descriptor: int) -> None:
    """Wait until another process has compiled the kernel, but at most `PATIENCE` seconds.

    The waiting processes ask for a shared lock. So they all continue at once, and not one after
    the other, even if the compiling process could not store its code.
    """
    deadline = time.monotonic() + PATIENCE
    pause = 0.02
    while not _try_lock(descriptor, fcntl.LOCK_SH) and time.monotonic() < deadline:
        time.sleep(pause)
        pause = min(1.2 * pause, 0.5)

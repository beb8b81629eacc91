"""The disk cache of one kernel's machine code, which any number of ranks may want at once.

Numba's own cache will not do: it writes a file to probe its directory before every load, and so
cannot use one that is read-only.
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

PATIENCE = 120.0  # seconds to wait for another's compilation, since that process may be suspended


class Store:
    """Stands in for the cache of a Numba function. Any failure here costs only a compilation."""

    def __init__(self, path: Path) -> None:
        self.cache_path, self._path = str(path.parent), path
        self._code = self._read()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """A context in which to build the kernel. Only a process that must compile holds a lock."""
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
        """The stored kernel. Numba calls this first, and compiles if it gets `None`."""
        from numba.core.compiler import CompileResult

        context.refresh()
        code, self._code = self._code, None
        with suppress(Exception):
            return code and CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        """Store what Numba has compiled. The file appears whole or not at all."""
        from numba.core.serialize import dumps

        draft = self._path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(Exception):
            if not result.library.has_dynamic_globals:  # addresses, which die with this process
                code = dumps(result._reduce())
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(draft, self._path)
        with suppress(OSError):
            draft.unlink()

    def _read(self) -> bytes | None:
        """The stored code, or `None`. Damaged code counts as absent, and is replaced, not run."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        digest, code = stored[:32], stored[32:]
        return code if hashlib.sha256(code).digest() == digest else None


def _try_lock(descriptor: int, kind: int) -> bool:
    """Try to take an fcntl lock, which spans nodes where flock's may not."""
    try:
        fcntl.lockf(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _wait_for(descriptor: int) -> None:
    """Wait until another process has compiled the kernel, or for `PATIENCE` seconds.

    Those who wait ask for a shared lock, so they all go on at once, even if nothing was kept.
    """
    deadline, pause = time.monotonic() + PATIENCE, 0.02
    while not _try_lock(descriptor, fcntl.LOCK_SH) and time.monotonic() < deadline:
        time.sleep(pause)
        pause = min(1.2 * pause, 0.5)

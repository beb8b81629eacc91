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

    @property
    def has_code(self) -> bool:
        """Whether the code was stored when this process last looked."""
        return self._code is not None

    @contextmanager
    def claim(self) -> Iterator[bool]:
        """Return a context that says whether this process is to compile the kernel for all others.

        It is not if the code is stored by now, if another process is compiling it, or if the cache
        is read-only or has no locks. The call does not wait.
        """
        with ExitStack() as held:
            is_locked = False
            with suppress(OSError):
                is_locked = not self.has_code and _try_lock(self._open_lock(held), fcntl.LOCK_EX)
            if is_locked:
                self._read_again()
            yield is_locked and not self.has_code

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Return a context in which to build the kernel.

        If the code is not stored yet, the first process to arrive holds a lock while it compiles.
        Any other process waits for that lock to be released, and then reads the file again.
        """
        with ExitStack() as held:
            if not self.has_code:
                with suppress(OSError):  # a cache that is read-only, or has no locks
                    lock = self._open_lock(held)
                    if not _try_lock(lock, fcntl.LOCK_EX):
                        _wait_for(lock)
                        held.close()
                self._read_again()
                if self.has_code:
                    held.close()
            yield

    def _open_lock(self, held: ExitStack) -> int:
        """Open the kernel's lock file until `held` closes, and return its descriptor."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        return held.enter_context(self._path.with_suffix(".lock").open("a+")).fileno()

    def _read_again(self) -> None:
        with suppress(OSError):
            os.listdir(self._path.parent)  # or NFS would remember that the file was absent
        self._code = self._read()

    def load_overload(self, signature: object, context: Any) -> Any:
        """Return the stored kernel. Numba calls this first, and compiles if it gets `None`."""
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        # Stored code needs Numba's runtime, but none of the slow imports of `context.refresh`.
        rtsys.initialize(context)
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

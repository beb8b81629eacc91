"""Compiles a kernel for given constants, once per machine.

A kernel is a module of this package with a function `kernel`, its `SIGNATURE`, and capitalised
integer constants marked `# specialised`. A copy with other values for them goes into the cache
directory, and Numba keeps the machine code beside the copy. The directory's name is a hash of the
source of all kernels, the compiler's version and the CPU, since Numba's own cache does not notice
a change in another file.

A kernel that `batch` calls has a `C_SIGNATURE` instead: its arguments' types, such as "f8* i8".
"""

from __future__ import annotations

import atexit
import fcntl
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Kernel = Any  # a function of Numba's, which has no types

_SOURCES = Path(__file__).parent


@cache
def target_cpu() -> str:
    """The name and the features of the CPU that Numba compiles for."""
    import llvmlite.binding as llvm
    import numba

    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return f"{name or llvm.get_host_cpu_name()} {features}"


def _fingerprint() -> str:
    import numba

    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {target_cpu()}".encode())
    for source in sorted(_SOURCES.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _shared_directory() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SGDG_MPI_CACHE") or Path(home, "sgdg-mpi"), _fingerprint())


@cache
def _private_directory() -> Path:
    directory = tempfile.mkdtemp(prefix="sgdg-mpi-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return Path(directory)


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Spare the other ranks the same compilation. All writes are atomic, so this may fail."""
    with open(path, "a") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _compile(directory: Path, name: str, source: str) -> Kernel:
    import numba

    directory.mkdir(parents=True, exist_ok=True)
    path = directory / f"{name}.py"
    with _one_at_a_time(path.with_suffix(".lock")):
        if not path.exists() or path.read_text() != source:
            with tempfile.NamedTemporaryFile("w", dir=directory, delete=False) as draft:
                draft.write(source)
            os.replace(draft.name, path)
        spec = importlib.util.spec_from_file_location(f"sgdg_mpi_kernel_{name}", path)
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        if hasattr(module, "SIGNATURE"):
            return numba.njit(module.SIGNATURE, cache=True, error_model="numpy")(module.kernel)
        words = module.C_SIGNATURE.split()
        kinds = (f"CPointer({word[:-1]})" if word[-1] == "*" else word for word in words)
        signature = f"void({', '.join(kinds)})"
        compiled = numba.cfunc(signature, cache=True, error_model="numpy")(module.kernel)
        compiled.kinds = [np.dtype(word.rstrip("*")) for word in words]
        return compiled


@cache
def specialise(module: str, **constants: int) -> Kernel:
    """The compiled `kernel` of `module`, with its constants set to `constants`."""
    source = re.sub(
        r"^([A-Z]+) = \d+(?=  # specialised)",
        lambda match: f"{match[1]} = {constants[match[1].lower()]:d}",
        (_SOURCES / f"{module}.py").read_text(),
        flags=re.MULTILINE,
    )
    name = "_".join([module, *(f"{key}{value:d}" for key, value in sorted(constants.items()))])
    try:
        return _compile(_shared_directory(), name, source)
    except Exception:  # a cache that is read-only, full or damaged; a real fault recurs below
        return _compile(_private_directory(), name, source)

"""Compiles a kernel for given compile-time constants, and caches the machine code on disk.

A kernel is a module under `kernels` that defines a function `kernel` and its Numba `SIGNATURE`.
The module, or the `header` that it imports, may have capitalised integer constants that are marked
`# specialised`. `specialise` rewrites those lines in a copy of the source and compiles the copy.

The name of the cache directory is a hash of the source of all kernels, the versions of Numba and
Python, and the CPU. So the directory never holds stale code.

A kernel that `batch` calls is a C function. In place of `SIGNATURE` it has a `C_SIGNATURE`, which
lists the types of its arguments, such as "f8* i8". Once compiled, it has two extra attributes:
`module` holds the constants that it was compiled with, and `kinds` the dtypes of its arguments.
"""

from __future__ import annotations

import gc
import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sgdg_mpi.kernels.jit.store import Store

Kernel = Any  # a function compiled by Numba, which has no type annotations

_KERNELS = Path(__file__).parents[1]
_HEADER = f"{__package__}.header"


@cache
def target_cpu() -> str:
    """Return the name and the features of the CPU that Numba compiles for."""
    import llvmlite.binding as llvm
    import numba

    name = numba.config.CPU_NAME
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return f"{name or llvm.get_host_cpu_name()} {features}"


@cache
def _sources() -> dict[str, Path]:
    """Return the source file of each module under `sgdg_mpi.kernels`, by the module's bare name."""
    paths = sorted(_KERNELS.rglob("*.py"))
    return {path.stem: path for path in paths if path.stem != "__init__"}


def _fingerprint() -> str:
    """Return a hash of everything that the machine code depends on."""
    import numba

    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {target_cpu()}".encode())
    for source in _sources().values():
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _directory() -> Path:
    """Return the directory of the machine code for this source, compiler and CPU."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SGDG_MPI_CACHE") or Path(home, "sgdg-mpi"), _fingerprint())


def _build(module: ModuleType, store: Store) -> Kernel:
    """Compile or load the `kernel` of `module`, as Numba's decorators do, but cached in `store`."""
    import numba
    from numba.core.ccallback import CFunc
    from numba.core.sigutils import normalize_signature

    if hasattr(module, "SIGNATURE"):
        kernel: Kernel = numba.njit(error_model="numpy")(module.kernel)
        kernel._cache = store
        kernel.compile(module.SIGNATURE)
        kernel.disable_compile()
        return kernel
    c_types = module.C_SIGNATURE.split()
    numba_types = (
        f"CPointer({c_type[:-1]})" if c_type[-1] == "*" else c_type for c_type in c_types
    )
    signature = normalize_signature(f"void({', '.join(numba_types)})")
    kernel = CFunc(module.kernel, signature, locals={}, options={"error_model": "numpy"})
    kernel._cache = store
    kernel.compile()
    kernel.module = module
    kernel.kinds = [np.dtype(c_type.rstrip("*")) for c_type in c_types]
    return kernel


def _specialised_copy(module: str, name: str, constants: Mapping[str, int]) -> ModuleType:
    """Return a copy of `module`, named after `name`, with its specialised constants set.

    If the module imports `header`, the copy imports a specialised copy of `header` instead.
    """
    path = _sources()[module]
    source = re.sub(
        r"^([A-Z]+) = \d+(?=  # specialised)",
        lambda match: f"{match[1]} = {constants[match[1].lower()]:d}",
        path.read_text(),
        flags=re.MULTILINE,
    )
    if _HEADER in source:
        header = _specialised_copy("header", f"{name}_header", constants)
        source = source.replace(_HEADER, header.__name__)
    copy = ModuleType(f"sgdg_mpi_kernel_{name}")
    sys.modules[copy.__name__] = copy  # stored code finds its globals by this name
    exec(compile(source, path, "exec", dont_inherit=True), vars(copy))
    return copy


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would search Numba's many objects again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def specialise(module: str, **constants: int) -> Kernel:
    """Return the compiled `kernel` of a module, compiling it only if the disk cache lacks it.

    Args:
        module: The module's bare name, such as "trace".
        constants: The value of each specialised constant, under its name in lower case.
    """
    name = "_".join([module, *(f"{key}{value:d}" for key, value in sorted(constants.items()))])
    store = Store(_directory() / f"{name}.nbc")
    with store.turn(), _garbage_collector_paused():
        return _build(_specialised_copy(module, name, constants), store)

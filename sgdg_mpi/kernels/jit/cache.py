"""Compiles a kernel for given constants, once per machine.

A kernel is a module under `kernels` with a function `kernel`, its `SIGNATURE`, and capitalised
integer constants marked `# specialised`, its own or those of `header`. It is compiled with other
values for them, and the machine code goes into the cache directory. The directory's name is a hash
of the source of all kernels, the compiler's version and the CPU, so what it holds is up to date.

A kernel that `batch` calls has a `C_SIGNATURE` instead: its arguments' types, such as "f8* i8".
Its attribute `module` holds the constants that it was compiled with.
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

Kernel = Any  # a function of Numba's, which has no types

_KERNELS = Path(__file__).parents[1]
_HEADER = f"{__package__}.header"


@cache
def target_cpu() -> str:
    """The name and the features of the CPU that Numba compiles for."""
    import llvmlite.binding as llvm
    import numba

    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return f"{name or llvm.get_host_cpu_name()} {features}"


@cache
def _sources() -> dict[str, Path]:
    """The source file of each module of `sgdg_mpi.kernels`, by the module's bare name."""
    paths = sorted(_KERNELS.rglob("*.py"))
    return {path.stem: path for path in paths if path.stem != "__init__"}


def _fingerprint() -> str:
    import numba

    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {target_cpu()}".encode())
    for source in _sources().values():
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _directory() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SGDG_MPI_CACHE") or Path(home, "sgdg-mpi"), _fingerprint())


def _build(module: ModuleType, store: Store) -> Kernel:
    """What Numba's decorators do, but with `store` for a cache."""
    import numba
    from numba.core.ccallback import CFunc
    from numba.core.sigutils import normalize_signature

    if hasattr(module, "SIGNATURE"):
        kernel: Kernel = numba.njit(error_model="numpy")(module.kernel)
        kernel._cache = store
        kernel.compile(module.SIGNATURE)
        kernel.disable_compile()
        return kernel
    words = module.C_SIGNATURE.split()
    kinds = (f"CPointer({word[:-1]})" if word[-1] == "*" else word for word in words)
    signature = normalize_signature(f"void({', '.join(kinds)})")
    kernel = CFunc(module.kernel, signature, locals={}, options={"error_model": "numpy"})
    kernel._cache = store
    kernel.compile()
    kernel.module = module
    kernel.kinds = [np.dtype(word.rstrip("*")) for word in words]
    return kernel


def _copy(module: str, name: str, constants: Mapping[str, int]) -> ModuleType:
    """`module` under another name, with its constants and those of the header set."""
    path = _sources()[module]
    source = re.sub(
        r"^([A-Z]+) = \d+(?=  # specialised)",
        lambda match: f"{match[1]} = {constants[match[1].lower()]:d}",
        path.read_text(),
        flags=re.MULTILINE,
    )
    if _HEADER in source:
        source = source.replace(_HEADER, _copy("header", f"{name}_header", constants).__name__)
    copy = ModuleType(f"sgdg_mpi_kernel_{name}")
    sys.modules[copy.__name__] = copy  # stored code finds its globals by this name
    exec(compile(source, path, "exec", dont_inherit=True), vars(copy))
    return copy


@contextmanager
def _no_collection() -> Iterator[None]:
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
    """The compiled `kernel` of `module`, with its constants set to `constants`."""
    name = "_".join([module, *(f"{key}{value:d}" for key, value in sorted(constants.items()))])
    store = Store(_directory() / f"{name}.nbc")
    with store.turn(), _no_collection():
        return _build(_copy(module, name, constants), store)

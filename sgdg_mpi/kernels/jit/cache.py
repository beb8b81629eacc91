"""Compiles a kernel for given compile-time constants, and caches the machine code on disk.

A kernel is a module under `kernels` that defines a function `kernel` and its Numba `SIGNATURE`.
The module, or the `header` that it imports, may have capitalised integer constants that are marked
`# specialised`. `specialise` rewrites those lines in a copy of the source and compiles the copy.

The name of the cache directory is a hash of the source of all kernels, the versions of Numba and
Python, and the CPU. So the directory never holds stale code.

`specialise` only announces a kernel. Nothing is compiled until some kernel is used, and by then a
solver has announced most of its own. Each process then compiles, longest first, those that no other
process has taken. So the ranks of a run compile different kernels at once, without any message.

A kernel that makes no arrays may set `ALLOCATES = False`. It then counts no references, and
compiles faster.

A kernel that `batch` calls is a C function. In place of `SIGNATURE` it has a `C_SIGNATURE`, which
lists the types of its arguments, such as "f8* i8".
"""

from __future__ import annotations

import gc
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sgdg_mpi.kernels.jit.store import Store

_KERNELS = Path(__file__).parents[1]
_HEADER = f"{__package__}.header"
_announced: list[Kernel] = []  # since a kernel was last compiled or loaded
_reporters: list[Callable[[str], None]] = []  # each is told of the next compilation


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


def _build(module: ModuleType, store: Store) -> Any:
    """Compile or load the `kernel` of `module`, as Numba's decorators do, but cached in `store`."""
    import numba
    from numba.core.ccallback import CFunc
    from numba.core.sigutils import normalize_signature

    if hasattr(module, "SIGNATURE"):
        kernel: Any = numba.njit(error_model="numpy", _nrt=getattr(module, "ALLOCATES", True))(
            module.kernel
        )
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


class Kernel:
    """A kernel with its constants set, which is compiled or loaded at its first use. Call it."""

    def __init__(self, module: str, constants: Mapping[str, int]) -> None:
        words = [module, *(f"{key}{value:d}" for key, value in sorted(constants.items()))]
        self._name = "_".join(words)
        self._source = module
        self._constants = constants
        self._store = Store(_directory() / f"{self._name}.nbc")
        self._built: Any = None
        _announced.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._built or self._compiled())(*arguments)

    @property
    def address(self) -> int:
        """The address of a C function."""
        return int((self._built or self._compiled()).address)

    @cached_property
    def module(self) -> ModuleType:
        """The copy of the kernel's module that has its constants."""
        return _specialised_copy(self._source, self._name, self._constants)

    @cached_property
    def kinds(self) -> list[np.dtype[Any]]:
        """The dtypes of a C function's arguments."""
        return [np.dtype(c_type.rstrip("*")) for c_type in self.module.C_SIGNATURE.split()]

    def _compiled(self) -> Any:
        """Return Numba's function, after loading or compiling the announced kernels."""
        with _garbage_collector_paused():
            if not all(kernel._store.has_code for kernel in _announced):
                _report_compiling()
            _announced.sort(key=lambda kernel: _sources()[kernel._source].stat().st_size)
            while _announced:
                kernel = _announced.pop()
                with kernel._store.claim() as is_claimed:
                    if is_claimed or kernel._store.has_code:
                        kernel._built = _build(kernel.module, kernel._store)
            if self._built is None:
                with self._store.turn():
                    self._built = _build(self.module, self._store)
        return self._built


@cache
def specialise(module: str, **constants: int) -> Kernel:
    """Return the `kernel` of a module, which is compiled only if the disk cache lacks it.

    Args:
        module: The module's bare name, such as "trace".
        constants: The value of each specialised constant, under its name in lower case.
    """
    return Kernel(module, constants)


@contextmanager
def reporting_to(report: Callable[[str], None]) -> Iterator[None]:
    """Return a context in which `report` gets one message, if any kernel must be compiled."""
    _reporters.append(report)
    try:
        yield
    finally:
        if report in _reporters:
            _reporters.remove(report)


def _report_compiling() -> None:
    directory = _directory()
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
    message = "compiling kernels, which takes some seconds"
    if os.access(directory, os.W_OK):
        message += ": this happens once for each degree and set of axes and terms"
    else:
        message += f" in every run, since {directory.parent} cannot be written: set SGDG_MPI_CACHE"
    while _reporters:
        _reporters.pop()(message)

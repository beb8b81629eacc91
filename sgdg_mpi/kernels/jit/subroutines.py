"""Compiles the functions that a kernel calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit


def subroutine_for(*constants: int) -> Callable[[Any], Any]:
    """Return a decorator that compiles a kernel's subroutines, which depend on these `constants`.

    The constants are appended to each subroutine's name. Stored kernels link to their subroutines
    by name, so two kernels that were compiled in different processes, for different constants,
    would otherwise both use the subroutines of whichever kernel is loaded first.
    """

    def compiled(function: Any) -> Any:
        function.__qualname__ += "".join(f"_{constant:d}" for constant in constants)
        # Only compiled code calls a subroutine, so it needs no wrappers. It allocates nothing, so
        # it needs no reference counting either.
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        return njit(error_model="numpy", **bare)(function)

    return compiled

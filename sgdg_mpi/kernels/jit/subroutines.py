"""Compiles the functions that a kernel calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit


def subroutine_for(*constants: int) -> Callable[[Any], Any]:
    """A decorator for the subroutines of a kernel that depend on these constants.

    They go into each one's name. Stored kernels find their subroutines by name, so two that were
    compiled in different processes would otherwise share those of whichever is loaded first.
    """

    def compiled(function: Any) -> Any:
        function.__qualname__ += "".join(f"_{constant:d}" for constant in constants)
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        return njit(error_model="numpy", **bare)(function)

    return compiled

"""Compiles the functions that a kernel calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit


def part_for(*constants: int) -> Callable[[Any], Any]:
    """A decorator for the parts of a kernel that depend on these constants.

    They go into each part's name. Stored kernels find their parts by name, so two that were
    compiled in different processes would otherwise share the part of whichever is loaded first.
    """

    def compiled(function: Any) -> Any:
        function.__qualname__ += "".join(f"_{constant:d}" for constant in constants)
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        return njit(error_model="numpy", **bare)(function)

    return compiled

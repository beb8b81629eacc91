"""Compiles the functions that a kernel calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.compiler import Compiler


class _Unoptimised(Compiler):  # type: ignore[misc]
    """Compiles a subroutine without LLVM's passes over whole modules.

    The kernel takes those passes, with all its subroutines linked in. Numba would also take them
    for each subroutine, and again for each subroutine that calls it.
    """

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = target.codegen().create_library("subroutine")
        library._optimize_final_module = lambda: None
        super().__init__(typing, target, library, *others)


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
        return njit(error_model="numpy", pipeline_class=_Unoptimised, **bare)(function)

    return compiled

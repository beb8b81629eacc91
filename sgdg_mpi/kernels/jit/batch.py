"""Makes a list of kernel calls, with no Python in between.

A row of `calls` is the address of a kernel with the arguments that `layout` describes; the places
of its three offsets in `offsets`, and of its three numbers in `numbers`; and its other arguments.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.calls import invoke

SIGNATURE = "void(i8[:, ::1], f8[::1], i8[::1], f8[::1])"


def kernel(calls: Any, memory: Any, offsets: Any, numbers: Any) -> None:
    for call in calls:
        vectors = offsets[call[1]], offsets[call[2]], offsets[call[3]]
        invoke(call, memory, vectors, (numbers[call[4]], numbers[call[5]], numbers[call[6]]))

"""A compiled loop that makes a list of kernel calls, without returning to Python between them.

`sweeps.operator` runs its sweeps this way. A sweep computes
`target = scale * A source + shift * source + keep * base`, for three state vectors.

    calls    (calls, 23): one row for each call, as `calls.CallTable` writes it
    memory   all state vectors, flat
    offsets  where each state vector starts in `memory`
    numbers  the values of the calls' `scale`, `shift` and `keep`

The columns of a row of `calls` are:

    0        the address of a kernel that takes the leading arguments of `kernels.jit.layout`
    1 to 3   the indices in `offsets` of the source, the target and the base
    4 to 6   the indices in `numbers` of the scale, the shift and the keep
    7 on     the kernel's other arguments, which are addresses and integers

So the rows are written once for a grid, and only `offsets` and `numbers` change between stages.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.calls import invoke

SIGNATURE = "void(i8[:, ::1], f8[::1], i8[::1], f8[::1])"


def kernel(calls: Any, memory: Any, offsets: Any, numbers: Any) -> None:
    for call in calls:
        vectors = offsets[call[1]], offsets[call[2]], offsets[call[3]]
        invoke(call, memory, vectors, (numbers[call[4]], numbers[call[5]], numbers[call[6]]))

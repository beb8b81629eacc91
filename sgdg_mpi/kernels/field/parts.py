"""Splits one `component` of a function into the parts that `triple` takes, and finds its peak.

    function   (elements, p^AXES): that component, with every parent before its children
    parents    (elements, AXES): the place of each element's parent along each axis
    kinds      (elements, AXES): left child 0, right child 1, only child 2, and -1 at level 0
    transfers  (3, p, 2p): by kind, from a parent's parts to its child's polynomial; then each
               matrix again, transposed
    heights    (elements,): the scale of a leaf's functions, and 0 for other elements
    sampling   (2, 2p, SAMPLES): from parts to values, at level 0 and at the others
    parts      (elements, components, (2p)^AXES): the result, whose other entries must be 0
    work       room for 2 SAMPLES^AXES numbers

The peak is the largest modulus at the sampled points of the leaves.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store

P = 4  # specialised
AXES = 2  # specialised

SIGNATURE = f"f8(f8[::1], i8, i8, i8[:, ::1], i8[:, ::1]{', f8[::1]' * 5})"
DOUBLE = 2 * P
TRANSFER = P * DOUBLE
LINES = P ** (AXES - 1)
SIZE = DOUBLE**AXES
SAMPLES = DOUBLE + 2
VALUES = SAMPLES**AXES


def kernel(
    function: Any, component: int, components: int, parents: Any, kinds: Any, transfers: Any,
    heights: Any, sampling: Any, parts: Any, work: Any,
) -> float:  # fmt: skip
    peak = 0.0
    for element in range(len(parents)):
        own = SIZE * (components * element + component)
        for line in range(LINES):
            at = DOUBLE * (line // P * DOUBLE + line % P)  # for up to 3 axes
            store(parts, own + at, 0, load(function, (element * LINES + line) * P, 0, 1, P))

        stride = SIZE
        for axis in range(AXES):
            stride //= DOUBLE
            kind = kinds[element, axis]
            parent = SIZE * (components * parents[element, axis] + component)
            if kind < 0:
                continue
            for outer in range(0, SIZE, DOUBLE * stride):
                if stride == 1:
                    matrix = load(transfers, (3 + kind) * TRANSFER, P, DOUBLE, P)
                    store(parts, own + outer + P, 0, product(parts, parent + outer, 1, matrix))
                    continue
                for at in range(outer, outer + stride, DOUBLE):
                    above = load(parts, parent + at, stride, DOUBLE, DOUBLE)
                    below = product(transfers, kind * TRANSFER, P, above)
                    store(parts, own + at + P * stride, stride, below)

        if heights[element] == 0:
            continue
        # Each round sums over the slowest axis, and appends the points on it as the fastest.
        for i in range(SIZE):
            work[i] = parts[own + i]
        size, before = SIZE, 0
        for axis in range(AXES):
            size, after = size // DOUBLE, VALUES - before
            table = DOUBLE * SAMPLES * (kinds[element, axis] >= 0)
            for i in range(size):
                values = work[before + i] * load(sampling, table, 0, 1, SAMPLES)
                for j in range(1, DOUBLE):
                    row = load(sampling, table + j * SAMPLES, 0, 1, SAMPLES)
                    values = values + work[before + j * size + i] * row
                store(work, after + i * SAMPLES, 0, values)
            size, before = size * SAMPLES, after
        for i in range(VALUES):
            peak = max(peak, heights[element] * abs(work[before + i]))
    return peak

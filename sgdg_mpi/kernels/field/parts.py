"""Splits one component of a function into the *parts* of its elements, and finds its peak.

Along each axis, an element has 2p numbers: the coefficients of its own p wavelets, and then those
of the polynomial that its ancestors sum to on its support. A part takes one of the two along
each axis. The caller is `approximation.products.element_parts`. A *leaf* is an element without
children. All arrays of floats are flat.

    function   (elements, p^AXES): the component, with every parent before its children
    component  the index of that component, among `components`
    parents    (elements, AXES): the index of each element's parent along each axis
    kinds      (elements, AXES): 0 for a left child, 1 for a right child, 2 for an only child, and
               -1 at level 0
    transfers  (3, p, 2p): for each kind, the matrix from a parent's parts to its child's
               polynomial; then each matrix again, transposed
    heights    (elements,): the scale of the basis functions of a leaf, and 0 for other elements
    sampling   (2, 2p, SAMPLES): the matrix from parts to values, at level 0 and at any other level
    parts      (elements, components, (2p)^AXES): the result. The entries that level 0 lacks must
               be 0 on entry
    work       room for 2 SAMPLES^AXES numbers

The kernel returns the peak: the largest modulus at the sampled points of the leaves.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
AXES = 2  # specialised

SIGNATURE = f"f8(f8[::1], i8, i8, i8[:, ::1], i8[:, ::1]{', f8[::1]' * 5})"
DOUBLE = 2 * P
TRANSFER = P * DOUBLE  # the size of one transfer matrix
LINES = P ** (AXES - 1)  # lines along the last axis, in an element
SIZE = DOUBLE**AXES  # numbers in all parts of an element
SAMPLES = DOUBLE + 2  # sampled points along one axis
VALUES = SAMPLES**AXES  # sampled points in an element


def kernel(
    function: Any, component: int, components: int, parents: Any, kinds: Any, transfers: Any,
    heights: Any, sampling: Any, parts: Any, work: Any,
) -> float:  # fmt: skip
    peak = 0.0
    for element in range(len(parents)):
        # Copy the element's own coefficients, which are its wavelets along every axis.
        start = SIZE * (components * element + component)
        for line in range(LINES):
            at = DOUBLE * (line // P * DOUBLE + line % P)  # for up to 3 axes
            store(parts, start + at, 0, load(function, (element * LINES + line) * P, 0, 1, P))

        # Along each axis in turn, get the ancestors' polynomial from the parent's parts.
        stride = SIZE
        for axis in range(AXES):
            stride //= DOUBLE
            kind = kinds[element, axis]
            parent = SIZE * (components * parents[element, axis] + component)
            if kind < 0:
                continue
            # The parts have the shape (outer, 2p, stride), with this axis in the middle. Set
            # child[:, p:, :] = transfer @ parent. On the last axis, the vectors run along the
            # axis itself, which takes the transposed matrix.
            for outer in range(0, SIZE, DOUBLE * stride):
                if stride == 1:
                    matrix = load(transfers, (3 + kind) * TRANSFER, P, DOUBLE, P)
                    store(parts, start + outer + P, 0, product(parts, parent + outer, 1, matrix))
                    continue
                for at in range(outer, outer + stride, DOUBLE):
                    above = load(parts, parent + at, stride, DOUBLE, DOUBLE)
                    below = product(transfers, kind * TRANSFER, P, above)
                    store(parts, start + at + P * stride, stride, below)

        if heights[element] == 0:
            continue
        # Evaluate the leaf by sum factorisation. Each round contracts the slowest axis, and
        # appends the points along that axis as the fastest.
        for i in range(SIZE):
            work[i] = parts[start + i]
        count = SIZE
        read_at = 0
        for axis in range(AXES):
            count = count // DOUBLE  # lines along this axis
            write_at = VALUES - read_at  # the other half of `work`
            table = DOUBLE * SAMPLES * (kinds[element, axis] >= 0)
            for i in range(count):
                values = work[read_at + i] * load(sampling, table, 0, 1, SAMPLES)
                for j in range(1, DOUBLE):
                    row = load(sampling, table + j * SAMPLES, 0, 1, SAMPLES)
                    values = values + work[read_at + j * count + i] * row
                store(work, write_at + i * SAMPLES, 0, values)
            count = count * SAMPLES
            read_at = write_at
        for i in range(VALUES):
            peak = max(peak, heights[element] * abs(work[read_at + i]))
    return peak

"""Integrates the local Maxwellians of some cells against the elements of phase space.

On each cell it takes every Gauss point's Gaussians to the wavelets of each velocity axis. For each
member it multiplies those out, integrates over the cell, and adds to the element's parts.

    memory    all vectors, flat
    targets   (2^AXES, (2p)^AXES): by the bits of the axes at level 0, where each entry of an
              element's parts goes, for element 0
    nodes     (elements, AXES + VELOCITIES)
    kinds, heights, starts, members, weights   as in `approximation.products.cells`
    fewest    (cells, VELOCITIES): the cells in velocity that the whole grid has there. The rule is
              at least that fine, and so does not depend on which members this rank has.
    states    (cells, VELOCITIES + 2, PADDED): as `local_states` gives them, where
              PADDED is a multiple of LANES
    box       (2, VELOCITIES): the lower and the upper end of each velocity axis
    table     in turn: the SAMPLES Gauss points of a velocity cell; the (p, SAMPLES) matrix from
              values there to coefficients; `wavelets.two_scale`; and for each kind of position
              cell, the (2p, ORDER) matrix from values to parts
    lines     (VELOCITIES, PADDED, p 2^level): scratch for the Gaussians
    work      room for 2 WORK numbers, and LANES (SAMPLES + 3 p) for each cell that is sampled
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store, take

P = 4  # specialised
AXES = 2  # specialised
VELOCITIES = 2  # specialised
ORDER = 5  # specialised
CHUNK = 8  # specialised: lanes along the velocities

SIGNATURE = (
    "void(f8[::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], f8[::1], i8[::1], i8[::1], f8[::1],"
    " i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1], f8[::1])"
)
LANES = 4  # Gauss points at a time
POINTS = ORDER**AXES
WIDTH = P**VELOCITIES
SIZE = P**AXES * WIDTH
DOUBLE = 2 * P
SAMPLES = P + 4
WIDEST = 2.003  # standard deviations in a sampled cell: a round number would invite ties
FARTHEST = 60.0  # the exponent beyond which a Gaussian counts as constant
MOMENTS, SCALES = SAMPLES, SAMPLES + P * SAMPLES  # places in `table`
PARTS = SCALES + DOUBLE * DOUBLE
WORK = DOUBLE**AXES * WIDTH + 8
ROW = P * LANES


def kernel(
    memory: Any, targets: Any, nodes: Any, kinds: Any, heights: Any, starts: Any, members: Any,
    weights: Any, fewest: Any, states: Any, box: Any, table: Any, lines: Any, work: Any,
) -> None:  # fmt: skip
    flat, length = lines.ravel(), lines.shape[2]

    def sample(state: Any, axis: int, first: int, cells: int) -> None:
        """The Gaussians of LANES points, from 2 WORK on."""
        width = (box[1, axis] - box[0, axis]) / cells
        values = work[2 * WORK : 2 * WORK + cells * SAMPLES * LANES]
        for lane in range(LANES):
            work[lane] = state[VELOCITIES, first + lane] ** -0.5
            work[LANES + lane] = box[0, axis] - state[axis, first + lane]
        inverse, offset = load(work, 0, 0, 1, LANES), load(work, LANES, 0, 1, LANES)
        for cell in range(cells):
            for j in range(SAMPLES):
                xi = (width * (cell + table[j]) + offset) * inverse
                store(values, (cell * SAMPLES + j) * LANES, 0, xi)
        for i in range(len(values)):  # exp(-xi^2 / 2), in a form that the compiler vectorises
            x = min(values[i] * values[i] / 2, FARTHEST) / -256
            y = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))
            y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * y)))
            for _ in range(8):
                y *= y
            values[i] = y

    def transform(cells: int, wanted: int, line: int) -> None:
        """From those samples to the first `wanted` nodes of LANES of the `lines`."""
        heap = 2 * WORK + cells * SAMPLES * LANES
        details, scale = heap + 2 * cells * ROW, (2 * math.pi * cells) ** -0.5
        for cell in range(cells):
            values = load(work, 2 * WORK + cell * SAMPLES * LANES, LANES, SAMPLES, LANES)
            coefficients = product(table, MOMENTS, P, values)
            store(work, heap + (cells + cell) * ROW, LANES, coefficients)
        for node in range(cells - 1, 0, -1):
            halves = load(work, heap + 2 * node * ROW, LANES, DOUBLE, LANES)
            pair = product(table, SCALES, DOUBLE, halves)
            store(work, heap + node * ROW, LANES, take(pair, 0, P))
            store(work, details + node * ROW, LANES, take(pair, P, P))
        store(work, details, LANES, load(work, heap + ROW, LANES, P, LANES))
        for lane in range(LANES):
            height = scale * work[lane]
            for i in range(wanted * P):
                flat[line + lane * length + i] = height * work[details + i * LANES + lane]

    def multiply(state: Any, element: int, weight: float) -> None:
        """The element's velocity coefficients at each point, from the start of the work on."""
        for q in range(POINTS):
            at, count = q * WIDTH, 1
            work[at] = weight * state[VELOCITIES + 1, q]
            for axis in range(VELOCITIES):
                line = (axis * lines.shape[1] + q) * length + P * nodes[element, AXES + axis]
                gaussian = load(flat, line, 0, 1, P)
                for i in range(count - 1, -1, -1):
                    store(work, at + i * P, 0, work[at + i] * gaussian)
                count *= P

    def integrate(cell: int, element: int) -> None:
        """Take the result of `multiply` to the parts, axis by axis, and add them to the element."""
        here, done, rest, roots = 0, 1, POINTS * WIDTH, 0
        for axis in range(AXES):
            kind, there = kinds[cell, axis], WORK - here
            rest, rows, matrix = rest // ORDER, DOUBLE if kind else P, PARTS + kind * DOUBLE * ORDER
            for outer in range(done):
                for c in range(0, rest, CHUNK):
                    values = load(work, here + outer * ORDER * rest + c, rest, ORDER, CHUNK)
                    at = there + outer * rows * rest + c
                    store(work, at, rest, product(table, matrix, P, values))
                    if kind:
                        above = product(table, matrix + P * ORDER, P, values)
                        store(work, at + P * rest, rest, above)
            here, done, roots = there, done * rows, 2 * roots + (kind == 0)
        for i in range(done):
            at = targets[roots, i] + element * SIZE
            for c in range(0, WIDTH, CHUNK):
                gain = load(work, here + i * WIDTH + c, 0, 1, CHUNK)
                store(memory, at + c, 0, load(memory, at + c, 0, 1, CHUNK) + gain)

    for cell in range(len(heights)):
        state = states[cell]
        narrowest = WIDEST * state[VELOCITIES, :POINTS].min() ** 0.5
        for axis in range(VELOCITIES):
            wanted, cells = 1, fewest[cell, axis]
            for member in range(starts[cell], starts[cell + 1]):
                wanted = max(wanted, nodes[members[member], AXES + axis] + 1)
            while cells * narrowest < box[1, axis] - box[0, axis]:
                cells *= 2
            for first in range(0, POINTS, LANES):
                sample(state, axis, first, cells)
                transform(cells, wanted, (axis * lines.shape[1] + first) * length)
        for member in range(starts[cell], starts[cell + 1]):
            multiply(state, members[member], weights[member] / heights[cell])
            integrate(cell, members[member])

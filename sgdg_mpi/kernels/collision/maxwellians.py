"""Projects the local Maxwellians of some position cells on the elements of phase space.

At each Gauss point of a cell, the Maxwellian is the density times one Gaussian for each velocity
axis. The kernel first expands each Gaussian in the wavelets of its axis. Then, for each *member*
of the cell (a phase-space element that the cell contributes to), it forms the tensor product of
those coefficients, integrates it over the cell, and adds the result to the member's *parts*.

A position *cell* is a half of a position element's support along each axis above level 0. Along a
position axis, an element's two *parts* are its p wavelets, and the p polynomials on its support.
Each choice of a part along every axis has its own state vector. The caller,
`terms.observed.projection`, then adds the polynomial parts to the ancestors by ascend sweeps.

If GIVEN is set, the caller supplies the coefficients along each velocity in `lines`, for functions
other than Gaussians. Only the density is then read from `states`.

There are AXES position axes and VELOCITIES velocity axes, and a cell has ORDER^AXES Gauss points.

    memory    the state vectors of all parts, flat, to which the result is added
    targets   (2^AXES, (2p)^AXES): the offset in `memory` of each entry of the parts of element 0.
              The first index has a bit set for each axis along which the element has level 0
    nodes     (elements, AXES + VELOCITIES)
    chosen    the cells to work on
    kinds     (cells, AXES): 0 for the single cell of level 0, 1 for a left half, 2 for a right half
    heights   (cells,): 1 / sqrt(the cell's fraction of the volume), which scales its basis
    starts    (cells + 1,): where each cell's entries begin in `members` and `weights`
    members   the elements that each cell contributes to, as indices into `nodes`
    weights   the factor of the cell's integral for each member, by the combination technique
    fewest    (cells, VELOCITIES): the number of velocity cells that the whole grid has there. The
              quadrature is at least that fine, so it does not depend on this rank's members
    states    (chosen, VELOCITIES + 2, PADDED): the drift u, the variance theta and the density at
              each Gauss point. PADDED is the number of points, rounded up to a multiple of LANES
    box       (2, VELOCITIES): the lower and the upper end of each velocity axis
    table     in turn: the SAMPLES Gauss points of a velocity cell; the (p, SAMPLES) matrix from
              values there to coefficients; `wavelets.two_scale`; and for each kind of position
              cell, the (2p, ORDER) matrix from values to parts
    lines     (VELOCITIES, PADDED, p 2^level): scratch for the Gaussians' wavelet coefficients. If
              GIVEN, it has one such block for each chosen cell
    work      room for 2 WORK numbers, and LANES (SAMPLES + 3 p) for each velocity cell sampled

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store, take

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
AXES = 2  # specialised
VELOCITIES = 2  # specialised
ORDER = 5  # specialised
CHUNK = 8  # specialised: lanes along the velocities
GIVEN = 0  # specialised: 1 if the caller supplies the lines

SIGNATURE = (
    "void(f8[::1], i8[:, ::1], i8[:, ::1], i8[::1], i8[:, ::1], f8[::1], i8[::1], i8[::1],"
    " f8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1], f8[::1])"
)
LANES = 4  # Gauss points of a position cell that are handled at once
POINTS = ORDER**AXES  # Gauss points of a position cell
WIDTH = P**VELOCITIES  # coefficients of an element along the velocities
SIZE = P**AXES * WIDTH  # coefficients of an element
DOUBLE = 2 * P
SAMPLES = P + 4  # Gauss points of a velocity cell
# The widest velocity cell, in standard deviations. A round number would invite ties.
WIDEST = 2.003
FARTHEST = 60.0  # the exponent beyond which a Gaussian counts as constant
MOMENTS = SAMPLES  # in `table`: the matrix from values to coefficients
SCALES = SAMPLES + P * SAMPLES  # in `table`: the two-scale matrix
PARTS = SCALES + DOUBLE * DOUBLE  # in `table`: the matrices from values to parts
WORK = DOUBLE**AXES * WIDTH + 8  # each of the two buffers between which `integrate` alternates
ROW = P * LANES  # the coefficients of LANES Gaussians on one velocity cell


def kernel(
    memory: Any, targets: Any, nodes: Any, chosen: Any, kinds: Any, heights: Any, starts: Any,
    members: Any, weights: Any, fewest: Any, states: Any, box: Any, table: Any, lines: Any,
    work: Any,
) -> None:  # fmt: skip
    flat = lines.ravel()
    length = lines.shape[2]

    def sample(state: Any, axis: int, first: int, cells: int) -> None:
        """Sample the Gaussians of the LANES points from `first` on, on `cells` cells of `axis`.

        The values start at `work[2 * WORK]`, and `work[:LANES]` gets 1 / sqrt(theta).
        """
        width = (box[1, axis] - box[0, axis]) / cells
        values = work[2 * WORK : 2 * WORK + cells * SAMPLES * LANES]
        for lane in range(LANES):
            work[lane] = state[VELOCITIES, first + lane] ** -0.5
            work[LANES + lane] = box[0, axis] - state[axis, first + lane]
        inverse_sigma = load(work, 0, 0, 1, LANES)
        offset = load(work, LANES, 0, 1, LANES)
        for cell in range(cells):
            for j in range(SAMPLES):
                # xi = (v - u) / sqrt(theta), at Gauss point j of the cell.
                xi = (width * (cell + table[j]) + offset) * inverse_sigma
                store(values, (cell * SAMPLES + j) * LANES, 0, xi)
        # exp(-xi^2 / 2) = exp(x)^256, with a Taylor series for exp(x). This form vectorises.
        for i in range(len(values)):
            x = min(values[i] * values[i] / 2, FARTHEST) / -256
            y = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))
            y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * y)))
            for _ in range(8):
                y *= y
            values[i] = y

    def transform(cells: int, node_count: int, line: int) -> None:
        """Expand the samples in wavelets, and write `node_count` nodes from `flat[line]` on."""
        # After the samples come the polynomials of all levels, as a binary heap whose entry 1 is
        # the whole axis, and then the wavelet coefficients (`details`) of each node.
        heap = 2 * WORK + cells * SAMPLES * LANES
        details = heap + 2 * cells * ROW
        scale = (2 * math.pi * cells) ** -0.5
        # Project on the polynomials of each finest cell.
        for cell in range(cells):
            values = load(work, 2 * WORK + cell * SAMPLES * LANES, LANES, SAMPLES, LANES)
            coefficients = product(table, MOMENTS, P, values)
            store(work, heap + (cells + cell) * ROW, LANES, coefficients)
        # Go up the tree. Node 0 then takes the polynomial of the whole axis.
        for node in range(cells - 1, 0, -1):
            halves = load(work, heap + 2 * node * ROW, LANES, DOUBLE, LANES)
            pair = product(table, SCALES, DOUBLE, halves)
            store(work, heap + node * ROW, LANES, take(pair, 0, P))
            store(work, details + node * ROW, LANES, take(pair, P, P))
        store(work, details, LANES, load(work, heap + ROW, LANES, P, LANES))
        # Normalise by 1 / sqrt(2 pi theta cells), and give each lane its own line.
        for lane in range(LANES):
            height = scale * work[lane]
            for i in range(node_count * P):
                flat[line + lane * length + i] = height * work[details + i * LANES + lane]

    def multiply(state: Any, block: int, element: int, weight: float) -> None:
        """Write the element's velocity coefficients at each point, (POINTS, WIDTH), to `work`."""
        for q in range(POINTS):
            at = q * WIDTH
            count = 1
            work[at] = weight * state[VELOCITIES + 1, q]
            for axis in range(VELOCITIES):
                line = ((block + axis) * lines.shape[1] + q) * length
                line += P * nodes[element, AXES + axis]
                gaussian = load(flat, line, 0, 1, P)
                # An outer product in place: backwards, so that no unread number is overwritten.
                for i in range(count - 1, -1, -1):
                    store(work, at + i * P, 0, work[at + i] * gaussian)
                count *= P

    def integrate(cell: int, element: int) -> None:
        """Integrate the result of `multiply` axis by axis, and add it to the element's parts."""
        read_at = 0
        # The data have the shape (slow, ORDER, fast), with the current axis in the middle.
        slow = 1
        fast = POINTS * WIDTH
        root_bits = 0
        for axis in range(AXES):
            kind = kinds[cell, axis]
            write_at = WORK - read_at
            fast = fast // ORDER
            rows = DOUBLE if kind else P  # kind 0 is level 0, which has no polynomial part
            matrix = PARTS + kind * DOUBLE * ORDER
            for outer in range(slow):
                for c in range(0, fast, CHUNK):
                    values = load(work, read_at + outer * ORDER * fast + c, fast, ORDER, CHUNK)
                    at = write_at + outer * rows * fast + c
                    store(work, at, fast, product(table, matrix, P, values))
                    if kind:
                        above = product(table, matrix + P * ORDER, P, values)
                        store(work, at + P * fast, fast, above)
            read_at = write_at
            slow = slow * rows
            root_bits = 2 * root_bits + (kind == 0)
        # Add the (slow, WIDTH) result to the vectors that hold the parts.
        for i in range(slow):
            at = targets[root_bits, i] + element * SIZE
            for c in range(0, WIDTH, CHUNK):
                gain = load(work, read_at + i * WIDTH + c, 0, 1, CHUNK)
                store(memory, at + c, 0, load(memory, at + c, 0, 1, CHUNK) + gain)

    def expand(state: Any, cell: int) -> None:
        """Write the wavelet coefficients of a cell's Gaussians to `lines`."""
        widest_cell = WIDEST * state[VELOCITIES, :POINTS].min() ** 0.5
        for axis in range(VELOCITIES):
            # Find how many nodes the members need, and how many cells resolve the coldest Gaussian.
            node_count = 1
            cells = fewest[cell, axis]
            for member in range(starts[cell], starts[cell + 1]):
                node_count = max(node_count, nodes[members[member], AXES + axis] + 1)
            while cells * widest_cell < box[1, axis] - box[0, axis]:
                cells *= 2
            for first in range(0, POINTS, LANES):
                sample(state, axis, first, cells)
                transform(cells, node_count, (axis * lines.shape[1] + first) * length)

    for index in range(len(chosen)):
        cell = chosen[index]
        state = states[index]
        if not GIVEN:
            expand(state, cell)
        block = index * VELOCITIES if GIVEN else 0
        for member in range(starts[cell], starts[cell + 1]):
            multiply(state, block, members[member], weights[member] / heights[cell])
            integrate(cell, members[member])

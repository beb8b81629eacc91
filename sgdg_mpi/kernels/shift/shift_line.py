"""The semi-Lagrangian DG shift of one line, in which u(x) becomes P u(x - distance).

A *line* is a 1D function u, with p = degree + 1 coefficients on each cell. P is the L2 projection
on the cells that `shifts.forests` chooses, which need not be equally fine. The line is expanded
from wavelets to cells, moved, and transformed back. Among the cells of one depth, the distance is
an integer number of cells, `whole`, plus a fraction of a cell, so

    new[cell] = near old[cell - whole] + far old[cell - whole - 1]

The two p x p *blocks*, near and far, are polynomials in the fraction: see
`basis.shifting.overlap_series`. The caller is `kernels.shift.shift_tiles`.

A line covers one or more consecutive patches, and has a *tree* of wavelets for each. It may draw on
*ghost trees*: other patches, or their mirror images beyond a reflecting wall. The ghost trees and
then the line's own form a *ring*. So the last ghost tree lies just below the line, and the first
just above it. On a periodic axis, a line that covers all patches is a ring by itself.

The subroutine that `line_shift` returns takes these arguments:

    work      the flat array that holds the line and all scratch
    tables    `basis.shifting.shift_table`
    trees     the table of that name in a `shifts.forests.Forest`
    nodes     likewise
    line      the offset of (trees, cells, p, width) wavelet coefficients. Those of the targets are
              replaced by their change: the shifted line minus the original
    lead      the length of the *lead*: the (p, width) arrays just before the line. The first two
              hold a constant for each wall, in their first row. The ghost trees follow. 0 means no
              lead
    heaps     the offset of room for (3 + 2 cells (ring's trees + 1)) p width + 2 p^2 numbers
    level     the level of the finest cells, of which a tree has `cells` = 2^level
    width     the number of lines that are shifted together, all by the same distance
    distance  in units of a patch's length. The ring must hold all that comes in from so far away
    segment   (trees, ghost trees, patches below the line, patches above the line)
    in_forest (the ring's first row in `trees`, the depths of the cells at the line's two ends)
    ends      what lies beyond the lower and the upper end of the axis: RING, ZERO or CONSTANT

It returns the net outflow through the lower and the upper end of the axis, for the first of the
lines. That is 0 at an end which the line does not touch.

A *heap* has room for a tree's polynomials on all its cells. Entry 1 is the whole patch, and
entries 2n and 2n + 1 are the halves of entry n. From `heaps` on, counted in entries of p * width
numbers, lie:

    0               zeros
    1 and 2         the two constants, if there is a lead, as coefficients at the present depth
    3 + 2 cells r   the heap of the r-th tree of the ring, with its finest cells in the second half

The heap of one tree's change follows, and then the two blocks.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import add_product, load, load_integer, product, store, untangle
from sgdg_mpi.kernels.two_scale import table_size, transforms

# What lies beyond an end of the axis.
RING = 0  # the next trees of the ring: the axis is periodic, or the wall is a mirror
ZERO = 1  # nothing
CONSTANT = 2  # that end's constant in the lead: an inflow

FIRST_HEAP = 3  # the entries before the first heap
_NO_WALL = 1 << 30  # more patches than any distance
_FAR = 1e9  # a distance of more patches, or a NaN, counts as 0 whole cells, to keep indices valid


def line_shift(p: int, lanes: int, is_single: bool) -> Any:
    """Return the subroutine that shifts `width` lines at once.

    Ordinarily `width` is a multiple of `lanes`, and the SIMD vectors run across the lines. If
    `is_single`, `width` is 1 and the vectors run along the p coefficients of a cell, so the two
    blocks are stored transposed.
    """
    block = p * p
    double = 2 * p
    pair = 2 * p * p
    scales = table_size(p, lanes) + pair  # the two-scale matrix, after the two Gauss matrices
    series = scales + 8 * block  # the Chebyshev series of the two blocks
    refine, coarsen = transforms(p, lanes)
    block_stride = p if is_single else 1
    subroutine = subroutine_for(p, lanes, is_single)

    # In the subroutines below, cells are counted from the start of the line. `ring` is the tuple
    # (level, ghost trees, all trees, first patch inside the lower wall, first patch beyond the
    # upper wall, the entry for the cells beyond the lower wall, and that for the upper wall).

    @subroutine
    def prepare(
        work: Any, tables: Any, blocks: int, heaps: int, constants: int, count: int,
        distance: float, depth: int,
    ) -> int:  # fmt: skip
        """Write the blocks and the `count` numbers of the constants for a depth. Return `whole`."""
        in_cells = distance * (1 << depth)
        whole = math.floor(in_cells) if abs(distance) < _FAR else 0
        # Sum c_n T_n(x) for n < 2p, with T_(n+1) = 2 x T_n - T_(n-1).
        x = 2 * (in_cells - whole) - 1
        previous = 1.0
        chebyshev = x
        total = load(tables, series, 0, 1, pair)
        for n in range(1, double):
            total = total + chebyshev * load(tables, series + n * pair, 0, 1, pair)
            previous, chebyshev = chebyshev, 2 * x * chebyshev - previous
        store(work, blocks, 0, total)
        for i in range(count):
            work[heaps + count // 2 + i] = work[constants + i] / math.sqrt(1 << depth)
        return whole

    @subroutine
    def place_in_ring(tree: int, ring: Any) -> int:
        """Return the index in the ring of a tree that is counted from the start of the line."""
        place: int = tree + ring[1]
        count: int = ring[2]
        if place < 0:
            return place + count
        return place if place < count else place - count

    @subroutine
    def entry_of(cell: int, depth: int, ring: Any) -> int:
        """Return the entry, counted from `heaps`, that holds `cell`, even beyond an end."""
        tree = cell >> depth
        if tree < ring[3]:
            return int(ring[5])
        if tree >= ring[4]:
            return int(ring[6])
        heap: int = FIRST_HEAP + ((2 * place_in_ring(tree, ring)) << ring[0])
        return heap + cell - ((tree - 1) << depth)

    @subroutine
    def crossing(
        work: Any, heaps: int, blocks: int, width: int, whole: int, ring: Any, face: int, depth: int
    ) -> float:
        """Return the integral of what crosses the lower face of the tree `face`, to the right.

        `whole`, the blocks and the constants are those of the `depth` of the cells at that face.
        """
        size = p * width
        # A part of one cell crosses. Row 0 of the far block gives its constant coefficient.
        at = heaps + entry_of((face << depth) - whole - 1, depth, ring) * size
        total = 0.0
        for j in range(p):
            total += work[blocks + block + j * block_stride] * work[at + j * width]
        total /= math.sqrt(1 << depth)
        # The whole cells that cross make up whole trees, and one cell for each further binary digit
        # of `whole`. If the flow is to the left, the trees count negatively.
        for coarser in range(depth + 1):
            moved = whole >> (depth - coarser)
            first = (face << coarser) - (moved if coarser else max(moved, 0))
            count = moved & 1 if coarser else abs(moved)
            sign = -1.0 if moved < 0 and not coarser else 1.0
            if not coarser:  # the trees beyond a ZERO end add nothing
                stop = first + count if ring[6] else min(first + count, ring[4])
                first = first if ring[5] else max(first, ring[3])
                count = stop - first
            for cell in range(first, first + count):
                entry = entry_of(cell, coarser, ring)
                is_constant = entry < FIRST_HEAP  # whose coefficient is that at `depth`
                scale = math.sqrt(1 << (depth if is_constant else coarser)) / (1 << coarser)
                total += sign * scale * work[heaps + entry * size]
        return total

    # Each of the next subroutines works on the rows `start` to `stop` of `nodes`, all in one tree.
    # `line` is the offset of the tree's wavelets, and `heap` that of its heap.

    @subroutine
    def expand_single(
        work: Any, tables: Any, nodes: Any, start: int, stop: int, line: int, heap: int, width: int
    ) -> None:
        """Write the halves of the nodes' cells to `heap`, for a single line."""
        of_cell = load(tables, scales, double, p, double)
        of_wavelets = load(tables, scales + pair, double, p, double)
        for index in range(start, stop):
            at = p * load_integer(nodes, 3 * index)
            halves = product(work, heap + at, 1, of_cell) + product(work, line + at, 1, of_wavelets)
            store(work, heap + 2 * at, 0, halves)

    @subroutine
    def expand_many(
        work: Any, tables: Any, nodes: Any, start: int, stop: int, line: int, heap: int, width: int
    ) -> None:
        """Do as `expand_single`, for `width` lines."""
        for index in range(start, stop):
            at = p * width * load_integer(nodes, 3 * index)
            left = heap + 2 * at
            refine(work, tables, heap + at, line + at, left, left + p * width, width, width, width)

    @subroutine
    def move(
        work: Any, nodes: Any, start: int, stop: int, heaps: int, new: int, blocks: int, tree: int,
        depth: int, whole: int, ring: Any, width: int,
    ) -> None:  # fmt: skip
        """Write the change on the nodes' unrefined halves, of this `depth`, to the heap `new`."""
        size = p if is_single else p * width
        count = 1 << depth
        heap = heaps + size * (entry_of(tree << depth, depth, ring) - count)
        near_block = load(work, blocks, p, p, p)
        far_block = load(work, blocks + block, p, p, p)
        for index in range(start, stop):
            right = 2 * load_integer(nodes, 3 * index) + 1
            first = right - load_integer(nodes, 3 * index + 1)
            for half in range(first, right + load_integer(nodes, 3 * index + 2)):
                near = heap + size * (half - whole)
                far = near - size
                if not count < half - whole < 2 * count:  # a source lies beyond the tree
                    source = half - whole + ((tree - 1) << depth)
                    near = heaps + size * entry_of(source, depth, ring)
                    far = heaps + size * entry_of(source - 1, depth, ring)
                at = half * size
                if is_single:
                    single = product(work, near, 1, near_block) + product(work, far, 1, far_block)
                    store(work, new + at, 0, single - load(work, heap + at, 0, 1, p))
                    continue
                for c in range(0, width, lanes):
                    value = product(work, blocks, p, load(work, near + c, width, p, lanes))
                    from_far = load(work, far + c, width, p, lanes)
                    value = add_product(value, work, blocks + block, from_far)
                    unmoved = load(work, heap + at + c, width, p, lanes)
                    store(work, new + at + c, width, value - unmoved)

    @subroutine
    def join_single(
        work: Any, tables: Any, nodes: Any, start: int, stop: int, line: int, heap: int, width: int
    ) -> None:
        """Do the reverse of `expand_single`: write the nodes' cells and their wavelets."""
        of_left = load(tables, scales + 4 * block, double, p, double)
        of_right = load(tables, scales + 4 * block + pair, double, p, double)
        for index in range(start, stop):
            at = p * load_integer(nodes, 3 * index)
            left = heap + 2 * at
            both = product(work, left, 1, of_left) + product(work, left + p, 1, of_right)
            store(work, heap + at, line - heap, untangle(both, p, 2))

    @subroutine
    def join_many(
        work: Any, tables: Any, nodes: Any, start: int, stop: int, line: int, heap: int, width: int
    ) -> None:
        """Do as `join_single`, for `width` lines."""
        for index in range(start, stop):
            at = p * width * load_integer(nodes, 3 * index)
            left = heap + 2 * at
            coarsen(work, tables, heap + at, line + at, left, left + p * width, width, width, width)

    expand = expand_single if is_single else expand_many
    join = join_single if is_single else join_many

    @subroutine
    def shift(
        work: Any, tables: Any, trees: Any, nodes: Any, line: int, lead: int, heaps: int,
        level: int, width: int, distance: float, segment: Any, in_forest: Any, ends: Any,
    ) -> tuple[float, float]:  # fmt: skip
        """Replace the lines by their change, and return the outflows through the two ends."""
        own, ghosts, below, above = segment
        size = p * width  # numbers in one entry of a heap
        tree_size = size << level
        new = heaps + FIRST_HEAP * size + 2 * (ghosts + own) * tree_size
        blocks = new + 2 * tree_size
        lowest = -_NO_WALL if ends[0] == RING else -below
        highest = _NO_WALL if ends[1] == RING else own + above
        beyond = (1 if ends[0] == CONSTANT else 0), (2 if ends[1] == CONSTANT else 0)
        ring = level, ghosts, ghosts + own, lowest, highest, beyond[0], beyond[1]
        constants = line - lead * size
        count = 2 * size if beyond[0] or beyond[1] else 0

        is_closed = ends[0] == RING and ends[1] == RING
        if is_closed and abs(distance) >= ghosts + own:  # whole turns change nothing
            distance -= (ghosts + own) * np.floor(distance / (ghosts + own))
        for i in range(0 if is_closed else size):
            work[heaps + i] = 0.0

        # Expand the line's own trees, and the ghost trees that it draws on.
        whole = math.floor(distance) if abs(distance) < _FAR else 0
        first = max(min(-whole - 1, 0), lowest)
        for tree in range(first, min(own - min(whole, 0), highest, first + ghosts + own)):
            place = place_in_ring(tree, ring)
            heap = heaps + FIRST_HEAP * size + 2 * place * tree_size
            wavelets = line + (place - ghosts) * tree_size
            for c in range(0, size, p):
                store(work, heap + size + c, 0, load(work, wavelets + c, 0, 1, p))
            row = in_forest[0] + place
            expand(work, tables, nodes, trees[row, 0] + 1, trees[row, 1], wavelets, heap, width)

        # From fine to coarse, find the change on the unrefined cells, and transform it.
        mean_change = 0.0
        for tree in range(own):
            wavelets = line + tree * tree_size
            row = in_forest[0] + ghosts + tree
            for depth in range(level, -1, -1):
                # The targets whose halves have this depth, and the number of those that refine one.
                start, stop = trees[row, 2 + depth], trees[row, 3 + depth]
                refined = trees[row, 4 + depth] - stop
                if refined < (2 * (stop - start) if depth else 1):
                    whole = prepare(work, tables, blocks, heaps, constants, count, distance, depth)
                    move(
                        work,
                        nodes,
                        start,
                        stop,
                        heaps,
                        new,
                        blocks,
                        tree,
                        depth,
                        whole,
                        ring,
                        width,
                    )
                if depth:
                    join(work, tables, nodes, start, stop, wavelets, new, width)
            for c in range(0, size, p):
                store(work, wavelets + c, 0, load(work, new + size + c, 0, 1, p))
            mean_change += work[wavelets] if tree else 0.0

        lower = upper = 0.0
        for side in range(2 if ghosts or not is_closed else 0):
            depth = in_forest[1 + side]
            whole = prepare(work, tables, blocks, heaps, constants, count, distance, depth)
            upper = crossing(work, heaps, blocks, width, whole, ring, side * own, depth)
            lower = lower if side else -upper
        # The mean changes by minus the outflow. Impose that, or round-off would build up.
        work[line] = -lower - upper - mean_change
        return (0.0 if below else lower), (0.0 if above else upper)

    return shift

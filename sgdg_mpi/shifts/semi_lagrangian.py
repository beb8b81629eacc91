"""The exact shift of a distributed state along one axis, projected on its grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.shifting import shift_table
from sgdg_mpi.config.problem import Boundary
from sgdg_mpi.kernels.jit.cache import specialise, target_cpu
from sgdg_mpi.parallel.mpi.transfer import Transfer
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.outside import Outside
from sgdg_mpi.shifts.tiles import ShiftTiles, uses

_KINDS = "periodic", "zero", "inflow", "reflecting"  # in the order of `kernels.shift.shift_line`
_BUFFER = 1024  # numbers in the lines that go at once, so that the deepest levels stay in the cache


class RefineCriterion(NamedTuple):
    """Which absent elements a shift reports: those whose squared norm exceeds `threshold`.

    In that norm, the mean over the axis that the distance depends on has the factor `of_mean`.
    """

    threshold: float = math.inf
    of_mean: float = 1.0


class ShiftResult(NamedTuple):
    """This rank's share of the means that a shift took through each end, and of what it left out.

    `nodes` are absent elements, of shape (count, dimensions), with their squared norms `squares`.
    """

    lost: tuple[float, float]
    nodes: Integers
    squares: Floats


class SemiLagrangianShift:
    """Moves a state along the axis `along`, by a distance that depends on the axis `across`.

    The shift is exact at the Gauss points of that axis, so it never raises the L2 norm. Ranks
    borrow the elements of the tiles that they work on. Building it does not communicate.

    `walls` are the two boundaries, if anything may come in at either. No distance must then pass
    the length of the axis.
    """

    def __init__(
        self, subdomain: Subdomain, along: int, across: int, watched: bool,
        walls: Sequence[Boundary] = (),
    ) -> None:  # fmt: skip
        space, comm = subdomain.space, subdomain.comm
        self._tiles = tiles = ShiftTiles(subdomain.partition, along, across)
        p, self._size = space.degree + 1, space.element_size
        within = np.arange(self._size).reshape([p] * space.dimensions)
        offsets = np.moveaxis(within, [along, across], [0, 1])[0, 0].flatten()
        lanes = 8 if "+avx512f" in target_cpu() and len(offsets) not in range(2, 6) else 4
        is_single = len(offsets) == 1
        self._kernel = specialise("shift_tiles", p=p, lanes=lanes, single=is_single)
        self._table = shift_table(space.degree, lanes, is_single)

        elements, users = tiles.loans
        self._loans = Transfer(comm, subdomain.partition.owners[elements], users)
        self._lent = np.searchsorted(subdomain.elements, elements[self._loans.lent])
        borrowed = elements[self._loans.borrowed]
        # What a shared column lacks is summed on its first rank, which alone can judge its size.
        columns, nodes = tiles.absent_from_shared() if watched else (elements[:0],) * 2
        absent, users = uses(tiles.first[columns], tiles.last[columns])
        self._sums = Transfer(comm, tiles.first[columns[absent]], users)
        judged, self._summed = np.unique(absent[self._sums.lent], return_inverse=True)
        self._judged = columns[judged], nodes[judged]
        absent = absent[self._sums.borrowed]

        held = np.concatenate([subdomain.elements, borrowed])
        self.outside = outside = Outside(subdomain, tiles, walls)
        self._ends = [*accumulate(map(len, (borrowed, absent, self._lent, self._summed)))]
        self._is_spread = comm.size > 1
        self._columns, columns, entries = _walk(
            tiles,
            comm.rank,
            np.concatenate([tiles.column[held], columns[absent]]),
            np.concatenate([space.nodes[held, along], nodes[absent]]),
            outside,
        )
        table, self._work, self._squares = self._layout(columns, len(offsets), p, lanes)
        strides = tuple(p ** (space.dimensions - 1 - axis) for axis in (along, across))
        self._plan = table, columns, entries, offsets, strides
        self.room = (self._ends[-1] + outside.rows) * self._size + self._work + self._squares + 8
        sent = len(self._lent) + len(borrowed) + len(absent) + outside.rows - len(outside.columns)
        self.values_sent = sent * self._size

    def _layout(
        self, columns: Integers, lines: int, p: int, lanes: int
    ) -> tuple[Integers, int, int]:
        """The kernel's table of tiles, and the sizes of its `work` and its `squares`."""
        begins = np.flatnonzero(columns[:, 0] == 0)
        ends, roots = np.append(begins, len(columns))[1:], self._columns[begins]
        cells = self._tiles.cells[roots]
        rounds = -(-lines // np.maximum(_BUFFER // (p * cells * lanes), 1) // lanes)
        widths = -(-lines // rounds // lanes) * lanes if lines > 1 else np.ones_like(cells)
        leads, has_mass = self.outside.leads(cells), self._tiles.places[roots] == 0
        table = np.column_stack([begins, ends, cells, widths, has_mass, leads])
        depths = np.maximum.reduceat(columns[:, 1], begins) if len(begins) else begins
        work = ((cells + leads) * p * widths + 24) * (4 + p * (3 + 2 * depths))
        squares = (ends - begins) * cells * (widths < lines)
        return table, int(work.max(initial=0)) + 4 * p * p + 32, int(squares.max(initial=0))

    def __call__(
        self, f: Floats, distances: Floats, ends: Sequence[Boundary], watch: RefineCriterion, spare: Floats,
        given: Mapping[int, Floats] | None = None,
    ) -> ShiftResult:  # fmt: skip
        """Shift this rank's part `f`, of shape (elements, p^d), in place. Collective.

        `distances`, of shape (nodes, p), is a function of the other axis, in units of this one's
        length. `spare` is free memory for `room` numbers. By side, `given` is what flows in, on
        the face of `outside`.
        """
        work, squares, rows = self._carve(spare)
        borrowed, absent, lent, last = self._ends
        rows, beyond = rows[:last], rows[last:]
        self.outside.fill(beyond, f, given or {})
        if self._is_spread:
            np.take(f, self._lent, axis=0, out=rows[absent:lent], mode="clip")
            self._loans.fill_ghosts(rows[absent:lent], rows[:borrowed])
            rows[borrowed:absent] = 0
        kinds = _KINDS.index(ends[0]), _KINDS.index(ends[1])
        lower, upper, found = self._kernel(
            f, rows, beyond, *self._plan, distances, kinds, self._table, work, squares, *watch
        )
        lost = lower, upper
        if self._is_spread:
            self._loans.accumulate_ghosts(rows[absent:lent], rows[:borrowed])
            self._sums.accumulate_ghosts(rows[lent:], rows[borrowed:absent])
            specialise("add_rows")(f, self._lent, rows[absent:lent])
        if not (found or len(self._summed)):
            return ShiftResult(lost, self._tiles.space.nodes[:0], np.empty(0))
        return ShiftResult(lost, *self._left_out(np.reshape(found, (-1, 3)), rows[lent:], watch))

    def _carve(self, spare: Floats) -> tuple[Floats, Floats, Floats]:
        """The kernel's two scratch arrays, and rows: borrowed, absent, lent, summed, outside."""
        work = -spare.ctypes.data % 64 // 8
        squares = work + self._work
        rows = squares + self._squares
        flat = spare[rows : rows + (self._ends[-1] + self.outside.rows) * self._size]
        return spare[work:squares], spare[squares:rows], flat.reshape(-1, self._size)

    def _left_out(
        self, found: Floats, parts: Floats, watch: RefineCriterion
    ) -> tuple[Integers, Floats]:
        """The large absent elements: those that the kernel has `found`, and the shared ones."""
        tiles, (columns, nodes) = self._tiles, found[:, :2].T.astype(np.int64)
        columns, squares = self._columns[columns], found[:, 2]
        if len(parts):
            sums = np.zeros((len(self._judged[0]), self._size))
            specialise("add_rows")(sums, self._summed, parts)
            p = tiles.space.degree + 1
            by_row = (sums**2).reshape(len(sums), p**tiles.across, p, -1).sum(axis=(1, 3))
            by_row[tiles.nodes[self._judged[0]] == 0, 0] *= watch.of_mean
            is_large = by_row.sum(axis=1) > watch.threshold
            columns = np.append(columns, self._judged[0][is_large])
            nodes = np.append(nodes, self._judged[1][is_large])
            squares = np.append(squares, by_row[is_large].sum(axis=1))
        elements = tiles.space.nodes[tiles.places[columns]]
        elements[:, tiles.along] = nodes
        return elements, squares


def _walk(
    tiles: ShiftTiles, rank: int, column: Integers, node: Integers, outside: Outside
) -> tuple[Integers, Integers, Integers]:
    """The columns that a rank uses, and the kernel's tables of them and of their entries.

    `column` and `node` are those of each row that the rank holds.
    """
    is_used = (tiles.first <= rank) & (rank <= tiles.last)
    used, slots = np.flatnonzero(is_used), np.flatnonzero(is_used[column])
    slots = slots[np.argsort(column[slots] * tiles.cells.max() + node[slots])]
    bounds = np.searchsorted(column[slots], np.append(used, len(is_used)))
    halves = (tiles.is_leaf & (tiles.first == rank)[:, None]).astype(np.int64)  # the kernel's LEAF
    halves[tiles.parents[used], tiles.nodes[used] & 1] = 2  # and CHILD
    beyond = np.argsort(outside.columns, kind="stable")
    others = len(slots) + outside.columns[beyond].searchsorted(np.append(used, len(is_used)))
    table = [tiles.nodes[used], tiles.levels[used], bounds[:-1], bounds[1:], *halves[used].T]
    entries = [np.append(slots, beyond), np.append(node[slots], outside.places[beyond])]
    return used, np.column_stack([*table, others[:-1], others[1:]]), np.column_stack(entries)

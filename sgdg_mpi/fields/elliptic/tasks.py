"""Cuts the solve of Poisson's equation into pieces, and deals them out to the ranks.

The tensor grids are independent, and so are the Fourier modes of each. All counts here are whole
numbers, so every rank finds the same pieces.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sgdg_mpi.fields.elliptic.combination import ComponentGrid

# Costs are in multiplications of a matrix product.
_PER_CALL = 200_000  # Python's part of any piece
_PER_VALUE = 30  # to fetch one of a grid's coefficients, and to add its field to the sum
_PER_LONG_VALUE = 200  # to solve along a long axis, for each mode and each coefficient along it


@dataclass(frozen=True)
class PoissonTask:
    """The modes of a `grid` whose numbers along the first of `axes` are in the range `numbers`.

    The axes stand in order of falling size, but that a long one comes last.
    """

    grid: ComponentGrid
    axes: tuple[int, ...]
    numbers: range

    @property
    def transformed(self) -> tuple[int, ...]:
        """The axes along which the charge is expanded in modes."""
        return self.axes if self.grid.long_axis is None else self.axes[:-1]

    def along(self, axis: int) -> range:
        """The wave numbers along any axis."""
        return self.numbers if axis == self.axes[0] else range(self.grid.highest[axis] + 1)

    def costs(self, p: int) -> tuple[int, int]:
        """The cost that does not depend on the modes, and the rest."""
        sizes = [p * len(self.grid.nodes[axis]) for axis in self.axes]
        fixed, products = _PER_CALL + _PER_VALUE * len(sizes) * math.prod(sizes), 0
        for place, axis in enumerate(self.transformed):
            products += math.prod(sizes) * (waves := 2 * len(self.along(axis)))
            sizes[place] = waves
        products *= 1 + len(sizes)
        if self.grid.long_axis is not None:
            products += _PER_LONG_VALUE * math.prod(sizes)
        return fixed, products

    def cut(self, count: int) -> Iterator[PoissonTask]:
        """The same modes in up to `count` pieces."""
        count = min(count, len(self.numbers))
        for start, stop in pairwise(i * len(self.numbers) // count for i in range(count + 1)):
            yield PoissonTask(self.grid, self.axes, self.numbers[start:stop])


def assign(grids: Sequence[ComponentGrid], p: int, ranks: int) -> dict[int, list[PoissonTask]]:
    """The pieces of each rank that has any. Those ranks are spaced evenly, and include rank 0."""
    wholes = []
    for grid in grids:
        axes = sorted(range(len(grid.nodes)), key=lambda axis: -len(grid.nodes[axis]))
        if grid.long_axis is not None:
            axes.remove(grid.long_axis)
            axes.append(grid.long_axis)
        wholes.append(PoissonTask(grid, tuple(axes), range(grid.highest[axes[0]] + 1)))
    share = sum(sum(piece.costs(p)) for piece in wholes) // ranks
    pieces: list[PoissonTask] = []
    for whole in wholes:
        fixed, rest = whole.costs(p)
        pieces += whole.cut(-(-rest // max(share, fixed)))
    if ranks == 1 or not pieces:
        return {0: pieces}
    count = min(ranks, len(pieces))
    loads = [(0, i * ranks // count) for i in range(count)]
    hands: dict[int, list[PoissonTask]] = {rank: [] for _, rank in loads}
    for piece in sorted(pieces, key=lambda piece: -sum(piece.costs(p))):
        load, rank = loads[0]
        hands[rank].append(piece)
        heapq.heapreplace(loads, (load + sum(piece.costs(p)), rank))
    return hands

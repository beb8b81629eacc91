"""One rank's share of the solve of Poisson's equation: some lines, and pieces of tensor grids."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import compress

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.fields.elliptic.combination import ComponentGrid
from sgdg_mpi.fields.elliptic.tasks import assign
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.scatter import IndexMap


class Share:
    """Deals out the `grids`, and each axis's line: the fibre through element 0.

    Functions live on the elements that `index_map` gives this rank, and have the `shape` (elements,
    p^d). `lines` has, by axis, the nodes of this rank's lines and the places of their coefficients.
    """

    def __init__(self, space: Space, grids: Sequence[ComponentGrid], rank: int, ranks: int) -> None:
        p, d = space.degree + 1, space.dimensions
        hands = assign(grids, p, ranks)
        idle = sorted({*range(ranks - 1, max(ranks - 1 - 2 * d, -1), -1)} - {*hands})
        lines = [line_of(space, k) for k in range(d)]
        line_ranks = np.resize(idle or sorted(hands)[::-1], d) * (d > 1)
        pairs = [line * ranks + r for line, r in zip(lines, line_ranks, strict=True)]
        pairs += [piece.grid.elements * ranks + r for r, hand in hands.items() for piece in hand]
        pairs += [np.arange(len(space))] * (ranks == 1)
        self.index_map = IndexMap(*np.divmod(unique_keys(np.concatenate(pairs)), ranks))
        held, self.pieces = self.index_map.of(rank), hands.get(rank, [])
        self.shape = len(held), space.element_size
        self._places = [piece.grid.places(space, held, piece.axes) for piece in self.pieces]
        self.lines: dict[int, tuple[Integers, Integers]] = {}
        for k in np.flatnonzero(line_ranks == rank).tolist():
            starts = held.searchsorted(lines[k])[:, None] * space.element_size
            self.lines[k] = space.nodes[lines[k], k], starts + np.arange(p) * p ** (d - 1 - k)

    def keep_pieces(self, is_kept: Sequence[bool]) -> None:
        """Drop the other pieces: those whose modes all lie in an eigenspace of another piece."""
        self.pieces = [*compress(self.pieces, is_kept)]
        self._places = [*compress(self._places, is_kept)]

    def combine(
        self, solvers: Iterable[Callable[[Floats], Floats]], given: Floats, count: int
    ) -> Floats:
        """The sum of the `count` functions that each piece's solver makes of those `given`.

        Both have the shape (functions, coefficients), and the solvers take the transposes.
        """
        size = given.shape[1]
        if not self.pieces:
            return np.zeros((count, size))
        # The last row stands for absent elements.
        padded, total = np.zeros((size + 1, len(given))), np.zeros((size + 1, count))
        padded[:-1], add = given.T, specialise("add_rows")
        for solve, places in zip(solvers, self._places, strict=True):
            add(total, places, solve(padded.take(places, axis=0)))
        return total[:-1].T.copy()


def line_of(space: Space, axis: int) -> Integers:
    """The places of the elements of the fibre through element 0, which hold the axis's means."""
    return np.flatnonzero(space.nodes.sum(axis=1) == space.nodes[:, axis])

"""Which rank owns which elements.

The elements are lined up level-block by level-block, in lexicographic order of their levels along
the axes in some `order`. Each rank takes a run of equal cost; a cut may fall inside a block. Fibres
along the axes late in the order then stay mostly on one rank, and along any fibre the owner never
decreases from coarse to fine.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Integers, Space, level_of

# The measured work of sweeping an element, by the length of its fibre: 1, 2, or more. A cut fibre
# is read once more, for the sums that the other ranks need.
_WHOLE = np.array([0.0, 0.7, 0.8, 1.0])
_CUT = 1.35
_LATENCY = 15_000  # coefficients could be swept in the time that any cut adds to a sweep
_DETOUR = 0.1  # of a whole sweep, since a cut one cannot share its visit of the cache
_NEARLY_EVEN = 1.04
_ROUNDS = 16


@dataclass(frozen=True)
class Work:
    """What a stage does to each element: its `sweeps` by axis, and `local` work in that unit."""

    sweeps: Sequence[Floats | float]
    local: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Partition:
    """Rank r owns the places in the line from `bounds[r]` up to `bounds[r + 1]`, or none."""

    space: Space
    order: tuple[int, ...]
    bounds: Integers

    @classmethod
    def even(cls, space: Space, ranks: int, order: Sequence[int] = ()) -> Partition:
        """The runs of equal length. The axes keep their own order unless one is given."""
        order = tuple(order or range(space.dimensions))
        return cls(space, order, np.arange(ranks + 1) * len(space) // ranks)

    def balanced(self, work: Work) -> Partition:
        """The runs of most nearly equal cost. The costs depend on the cuts, so this iterates."""
        best, least, latest, costs = self, np.inf, self, np.zeros(len(self.space))
        for _ in range(_ROUNDS if self.ranks > 1 else 0):
            found = latest.costs(work)
            if (imbalance := latest._largest_share(found)) < least:
                best, least = latest, imbalance
            if least < 1.005:
                break
            costs = costs / 2 + found[self._line]  # the memory of earlier rounds damps a see-saw
            shares = np.linspace(0, costs.sum(), self.ranks + 1)
            bounds = np.searchsorted(np.cumsum(costs) - costs / 2, shares)
            latest = Partition(self.space, self.order, bounds)
        return (
            min([best, *best._rounded(work)], key=lambda each: each._time(work))
            if self.ranks > 1
            else self
        )

    def _rounded(self, work: Work) -> Iterator[Partition]:
        """Nearly even partitions with bounds moved to where a level changes along an early axis.

        They leave all fibres along the later axes whole.
        """
        levels = level_of(self.space.nodes[self._line][:, self.order[:-1]])
        changes = np.logical_or.accumulate(levels[1:] != levels[:-1], axis=1)
        for column in changes.T:
            places = np.flatnonzero(np.concatenate([[True], column, [True]]))
            bounds = places[np.searchsorted((places[1:] + places[:-1]) / 2, self.bounds)]
            rounded = Partition(self.space, self.order, bounds)
            if np.diff(bounds).all() and rounded.imbalance(work) <= _NEARLY_EVEN:
                yield rounded

    def _time(self, work: Work) -> float:
        cut_sweeps = np.dot([np.max(sweeps) for sweeps in work.sweeps], self.is_cut.any(axis=1))
        extra = _LATENCY / self.space.element_size + _DETOUR * len(self.space) / self.ranks
        return float(np.bincount(self.owners, self.costs(work)).max() + cut_sweeps * extra)

    def carried_to(self, space: Space) -> Partition:
        """The partition of another space in which no element changes its owner."""
        old, new = (np.sort(each.keys_by(self.order)) for each in (self.space, space))
        # Of all keys between two ranks, the one with most trailing zeros splits the fewest blocks.
        ends = [0, *old.tolist(), np.iinfo(np.int64).max]
        firsts = [_roundest(ends[bound], ends[bound + 1]) for bound in self.bounds[1:-1]]
        return Partition(space, self.order, np.array([0, *np.searchsorted(new, firsts), len(new)]))

    @property
    def ranks(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def _line(self) -> Integers:
        return np.argsort(self.space.keys_by(self.order), kind="stable")

    @cached_property
    def owners(self) -> Integers:
        """The rank of each element."""
        owners = np.zeros(len(self.space), dtype=np.int64)
        if self.ranks > 1:
            owners[self._line] = np.repeat(np.arange(self.ranks), np.diff(self.bounds))
        return owners

    def elements(self, rank: int) -> Integers:
        """The places in the space of one rank's elements, in the order in which it stores them."""
        return np.flatnonzero(self.owners == rank)

    @cached_property
    def is_cut(self) -> NDArray[np.bool_]:
        """By axis, which elements lie in a fibre that several ranks share."""
        cut = np.zeros((self.space.dimensions, len(self.space)), dtype=bool)
        for row, roots in zip(cut, self.space.roots if self.ranks > 1 else (), strict=False):
            row[roots[self.owners != self.owners[roots]]] = True
            row[:] = row[roots]
        return cut

    @cached_property
    def cut_shares(self) -> list[float]:
        """By axis, the share of such elements."""
        return list(self.is_cut.mean(axis=1).tolist())

    def costs(self, work: Work) -> Floats:
        """The relative time of a stage, for each element."""
        total = np.zeros(len(self.space)) + work.local
        for sweeps, cut, lengths in zip(
            work.sweeps, self.is_cut, self.space.fibre_lengths, strict=True
        ):
            total += sweeps * np.where(cut, _CUT, _WHOLE.take(lengths, mode="clip"))
        return total

    def imbalance(self, work: Work) -> float:
        """The largest cost of a rank over the mean."""
        return self._largest_share(self.costs(work)) if self.ranks > 1 else 1.0

    def _largest_share(self, costs: Floats) -> float:
        by_rank = np.bincount(self.owners, costs, self.ranks)
        return float(by_rank.max() / by_rank.mean())


def _roundest(low: int, high: int) -> int:
    """The number above `low` and up to `high` that ends in most zero bits."""
    bits = max((low ^ high).bit_length() - 1, 0)
    return high >> bits << bits

"""The partition of the elements among the ranks, and the cost model that balances it.

Each rank takes a contiguous range, of equal cost, of an `Ordering` of all elements. A cut may fall
inside a level-block.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.ordering import Ordering

# The measured work of sweeping an element, by the length of its fibre: 1, 2, or more. A cut fibre
# is read once more, for the sums that the other ranks need.
_WHOLE = np.array([0.0, 0.7, 0.8, 1.0])
_CUT = 1.35
_LATENCY = 15_000  # coefficients could be swept in the time that any cut adds to a sweep
_UNTILED = 0.1  # of a whole sweep, since a cut one cannot share its visit of the cache
_NEARLY_EVEN = 1.04
_ROUNDS = 16


@dataclass(frozen=True)
class Work:
    """The work of a stage on each element: its `sweeps` by axis, and `local` work in that unit."""

    sweeps: Sequence[Floats | float]
    local: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of the elements to ranks, in contiguous ranges of `ordering`.

    Rank r owns the range from `bounds[r]` up to `bounds[r + 1]`, which may be empty.
    """

    ordering: Ordering
    bounds: Integers

    @classmethod
    def even(cls, space: Space, ranks: int, order: Sequence[int] = ()) -> Partition:
        """The partition into equal counts. The axes keep their own order unless one is given."""
        ordering = Ordering.suited_to(space, order or range(space.dimensions))
        return cls(ordering, np.arange(ranks + 1) * len(space) // ranks)

    def balanced(self, work: Work) -> Partition:
        """The partition of most nearly equal costs. They depend on the cuts, so this iterates."""
        best, least, latest, costs = self, np.inf, self, np.zeros(len(self.space))
        for _ in range(_ROUNDS if self.ranks > 1 else 0):
            found = latest.costs(work)
            if (imbalance := latest._largest_share(found)) < least:
                best, least = latest, imbalance
            if least < 1.005:
                break
            # The memory of earlier rounds damps oscillation.
            costs = costs / 2 + found[self.ordering.elements]
            shares = np.linspace(0, costs.sum(), self.ranks + 1)
            bounds = np.searchsorted(np.cumsum(costs) - costs / 2, shares)
            latest = Partition(self.ordering, bounds)
        return (
            min([best, *best._rounded(work)], key=lambda each: each._time(work))
            if self.ranks > 1
            else self
        )

    def _rounded(self, work: Work) -> Iterator[Partition]:
        """Nearly even partitions that leave all fibres along the later axes whole."""
        for places in self.ordering.seams():
            bounds = places[np.searchsorted((places[1:] + places[:-1]) / 2, self.bounds)]
            rounded = Partition(self.ordering, bounds)
            if np.diff(bounds).all() and rounded.imbalance(work) <= _NEARLY_EVEN:
                yield rounded

    def _time(self, work: Work) -> float:
        cut_sweeps = np.dot([np.max(sweeps) for sweeps in work.sweeps], self.is_cut.any(axis=1))
        extra = _LATENCY / self.space.element_size + _UNTILED * len(self.space) / self.ranks
        return float(np.bincount(self.owners, self.costs(work)).max() + cut_sweeps * extra)

    def carried_to(self, space: Space) -> Partition:
        """The partition of another space in which no element changes its owner."""
        if self.ranks == 1:
            return Partition.even(space, 1)
        return Partition(*self.ordering.carried_to(space, self.bounds))

    @property
    def space(self) -> Space:
        return self.ordering.space

    @property
    def ranks(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def owners(self) -> Integers:
        """The rank of each element."""
        owners = np.zeros(len(self.space), dtype=np.int64)
        if self.ranks > 1:
            owners[self.ordering.elements] = np.repeat(np.arange(self.ranks), np.diff(self.bounds))
        return owners

    def elements(self, rank: int) -> Integers:
        """The places in the space of one rank's elements, in the order in which it stores them."""
        return np.flatnonzero(self.owners == rank)

    @cached_property
    def is_cut(self) -> Mask:
        """By axis, which elements lie in a fibre that several ranks share."""
        cut = np.zeros((self.space.dimensions, len(self.space)), dtype=bool)
        for row, roots in zip(cut, self.space.roots if self.ranks > 1 else (), strict=False):
            row[roots[self.owners != self.owners[roots]]] = True
            row[:] = row[roots]
        return cut

    @cached_property
    def cut_shares(self) -> list[float]:
        """By axis, the share of the elements that lie in cut fibres."""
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

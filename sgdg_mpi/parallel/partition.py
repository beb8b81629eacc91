"""The partition of the elements among the ranks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import Space


@dataclass(frozen=True, eq=False)
class Partition:
    """The rank that `owners` gives to each element of `space`. Some of the `ranks` may have none.

    No element has a lower rank than a parent of it, so of two ranks that share a fibre, the lower
    is the coarser.
    """

    space: Space
    owners: Integers
    ranks: int

    @classmethod
    def even(cls, space: Space, ranks: int) -> Partition:
        """The partition into equal counts, level-block by level-block."""
        return cls(space, np.arange(len(space)) * ranks // len(space), ranks)

    def carried_to(self, space: Space) -> Partition:
        """The partition of another space in which no element changes its owner.

        A new element goes to the highest rank that has a parent of it.
        """
        owners = np.zeros(len(space), dtype=np.int64)
        if self.ranks > 1:
            places = self.space.keys.searchsorted(space.keys).clip(max=len(self.space) - 1)
            is_old = self.space.keys[places] == space.keys
            owners[is_old], new = self.owners[places[is_old]], np.flatnonzero(~is_old)
            parents = space.parents[:, new]
            while ((highest := owners[parents].max(axis=0)) > owners[new]).any():
                owners[new] = highest
        return Partition(space, owners, self.ranks)

    @cached_property
    def sizes(self) -> Integers:
        """The number of elements of each rank."""
        return np.bincount(self.owners, minlength=self.ranks)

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

"""The partition of the elements among the ranks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import Space


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of each element of a space to one rank.

    No element has a lower rank than any of its parents. So when two ranks share a fibre, the lower
    rank has the coarser elements.

    Attributes:
        space: The global space. Every rank holds the list of all elements.
        owners: The rank that owns each element, (elements,).
        ranks: The number of ranks. A rank may own nothing.
    """

    space: Space
    owners: Integers
    ranks: int

    @classmethod
    def even(cls, space: Space, ranks: int) -> Partition:
        """Return the partition into ranges of consecutive elements, of nearly equal lengths."""
        return cls(space, np.arange(len(space)) * ranks // len(space), ranks)

    def carried_to(self, space: Space) -> Partition:
        """Return the partition of another space in which no element changes its owner.

        A new element goes to the highest rank that owns one of its parents.
        """
        owners = np.zeros(len(space), dtype=np.int64)
        if self.ranks > 1:
            places = self.space.keys.searchsorted(space.keys).clip(max=len(self.space) - 1)
            is_old = self.space.keys[places] == space.keys
            owners[is_old] = self.owners[places[is_old]]
            new = np.flatnonzero(~is_old)
            parents = space.parents[:, new]
            while True:  # a parent may be new too, so repeat until no owner rises
                highest = owners[parents].max(axis=0)
                if not (highest > owners[new]).any():
                    break
                owners[new] = highest
        return Partition(space, owners, self.ranks)

    @cached_property
    def sizes(self) -> Integers:
        """The number of elements of each rank."""
        return np.bincount(self.owners, minlength=self.ranks)

    def elements(self, rank: int) -> Integers:
        """Return the indices in the space of one rank's elements, in that rank's storage order."""
        return np.flatnonzero(self.owners == rank)

    @cached_property
    def is_cut(self) -> Mask:
        """Whether each element's fibre is shared by several ranks, (axes, elements)."""
        cut = np.zeros((self.space.dimensions, len(self.space)), dtype=bool)
        if self.ranks > 1:
            for along_axis, roots in zip(cut, self.space.roots, strict=False):
                # Mark the root (level-0 element) of each cut fibre, then all its other elements.
                along_axis[roots[self.owners != self.owners[roots]]] = True
                along_axis[:] = along_axis[roots]
        return cut

    @cached_property
    def cut_shares(self) -> list[float]:
        """By axis, the fraction of the elements that lie in cut fibres."""
        return list(self.is_cut.mean(axis=1).tolist())

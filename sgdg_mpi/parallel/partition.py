"""The partition of the elements among the ranks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import Space


class CutShares(NamedTuple):
    """By axis, about what fraction of the grid's elements lie in lines that several ranks share.

    Attributes:
        trees: For the parts of fibres within a patch, which ascend and descend sweeps follow.
        fibres: For whole fibres, which trace sweeps follow from patch to patch.
    """

    trees: tuple[float, ...]
    fibres: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of each element of a space to one rank.

    No element has a lower rank than any of its parents. So when two ranks share a tree, which is
    a fibre's part in one patch, the lower rank has the coarser elements.

    Attributes:
        space: All elements of some patches, or of all of them.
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
        """Return the partition of other elements of the same patches, with no change of owners.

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
        """Whether each element's tree is shared by several ranks, (axes, elements)."""
        cut = np.zeros((self.space.dimensions, len(self.space)), dtype=bool)
        if self.ranks > 1:
            for along_axis, roots in zip(cut, self.space.roots, strict=False):
                # Mark the root (level-0 element) of each cut tree, then all its other elements.
                along_axis[roots[self.owners != self.owners[roots]]] = True
                along_axis[:] = along_axis[roots]
        return cut

    def in_cut_fibres(self, axis: int) -> Mask:
        """Return whether several ranks share each element's fibre, within these patches."""
        if self.space.patches[axis] == 1:
            return np.asarray(self.is_cut[axis])
        fibres = self.space.fibres[axis]
        cut = np.zeros(len(self.space), dtype=bool)
        cut[fibres[self.owners != self.owners[fibres]]] = True
        return cut[fibres]

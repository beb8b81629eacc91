"""The linear order of the elements, which a partition divides among the ranks.

In either of the two orders an element comes after its ancestors, so along any fibre no rank holds
an ancestor of a lower rank's element. Fibres along the late axes stay mostly on one rank.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import INDEX_BITS, LEVEL_BITS, Space, level_of

_MOSTLY_LOCAL = 0.45  # of the elements may span the whole first axis, if it is cut by place


@dataclass(frozen=True, eq=False)
class Ordering:
    """A linear order of a space's elements, by their levels or by their position.

    By default it is lexicographic in the levels along `axes`: level-block by level-block. With
    `by_place` it follows each axis's tree depth first instead. A cut then parts two intervals of
    the axis, which meet at a few points. Two levels would meet at all points of the coarser.
    """

    space: Space
    axes: tuple[int, ...]
    by_place: bool = False

    @classmethod
    def suited_to(cls, space: Space, axes: Sequence[int]) -> Ordering:
        """The ordering by place, unless too many elements span the first axis: levels 0 and 1."""
        spanning = np.mean(space.nodes[:, axes[0]] < 2)
        return cls(space, tuple(axes), bool(spanning < _MOSTLY_LOCAL))

    def _keys(self, elements: Integers | slice = slice(None)) -> Integers:
        """Sort keys, in a column per element that depends on no other. Row 0 counts most."""
        nodes = self.space.nodes[elements].T[list(self.axes)]
        levels = level_of(nodes)
        if not self.by_place:
            return np.vstack([levels, self.space.keys[elements] & ((1 << INDEX_BITS) - 1)])
        left_ends = (nodes - ((1 << levels) >> 1)) << (INDEX_BITS + 1 - levels)
        return np.asarray(left_ends << LEVEL_BITS | levels)

    @cached_property
    def elements(self) -> Integers:
        """The elements' places in the space, in this order."""
        return np.lexsort(self._keys()[::-1])

    def seams(self) -> Iterator[Integers]:
        """The possible bounds that cut only the first axis, then only the first two, and so on."""
        keys = self._keys(self.elements)[: len(self.axes) - 1]
        for changes in np.logical_or.accumulate(keys[:, 1:] != keys[:, :-1]):
            yield np.flatnonzero(np.concatenate([[True], changes, [True]]))

    def carried_to(self, space: Space, bounds: Integers) -> tuple[Ordering, Integers]:
        """This ordering of another space, and the bounds in it that no common element crosses."""
        other, is_inner = replace(self, space=space), (bounds > 0) & (bounds < len(self.space))
        last, first = (self._keys(self.elements[bounds[is_inner] - back]) for back in (1, 0))
        # Only the rows up to the first that differs are kept, so that `seams` stay seams.
        first[1:][np.logical_or.accumulate(first != last)[:-1]] = 0
        merged = np.lexsort(np.hstack([first, other._keys()])[::-1])
        count = first.shape[1]
        places = np.flatnonzero(merged < count)
        other.__dict__["elements"] = merged[merged >= count] - count  # spares it the same sort
        carried = np.where(bounds > 0, len(space), 0)
        carried[is_inner] = places - np.arange(len(places))
        return other, carried

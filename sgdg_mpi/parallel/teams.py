"""The assignment of patches to ranks, as one small table that every rank holds.

The patches are lined up in Z order, so that a run of consecutive patches is a compact region. The
line is cut into pieces of equal cost, one for each rank. Consecutive ranks, which share a node of
the cluster, therefore get neighbouring patches.

A patch's *team* is the consecutive ranks whose pieces overlap the patch, and the first of them is
its *leader*. A patch is *shared* if its team has several ranks, and `parallel.balancing` then deals
its elements among them. With a single patch, all ranks are its team.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.grid.space import pairs_within, unique_keys

# Positions on the line are integers, and each rank's piece is this many units long. The ends of the
# patches are rounded to whole units. So a cut within half a unit (2% of a rank's load) of the end
# of a patch moves onto that end.
UNITS = 24


@dataclass(frozen=True, eq=False)
class Teams:
    """Each patch's interval on the Z-order line. Rank r's piece starts at `UNITS` * r.

    Patches are given by their row-major numbers.

    Attributes:
        shape: The number of patches along each axis.
        ranks: The number of ranks.
        begin: Where each patch begins.
        end: Where each patch ends. A patch that is too cheap to fill a unit ends where it begins.
    """

    shape: tuple[int, ...]
    ranks: int
    begin: Integers
    end: Integers

    @classmethod
    def dealt(cls, shape: tuple[int, ...], ranks: int, costs: Integers | None = None) -> Teams:
        """Return the teams that balance the patches' `costs`, which by default are equal.

        The costs are integers, so that every rank finds the same teams.
        """
        order = _z_order(shape)
        costs = np.ones(len(order), dtype=np.int64) if costs is None else costs
        sums = np.append(0, costs[order].cumsum())
        bounds = np.rint(sums / sums[-1] * (UNITS * ranks)).astype(np.int64)
        begin, end = np.empty((2, len(order)), dtype=np.int64)
        begin[order], end[order] = bounds[:-1], bounds[1:]
        return cls(shape, ranks, begin, end)

    def __len__(self) -> int:
        return len(self.begin)

    @cached_property
    def first(self) -> Integers:
        """Each patch's leader."""
        return np.minimum(self.begin // UNITS, self.ranks - 1)

    @cached_property
    def last(self) -> Integers:
        """The last rank of each patch's team."""
        return np.maximum((self.end - 1) // UNITS, self.first)

    @cached_property
    def is_shared(self) -> Mask:
        """Whether each patch has several ranks."""
        return self.first < self.last

    @cached_property
    def any_shared(self) -> bool:
        """Whether any patch has several ranks."""
        return bool(self.is_shared.any())

    @cached_property
    def kinds(self) -> Integers:
        """A label for each patch. Equal labels mean that the teams divide the patches alike.

        The label is 0 if the patch is not shared. Other patches of one label have equal `shares`.
        """
        kinds = (self.end - self.begin) * UNITS + self.begin % UNITS
        return np.where(self.is_shared, kinds, 0)

    def shares(self, patch: int) -> Floats:
        """Return, for each rank of the team, the fraction of that rank's load in `patch`."""
        bounds = UNITS * np.arange(self.first[patch], self.last[patch] + 2)
        return np.diff(bounds.clip(self.begin[patch], self.end[patch])) / UNITS

    def members(self, patches: Integers) -> tuple[Integers, Integers]:
        """Return all pairs (i, rank) with the rank in the team of `patches[i]`, as two arrays."""
        return pairs_within(self.first[patches], self.last[patches])

    def rank_at(self, patches: Integers, done: Integers, total: Integers) -> Integers:
        """Return the rank that does the work at the fraction `done` / `total` < 1 of each patch."""
        begin = self.begin[patches]
        position = begin + done * (self.end[patches] - begin) // total
        return np.minimum(position // UNITS, self.last[patches])

    def patches_of(self, ranks: range) -> Integers:
        """Return the patches whose teams include any of `ranks`, in ascending order."""
        return np.flatnonzero((self.first < ranks.stop) & (self.last >= ranks.start))

    def moved(self, patches: Integers, axis: int, steps: Integers | int) -> Integers:
        """Return the patches that lie `steps` patches further along an axis, taken as periodic."""
        stride = math.prod(self.shape[axis + 1 :])
        position = patches // stride % self.shape[axis]
        return np.asarray(patches + ((position + steps) % self.shape[axis] - position) * stride)

    def around(self, patches: Integers, reach: Sequence[int]) -> Integers:
        """Return `patches`, and those that are up to `reach[axis]` steps away along one axis."""
        found = [patches]
        for axis, steps in enumerate(reach):
            steps = min(steps, self.shape[axis] // 2)
            found.append(self.moved(patches[:, None], axis, np.arange(-steps, steps + 1)).ravel())
        return unique_keys(np.concatenate(found))

    def cut_faces(self, axis: int) -> bool:
        """Return whether some pair of adjacent patches along `axis` involves several ranks."""
        return self._cut_faces[axis]

    @cached_property
    def _cut_faces(self) -> list[bool]:
        leaders = self.first.reshape(self.shape)
        return [
            count > 1 and (self.any_shared or bool(np.diff(leaders, axis=axis).any()))
            for axis, count in enumerate(self.shape)
        ]


def _z_order(shape: Sequence[int]) -> Integers:
    """Return the patches in Z (Morton) order, which halves the axis of most patches first."""
    bits = [(count - 1).bit_length() for count in shape]
    # Stretch each axis to a power of two, and interleave the bits of the coordinates.
    coordinates = np.unravel_index(np.arange(math.prod(shape)), shape)
    stretched = [(x << b) // n for x, b, n in zip(coordinates, bits, shape, strict=True)]
    codes = np.zeros(math.prod(shape), dtype=np.int64)
    for bit in reversed(range(max(bits))):
        for x, count in zip(stretched, bits, strict=True):
            if bit < count:
                codes = codes << 1 | x >> bit & 1
    return codes.argsort()

"""The tiles and the buffer through which derivatives reach a kernel that combines them.

The elements with the same nodes along the leading axes are a *group*. A sweep along another axis
never leaves a group, so its result can be used while it is in the cache, and needs no vector.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import Kernel
from sgdg_mpi.kernels.jit.layout import aligned_zeros
from sgdg_mpi.parallel.subdomain import Subdomain

STAGED = 32_768  # numbers of results, for a tile of small groups: half a second-level cache


class Staging:
    """A rank's groups, joined into tiles, and a `buffer` for the results of each part on one.

    A part has `count` results, one for a sweep along each of the axes `along`.
    `leading` holds the rank's nodes along the leading axes. The parts are as in `kernels.field.triple`.
    The groups of a tile have the same parts, and either all or none of them have such a fibre cut.
    The buffer takes up to about `count` vectors, since a group's ancestors are no smaller than it.

        members  this rank's elements, by group
        groups   (groups, 4): the place in `leading`, the bits of the axes at level 0, and the range
                 of members
        spans    (tiles, 2): the range of groups
        is_cut   (tiles,)
        tiles    the tile of each element of the whole space, or -1 for a group of other ranks
        places   the place of each of this rank's elements in its tile
        regions  (parts * count,): where each result starts in the buffer
    """

    def __init__(self, subdomain: Subdomain, leading: Space, along: Sequence[int]) -> None:
        count = len(along)
        space, own, self._axes = subdomain.space, subdomain.elements, leading.dimensions
        group = leading.find(space.nodes[:, : self._axes])
        sizes = np.bincount(group[own], minlength=len(leading))
        is_cut = subdomain.partition.is_cut[[*along]][:, own].any(axis=0)
        absent = (leading.nodes == 0) @ (1 << np.arange(self._axes)[::-1])
        kinds = 2 * absent + (np.bincount(group[own], is_cut, len(leading)) > 0)

        # The groups of one kind stand together.
        used = np.flatnonzero(sizes)
        used = used[kinds[used].argsort(kind="stable")]
        sizes, kinds, absent = sizes[used], kinds[used], absent[used]
        stops = sizes.cumsum()
        self.groups = np.column_stack([used, absent, stops - sizes, stops])
        numbers = np.full(len(leading) + 1, -1)  # the last is for the groups that `leading` lacks
        numbers[used] = np.arange(len(used))
        self.members = numbers[group[own]].argsort(kind="stable")

        # A tile opens with each kind, and whenever the results pass a multiple of `STAGED`.
        has_part = absent[:, None] & np.arange(1 << self._axes) == 0
        loads = sizes * has_part.sum(axis=1) * count * space.element_size
        opens = np.diff(loads.cumsum() // STAGED + kinds, prepend=-1) > 0
        firsts = np.flatnonzero(opens)
        self.spans = np.column_stack([firsts, np.append(firsts, len(used))[1:]])
        self.is_cut: Mask = kinds[firsts] % 2 == 1
        self._absent = absent[firsts]
        self.tiles = np.append(opens.cumsum() - 1, -1)[numbers[group]]

        # A result has room for the longest tile that has its part, in whole cache lines.
        starts = self.groups[firsts, 2]
        lengths = np.diff(starts, append=len(own))
        self.places = np.empty(len(own), dtype=np.int32)
        self.places[self.members] = np.arange(len(own)) - starts.repeat(lengths)
        longest = (lengths[:, None] * has_part[firsts]).max(axis=0, initial=0)
        rooms = (longest * space.element_size // 8 * 8 + 72).repeat(count)
        self.regions, self.buffer = rooms.cumsum() - rooms, aligned_zeros(int(rooms.sum()))

    def refined_along(self, axes: Sequence[int]) -> Mask:
        """Which tiles lie above level 0 along all of `axes`."""
        bits = sum(1 << (self._axes - 1 - axis) for axis in axes)
        return np.asarray(self._absent & bits == 0)


# Work within elements on staged results. Given the offsets of its sources but the first, it
# gives its staging, its kernel, and the fixed arguments that follow a tile's range of groups.
Blend = Callable[[Integers], tuple[Staging, Kernel, Sequence[Any]]]

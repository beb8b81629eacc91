"""The tiles and the buffer through which derivatives reach a kernel that combines them.

`sweeps.field_product` multiplies velocity derivatives of f by a field. It builds a `Staging` for
each grid, and `sweeps.caller` then runs the derivatives and the product one tile at a time.

The *leading* axes are those that the field of `sweeps.field_product` depends on. A *group* is the
elements that have the same level and cell along each of them. A sweep along any other axis never
leaves a group. So its result can be *staged*: written to a small buffer, and used while it is in
the cache, with no temporary vector. A *tile* is a run of groups that are staged together.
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

# Small groups are joined until a tile has about this many staged values: half an L2 cache.
STAGED = 32_768


class Staging:
    """A rank's groups, joined into tiles, and a buffer for the staged results of one tile.

    Along each leading axis, a *part* of a function is either an element's wavelets or the
    polynomial that its ancestors sum to: see `kernels.field.triple`. Each part has one result for
    each sweep. All groups of a tile have the same parts, and either all or none of them have a cut
    fibre, which other ranks share. The buffer can grow to about one vector for each axis in
    `along`: a group with n parts has at least n - 1 ancestor groups, none smaller than itself.

    A set of leading axes is encoded as bits, with the first axis in the highest bit. A part is
    numbered by the axes along which it is the polynomial. A group lacks any part that is a
    polynomial along an axis where the group has level 0.

    Args:
        leading: The elements of the leading axes that this rank needs.
        along: The axes of the sweeps whose results are staged.

    Attributes:
        members: This rank's elements, sorted by group.
        groups: (groups, 4): a group's index in `leading`, the bits of its axes at level 0, and its
            start and stop in `members`.
        spans: (tiles, 2): the start and stop of each tile's groups.
        is_cut: (tiles,): whether a tile has cut fibres.
        tiles: The tile of each element of the subdomain's `surroundings`, or -1 if this rank has no
            member of the element's group.
        places: The index of each of this rank's elements within its tile.
        regions: (parts * len(along),): where each result starts in `buffer`.
        buffer: The staged results.
    """

    def __init__(self, subdomain: Subdomain, leading: Space, along: Sequence[int]) -> None:
        sweeps = len(along)
        nearby = subdomain.surroundings
        space = nearby.space
        own = nearby.elements(subdomain.comm.rank)
        self._axes = leading.dimensions
        group = leading.find(space.nodes[:, : self._axes])
        sizes = np.bincount(group[own], minlength=len(leading))
        is_cut = nearby.is_cut[[*along]][:, own].any(axis=0)
        root_bits = (leading.local_nodes == 0) @ (1 << np.arange(self._axes)[::-1])
        # A group's kind encodes its axes at level 0, and in the lowest bit whether it is cut.
        kinds = 2 * root_bits + (np.bincount(group[own], is_cut, len(leading)) > 0)

        # Keep the groups in which this rank has elements, and sort them by kind.
        used = np.flatnonzero(sizes)
        used = used[kinds[used].argsort(kind="stable")]
        sizes = sizes[used]
        kinds = kinds[used]
        root_bits = root_bits[used]
        stops = sizes.cumsum()
        self.groups = np.column_stack([used, root_bits, stops - sizes, stops])
        # The extra last entry serves the elements whose group `leading` lacks.
        group_numbers = np.full(len(leading) + 1, -1)
        group_numbers[used] = np.arange(len(used))
        self.members = group_numbers[group[own]].argsort(kind="stable")

        # A tile opens with each kind, and whenever the results pass a multiple of `STAGED`.
        has_part = root_bits[:, None] & np.arange(1 << self._axes) == 0
        staged_values = sizes * has_part.sum(axis=1) * sweeps * space.element_size
        opens_tile = np.diff(staged_values.cumsum() // STAGED + kinds, prepend=-1) > 0
        first_groups = np.flatnonzero(opens_tile)
        self.spans = np.column_stack([first_groups, np.append(first_groups, len(used))[1:]])
        self.is_cut: Mask = kinds[first_groups] % 2 == 1
        self._root_bits = root_bits[first_groups]
        self.tiles = np.append(opens_tile.cumsum() - 1, -1)[group_numbers[group]]

        # A result has room for the longest tile that has its part, in whole cache lines.
        starts = self.groups[first_groups, 2]
        lengths = np.diff(starts, append=len(own))
        self.places = np.empty(len(own), dtype=np.int32)
        self.places[self.members] = np.arange(len(own)) - starts.repeat(lengths)
        longest = (lengths[:, None] * has_part[first_groups]).max(axis=0, initial=0)
        region_sizes = (longest * space.element_size // 8 * 8 + 72).repeat(sweeps)
        self.regions = region_sizes.cumsum() - region_sizes
        self.buffer = aligned_zeros(int(region_sizes.sum()))

    def refined_along(self, axes: Sequence[int]) -> Mask:
        """Return which tiles lie above level 0 along all of `axes`."""
        bits = sum(1 << (self._axes - 1 - axis) for axis in axes)
        return np.asarray(self._root_bits & bits == 0)


# A blend is a step that combines staged results within each element. It is a function of the
# offsets of the step's sources, without the first. It returns the staging, the kernel, and the
# kernel's fixed arguments that follow a tile's range of groups.
Blend = Callable[[Integers], tuple[Staging, Kernel, Sequence[Any]]]

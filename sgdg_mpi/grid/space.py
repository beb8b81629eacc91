"""`Space`, the set of elements of a grid, and the integer keys that identify elements.

A grid may be any set of elements that contains the parents of all its elements. A `Space` holds no
coefficients. Those are kept in arrays of shape (elements, p^d), in the order of its elements.

The box is cut into equal *patches*, often just one, and each patch has a hierarchy of its own.
Along one axis an element is a *node*, numbered as in `basis.mesh`: the polynomials on one patch at
level 0, or else the wavelets on one cell of one level. An element of the space is one node per
axis. It has p^d coefficients, for p = degree + 1 and d axes. A *level-block* is all elements that
have the same level along each axis.

An element is stored as one 64-bit *key*. The highest bits hold its patch, numbered in row-major
order. The next bits hold its level along each axis, and the lowest its row-major index among the
patch's elements of those levels. Sorted keys therefore keep each patch together, and put every
parent before its children.

In the functions below, `patches` has the number of patches along each axis. It may be left out if
there is a single patch.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis.mesh import Mesh, from_local, level_of, to_local

LEVEL_BITS = 5  # bits of a key for the level along one axis
INDEX_BITS = 33  # bits of a key that the patch and the index within the level-block share


def index_bits(patches: Sequence[int]) -> int:
    """Return the number of a key's bits that hold the index within a level-block of a patch."""
    return INDEX_BITS - sum((count - 1).bit_length() for count in patches)


def unique_keys(keys: Integers) -> Integers:
    """Return the distinct keys, sorted. `np.unique` hashes them, and is several times slower."""
    keys = np.sort(keys, axis=None)
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new]


def among(values: Integers, others: Integers) -> Mask:
    """Return which `values` occur in `others`, like `np.isin` but much faster on small arrays."""
    if not len(others):
        return np.zeros(values.shape, dtype=bool)
    others = np.sort(others)
    return np.asarray(others.take(others.searchsorted(values), mode="clip") == values)


def ranges(starts: Integers, counts: Integers) -> Integers:
    """Return the concatenation of the ranges from each `starts[i]`, of `counts[i]` numbers."""
    shifts = starts - (counts.cumsum() - counts)
    return np.asarray(np.arange(counts.sum()) + shifts.repeat(counts))


def pairs_within(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Return all pairs (i, n) with `first[i] <= n <= last[i]`, as an array of i and one of n."""
    counts = last - first + 1
    return np.arange(len(counts)).repeat(counts), ranges(first, counts)


def runs(elements: Integers) -> list[tuple[slice, slice]]:
    """Split the indices `elements` into runs of consecutive numbers.

    Each run is returned as two slices: its range within `elements`, and its range within the space.
    So [4, 5, 9] gives the pairs (0:2, 4:6) and (2:3, 9:10).
    """
    starts = np.flatnonzero(np.diff(elements, prepend=-2) != 1).tolist()
    return [
        (slice(start, stop), slice(int(elements[start]), int(elements[stop - 1]) + 1))
        for start, stop in pairwise([*starts, len(elements)])
    ]


def encode(nodes: Integers, patches: Sequence[int] = ()) -> Integers:
    """Return the key of each row of `nodes`, which has the shape (elements, dimensions)."""
    block, index = np.zeros((2, len(nodes)), dtype=np.int64)
    if math.prod(patches) > 1:
        corners, nodes = to_local(nodes, patches)
        block = np.ravel_multi_index(tuple(corners.T), patches).astype(np.int64)
    for column in nodes.T:
        level = level_of(column)
        first = (1 << level) >> 1
        block = (block << LEVEL_BITS) | level
        index = index * np.maximum(first, 1) + column - first
    return (block << index_bits(patches)) | index


def _local_nodes(keys: Integers, dimensions: int, patches: Sequence[int]) -> Integers:
    """Return the nodes within their patches that `keys` stand for: (elements, dimensions)."""
    nodes = np.empty((len(keys), dimensions), dtype=np.int64)
    block = keys >> index_bits(patches)
    index = keys & ((1 << index_bits(patches)) - 1)
    for axis in reversed(range(dimensions)):
        level = block & ((1 << LEVEL_BITS) - 1)
        bits = np.maximum(level - 1, 0)  # that this axis takes in the index
        nodes[:, axis] = ((1 << level) >> 1) + (index & ((1 << bits) - 1))
        block = block >> LEVEL_BITS
        index = index >> bits
    return nodes


def parent_keys(keys: Integers, dimensions: int, patches: Sequence[int] = ()) -> Integers:
    """Return the key of each element's parent along each axis: (dimensions, elements).

    An element at level 0 along an axis is its own parent there. The function edits the bits of the
    keys, which is quicker than decoding and encoding them.
    """
    shifts = index_bits(patches) + LEVEL_BITS * np.arange(dimensions - 1, -1, -1)[:, None]
    levels = (keys >> shifts) & ((1 << LEVEL_BITS) - 1)
    index = keys & ((1 << index_bits(patches)) - 1)
    later_bits = np.zeros_like(levels)  # the number of bits that the later axes take in the index
    for axis in range(dimensions - 1, 0, -1):
        later_bits[axis - 1] = later_bits[axis] + np.maximum(levels[axis] - 1, 0)
    # Above level 1, the parent's index lacks this axis's lowest bit, and the higher bits move down.
    high = index >> later_bits
    index_drop = (high - (high >> (levels > 1))) << later_bits
    return np.asarray(keys - index_drop - (np.minimum(levels, 1) << shifts))


def child_keys(
    keys: Integers, levels: Integers, axes: Integers, patches: Sequence[int]
) -> Integers:
    """Return the keys of each element's two children along one of `axes`: (2, elements).

    `levels` has the shape (elements, dimensions). An element at level 0 has a single child, which
    is given twice.
    """
    rows = np.arange(len(keys))
    bits = np.maximum(levels - 1, 0).cumsum(axis=1)  # that the axes take in the index
    later_bits = bits[:, -1] - bits[rows, axes]
    has_two = levels[rows, axes] > 0
    # The child's index has one more bit, which is the lowest of its axis.
    high = (keys & ((1 << index_bits(patches)) - 1)) >> later_bits << later_bits
    one_level = 1 << (index_bits(patches) + LEVEL_BITS * (levels.shape[1] - 1 - axes))
    left = keys + one_level + high * has_two
    return np.array([left, left + (has_two << later_bits)])


@dataclass(frozen=True, eq=False)
class Space:
    """A set of elements, sorted by key, each with (degree + 1)^dimensions coefficients.

    Other code refers to an element by its index in that order, which it also calls its *place*.

    Attributes:
        patches: The number of patches of the box along each axis. The default is 1 along each. The
            space may hold only some of the patches.
        grid_levels: If the space is some patches of a larger grid, the `block_levels` of that grid.
    """

    degree: int
    dimensions: int
    keys: Integers
    patches: tuple[int, ...] = ()
    grid_levels: Integers | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "patches", tuple(self.patches) or (1,) * self.dimensions)

    @classmethod
    def of(cls, degree: int, nodes: Integers, patches: Sequence[int] = ()) -> Space:
        """Return the space whose elements are the distinct rows of `nodes`."""
        return cls(degree, nodes.shape[1], unique_keys(encode(nodes, patches)), tuple(patches))

    def with_keys(self, keys: Integers) -> Space:
        """Return the space of these sorted keys, with the same degree and the same patches."""
        return Space(self.degree, self.dimensions, keys, self.patches)

    def keys_of(self, nodes: Integers) -> Integers:
        """Return the key that each row of `nodes` has, or would have, in this space."""
        return encode(nodes, self.patches)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def element_size(self) -> int:
        """The number of coefficients of one element, p^d."""
        return int((self.degree + 1) ** self.dimensions)

    @property
    def dofs(self) -> int:
        """The number of coefficients of all elements."""
        return len(self) * self.element_size

    @cached_property
    def patch_count(self) -> int:
        """The number of patches in the box."""
        return math.prod(self.patches)

    @property
    def patch_shift(self) -> int:
        """The number of a key's bits below those of the patch."""
        return index_bits(self.patches) + LEVEL_BITS * self.dimensions

    @cached_property
    def patch_of(self) -> Integers:
        """The row-major number of each element's patch, which ascends."""
        return self.keys >> self.patch_shift

    @property
    def local_keys(self) -> Integers:
        """The keys that the elements would have in the first patch."""
        return self.keys & ((1 << self.patch_shift) - 1)

    @cached_property
    def local_nodes(self) -> Integers:
        """The nodes that the elements would have if each patch were the whole box.

        The shape is (elements, dimensions). A local node is 0 exactly at level 0.
        """
        return _local_nodes(self.keys, self.dimensions, self.patches)

    @cached_property
    def nodes(self) -> Integers:
        """The node of each element along each axis, of shape (elements, dimensions)."""
        if self.patch_count == 1:
            return self.local_nodes
        corners = np.column_stack(np.unravel_index(self.patch_of, self.patches))
        return from_local(corners, self.local_nodes, self.patches)

    @property
    def levels(self) -> Integers:
        """The level of each element along each axis, of shape (elements, dimensions)."""
        return level_of(self.local_nodes)

    def blocks(self) -> Iterator[tuple[list[int], Integers]]:
        """Yield the levels of each level-block, and the ascending indices of its elements."""
        codes = self.block_codes
        order = codes.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        levels = level_of(self.local_nodes[order[starts]]).tolist()
        return zip(levels, np.split(order, starts[1:]), strict=False)

    @property
    def block_codes(self) -> Integers:
        """The bits of each key that hold the levels, which name the element's level-block."""
        return self.local_keys >> index_bits(self.patches)

    @cached_property
    def block_levels(self) -> Integers:
        """The levels of each level-block of the grid, of shape (level-blocks, dimensions)."""
        if self.grid_levels is not None:
            return self.grid_levels
        return self.levels_of_codes(unique_keys(self.block_codes))

    def levels_of_codes(self, codes: Integers) -> Integers:
        """Return the levels that some `block_codes` stand for, of shape (codes, dimensions)."""
        shifts = LEVEL_BITS * np.arange(self.dimensions - 1, -1, -1)
        return (codes[:, None] >> shifts) & ((1 << LEVEL_BITS) - 1)

    @cached_property
    def finest(self) -> tuple[int, ...]:
        """The highest level of the grid along each axis."""
        return tuple(self.block_levels.max(axis=0, initial=0).tolist())

    def mesh(self, axis: int) -> Mesh:
        """Return the cells of the grid's highest level along `axis`."""
        return Mesh(self.finest[axis], self.patches[axis])

    @cached_property
    def coarsest(self) -> Integers:
        """The indices of the elements at level 0 along every axis, of which a patch has one."""
        return np.flatnonzero(self.local_keys == 0)

    def mean(self, functions: Floats) -> Floats:
        """Return these elements' term in the mean over the box of each of `functions`.

        `functions` has the shape (..., elements, p^d), and the result has the shape (...).
        """
        return np.asarray(functions[..., self.coarsest, 0].sum(axis=-1) / self.patch_count**0.5)

    def add_constant(self, functions: Floats, values: ArrayLike) -> None:
        """Add the constants `values`, (...), to `functions` of shape (..., elements, p^d)."""
        functions[..., self.coarsest, 0] += np.asarray(values)[..., None] / self.patch_count**0.5

    @cached_property
    def parents(self) -> NDArray[np.int32]:
        """The index of each element's parent along each axis, of shape (dimensions, elements).

        An element at level 0 along an axis is its own parent there.
        """
        keys = parent_keys(self.keys, self.dimensions, self.patches)
        return self.keys.searchsorted(keys).astype(np.int32)

    @cached_property
    def roots(self) -> list[Integers]:
        """By axis, the index of each element's ancestor at level 0.

        That ancestor identifies the element's *tree*: the part of its fibre within its patch.
        """
        roots = []
        for parents, finest in zip(self.parents, self.finest, strict=True):
            ancestors = parents.astype(np.int64)
            for _ in range(max(finest - 1, 0).bit_length()):  # each round doubles the generations
                ancestors = ancestors[ancestors]
            roots.append(ancestors)
        return roots

    @cached_property
    def fibres(self) -> list[Integers]:
        """By axis, the index of the first element of each element's fibre, which identifies it.

        A fibre is all elements that differ along the axis only, so it has a tree in several
        patches.
        """
        fibres = list(self.roots)
        for axis, count in enumerate(self.patches):
            if count > 1:
                (roots,) = (self.local_nodes[:, axis] == 0).nonzero()
                names = self.fibre_keys(roots, [axis])
                _, firsts, fibre = np.unique(names, return_index=True, return_inverse=True)
                first_root = np.empty(len(self), dtype=np.int64)
                first_root[roots] = roots[firsts][fibre]
                fibres[axis] = first_root[self.roots[axis]]
        return fibres

    def fibre_keys(self, roots: Integers, axes: Sequence[int]) -> Integers:
        """Return the keys that the elements `roots` would have in the first patch along `axes`.

        For a root along one axis, that key names its fibre. Unlike an index, the name is the same
        in every space that holds a part of the fibre.
        """
        keys = self.keys[roots]
        for axis in axes:
            stride = math.prod(self.patches[axis + 1 :])
            position = (keys >> self.patch_shift) // stride % self.patches[axis]
            keys = keys - ((position * stride) << self.patch_shift)
        return keys

    @cached_property
    def tree_sizes(self) -> list[NDArray[np.int32]]:
        """By axis, the number of elements in each element's tree."""
        return [np.bincount(roots).astype(np.int32)[roots] for roots in self.roots]

    @property
    def is_leaf(self) -> Mask:
        """Which elements have no child along any axis."""
        leaves = np.ones(len(self), dtype=bool)
        leaves[self.parents[self.local_nodes.T > 0]] = False
        return leaves

    def refined_along(self, axes: Sequence[int]) -> Mask:
        """Return which elements lie above level 0 along all of `axes`."""
        refined = np.ones(len(self), dtype=bool)
        for axis in axes:
            refined &= self.local_nodes[:, axis] > 0
        return refined

    def find(self, nodes: Integers) -> Integers:
        """Return the index of each row of `nodes` in this space, or -1 where the row is absent."""
        return self.find_keys(self.keys_of(nodes))

    def find_keys(self, keys: Integers) -> Integers:
        """Return the index of each of `keys` in this space, or -1 where the key is absent."""
        if not len(self):
            return np.full(len(keys), -1)
        indices = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return np.where(self.keys[indices] == keys, indices, -1)

    def part(self, elements: slice | Integers) -> Space:
        """Return a subset of the elements, such as one rank's, given by ascending indices.

        The subset need not hold its elements' parents. If it does not, its `parents`, `roots` and
        whatever follows from them have no meaning.
        """
        part = self.with_keys(self.keys[elements])
        if "local_nodes" in vars(self):  # selecting them is quicker than decoding the keys again
            vars(part)["local_nodes"] = self.local_nodes[elements]
        return part

    def restrict_to_axes(self, axes: Sequence[int]) -> Space:
        """Return the space on `axes` alone: the distinct elements left when the other axes go."""
        patches = tuple(self.patches[axis] for axis in axes)
        keys = unique_keys(encode(self.nodes[:, list(axes)], patches))
        return Space(self.degree, len(axes), keys, patches, self.levels_along(axes))

    def levels_along(self, axes: Sequence[int]) -> Integers | None:
        """Return the `grid_levels` that a space on `axes` alone inherits from this one."""
        if self.grid_levels is None:
            return None
        # The grid holds all parents, so each block on `axes` occurs at level 0 along the others.
        is_kept = ~np.delete(self.grid_levels, list(axes), axis=1).any(axis=1)
        return self.grid_levels[is_kept][:, list(axes)]

    def in_patches(self, patches: Integers) -> tuple[Integers, Integers]:
        """Return the indices of the elements in each of `patches` in turn, and each one's count."""
        starts = self.patch_of.searchsorted(patches)
        counts = self.patch_of.searchsorted(patches, side="right") - starts
        return ranges(starts, counts), counts

    def first_patch(self) -> Space:
        """Return the elements of this space's first patch, as a space with a single patch."""
        if self.patch_count == 1:
            return self
        return Space.of(self.degree, self.local_nodes[self.patch_of == self.patch_of[0]])

    def tiled(self, patches: Sequence[int], chosen: Integers | None = None) -> Space:
        """Return copies of this one patch, in all `patches` of a box or in the `chosen` ones."""
        empty = Space(self.degree, self.dimensions, self.keys[:0], tuple(patches))
        chosen = np.arange(empty.patch_count) if chosen is None else chosen
        in_first = self.block_codes << index_bits(patches) | self.keys & ((1 << INDEX_BITS) - 1)
        return empty.with_keys(np.add.outer(chosen << empty.patch_shift, in_first).ravel())

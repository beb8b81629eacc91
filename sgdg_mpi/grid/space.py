"""`Space`, the set of elements of a grid, and the integer keys that identify elements.

A grid may be any set of elements that contains the parents of all its elements. A `Space` holds no
coefficients. Those are kept in arrays of shape (elements, p^d), in the order of its elements.

Along one axis an element is a *node* of a binary tree. Node 0 is level 0, the polynomials on the
whole axis. Node n = 2^(l-1) + j is the wavelet of level l on the j-th of 2^(l-1) equal cells, and
its parent is n // 2. An element of the space is one node per axis. It has p^d coefficients, for
p = degree + 1 and d axes. A *level-block* is all elements that have the same level along each axis.

An element is stored as one 64-bit *key*. The high bits hold its level along each axis, and the low
bits its row-major index within its level-block. Sorted keys therefore keep each level-block
together, and put every parent before its children. Key 0 is the element at level 0 along all axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers, Mask

LEVEL_BITS = 5  # bits of a key for the level along one axis
INDEX_BITS = 33  # bits of a key for the index within the level-block


def level_of(nodes: Integers) -> Integers:
    """Return the level of each node, which is the bit length of its number."""
    return np.frexp(nodes)[1].astype(np.int64)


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


def encode(nodes: Integers) -> Integers:
    """Return the key of each row of `nodes`, which has the shape (elements, dimensions)."""
    block, index = np.zeros((2, len(nodes)), dtype=np.int64)
    for column in nodes.T:
        level = level_of(column)
        first = (1 << level) >> 1  # the level's first node; above level 0, also its number of nodes
        block = (block << LEVEL_BITS) | level
        index = index * np.maximum(first, 1) + column - first
    return (block << INDEX_BITS) | index


def decode(keys: Integers, dimensions: int) -> Integers:
    """Return the nodes that `keys` stand for, with the shape (elements, dimensions)."""
    nodes = np.empty((len(keys), dimensions), dtype=np.int64)
    block = keys >> INDEX_BITS
    index = keys & ((1 << INDEX_BITS) - 1)
    for axis in reversed(range(dimensions)):
        level = block & ((1 << LEVEL_BITS) - 1)
        bits = np.maximum(level - 1, 0)  # that this axis takes in the index
        nodes[:, axis] = ((1 << level) >> 1) + (index & ((1 << bits) - 1))
        block = block >> LEVEL_BITS
        index = index >> bits
    return nodes


def parent_keys(keys: Integers, dimensions: int) -> Integers:
    """Return the key of each element's parent along each axis: (dimensions, elements).

    An element at level 0 along an axis is its own parent there. The function edits the bits of the
    keys, which is quicker than decoding and encoding them.
    """
    shifts = INDEX_BITS + LEVEL_BITS * np.arange(dimensions - 1, -1, -1)[:, None]
    levels = (keys >> shifts) & ((1 << LEVEL_BITS) - 1)
    index = keys & ((1 << INDEX_BITS) - 1)
    later_bits = np.zeros_like(levels)  # the number of bits that the later axes take in the index
    for axis in range(dimensions - 1, 0, -1):
        later_bits[axis - 1] = later_bits[axis] + np.maximum(levels[axis] - 1, 0)
    # Above level 1, the parent's index lacks this axis's lowest bit, and the higher bits move down.
    high = index >> later_bits
    index_drop = (high - (high >> (levels > 1))) << later_bits
    return np.asarray(keys - index_drop - (np.minimum(levels, 1) << shifts))


@dataclass(frozen=True, eq=False)
class Space:
    """A set of elements, sorted by key, each with (degree + 1)^dimensions coefficients.

    Other code refers to an element by its index in that order, which it also calls its *place*.
    An element's coefficients are a flattened array of shape (p, ..., p), last axis fastest.

    Attributes:
        keys: The elements' keys, distinct and ascending, with the shape (elements,).
    """

    degree: int
    dimensions: int
    keys: Integers

    @classmethod
    def of(cls, degree: int, nodes: Integers) -> Space:
        """Return the space whose elements are the distinct rows of `nodes`."""
        return cls(degree, nodes.shape[1], unique_keys(encode(nodes)))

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
    def nodes(self) -> Integers:
        """The node of each element along each axis, of shape (elements, dimensions)."""
        return decode(self.keys, self.dimensions)

    @cached_property
    def block_starts(self) -> Integers:
        """The index of each level-block's first element, followed by the number of elements."""
        return np.append(np.flatnonzero(np.diff(self.keys >> INDEX_BITS, prepend=-1)), len(self))

    @cached_property
    def block_levels(self) -> Integers:
        """The levels of each level-block, of shape (level-blocks, dimensions)."""
        return level_of(decode(self.keys[self.block_starts[:-1]], self.dimensions))

    @cached_property
    def finest(self) -> tuple[int, ...]:
        """The highest level along each axis."""
        return tuple(self.block_levels.max(axis=0, initial=0).tolist())

    @cached_property
    def parents(self) -> NDArray[np.int32]:
        """The index of each element's parent along each axis, of shape (dimensions, elements).

        An element at level 0 along an axis is its own parent there.
        """
        return self.keys.searchsorted(parent_keys(self.keys, self.dimensions)).astype(np.int32)

    @cached_property
    def roots(self) -> list[Integers]:
        """By axis, the index of each element's ancestor at level 0, which identifies its fibre."""
        roots = []
        for parents, finest in zip(self.parents, self.finest, strict=True):
            ancestors = parents.astype(np.int64)
            for _ in range(max(finest - 1, 0).bit_length()):  # each round doubles the generations
                ancestors = ancestors[ancestors]
            roots.append(ancestors)
        return roots

    @cached_property
    def fibre_lengths(self) -> list[NDArray[np.int32]]:
        """By axis, the number of elements in each element's fibre."""
        return [np.bincount(roots).astype(np.int32)[roots] for roots in self.roots]

    @property
    def is_leaf(self) -> Mask:
        """Which elements have no child along any axis."""
        leaves = np.ones(len(self), dtype=bool)
        leaves[self.parents[self.nodes.T > 0]] = False
        return leaves

    def refined_along(self, axes: Sequence[int]) -> Mask:
        """Return which elements lie above level 0 along all of `axes`."""
        refined = np.ones(len(self), dtype=bool)
        for axis in axes:
            refined &= self.nodes[:, axis] > 0
        return refined

    def find(self, nodes: Integers) -> Integers:
        """Return the index of each row of `nodes` in this space, or -1 where the row is absent."""
        keys = encode(nodes)
        indices = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return np.where(self.keys[indices] == keys, indices, -1)

    def part(self, elements: slice | Integers) -> Space:
        """Return a subset of the elements, such as one rank's, given by ascending indices.

        The subset need not hold its elements' parents. If it does not, its `parents`, `roots` and
        whatever follows from them have no meaning.
        """
        return Space(self.degree, self.dimensions, self.keys[elements])

    def restrict_to_axes(self, axes: Sequence[int]) -> Space:
        """Return the space on `axes` alone: the distinct elements left when the other axes go."""
        return Space.of(self.degree, self.nodes[:, list(axes)])

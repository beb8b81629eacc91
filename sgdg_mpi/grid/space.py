"""A sparse-grid space: any set of elements that holds each one's parents.

Along one axis an element is a *node* of a binary tree. Node 0 is level 0, the polynomials on the
whole axis. Node n = 2^(l-1) + j is the wavelet of level l on the j-th of 2^(l-1) equal cells, and
its parent is n // 2. An element of the space is one node per axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers, Mask

LEVEL_BITS = 5
INDEX_BITS = 33


def level_of(nodes: Integers) -> Integers:
    """The level of each node."""
    return np.frexp(nodes)[1].astype(np.int64)


def unique_keys(keys: Integers) -> Integers:
    """The distinct keys, sorted. `np.unique` hashes integers, and takes several times as long."""
    keys = np.sort(keys, axis=None)
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new]


def among(values: Integers, others: Integers) -> Mask:
    """Which `values` occur in `others`: `np.isin`, at a fraction of its cost on small arrays."""
    if not len(others):
        return np.zeros(values.shape, dtype=bool)
    others = np.sort(others)
    return np.asarray(others.take(others.searchsorted(values), mode="clip") == values)


def runs(elements: Integers) -> list[tuple[slice, slice]]:
    """Each run of consecutive `elements`: where it lies among them, and where in the space."""
    starts = np.flatnonzero(np.diff(elements, prepend=-2) != 1).tolist()
    return [
        (slice(start, stop), slice(int(elements[start]), int(elements[stop - 1]) + 1))
        for start, stop in pairwise([*starts, len(elements)])
    ]


def encode(nodes: Integers) -> Integers:
    """One key per row of `nodes`, which sorts by level-block and then by position within it."""
    block, index = np.zeros((2, len(nodes)), dtype=np.int64)
    for column in nodes.T:
        level = level_of(column)
        first = (1 << level) >> 1
        block = (block << LEVEL_BITS) | level
        index = index * np.maximum(first, 1) + column - first
    return (block << INDEX_BITS) | index


def decode(keys: Integers, dimensions: int) -> Integers:
    """The nodes, of shape (elements, dimensions), that `keys` stand for."""
    nodes = np.empty((len(keys), dimensions), dtype=np.int64)
    block, index = keys >> INDEX_BITS, keys & ((1 << INDEX_BITS) - 1)
    for axis in reversed(range(dimensions)):
        level = block & ((1 << LEVEL_BITS) - 1)
        bits = np.maximum(level - 1, 0)
        nodes[:, axis] = ((1 << level) >> 1) + (index & ((1 << bits) - 1))
        block, index = block >> LEVEL_BITS, index >> bits
    return nodes


def parent_keys(keys: Integers, dimensions: int) -> Integers:
    """By axis, the key of each element's parent.

    It edits the bits, which is quicker than encoding anew.
    """
    shifts = INDEX_BITS + LEVEL_BITS * np.arange(dimensions - 1, -1, -1)[:, None]
    levels, index = (keys >> shifts) & ((1 << LEVEL_BITS) - 1), keys & ((1 << INDEX_BITS) - 1)
    later = np.zeros_like(levels)  # the number of bits that the later axes take in the index
    for axis in range(dimensions - 1, 0, -1):
        later[axis - 1] = later[axis] + np.maximum(levels[axis] - 1, 0)
    upper = index >> later
    lost = (upper - (upper >> (levels > 1))) << later
    return np.asarray(keys - lost - (np.minimum(levels, 1) << shifts))


@dataclass(frozen=True, eq=False)
class Space:
    """A set of elements, sorted by key, each with (degree + 1)^dimensions coefficients.

    An element's *place* is its index in that order.
    """

    degree: int
    dimensions: int
    keys: Integers

    @classmethod
    def of(cls, degree: int, nodes: Integers) -> Space:
        """The space of the distinct rows of `nodes`."""
        return cls(degree, nodes.shape[1], unique_keys(encode(nodes)))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def element_size(self) -> int:
        return int((self.degree + 1) ** self.dimensions)

    @property
    def dofs(self) -> int:
        return len(self) * self.element_size

    @cached_property
    def nodes(self) -> Integers:
        """The node of each element along each axis, of shape (elements, dimensions)."""
        return decode(self.keys, self.dimensions)

    @cached_property
    def block_starts(self) -> Integers:
        """The first element of each level-block, and then the number of elements."""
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
        """By axis, the place of each element's parent. Level 0 is its own parent."""
        return self.keys.searchsorted(parent_keys(self.keys, self.dimensions)).astype(np.int32)

    @cached_property
    def roots(self) -> list[Integers]:
        """By axis, the place of each element's ancestor at level 0, which names its fibre."""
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
        """Which elements lie above level 0 along all of `axes`."""
        refined = np.ones(len(self), dtype=bool)
        for axis in axes:
            refined &= self.nodes[:, axis] > 0
        return refined

    def find(self, nodes: Integers) -> Integers:
        """The place of each row of `nodes` in this space, or -1 where it is absent."""
        keys = encode(nodes)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return np.where(self.keys[places] == keys, places, -1)

    def part(self, elements: slice | Integers) -> Space:
        """A subset of the elements, such as one rank's, given by ascending places.

        It need not hold its parents.
        """
        return Space(self.degree, self.dimensions, self.keys[elements])

    def position_grid(self, axes: Sequence[int]) -> Space:
        """The projection of this space onto some of its axes."""
        return Space.of(self.degree, self.nodes[:, list(axes)])

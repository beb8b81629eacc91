"""The hierarchy of one axis: its patches, its cells, and the numbering of its nodes.

The axis is the unit interval, cut into B equal *patches*. Each patch has a binary tree of its own,
so the nodes form a forest:

    node b, for b < B       level 0: the polynomials on patch b, which is that tree's *root*
    node B 2^(l-1) + j      level l >= 1: the wavelets on the j-th of B 2^(l-1) equal cells

A root n has the one child n + B. Any other node n has the children 2n and 2n + 1. The levels up to
L are the first B 2^L nodes, and span the polynomials on B 2^L equal cells.

A *local node* is the number that a node would have if its patch were the whole axis. With B = 1 the
two numberings are the same. In the functions below, `patches` is B. A function of an array of
nodes, (elements, axes), also accepts one B for each axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre


class Mesh(NamedTuple):
    """The patches * 2^level equal cells of one axis."""

    level: int
    patches: int = 1

    @property
    def cells(self) -> int:
        """The number of cells, which is also the number of nodes up to this level."""
        return self.patches << self.level

    @property
    def faces(self) -> Floats:
        """The ends of the cells, (cells + 1,)."""
        return np.linspace(0, 1, self.cells + 1)

    def points(self, count: int) -> Floats:
        """Return `count` Gauss points in each cell, with the shape (cells, count)."""
        return np.asarray((np.arange(self.cells)[:, None] + legendre.gauss(count)[0]) / self.cells)

    def at_least(self, level: int) -> Mesh:
        """Return this mesh, refined if need be until it has 2^level cells or more."""
        return Mesh(max(self.level, level + 1 - self.patches.bit_length()), self.patches)


def constant(nodes: int, p: int, patches: int) -> Floats:
    """Return the coefficients of the function 1, with the shape (nodes, p).

    `nodes` is the number of nodes. The nodes must be sorted, so that the B roots come first.
    """
    coefficients = np.zeros((nodes, p))
    coefficients[:patches, 0] = patches**-0.5
    return coefficients


def level_of(nodes: Integers, patches: ArrayLike = 1) -> Integers:
    """Return the level of each node, which is the bit length of node // B."""
    is_one_tree = isinstance(patches, int) and patches == 1
    scaled: Integers = nodes if is_one_tree else nodes // np.asarray(patches)
    return np.frexp(scaled)[1].astype(np.int64)


def supports_of(nodes: Integers, patches: ArrayLike = 1) -> tuple[Integers, Integers]:
    """Return (j, n) for each node, whose support is the j-th of n equal parts of the axis."""
    levels = level_of(nodes, patches)
    counts = np.asarray(patches) << np.maximum(levels - 1, 0)
    return nodes - counts * (levels > 0), counts


def to_local(nodes: Integers, patches: ArrayLike) -> tuple[Integers, Integers]:
    """Return the patch and the local node of each node."""
    levels = level_of(nodes, patches)
    first = (1 << levels) >> 1  # the first local node of the level
    index = nodes - first * np.asarray(patches)  # among the level's supports on the whole axis
    bits = np.maximum(levels - 1, 0)
    return index >> bits, first + (index & ((1 << bits) - 1))


def from_local(patch: Integers, local: Integers, patches: ArrayLike) -> Integers:
    """Return the node that has the number `local` within `patch`. This undoes `to_local`."""
    first = (1 << level_of(local)) >> 1
    return np.asarray(local + first * (np.asarray(patches) - 1) + patch * np.maximum(first, 1))

"""Values of a sparse-grid function at the centres of 2^m equal cells along each axis.

`DyadicLattice` plans the evaluation once for a set of elements, and can then be called for many
functions. `diagnostics.minimum` and `diagnostics.sampler` use it.

A *node* is the index of a level and a cell in the 1D basis. All nodes of one level have these
points at the same offsets within their supports. So one matrix evaluates a whole level at once.
A *fibre* is a set of elements whose nodes differ along one axis only.

In shapes, p = degree + 1 and d is the number of axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.grid.space import Space

_AT_ONCE = 1 << 14  # coefficients in a chunk of elements, unless that makes too many chunks
_BITS = 21  # bits for a node, when it is packed into one integer with the number of a fibre

# The elements of one level along an axis: the level, their indices, the fibre of each, and the
# position of each among the nodes of that level that cover a centre.
_LevelGroup = tuple[int, Integers, Integers, Integers]


class DyadicLattice:
    """Evaluates functions at the centres of a uniform grid of cells.

    Args:
        part: Any set of elements. The values from disjoint sets add up.
        levels: The m of each axis, which then has 2^m points.
    """

    def __init__(self, part: Space, levels: Sequence[int]) -> None:
        self._degree = part.degree
        self._levels = levels
        # A cell holds 2^finer supports of a node's level. If it holds several, only the support
        # that starts at the cell's centre counts as covering the centre.
        finer = np.maximum(level_of(part.nodes) - 1 - np.array(levels), 0)
        covers_centre = part.nodes % (1 << finer) == (1 << finer) >> 1
        active = np.flatnonzero(covers_centre.all(axis=1))
        active = active[np.lexsort(part.nodes[active].T)]  # so that a chunk has few fibres
        count = max(_AT_ONCE // part.element_size, len(active) // 32, 1)
        chunks = (active[start : start + count] for start in range(0, len(active), count))
        self._chunks = [(chunk, self._plan(part.nodes[chunk])) for chunk in chunks]

    def _plan(self, nodes: Integers) -> list[tuple[int, list[_LevelGroup]]]:
        """Return, for each axis in turn, the number of fibres and the elements grouped by level.

        Evaluating along one axis merges each fibre into a single element of the later axes.
        """
        plan = []
        for m in self._levels:
            # Number the fibres along the first axis, taking in one later axis at a time.
            fibres = np.zeros(len(nodes), dtype=np.int64)
            for column in nodes.T[1:]:
                fibres = np.unique(fibres << _BITS | column, return_inverse=True)[1]
            levels = level_of(nodes[:, 0])
            groups = []
            for level in np.flatnonzero(np.bincount(levels)).tolist():
                members = np.flatnonzero(levels == level)
                in_level = (nodes[members, 0] - (1 << level >> 1)) >> max(level - 1 - m, 0)
                groups.append((level, members, fibres[members], in_level))
            rest = np.empty((fibres.max() + 1, nodes.shape[1] - 1), dtype=np.int64)
            rest[fibres] = nodes[:, 1:]
            nodes = rest
            plan.append((len(nodes), groups))
        return plan

    def __call__(self, coefficients: Floats) -> Floats:
        """Return the values, of shape (2^m_1, ..., 2^m_d), for `coefficients` (elements, p^d)."""
        p = self._degree + 1
        total = np.zeros([1 << m for m in self._levels])
        for chunk, plan in self._chunks:
            data = coefficients[chunk]
            for m, (count, groups) in zip(self._levels, plan, strict=True):
                data = data.reshape(len(data), p, -1)
                values = np.zeros((count, 1 << m, data.shape[2]))
                for level, members, fibres, in_level in groups:
                    basis = _basis(self._degree, level, m)
                    by_node = values.reshape(count, -1, len(basis), data.shape[2])
                    by_node[fibres, in_level] += basis @ data[members]
                data = values.transpose(0, 2, 1)
            total += data.reshape(total.shape)
        return total


@cache
def _basis(degree: int, level: int, m: int) -> Floats:
    """Return a node's functions at the centres that it covers, with the shape (points, p)."""
    covered = 1 << max(m - max(level - 1, 0), 0)
    return wavelets.values(degree, level, (np.arange(covered) + 0.5) / (1 << m))[1]

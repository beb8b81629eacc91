"""The norm of a formula's detail on each element, which shows what grid the formula needs.

`solver.required` uses `significant_elements` to find the elements that an adaptive grid must keep,
and `diagnostics.warnings.unresolved_input` uses `detail_squares` to judge a given grid.

The *detail* on an element is the part of the formula's projection that lies in that element's
basis. A *node* is the index of a level and a cell in the 1D basis. A *line* is the fibre along one
axis whose elements are at level 0 along all other axes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.space import Space, among, decode, encode, unique_keys

_AT_ONCE = 1 << 20  # coefficients that are projected at a time
_FIRST_LINES = 1 << 16  # coefficients on each of the lines from which a search starts
_FIRST_LEVEL = 10  # the highest level on those lines
# An element's children are searched if its detail exceeds this fraction of the tolerance.
_SEARCH_FRACTION = 0.25


def axis_lines(degree: int, levels: Sequence[int]) -> Space:
    """Return the elements that lie above level 0 along one axis at most, up to `levels`."""
    lines = []
    for axis, level in enumerate(levels):
        nodes = np.zeros((1 << level, len(levels)), dtype=np.int64)
        nodes[:, axis] = np.arange(1 << level)
        lines.append(nodes)
    return Space.of(degree, np.concatenate(lines))


def detail_squares(formula: Formula, axes: Sequence[Axis], part: Space, leading: int) -> Floats:
    """Return the squared norm of the formula's projection on each element: (3, elements).

    The three rows are for the formula g, for g less its mean over the box, and for g less its mean
    over the first `leading` axes. A norm that is not finite is returned as 0.
    """
    p = part.degree + 1
    squares = np.empty((3, len(part)))
    count = max(_AT_ONCE // part.element_size, 1)
    for start in range(0, len(part), count):
        some = slice(start, start + count)
        batch = part.part(some)
        values = np.square(project(formula, axes, batch))
        squares[0, some] = values.sum(axis=1)
        for row, averaged in ((1, len(axes)), (2, leading)):
            is_uniform = ~batch.nodes[:, :averaged].any(axis=1)
            values[is_uniform, : p ** (len(axes) - averaged)] = 0
            squares[row, some] = values.sum(axis=1)
    return np.nan_to_num(squares, nan=0, posinf=0)


def significant_elements(
    formula: Formula, axes: Sequence[Axis], degree: int, max_levels: Sequence[int],
    tolerance: float, of_norm: float, most: float,
) -> tuple[Integers, Floats]:  # fmt: skip
    """Find the elements on which the formula's detail is above `tolerance`.

    Here the detail of the formula g is relative: the norm of g - mean(g) on the element, divided by
    max(||g - mean(g)||, of_norm ||g||).

    The search goes from parents to children. It starts from fine lines along the axes, because a
    narrow feature hardly shows on coarse elements. It stops early once it has found more than
    `most` elements.

    Returns:
        The elements' nodes, with the shape (elements, dimensions), and the detail on each element.
    """
    line_level = (_FIRST_LINES // (degree + 1) ** len(axes)).bit_length() - 1
    first_levels = [min(level, line_level, _FIRST_LEVEL) for level in max_levels]
    new = axis_lines(degree, first_levels)
    keys = np.zeros(0, dtype=np.int64)
    squares = np.zeros((2, 0))
    while True:
        keys = np.append(keys, new.keys)
        squares = np.hstack([squares, detail_squares(formula, axes, new, len(axes))[:2]])
        total_square, variance = squares.sum(axis=1)
        details = np.sqrt(squares[1] / (max(variance, of_norm**2 * total_square) + 1e-300))
        parents = new.nodes[details[-len(new) :] > _SEARCH_FRACTION * tolerance]
        children = unique_keys(encode(refinement.children(parents, max_levels, new.patches)))
        new = Space(degree, len(axes), children[~among(children, keys)])
        is_significant = details > tolerance
        if not len(new) or is_significant.sum() > most:
            return decode(keys[is_significant], len(axes)), details[is_significant]

"""The norm of a formula's detail on each element, which shows what grid the formula needs.

`solver.required` uses `significant_elements` to find the elements that an adaptive grid must keep,
and `diagnostics.warnings.unresolved_input` uses `detail_squares` to judge a given grid.

The *detail* on an element is the part of the formula's projection that lies in that element's
basis. A *node* is the index of a level and a cell in the 1D basis. A *line* is the fibre along one
axis, within one patch, whose elements are at level 0 along all other axes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.space import Space, among, unique_keys
from sgdg_mpi.parallel.mpi.communicator import Communicator

_AT_ONCE = 1 << 20  # coefficients that are projected at a time
_FIRST_LINES = 1 << 16  # coefficients on each of the lines from which a search starts
_FIRST_LEVEL = 10  # the highest level on those lines
# The patches along an axis divide those cells among them, but their lines keep this level.
_FIRST_LEVEL_IN_A_PATCH = 4
# An element's children are searched if its detail exceeds this fraction of the tolerance.
_SEARCH_FRACTION = 0.25


@dataclass(frozen=True)
class SearchRegion:
    """The patches in which one rank searches a formula.

    Attributes:
        patches: The number of patches of the box along each of the formula's axes.
        chosen: The ascending row-major numbers of this rank's patches. There may be none.
        shares: The fraction of each chosen patch that this rank counts in sums over the box.
            Several ranks may search one patch, and their shares of it add up to 1.
    """

    patches: tuple[int, ...]
    chosen: Integers
    shares: Floats
    comm: Communicator

    def shares_of(self, part: Space) -> Floats:
        """Return the share of each element of `part`, which lies in the chosen patches."""
        return self.shares[self.chosen.searchsorted(part.patch_of)]


def axis_lines(degree: int, levels: Sequence[int]) -> Space:
    """Return the lines of a single patch, up to `levels`. `Space.tiled` copies them to others."""
    lines = []
    for axis, level in enumerate(levels):
        nodes = np.zeros((1 << level, len(levels)), dtype=np.int64)
        nodes[:, axis] = np.arange(1 << level)
        lines.append(nodes)
    return Space.of(degree, np.concatenate(lines))


def detail_squares(formula: Formula, axes: Sequence[Axis], part: Space, leading: int) -> Floats:
    """Return the squared norm of the formula's projection on each element: (3, elements).

    The three rows are for the formula g, for g less its mean over the box, and for g less its mean
    over the first `leading` axes. Only those axes may have patches, and the means are taken over
    the patches that `part` holds. A norm that is not finite is returned as 0.
    """
    p = part.degree + 1
    squares = np.empty((3, len(part)))
    # By row: the number of averaged axes, and the patches' means over them, batch by batch.
    averages: dict[int, tuple[int, list[Floats]]] = {1: (len(axes), []), 2: (leading, [])}
    for some, batch, values in _projected(formula, axes, part):
        squares[0, some] = np.square(values).sum(axis=1)
        for row, (averaged, means) in averages.items():
            is_uniform = ~batch.local_nodes[:, :averaged].any(axis=1)
            size = p ** (len(axes) - averaged)
            means.append(values[is_uniform, :size])
            rest = np.square(values)
            rest[is_uniform, :size] = 0
            squares[row, some] = rest.sum(axis=1)
    for row, (averaged, means) in averages.items():
        uniform = np.flatnonzero(~part.local_nodes[:, :averaged].any(axis=1))
        if len(uniform):
            squares[row, uniform] += _departures(part.part(uniform), np.concatenate(means))
    return np.nan_to_num(squares, nan=0, posinf=0)


def _departures(part: Space, means: Floats) -> Floats:
    """Return the squared distance of each row of `means` from its average over the patches.

    The rows belong to the elements of `part`.
    """
    _, rows, counts = np.unique(part.local_keys, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), means.shape[1]))
    np.add.at(sums, rows, means)
    return np.asarray(np.square(means - (sums / counts[:, None])[rows]).sum(axis=1))


def _projected(
    formula: Formula, axes: Sequence[Axis], part: Space
) -> Iterator[tuple[slice, Space, Floats]]:
    """Yield batches of `part`: each one's range, its elements, and the formula's coefficients."""
    count = max(_AT_ONCE // part.element_size, 1)
    for start in range(0, len(part), count):
        some = slice(start, start + count)
        batch = part.part(some)
        yield some, batch, project(formula, axes, batch)


def significant_elements(
    formula: Formula, axes: Sequence[Axis], degree: int, max_levels: Sequence[int],
    region: SearchRegion, tolerance: float, of_norm: float, most: float,
) -> tuple[Space, Floats]:  # fmt: skip
    """Find the elements of `region` on which the formula's detail is above `tolerance`. Collective.

    Here the detail of the formula g is relative: the norm of g - mean(g) on the element, divided by
    max(||g - mean(g)||, of_norm ||g||). The mean and those two norms are over the whole box.

    The search goes from parents to children. It starts from fine lines along the axes, because a
    narrow feature hardly shows on coarse elements. It stops early once the ranks have found more
    than `most` elements in all.

    Returns:
        The elements, and the detail on each.
    """
    comm = region.comm
    new = axis_lines(degree, _first_levels(degree, max_levels, region.patches))
    new = new.tiled(region.patches, region.chosen)
    keys = np.zeros(0, dtype=np.int64)
    shares = np.zeros(0)
    squares = np.zeros((2, 0))
    is_first_round = True
    while True:
        keys = np.append(keys, new.keys)
        shares = np.append(shares, region.shares_of(new))
        squares = np.hstack([squares, _squares(formula, axes, new, region, is_first_round)])
        is_first_round = False
        total_square, variance = comm.sum(squares @ shares)
        details = np.sqrt(squares[1] / (max(variance, of_norm**2 * total_square) + 1e-300))
        parents = new.nodes[details[len(keys) - len(new) :] > _SEARCH_FRACTION * tolerance]
        children = unique_keys(new.keys_of(refinement.children(parents, max_levels, new.patches)))
        new = new.with_keys(children[~among(children, keys)])
        significant = np.flatnonzero(details > tolerance)
        to_search, found = comm.sum([len(new), shares[significant].sum()])
        if not to_search or round(found) > most:
            significant = significant[keys[significant].argsort()]
            return new.with_keys(keys[significant]), details[significant]


def _first_levels(degree: int, max_levels: Sequence[int], patches: Sequence[int]) -> list[int]:
    """Return, by axis, the level of the lines from which a search starts."""
    affordable = (_FIRST_LINES // (degree + 1) ** len(patches)).bit_length() - 1
    of_axis = min(affordable, _FIRST_LEVEL)
    least = min(of_axis, _FIRST_LEVEL_IN_A_PATCH)
    levels = (Mesh(least, count).at_least(of_axis).level for count in patches)
    return list(map(min, levels, max_levels))


def _squares(
    formula: Formula, axes: Sequence[Axis], part: Space, region: SearchRegion, has_roots: bool
) -> Floats:
    """Return the squared norms of g and of g - mean(g) on each element: (2, elements). Collective.

    `has_roots` says whether the ranks' parts hold all elements at level 0, or none of them. A norm
    that is not finite is returned as 0.
    """
    constants = np.empty(len(part))  # each element's first coefficient
    rest = np.empty(len(part))  # the sum of the squares of its other coefficients
    with region.comm.together():
        for some, _, values in _projected(formula, axes, part):
            constants[some] = values[:, 0]
            rest[some] = np.square(values[:, 1:]).sum(axis=1)
    departures = constants.copy()
    if has_roots:
        roots = part.coarsest
        finite = np.nan_to_num(constants[roots], nan=0, posinf=0, neginf=0)
        departures[roots] -= region.comm.sum(finite @ region.shares) / part.patch_count
    return np.nan_to_num(rest + np.square([constants, departures]), nan=0, posinf=0)

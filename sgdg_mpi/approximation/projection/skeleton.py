"""The projection of a function of several variables, by interpolation on a lattice fitted to it.

`skeleton` fits the lattice, a tensor product of 1D sets of points, and `Skeleton.integrate` gives
the coefficients. `coupled.py` chooses this method for a function that needs too many Gauss points
and does not separate.

A *line* is the function along one axis, with the other coordinates fixed at a point that is called
its *anchor*. A *survey* (see `survey.py`) supplies anchors, and the degree and the jumps by axis.

Along one axis, all the lines through a smooth function lie close to the span of a few *shapes*,
which are the singular vectors of a sample of lines. Maxwellians of many drifts and temperatures
need 20 or so, however wide the box. A line in that span is determined by its values at as many
points, which pivoted QR chooses. So the lattice of these points determines the whole function:

    f(x) ~ sum over (i_1, ..., i_d) of f(x_1[i_1], ..., x_d[i_d]) c_1[i_1](x_1) ... c_d[i_d](x_d).

The *cardinal function* c_k[i] is the combination of the shapes along axis k that is 1 at point i
and 0 at the other points. This is a Tucker decomposition whose core is never stored. Only the
cardinal functions are projected, and all the elements share the samples of f.

A *node* is the index of a level and a cell in the 1D basis, and `part` is any set of elements. "The
moments" are the mass, momentum and energy. In the dimensions of arrays, p = degree + 1 and d is the
number of axes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sgdg_mpi.approximation.projection import lattice
from sgdg_mpi.approximation.projection.quadrature import (
    CHUNK,
    density_share,
    node_rules,
    patch_box,
    supports,
)
from sgdg_mpi.approximation.projection.survey import (
    FINEST,
    Survey,
    chebyshev_points,
    chebyshev_series,
    chebyshev_values,
    lines,
    survey,
    survey_through,
)
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

RUN = 1 << 22  # coefficients that share one pass over the lattice
_BUDGET = {3: 1 << 21, 4: 1 << 25, 5: 1 << 26, 6: 1 << 27}  # samples, by the number of variables
# Singular values below this fraction of the largest are always dropped.
_TOLERANCE = 1e-10
# If singular values above this fraction of the largest are dropped, the interpolant is not trusted
# for the moments. The element at level 0 may then be integrated by Gauss rules instead.
_MOMENT_TOLERANCE = 3e-8
_ROUNDS = 3  # the most rounds of testing a lattice and refitting it with its worst-fitted lines
_TRIALS = 512  # lines along each axis in one such test
# The most shapes per axis. It is well below the number of sampled lines, which bounds their rank.
_MOST_SHAPES = 160
_FEWEST_GAUSS_POINTS = 8  # along an axis of a patch, however many patches there are


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A function's interpolant on a lattice that is fitted to it.

    Attributes:
        points: By axis, the lattice's coordinates in [0, 1].
        series: By axis, the cardinal functions as piecewise Chebyshev series, with the shape
            (pieces between the jumps, points, coefficients).
        cuts: By axis, the positions in [0, 1] of the function's jumps.
        dropped: A bound on the singular values that are left out, relative to the first.
    """

    formula: Formula
    axes: tuple[Axis, ...]
    points: list[Floats]
    series: list[Floats]
    cuts: tuple[tuple[float, ...], ...]
    dropped: float

    @property
    def is_complete(self) -> bool:
        """Whether the interpolant is accurate enough to give the moments too."""
        return self.dropped <= _MOMENT_TOLERANCE

    def integrate(self, part: Space) -> Iterator[tuple[slice, Floats]]:
        """Project on `part`. Yield runs of its elements, each with its coefficients."""
        step = max(RUN // part.element_size, 1)
        for first in range(0, len(part), step):
            run = slice(first, first + step)
            batch = part.part(run)
            values = self.interpolate(batch)
            for root in batch.coarsest.tolist():
                if self.gauss_counts:
                    values[root] = self._by_gauss_rules(batch, root, self.gauss_counts)
            yield run, values

    def _by_gauss_rules(self, part: Space, root: int, counts: Sequence[int]) -> Floats:
        """Return the coefficients of `root`, an element at level 0. `counts` are for the box."""
        in_patch = tuple(
            max(math.ceil(count * density_share(0, patches)), _FEWEST_GAUSS_POINTS)
            for count, patches in zip(counts, part.patches, strict=True)
        )
        box = patch_box(self.axes, part.patches, int(part.patch_of[root]))
        values = lattice.coarsest(self.formula, box, part.degree, in_patch)
        return values / math.sqrt(part.patch_count)

    def interpolate(self, part: Space) -> Floats:
        """Return the coefficients of the interpolant on `part`, with the shape (elements, p^d)."""
        weights = [
            _weights(self.series[k], self.cuts[k], part.degree, np.unique(nodes), part.patches[k])
            for k, nodes in enumerate(part.nodes.T)
        ]
        return lattice.contract(self.formula, self.axes, self.points, weights, part)

    @cached_property
    def gauss_counts(self) -> tuple[int, ...] | None:
        """By axis, the number of Gauss points for the element at level 0, which holds the moments.

        This is None if the interpolant is accurate enough, or if Gauss rules would do no better.
        """
        if self.is_complete:
            return None
        counts, error = lattice.gauss_counts(self.formula, self.axes, 3 * _BUDGET[len(self.axes)])
        if not error < 10 * self.dropped:
            return None
        # A Gauss rule can look converged and yet miss a narrow beam that the survey has found.
        # So compare the two methods on the element at level 0 (key 0), at degree 2.
        interpolated = self.interpolate(Space(2, len(self.axes), np.zeros(1, dtype=np.int64)))[0]
        gap = abs(lattice.coarsest(self.formula, self.axes, 2, counts) - interpolated).max()
        return counts if gap <= 100 * self.dropped * abs(interpolated).max() else None


def skeleton(formula: Formula, axes: tuple[Axis, ...], draw: int = 0) -> Skeleton:
    """Fit a lattice to the function. Each `draw` gives a lattice independent of the others."""
    found = survey(formula, axes, draw)
    random = np.random.default_rng(draw)
    for _ in range(_ROUNDS):
        fitted, misfit = _fit(formula, axes, found, draw)
        # Test on lines through the lattice's own points. These points crowd into any faint beam,
        # even one that few of the survey's lines have met.
        anchors = np.array([random.choice(x, _TRIALS) for x in fitted.points])
        misfits = misfit(anchors)
        if misfits.max() <= max(10 * fitted.dropped, _MOMENT_TOLERANCE):
            return fitted
        worst = anchors[:, np.argsort(-misfits)[: _TRIALS // 4]]
        found = survey_through(formula, axes, np.hstack([found.anchors, worst]))
    return _fit(formula, axes, found, draw)[0]


def _fit(
    formula: Formula, axes: tuple[Axis, ...], found: Survey, draw: int
) -> tuple[Skeleton, Callable[[Floats], Floats]]:
    """Fit a lattice to the lines of the survey `found`.

    Returns:
        The skeleton, and a function that tests it. Given other anchors, that function returns for
        each the largest relative distance of a line through it from the span of the shapes.
    """
    grids = []  # by axis, Chebyshev points of the shape (pieces between the jumps, points)
    for degree, cuts in zip(found.degrees, found.cuts, strict=True):
        intervals = max(math.ceil(degree * (1.1 + 0.137 * draw)), 16)
        grids.append(np.array([chebyshev_points(intervals, *e) for e in pairwise([0, *cuts, 1])]))

    # The SVD of the lines along each axis.
    shapes = []
    spectra = []  # the singular values divided by the first, and then a 0
    scales = []  # the first singular value
    for k, grid in enumerate(grids):
        samples = lines(formula, axes, found.anchors, k, grid.ravel())
        columns, singular_values, _ = np.linalg.svd(samples.T, full_matrices=False)
        shapes.append(columns.T)
        scales.append(singular_values[0] or 1)
        spectra.append(np.append(singular_values / scales[-1], 0))

    # Drop more and more shapes, until the lattice is within the budget.
    tolerance = max(_TOLERANCE, *(s[min(_MOST_SHAPES, len(s) - 1)] for s in spectra))
    while True:
        ranks = [max(int((spectrum > tolerance).sum()), 1) for spectrum in spectra]
        if math.prod(ranks) <= _BUDGET[len(axes)]:
            break
        tolerance *= 1.2

    # With the shapes as the rows of S, the cardinal functions are the rows of S[:, chosen]^-1 S.
    points = []
    series = []
    for grid, rows, rank in zip(grids, shapes, ranks, strict=True):
        chosen = _pivots(rows[:rank])
        points.append(grid.ravel()[chosen])
        cardinal = np.linalg.solve(rows[:rank, chosen], rows[:rank])
        series.append(np.array([chebyshev_series(x) for x in np.hsplit(cardinal, len(grid))]))

    def misfit(anchors: Floats) -> Floats:
        worst = np.zeros(anchors.shape[1])
        for k, (grid, rows, rank) in enumerate(zip(grids, shapes, ranks, strict=True)):
            samples = lines(formula, axes, anchors, k, grid.ravel()) / scales[k]
            samples -= samples @ rows[:rank].T @ rows[:rank]
            worst = np.maximum(worst, np.linalg.norm(samples, axis=1))
        return worst

    return Skeleton(formula, axes, points, series, found.cuts, tolerance), misfit


def has_curved_edge(formula: Formula, axes: tuple[Axis, ...]) -> bool:
    """Return whether the lines along some axis are rough, each at a different point.

    Such lines have a high rank, whereas lines that all jump at the same points do not.
    """
    found = survey(formula, axes)
    for k, degree in enumerate(found.degrees):
        if degree == FINEST:
            samples = lines(formula, axes, found.anchors[:, 64:112], k, chebyshev_points(1024))
            squares = np.linalg.eigvalsh(samples @ samples.T)
            if (squares > 1e-12 * squares[-1]).sum() > 32:
                return True
    return False


def _pivots(rows: Floats) -> list[int]:
    """Return the columns that QR with column pivoting chooses, one for each row.

    Among near ties the first column is taken, so that the choice does not hang on a CPU's
    round-off.
    """
    rest = rows.copy()
    chosen = []
    for _ in rows:
        norms = np.einsum("ij,ij->j", rest, rest)
        best = int((norms >= 0.99 * norms.max()).argmax())
        chosen.append(best)
        rest -= np.outer(rest[:, best], rest[:, best] @ rest / norms[best])
    return chosen


def _weights(
    series: Floats, cuts: Sequence[float], degree: int, nodes: Integers, patches: int
) -> Floats:
    """Project one axis's cardinal functions on the ascending `nodes`: (nodes, p, functions).

    `series` and `cuts` are that axis's entries in a `Skeleton`.
    """
    _, count, length = series.shape
    ends = np.array([0, *cuts, 1])
    result = []
    for run, each in node_rules(degree, 0.8 * length + 16, nodes, cuts, patches):
        unit, width = supports(run, each.points, patches)
        x = unit.ravel()
        values = np.empty((unit.size, count))
        pieces = ends[1:-1].searchsorted(x)
        for j, piece_series in enumerate(series):
            inside = np.flatnonzero(pieces == j)
            for some in np.array_split(inside, 1 + len(inside) * length // (8 * CHUNK)):
                local = (x[some] - ends[j]) / (ends[j + 1] - ends[j])
                values[some] = chebyshev_values(length, local) @ piece_series.T
        result.append(each.moments.T @ values.reshape(*unit.shape, -1) * math.sqrt(width))
    return np.concatenate(result)

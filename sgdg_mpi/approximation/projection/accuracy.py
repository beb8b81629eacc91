"""An estimate of the error that quadrature leaves in a projection's mass and second moments.

Each factor's element at level 0 is found once as `project` finds it, and once by other points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from sgdg_mpi.approximation.projection import lattice, quadrature
from sgdg_mpi.approximation.projection.conditional import Conditional
from sgdg_mpi.approximation.projection.coupled import method
from sgdg_mpi.approximation.projection.line import project_line
from sgdg_mpi.approximation.projection.peaks import OFFSETS, extremes, peaks, values_at
from sgdg_mpi.approximation.projection.project import project_factor
from sgdg_mpi.approximation.projection.skeleton import skeleton
from sgdg_mpi.approximation.projection.survey import FINEST, survey
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import scattered
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.grid.space import Space

_SAFETY = 2.0  # the second rule has an error too, which may have the same sign
_BUDGET = 1 << 24  # samples for a second Gauss rule, unless the first had nearly as many
_FIRST = np.zeros(1, dtype=np.int64)


def projection_error(formula: Formula, axes: Sequence[Axis], degree: int) -> float:
    """The largest error of `project` in the integrals of f and of each x_k^2 f. Not collective.

    Each is relative to the same integral of |f|. `formula` holds no t, and may lack some axes.
    The result is at most 1, which it also is where the formula is not finite.
    """
    axes = [axis for axis in axes if axis.name in formula.names]
    ours, theirs, hidden, size = totals = np.zeros((4, 1 + len(axes)))
    with np.errstate(all="ignore"):
        for term in separate(formula):
            values = np.full(totals.shape, term.coefficient)
            values[2:] = abs(term.coefficient)
            for factor in term.factors:
                own = tuple(axis for axis in axes if axis.name in factor.names)
                columns = [0, *(1 + own.index(axis) if axis in own else 0 for axis in axes)]
                values *= _factor_moments(factor, own, degree)[:, columns]
            values[2] -= values[3]
            totals += values
        errors = _SAFETY * abs(ours - theirs) + hidden
        size = np.maximum(size * _surviving(formula, axes), abs(theirs)) + hidden
        worst = np.where(errors == 0, 0, errors / size).max()
    return float(worst) if worst < 1 else 1.0


def _surviving(formula: Formula, axes: Sequence[Axis]) -> float:
    """The integral of |f| over the sum of the same for its products, which may cancel."""
    if len(terms := separate(formula)) < 2:
        return 1.0
    points = scattered(1024, len(axes))
    parts = np.array([values_at(term.formula, axes, points) for term in terms])
    share = float(abs(parts.sum(axis=0)).sum() / abs(parts).sum())
    return share if share > 0 else 1.0


@lru_cache(maxsize=256)
def _factor_moments(factor: Formula, axes: tuple[Axis, ...], degree: int) -> Floats:
    """The means of f and of each x_k^2 f, in four rows.

    They are: as projected, by another rule, of |f| with what both may have missed, and of |f|.
    """
    ours = _moments(project_factor(factor, axes, Space(max(degree, 2), len(axes), _FIRST)), axes)
    if degree < 2:  # such a space holds no second moments, but its own rule gives the mass
        ours[0] = project_factor(factor, axes, Space(degree, len(axes), _FIRST))[0, 0]
    if len(axes) == 1:
        theirs, size = _on_pieces(factor, axes[0])
        return np.array([ours, theirs, size, size])
    others, counts = _by_other_rules(factor, axes, max(degree, 2))
    found = np.array([_moments(each, axes) for each in others])
    theirs = np.choose(abs(found - ours).argmax(axis=0), found)
    coarse = tuple(quadrature.within(counts, 1 << 20))
    size = np.maximum(_moments(lattice.coarsest(abs(factor), axes, 2, coarse), axes), abs(theirs))
    return np.array([ours, theirs, size + _hidden(factor, axes, counts), size])


def _moments(coefficients: Floats, axes: Sequence[Axis]) -> Floats:
    """The means of f and of each x_k^2 f, from the element at level 0."""
    p = round(coefficients.size ** (1 / len(axes)))
    lines = (coefficients.ravel()[:: p**k][:3] for k in reversed(range(len(axes))))
    squares = [line @ _square(axis) for line, axis in zip(lines, axes, strict=True)]
    return np.array([coefficients.flat[0], *squares])


@cache
def _square(axis: Axis) -> Floats:
    """The Legendre coefficients of the coordinate's square."""
    points, weights = legendre.gauss(3)
    return np.asarray(
        weights * (axis.lower + axis.length * points) ** 2 @ legendre.values(2, points)
    )


def _on_pieces(factor: Formula, axis: Axis) -> Floats:
    """The moments of f and of |f| in one variable, on pieces that close in on each peak."""
    near = np.array([-1e-3, -1e-7, 0, 1e-7, 1e-3])
    tops = peaks(factor, (axis,)) + extremes(factor, [axis])
    cuts = [0, 0.382, 1, *(x for _, at in tops for x in at[0] + near)]
    ends = np.unique(np.clip(cuts, 0, 1).round(13))
    result = np.zeros((2, 2))
    for lower, upper in pairwise((axis.lower + axis.length * ends).tolist()):
        piece = replace(axis, lower=lower, upper=upper)
        if piece.length > 0:
            lines = project_line(factor, piece, 2, np.arange(256))
            result[0] += _moments(lines[0], [piece]) * piece.length / axis.length
            result[1] += _absolute(lines, piece) * piece.length / axis.length
    return result


def _absolute(nodes: Floats, axis: Axis) -> Floats:
    """Roughly the means of |f| and x^2 |f|, from the norms of f on the finest cells."""
    means = np.linalg.norm(wavelets.to_cells(nodes), axis=1) / math.sqrt(len(nodes))
    x = axis.lower + axis.length * (np.arange(len(nodes)) + 0.5) / len(nodes)
    return np.array([means.sum(), means @ x**2])


def _by_other_rules(
    factor: Formula, axes: tuple[Axis, ...], degree: int
) -> tuple[list[Floats], list[int]]:
    """The element at level 0, and by axis the number of points that the best rule is as good as.

    Across a jump the errors are as if random. One rule could agree by chance, so there are more.
    """
    chosen, root = method(factor, axes), Space(2, len(axes), _FIRST)
    degrees = survey(factor, axes).degrees
    needed, tries = [each // 2 + 1 for each in degrees], range(3 if FINEST in degrees else 1)

    def varied(counts: Sequence[int]) -> list[tuple[int, ...]]:
        return [tuple(math.ceil(count * (1 - 0.13 * k)) for count in counts) for k in tries]

    if isinstance(chosen, Conditional):
        counts = [math.ceil(1.2 * count) + degree for count in chosen.coarsest]
        others = [replace(chosen, coarsest=each, density=each) for each in varied(counts)]
        return [values for other in others for _, values in other.integrate(root)], counts
    if chosen is None:
        used = quadrature.element_rules(degree, [0] * len(axes), quadrature.densities(factor, axes))
        afforded = quadrature.within(needed, _BUDGET)
        counts = [max(len(a.points) * 5 // 4, b) + 2 for a, b in zip(used, afforded, strict=True)]
    elif chosen.gauss_counts:
        counts = [math.ceil(1.12 * count) for count in chosen.gauss_counts]
    else:
        lattices = (skeleton(factor, axes, draw=1 + k) for k in tries)
        return [each.interpolate(root) for each in lattices], [count + 8 for count in needed]
    return [lattice.coarsest(factor, axes, 2, each) for each in varied(counts)], counts


def _hidden(factor: Formula, axes: tuple[Axis, ...], counts: Sequence[int]) -> Floats:
    """Roughly the moments of the peaks that fit between the points of rules of `counts` points."""
    chosen, result = method(factor, axes), np.zeros(1 + len(axes))
    for names, point in peaks(factor, axes) + extremes(factor, axes):
        spacings = 1 / np.array(counts)
        if isinstance(chosen, Conditional):
            # A beam that drifts is narrow along the positions only until it is integrated.
            if any(axes[k].name in names for k in chosen.free):
                spacings[list(chosen.given)] = 0
        elif chosen and chosen.gauss_counts:
            spacings[:] = spacings.min()
        drops = np.empty((len(axes), len(OFFSETS)))  # from the peak, at each distance
        for k in range(len(axes)):
            line = np.clip(point[k] + np.array([OFFSETS, -OFFSETS]), 0, 1)
            sides = values_at(factor, axes, [*point[:k], line, *point[k + 1 :]])
            drops[k] = abs(sides.mean(axis=0) - values_at(factor, axes, point))
        drops[~np.isfinite(drops)] = 0
        far = np.where(2 * spacings[:, None] >= OFFSETS, drops, 0).max(axis=1)
        near = np.where(spacings[:, None] / 2 >= OFFSETS, drops, 0).max(axis=1)
        height = far[near > far / 2].max(initial=0)
        widths = 2 * np.where(drops > height / 2, OFFSETS, 0.5).min(axis=1)
        squares = [
            (axis.lower + axis.length * x) ** 2 + (axis.length * width) ** 2 / 12
            for axis, x, width in zip(axes, point, widths, strict=True)
        ]
        result = np.maximum(result, height * widths.prod() * np.array([1, *squares]))
    return result

"""An estimate of the error that quadrature leaves in a projection's mass and second moments.

`diagnostics.warnings.input_checks` calls `projection_error` to warn of a formula that cannot be
integrated accurately. The formula is split into a sum of products, whose *factors* depend on
disjoint groups of axes.

The moments lie in the element at level 0. For each factor of the formula, that element is found
once as `project` finds it, and again by *reference* rules with other points. The estimate is the
difference, plus an allowance for narrow peaks that all the rules may have missed.

Below, "the moments" are the means of f and of each x_k^2 f over the box, in that order.
A factor of several variables is projected by one of three methods (see `coupled.py`): Gauss rules;
`Conditional`, which separates the *free* axes at each point of the *given* axes; or `Skeleton`,
which interpolates on a lattice that is fitted to the factor.

With patches, such a factor is checked on a few patches only, which then stand for the box. They are
the patches where it is largest, is roughest or has peaks. The reference rules take each of them as
a box of its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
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
from sgdg_mpi.approximation.projection.survey import (
    FINEST,
    chebyshev_points,
    chebyshev_series,
    lines,
    survey,
)
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import scattered
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.grid.space import Space

# Multiplies |projected - reference|: the reference has an error too, which may have the same sign.
_SAFETY_FACTOR = 2.0
# The most samples for a reference Gauss rule, unless the projection's own rule had nearly as many.
_BUDGET = 1 << 24
# The keys of a space that holds only the element at level 0.
_ROOT_KEYS = np.zeros(1, dtype=np.int64)
_MOST_PATCHES = 8  # on which one factor is checked
_INTERVALS = 32  # between the Chebyshev points that show how rough a factor is across a patch


def projection_error(
    formula: Formula, axes: Sequence[Axis], degree: int, patches: Mapping[str, int] | None = None
) -> float:
    """Return the largest relative error of `project` in the moments of `formula`. Not collective.

    Each error is relative to the same moment of |f|. `formula` must not hold t, and may lack some
    of the axes. The result is capped at 1, and is 1 if the formula is not finite. `patches` has the
    number of patches by the name of the axis, and the default is 1.
    """
    patches = patches or {}
    axes = [axis for axis in axes if axis.name in formula.names]
    totals = np.zeros((4, 1 + len(axes)))
    projected, reference, hidden, magnitude = totals  # views of the rows
    with np.errstate(all="ignore"):
        for term in separate(formula):
            # The rows of `_factor_moments`: projected, reference, |f| with hidden peaks, |f|.
            values = np.full(totals.shape, term.coefficient)
            values[2:] = abs(term.coefficient)
            for factor in term.factors:
                its_axes = tuple(axis for axis in axes if axis.name in factor.names)
                # For the x_k^2 of an axis that it lacks, a factor contributes its plain mean.
                columns = [1 + its_axes.index(axis) if axis in its_axes else 0 for axis in axes]
                its_patches = tuple(patches.get(axis.name, 1) for axis in its_axes)
                values *= _factor_moments(factor, its_axes, degree, its_patches)[:, [0, *columns]]
            values[2] -= values[3]  # leaves only what the hidden peaks add
            totals += values
        errors = _SAFETY_FACTOR * abs(projected - reference) + hidden
        magnitude = magnitude * _fraction_after_cancellation(formula, axes)
        magnitude = np.maximum(magnitude, abs(reference)) + hidden
        worst = np.where(errors == 0, 0, errors / magnitude).max()
    return float(worst) if worst < 1 else 1.0


def _fraction_after_cancellation(formula: Formula, axes: Sequence[Axis]) -> float:
    """Estimate the integral of |f| divided by the sum of the integrals of |each product of f|."""
    terms = separate(formula)
    if len(terms) < 2:
        return 1.0
    points = scattered(1024, len(axes))
    parts = np.array([values_at(term.formula, axes, points) for term in terms])
    fraction = float(abs(parts.sum(axis=0)).sum() / abs(parts).sum())
    return fraction if fraction > 0 else 1.0


@lru_cache(maxsize=256)
def _factor_moments(
    factor: Formula, axes: tuple[Axis, ...], degree: int, patches: tuple[int, ...]
) -> Floats:
    """Return four versions of a factor's moments, with the shape (4, 1 + axes).

    The rows are the moments of f as projected, of f by a reference rule, of |f| with the peaks that
    both may have missed, and of |f| alone.
    """
    chosen = np.arange(patches[0]) if len(axes) == 1 else _telling_patches(factor, axes, patches)
    boxes = [quadrature.patch_box(axes, patches, patch) for patch in chosen.tolist()]

    def on_roots(degree: int) -> Floats:
        """Return the coefficients at level 0 that each chosen patch has as a box of its own."""
        roots = Space(degree, len(axes), _ROOT_KEYS).tiled(patches, chosen)
        return project_factor(factor, axes, roots) * math.sqrt(roots.patch_count)

    projected = np.array([*map(_moments, on_roots(max(degree, 2)), boxes)])  # by patch
    if degree < 2:  # such a space holds no second moments, but its own rule gives the mass
        projected[:, 0] = on_roots(degree)[:, 0]
    if len(axes) == 1:
        reference, magnitude = _moments_on_pieces(factor, axes[0])
        return np.array([projected.mean(axis=0), reference, magnitude, magnitude])
    by_patch = [
        _with_references(factor, box, degree, moments)
        for box, moments in zip(boxes, projected, strict=True)
    ]
    return np.asarray(np.mean(by_patch, axis=0))


def _with_references(
    factor: Formula, axes: tuple[Axis, ...], degree: int, projected: Floats
) -> Floats:
    """Return the rows of `_factor_moments` on one box, given the first: the `projected` moments."""
    others, counts = _by_other_rules(factor, axes, max(degree, 2))
    found = np.array([_moments(each, axes) for each in others])
    # For each moment, take the rule that disagrees most.
    reference = np.choose(abs(found - projected).argmax(axis=0), found)
    coarse = tuple(quadrature.within(counts, 1 << 20))
    absolute = _moments(lattice.coarsest(abs(factor), axes, 2, coarse), axes)
    magnitude = np.maximum(absolute, abs(reference))
    with_hidden_peaks = magnitude + _hidden_moments(factor, axes, counts)
    return np.array([projected, reference, with_hidden_peaks, magnitude])


def _telling_patches(factor: Formula, axes: tuple[Axis, ...], patches: Sequence[int]) -> Integers:
    """Return the ascending numbers of the patches on which to check a factor."""
    cut_axes = [k for k, count in enumerate(patches) if count > 1]
    if not cut_axes:
        return np.zeros(1, dtype=np.int64)
    anchors = survey(factor, axes).anchors
    points = [anchors[:, abs(values_at(factor, axes, anchors)).argmax()]]
    points += [_roughest_point(factor, axes, anchors, k, patches[k]) for k in cut_axes]
    points += [point for _, point in extremes(factor, axes) + peaks(factor, axes)]
    corners = (np.array(points) * patches).astype(np.int64)
    numbers = np.ravel_multi_index(tuple(corners.T), patches, mode="clip")
    return np.sort([*dict.fromkeys(numbers.tolist())][:_MOST_PATCHES])


def _roughest_point(
    factor: Formula, axes: Sequence[Axis], anchors: Floats, along: int, patches: int
) -> Floats:
    """Return a point in the patch where the lines through `anchors` are roughest along an axis."""
    tails = np.empty((anchors.shape[1], patches))  # the last Chebyshev coefficients
    for patch in range(patches):
        points = chebyshev_points(_INTERVALS, patch / patches, (patch + 1) / patches)
        series = chebyshev_series(lines(factor, axes, anchors, along, points))
        tails[:, patch] = abs(series[:, -4:]).max(axis=1)
    line, roughest = divmod(int(tails.argmax()), patches)
    point = anchors[:, line].copy()
    point[along] = (roughest + 0.5) / patches
    return point


def _moments(coefficients: Floats, axes: Sequence[Axis]) -> Floats:
    """Return the moments, given the coefficients of the element at level 0, of degree 2 or more."""
    p = round(coefficients.size ** (1 / len(axes)))
    # For each axis, the coefficients of degree 0, 1 and 2 along it, and of degree 0 along the rest.
    lines = (coefficients.ravel()[:: p**k][:3] for k in reversed(range(len(axes))))
    squares = [line @ _square(axis) for line, axis in zip(lines, axes, strict=True)]
    return np.array([coefficients.flat[0], *squares])


@cache
def _square(axis: Axis) -> Floats:
    """Return the three Legendre coefficients of x^2, where x is the coordinate along `axis`."""
    points, weights = legendre.gauss(3)
    x = axis.lower + axis.length * points
    return np.asarray(weights * x**2 @ legendre.values(2, points))


def _moments_on_pieces(factor: Formula, axis: Axis) -> Floats:
    """Return the moments of f and of |f| for a factor of one variable, with the shape (2, 2).

    The axis is cut into intervals (*pieces*) that shrink towards each likely peak, and each piece
    is projected alone.
    """
    near = np.array([-1e-3, -1e-7, 0, 1e-7, 1e-3])
    tops = peaks(factor, (axis,)) + extremes(factor, [axis])
    # The cut at 0.382 keeps the pieces' cells from coinciding with those of `project`.
    cuts = [0, 0.382, 1, *(x for _, at in tops for x in at[0] + near)]
    ends = np.unique(np.clip(cuts, 0, 1).round(13))
    result = np.zeros((2, 2))
    for lower, upper in pairwise((axis.lower + axis.length * ends).tolist()):
        piece = replace(axis, lower=lower, upper=upper)
        if piece.length > 0:
            coefficients = project_line(factor, piece, degree=2, nodes=np.arange(256))
            result[0] += _moments(coefficients[0], [piece]) * piece.length / axis.length
            result[1] += _absolute_moments(coefficients, piece) * piece.length / axis.length
    return result


def _absolute_moments(nodes: Floats, axis: Axis) -> Floats:
    """Estimate the means of |f| and x^2 |f| from the norms of f on the finest cells.

    `nodes` holds the wavelet coefficients of f, with the shape (2^level, p).
    """
    means = np.linalg.norm(wavelets.to_cells(nodes), axis=1) / math.sqrt(len(nodes))
    x = axis.lower + axis.length * (np.arange(len(nodes)) + 0.5) / len(nodes)
    return np.array([means.sum(), means @ x**2])


def _by_other_rules(
    factor: Formula, axes: tuple[Axis, ...], degree: int
) -> tuple[list[Floats], list[int]]:
    """Compute the element at level 0 by reference rules, whose points differ from `project`'s.

    Across a jump the errors of the rules are as if random. One rule could then agree by chance, so
    three are used for a factor that no polynomial degree resolves.

    Returns:
        The element's coefficients from each rule, and for each axis the number of Gauss points that
        would match the accuracy of the best rule.
    """
    chosen = method(factor, axes)
    root = Space(degree=2, dimensions=len(axes), keys=_ROOT_KEYS)
    degrees = survey(factor, axes).degrees
    needed = [each // 2 + 1 for each in degrees]  # n Gauss points are exact to degree 2n - 1
    tries = range(3 if FINEST in degrees else 1)  # `FINEST` marks an axis that no degree resolves

    def varied(counts: Sequence[int]) -> list[tuple[int, ...]]:
        """Return the numbers of points for each try: `counts`, and then ever fewer."""
        return [tuple(math.ceil(count * (1 - 0.13 * k)) for count in counts) for k in tries]

    if isinstance(chosen, Conditional):
        counts = [math.ceil(1.2 * count) + degree for count in chosen.coarsest]
        others = [replace(chosen, coarsest=each, density=each) for each in varied(counts)]
        return [values for other in others for _, values in other.integrate(root)], counts
    if chosen is None:  # Gauss rules on each element
        density = quadrature.densities(factor, axes)
        used = quadrature.element_rules(degree, [0] * len(axes), density, root.patches)
        affordable_counts = quadrature.within(needed, _BUDGET)
        counts = [
            max(len(rule.points) * 5 // 4, count) + 2
            for rule, count in zip(used, affordable_counts, strict=True)
        ]
    elif chosen.gauss_counts:  # a skeleton whose element at level 0 has Gauss rules of its own
        counts = [math.ceil(1.12 * count) for count in chosen.gauss_counts]
    else:  # a skeleton alone, which is compared with independently drawn skeletons
        lattices = (skeleton(factor, axes, draw=1 + k) for k in tries)
        return [each.interpolate(root) for each in lattices], [count + 8 for count in needed]
    return [lattice.coarsest(factor, axes, 2, each) for each in varied(counts)], counts


def _hidden_moments(factor: Formula, axes: tuple[Axis, ...], counts: Sequence[int]) -> Floats:
    """Estimate the moments of the largest peak that fits between the points of a rule.

    The rule has `counts` points along the axes. A peak is modelled as a box with its height and its
    full widths at half height.
    """
    chosen = method(factor, axes)
    result = np.zeros(1 + len(axes))
    for names, point in peaks(factor, axes) + extremes(factor, axes):
        spacings = 1 / np.array(counts)
        if isinstance(chosen, Conditional):
            # A beam that drifts is narrow along the positions only until it is integrated.
            if any(axes[k].name in names for k in chosen.free):
                spacings[list(chosen.given)] = 0
        elif chosen and chosen.gauss_counts:
            spacings[:] = spacings.min()
        drops = np.empty((len(axes), len(OFFSETS)))  # the change from the peak, by distance
        for k in range(len(axes)):
            line = np.clip(point[k] + np.array([OFFSETS, -OFFSETS]), 0, 1)
            sides = values_at(factor, axes, [*point[:k], line, *point[k + 1 :]])
            drops[k] = abs(sides.mean(axis=0) - values_at(factor, axes, point))
        drops[~np.isfinite(drops)] = 0
        # A peak can hide along an axis if f drops, within half a spacing of the peak, by more than
        # half of what it drops within two spacings.
        far = np.where(2 * spacings[:, None] >= OFFSETS, drops, 0).max(axis=1)
        near = np.where(spacings[:, None] / 2 >= OFFSETS, drops, 0).max(axis=1)
        height = far[near > far / 2].max(initial=0)
        widths = 2 * np.where(drops > height / 2, OFFSETS, 0.5).min(axis=1)
        # The mean of x^2 over the model box is centre^2 + width^2 / 12.
        squares = [
            (axis.lower + axis.length * x) ** 2 + (axis.length * width) ** 2 / 12
            for axis, x, width in zip(axes, point, widths, strict=True)
        ]
        result = np.maximum(result, height * widths.prod() * np.array([1, *squares]))
    return result

"""A survey of a function's smoothness along each axis, from its Chebyshev series on many lines.

`survey` returns, by axis, the polynomial degree that resolves a formula and the positions of its
jumps. The methods of projection choose their numbers of points from these. A *line* is the function
along one axis, with the other coordinates fixed.

Lines spread evenly through a box in six dimensions all but miss a Maxwellian. So the lines pass
through *anchors*: points that have been drawn towards where the function is large, as in a Gibbs
sampler.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from sgdg_mpi.approximation.projection.peaks import peaks, values_at
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import scattered

# From anchors (axes, lines) and points along one axis to the values, (lines, points).
Sampler = Callable[[Floats, Floats], Floats]

FINEST = 4096  # the most intervals on a line; as a degree, it means "not resolved"
# A Chebyshev coefficient is negligible below this fraction of the largest |sample|.
RESOLVED = 1e-10
_LINES = 256  # anchors that come from scattered points
_PEAK_ANCHORS = 64  # further anchors, near the peaks that are found from the formula's tree
_SEEDS = 1 << 13  # scattered points that are tried at once
_MOST_SEEDS = 1 << 20  # scattered points that are tried in all
_MOST_CUTS = 8  # the most jumps that are located along one axis
_INSET = 2e-14  # keeps the samples off a jump


@dataclass(frozen=True)
class Survey:
    """How smooth a function is along each axis, as seen on lines through some anchors.

    Attributes:
        anchors: Points of the unit cube, with the shape (axes, lines).
        degrees: By axis, the polynomial degree that resolves the function, or `FINEST` if none
            does. Jumps divide [0, 1] into intervals, each with its own degree n and width w. The
            entry is then the largest n / w: the degree that is as dense over the whole axis.
        cuts: By axis, the positions in [0, 1] of the planes across which the function jumps.
    """

    anchors: Floats
    degrees: tuple[int, ...]
    cuts: tuple[tuple[float, ...], ...]


def chebyshev_points(intervals: int, lower: float = 0.0, upper: float = 1.0) -> Floats:
    """Return the Chebyshev extrema on a piece of [0, 1], descending, with the ends just inside."""
    radius = (upper - lower) / 2 - (1e-15 if upper - lower == 1 else _INSET)
    return np.asarray((lower + upper) / 2 + radius * np.cos(np.linspace(0, np.pi, intervals + 1)))


def chebyshev_series(samples: Floats) -> Floats:
    """Return the Chebyshev coefficients of each row of `samples`, taken at `chebyshev_points`."""
    series = np.fft.rfft(np.hstack([samples, samples[:, -2:0:-1]])).real / (samples.shape[1] - 1)
    series[:, [0, -1]] /= 2
    return np.asarray(series)


def chebyshev_values(count: int, points: Floats) -> Floats:
    """Return the first `count` Chebyshev polynomials at `points` of [0, 1], on a new last axis."""
    angles = np.arccos(np.clip(2 * points - 1, -1, 1))
    return np.asarray(np.cos(angles[..., None] * np.arange(count)))


def lines(
    formula: Formula, axes: Sequence[Axis], anchors: Floats, along: int, points: Floats
) -> Floats:
    """Return the values at `points` of the axis `along`, on the line through each anchor.

    The shape is (lines, points). A value that is not finite is replaced by 0.
    """
    unit = list(anchors[..., None])
    unit[along] = points
    values = values_at(formula, axes, unit)
    return np.where(np.isfinite(values), values, 0)


@lru_cache(maxsize=64)
def survey(formula: Formula, axes: tuple[Axis, ...], draw: int = 0) -> Survey:
    """Survey a function on lines through where it is large. `draw` seeds the anchors."""
    return survey_through(formula, axes, _anchors(formula, axes, draw))


def survey_through(formula: Formula, axes: Sequence[Axis], anchors: Floats) -> Survey:
    """Survey a function on the lines through these anchors.

    Lines with more than 256 intervals are costly, so only every fourth anchor gets one. Anchors
    after the first `_LINES + _PEAK_ANCHORS` are exempt, and all get one. So put last the points
    that must not be missed, as `_anchors` does with the peaks.
    """
    degrees, cuts = zip(*(_along(formula, axes, anchors, k) for k in range(len(axes))), strict=True)
    return Survey(anchors, degrees, cuts)


def _anchors(formula: Formula, axes: tuple[Axis, ...], draw: int) -> Floats:
    """Return anchors where the function is large, with the shape (axes, lines).

    The first `_LINES` anchors start as scattered points. Most of them then take Gibbs steps: one
    coordinate at a time is redrawn with a probability in proportion to |f|^(1/4). If the formula
    has likely peaks, `_PEAK_ANCHORS` anchors near them follow, and then the peaks themselves.
    """
    anchors = _seeds(formula, axes, draw)
    moving = anchors[:, _LINES // 8 :]  # the others stay spread over the box
    random = np.random.default_rng(draw)
    # Go through the axes backwards, and then forwards. The velocities are the last axes, so they
    # are redrawn first. Far out in a Maxwellian's tail, |f| would favour the hottest position. With
    # the velocities already in the bulk, the anchors stay spread over the positions.
    for k in [*reversed(range(len(axes))), *range(len(axes))]:
        # The candidates on each line: a shifted uniform grid, and then the anchor itself.
        points = (np.arange(96) + random.random((moving.shape[1], 1))) / 96
        points = np.hstack([points, moving[k, :, None]])
        # The fourth root widens a peak, so that its flanks get lines too.
        weights = np.sqrt(np.sqrt(abs(lines(formula, axes, moving, k, points))))
        # Draw one candidate on each line, with a probability in proportion to its weight.
        cumulative = weights.cumsum(axis=1)
        drawn = random.random((len(points), 1)) * cumulative[:, -1:]
        chosen = (cumulative <= drawn).sum(axis=1)
        moving[k] = points[np.arange(len(points)), np.minimum(chosen, 96)]
    tops = [point for _, point in peaks(formula, axes)]
    if not tops:
        return anchors
    # A peak's width is not known, so the anchors around it lie at all distances.
    distances = np.geomspace(1 / 16, 1 / FINEST, _PEAK_ANCHORS)
    around = random.choice(np.array(tops), len(distances)).T
    around += distances * random.uniform(-1, 1, around.shape)
    return np.column_stack([anchors, np.clip(around, 0, 1), *tops])


def _seeds(formula: Formula, axes: Sequence[Axis], draw: int) -> Floats:
    """Return `_LINES` scattered points, at which the function is not 0 if any such are found."""
    found = np.empty((len(axes), 0))
    for first in range(0, _MOST_SEEDS, _SEEDS):
        points = scattered(_SEEDS, len(axes), first + draw * _MOST_SEEDS)
        found = np.hstack([found, points[:, abs(values_at(formula, axes, points)) > 0]])
        if found.shape[1] >= _LINES // 4:
            break
    found = found if found.size else points
    return found[:, np.arange(_LINES) % found.shape[1]]


def _along(
    formula: Formula, axes: Sequence[Axis], anchors: Floats, along: int
) -> tuple[int, tuple[float, ...]]:
    """Return the degree that resolves the function along one axis, and where it jumps."""

    def sample(through: Floats, points: Floats) -> Floats:
        return lines(formula, axes, through, along, points)

    degree = _degree(sample, anchors, along, lower=0, upper=1)
    if degree < FINEST:
        return degree, ()
    cuts = _jumps(sample, anchors[:, ::4])
    if not cuts:
        return degree, ()
    degrees = [_degree(sample, anchors, along, *ends) for ends in pairwise([0, *cuts, 1])]
    return min(math.ceil((degrees / np.diff([0, *cuts, 1])).max()), FINEST), cuts


def _degree(sample: Sampler, anchors: Floats, along: int, lower: float, upper: float) -> int:
    """Return the order of the last Chebyshev coefficient that matters on [lower, upper].

    The result is `FINEST` if the series does not converge on any of the grids that are tried.
    """
    scale = abs(sample(anchors, anchors[along, :, None])).max()
    # Finely sampled lines are costly, so they go only through every fourth anchor and through the
    # peaks, which are the last anchors.
    fewer_anchors = np.hstack(
        [anchors[:, : _LINES + _PEAK_ANCHORS : 4], anchors[:, _LINES + _PEAK_ANCHORS :]]
    )
    for intervals in (128, 256, 1024, FINEST):
        some = anchors if intervals <= 256 else fewer_anchors
        samples = sample(some, chebyshev_points(intervals, lower, upper))
        threshold = RESOLVED * max(abs(samples).max(), scale)
        series = chebyshev_series(samples)
        degree = int(np.flatnonzero(abs(series).max(axis=0) > threshold).max(initial=0))
        if degree <= 0.9 * intervals:
            # A peak between the points leaves no trace in the series, but an anchor lies on it.
            inside = (lower + _INSET < some[along]) & (some[along] < upper - _INSET)
            basis = chebyshev_values(degree + 1, (some[along] - lower) / (upper - lower))
            series_at_anchors = (series[:, : degree + 1] * basis).sum(1)
            gaps = series_at_anchors - sample(some, some[along, :, None]).T
            if abs(gaps[0, inside]).max(initial=0) <= 1e3 * threshold:
                return degree
    return FINEST


def _jumps(sample: Sampler, anchors: Floats) -> tuple[float, ...]:
    """Return the positions at which several lines all jump, or () if there are too many.

    A jump shows as a step between two samples that is much larger than the steps beside it.
    Bisection then locates the jump to round-off.
    """
    points = (np.arange(1024) + 0.382) / 1024  # the offset avoids jumps at round positions
    steps = abs(np.diff(sample(anchors, points)))
    beside = np.pad(steps, ((0, 0), (1, 1)))
    sudden = steps > 4 * np.maximum(beside[:, 2:], beside[:, :-2]) + RESOLVED * steps.max()
    intervals = np.flatnonzero(sudden.sum(axis=0) >= 4)
    if not 0 < len(intervals) <= _MOST_CUTS:
        return ()
    lower, upper = points[intervals], points[intervals + 1]
    for _ in range(42):
        middle = (lower + upper) / 2
        a, b, c = np.hsplit(sample(anchors, np.concatenate([lower, middle, upper])), 3)
        below = abs(b - a).sum(axis=0) > abs(c - b).sum(axis=0)
        lower = np.where(below, lower, middle)
        upper = np.where(below, middle, upper)
    return tuple(upper.tolist())

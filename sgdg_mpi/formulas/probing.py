"""Samples and bounds a part of a formula in cells of time, at *probes*: points of the box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.formulas.bounds import Box, Interval, enclose
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.formulas.gates import calls, factors, product, terms
from sgdg_mpi.formulas.switches import bisect

# Chebyshev points, whose uneven gaps let no frequency pass for a lower one.
NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
GAPS = 32  # of the even grid on which the interpolant is differenced
QUARTERS = 4
SMOOTH = 1e-6  # the interpolant's error, relative to the size, at which it is trusted

_SERIES = np.linalg.inv(chebvander(2 * NODES - 1, 16))
_EVEN = chebvander(np.linspace(-1, 1, GAPS + 1), 16) @ _SERIES
_FOURTH = np.diff(_EVEN, 4, axis=0)[np.clip(np.arange(GAPS) - 1, 0, GAPS - 4)]
_REACH = 1 / 32  # of the box: how far a front may move in a cell
_BEAM, _PIECES, _ROUNDS = 8, 4, 8  # the search narrows each variable to 4^-8 of its range
_CALL = 2000  # what NumPy spends on a rule for bounds, however short the arrays
_CHUNK = 1 << 18  # samples held at once


class Cells(NamedTuple):
    """Intervals of time, with the largest of each measure that any probe saw in them."""

    starts: Floats
    stops: Floats
    size: Floats  # the mean modulus in each quarter
    fourth: Floats  # the fourth difference in each quarter
    error: Floats  # of the interpolant
    noise: Floats  # the same, where round-off accounts for it
    hidden: Floats  # the swing that the bounds allow, where the samples do not account for it
    crossing: Mask  # all that is not smooth is a front, which moves only a little


def _spread(count: int, dimension: int) -> Floats:
    """Points of the unit cube: two opposite corners, then a low-discrepancy sequence."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    points = (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    points[-2:] = np.array([[1e-9], [1 - 1e-9]])[-count:]
    return points


class Prober:
    """Measures how one part of a formula varies in time, at a number of `probes` in the box.

    Points are in the unit cube, with the variables along their last axis.
    """

    def __init__(self, part: Formula, box: Box, probes: int) -> None:
        self.part = part
        self.names = sorted(part.names - {"t"})
        self.work = 0  # about the number of operations on floats so far
        self._box = box
        self._cost = len(part.nodes()) + 8  # with what is done to the values afterwards
        self.opaque = bool(calls(part))
        self._probes = _spread(probes if self.names else 1, len(self.names))
        group = factors(part)
        # Terms are parts of their own, and the bounds on a sum are the ones most often too wide.
        self._watched = [f for f in group if "t" in f.names and len(terms(f)) == 1 and not calls(f)]
        self._uncancelled = product(combine("+", [*map(abs, terms(f))]) for f in group)
        self._background: Floats | float = 0.0
        if self.opaque:
            # A callable has no terms, but what is steady in it can still be set aside.
            values = self._sample(part, box["t"][1] * _spread(33, 1)[:, 0], self._probes)
            self._background = np.median(values, axis=1, keepdims=True)

    def look(self, starts: Floats, stops: Floats) -> Cells:
        """The measures of the part in the cells of time from `starts` to `stops`."""
        count = 1 + len(starts) * len(self._probes) * len(NODES) // _CHUNK
        chunks = zip(np.array_split(starts, count), np.array_split(stops, count), strict=True)
        with np.errstate(all="ignore"):
            seen = [self._look(*chunk) for chunk in chunks]
        return Cells(*map(np.concatenate, zip(*seen, strict=True)))

    def jumps(self, starts: Floats, stops: Floats) -> Floats:
        """The times within these cells at which the part jumps, other than as a front passes."""
        ends = self._sample(self.part, np.stack([starts, stops], 1)[:, None], self._probes[None])
        changes = abs(ends[..., 1] - ends[..., 0])
        points = self._probes[changes.argmax(axis=1)]

        def rise(first: Floats, second: Floats, at: Floats = points) -> Floats:
            values = self._sample(self.part, np.stack([first, second], 1), at)
            return abs(values[:, 1] - values[:, 0])

        starts, stops = bisect(starts, stops, lambda a, b, c: rise(a, b) > rise(b, c))
        nearby = points + 1e-6 * (0.5 - points) + 1e-7 * np.sqrt(1 + np.arange(len(self.names)))
        least = np.minimum(rise(starts, stops), rise(starts, stops, nearby))
        times: Floats = stops[least > changes.max(axis=1) / 2]
        return times

    def _place(self, points: Floats) -> dict[str, Floats]:
        ends = [self._box[name] for name in self.names]
        return {
            name: lower + (upper - lower) * points[..., axis]
            for axis, (name, (lower, upper)) in enumerate(zip(self.names, ends, strict=True))
        }

    def _sample(self, formula: Formula, times: Floats, points: Floats) -> Floats:
        """The values, with time along a new last axis and 0 where they are not finite."""
        shape = np.broadcast_shapes(times.shape, (*points.shape[:-1], 1))
        if 0 in shape:  # which `np.vectorize` refuses
            return np.zeros(shape)
        values = formula(t=times, **self._place(points[..., None, :]))
        values = np.where(np.isfinite(values), values, 0)
        self.work += values.size * self._cost
        return np.broadcast_to(values, shape)

    def _bound(self, formula: Formula, a: Floats, b: Floats, low: Floats, high: Floats) -> Interval:
        lower, upper = self._place(low), self._place(high)
        box = {name: (lower[name], upper[name]) for name in self.names}
        shape = np.broadcast_shapes(a.shape, low.shape[:-1])
        self.work += (4 * int(np.prod(shape)) + _CALL) * self._cost
        bounds = enclose(formula, {**box, "t": (a, b)})
        zero = np.where(bounds.undefined, 0, np.nan)  # as in the samples
        bounds = bounds._replace(
            lower=np.fmin(bounds.lower, zero), upper=np.fmax(bounds.upper, zero)
        )
        return Interval(*(np.broadcast_to(field, shape) for field in bounds))

    def _look(self, starts: Floats, stops: Floats) -> Cells:
        a, b = starts[:, None], stops[:, None]
        times = np.minimum(a + (b - a) * NODES, b)[:, None]
        points = self._probes[None]
        values = self._sample(self.part, times, points)
        if self.names and not self.opaque:
            found = self._most_changing(a, b, np.ptp(values, axis=2).max(axis=1))
            points = np.concatenate([points.repeat(len(a), axis=0), found], axis=1)
            values = np.concatenate([values, self._sample(self.part, times, found)], axis=1)
        least, most = values.min(axis=2), values.max(axis=2)
        # Round-off comes from terms that cancel, and from the times themselves.
        noise = 1e-13 * self._sample(self._uncancelled, times[..., 8:9], points)[..., 0]
        noise = noise + 1e-13 * np.maximum(most, -least) + 4e-15 * (most - least) * b / (b - a)
        error = abs(values @ _SERIES[-3:].T).max(axis=2)
        excused = np.where(error <= noise, error, 0).max(axis=1)
        error[error <= noise] = 0
        size = abs(values - self._background).max(axis=1)
        size = (size[:, 1:] + size[:, :-1]) / 2
        size = np.stack([size[:, i:j].mean(axis=1) for i, j in ((0, 5), (5, 8), (8, 11), (11, 16))])

        hidden = np.zeros_like(error)
        if self._watched or not self.opaque:
            bounds = self._bound(self.part, a, b, points, points)
            swing = np.nan_to_num(bounds.upper - bounds.lower, nan=0, posinf=np.inf)
            unseen = self._unseen(times, points, values, swing) & bounds.moves
            hidden[unseen] = swing[unseen]
            least, most = np.where(unseen, bounds[:2], (least, most))

        rough = (error > SMOOTH * size.mean(axis=0)[:, None]) | (hidden > 0)
        crossing = np.zeros(len(a), dtype=bool)
        if self.names:
            # More than one front or pulse in the cell would be a wave, which has to be resolved.
            front = rough & (abs(np.diff(values)).sum(axis=2) <= 2.1 * (most - least))
            cell, probe = np.nonzero(front & (front == rough).all(axis=1, keepdims=True))
            at = np.broadcast_to(points, (*rough.shape, len(self.names)))[cell, probe]
            near = self._is_near(times[cell, 0, ::4], at, least[cell, probe], most[cell, probe])
            crossing[cell] = True
            crossing[cell[~near]] = False

        fourth = abs(values @ _FOURTH.T)
        fourth[(rough & crossing[:, None]) | (fourth.max(axis=2) <= 10 * noise)] = 0
        fourth = fourth.max(axis=1).reshape(len(a), QUARTERS, -1).max(axis=2)
        return Cells(
            starts, stops, size.T, fourth, error.max(axis=1), excused, hidden.max(axis=1), crossing
        )

    def _unseen(self, times: Floats, points: Floats, values: Floats, swing: Floats) -> Mask:
        """Whether the bounds leave room for a pulse or a notch between the samples."""
        unseen: Mask = np.isfinite(swing) & (abs(values).max(axis=2) < 1e-12 * swing)
        if unseen.any(axis=1).sum() > 256:  # terms that cancel everywhere
            unseen[:] = False
        for factor in self._watched:
            seen = values if factor == self.part else self._sample(factor, times, points)
            least, most = seen.min(axis=2), seen.max(axis=2)
            bounds = self._bound(factor, times[..., 0], times[..., -1], points, points)
            excess = np.maximum(bounds.upper - most, least - bounds.lower)
            unseen |= excess > 0.25 * np.maximum(most, -least).max(axis=1, keepdims=True)
        return unseen

    def _is_near(self, times: Floats, points: Floats, least: Floats, most: Floats) -> Mask:
        """Whether the values that a point takes in a cell are found close to it all the while."""
        if any(node.operation == "call" for node in self.part.nodes()):  # it has no bounds
            steps = _REACH * np.kron(np.eye(len(self.names)), [[1], [-1], [0.25], [-0.25]])
            around = np.clip(points[:, None] + steps, 0, 1)
            values = self._sample(self.part, times[:, None], around)
            lower, upper = values.min(axis=1), values.max(axis=1)
        else:
            low, high = (np.clip(points[:, None] + step, 0, 1) for step in (-_REACH, _REACH))
            lower, upper = self._bound(self.part, times, times, low, high)[:2]
        slack = np.nan_to_num((most - least) / 4, posinf=0)
        near: Mask = (lower.max(axis=1) <= least + slack) & (upper.min(axis=1) >= most - slack)
        return near

    def _most_changing(self, a: Floats, b: Floats, seen: Floats) -> Floats:
        """The points where the part changes most in each cell, by a beam search on its bounds."""
        dimension = len(self.names)
        found = np.tile(self._probes[0], (len(a), _BEAM, 1))
        whole = self._bound(
            self.part, a, b, np.zeros((1, 1, dimension)), np.ones((1, 1, dimension))
        )
        wanted = (whole.moves & (whole.upper - whole.lower > 2 * seen[:, None]))[:, 0]
        if not wanted.any():
            return found
        a, b = a[wanted], b[wanted]
        low, width = np.zeros((len(a), 1, dimension)), np.ones(dimension)
        rows, random = np.arange(len(a))[:, None], np.random.default_rng(0)
        for axis in [*range(dimension)] * _ROUNDS:
            width[axis] /= _PIECES
            low = low.repeat(_PIECES, axis=1)
            low[..., axis] += np.arange(low.shape[1]) % _PIECES * width[axis]
            bounds = self._bound(self.part, a, b, low, low + width)
            score = np.where(bounds.moves, np.minimum(bounds.upper - bounds.lower, 1e300), 0)
            # Ties are broken at random, or the beam would crowd into one corner.
            score *= 1 + 1e-3 * random.random(score.shape[1])
            low = low[rows, np.argsort(-score, axis=1, kind="stable")[:, :_BEAM]]
        found[wanted] = low + width / 2
        return found

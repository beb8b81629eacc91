"""Measures how one part of a formula varies within cells of time.

A *part* f is the formula itself, or a term or a function's argument in it (see `gates.parts`). A
*cell* is an interval of time. `following.follow` passes cells to `Prober.measure`, and gets `Cells`
back: for each cell, the magnitude of f and how far f is from smooth.

The part is sampled at *probes*, which are points of the box, and at 17 Chebyshev times in each
cell. The Chebyshev interpolant gives an error estimate and fourth differences. Interval bounds show
whether a pulse could hide between the samples. `following.py` turns these measures into limits on
the time step. A *front* is a jump or a steep edge that moves through the box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.formulas.bounds import Box, Interval, enclose
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.formulas.gates import calls, factors, product, terms
from sgdg_mpi.formulas.switches import bisect

# The sample times in a unit cell: Chebyshev points, whose uneven gaps prevent aliasing. They have
# nothing to do with the nodes of a grid or of a formula's tree.
NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
GAPS = 32  # intervals of the uniform grid on which the interpolant is differenced
QUARTERS = 4  # pieces of a cell, each of which gets its own step limit
SMOOTH = 1e-6  # the interpolant is trusted if its error, relative to |f|, is below this

# Matrices that act on the 17 samples at NODES. They give the Chebyshev coefficients, the values
# on the uniform grid, and a fourth difference for each of that grid's intervals.
_TO_CHEBYSHEV = np.linalg.inv(chebvander(2 * NODES - 1, 16))
_TO_UNIFORM = chebvander(np.linspace(-1, 1, GAPS + 1), 16) @ _TO_CHEBYSHEV
_TO_FOURTH_DIFFERENCES = np.diff(_TO_UNIFORM, 4, axis=0)[np.clip(np.arange(GAPS) - 1, 0, GAPS - 4)]

_MAX_TRAVEL = 1 / 32  # how far a front may move within one cell, as a fraction of the box
_BEAM_WIDTH = 8  # sub-boxes that the beam search keeps
_PIECES = 4  # the number of pieces into which the search splits a sub-box along one axis
_ROUNDS = 8  # splits of each axis, which narrow each variable to 4^-8 of its range
# NumPy's overhead for one rule of the bounds, counted in operations on floats.
_CALL_OVERHEAD = 2000
_CHUNK = 1 << 18  # samples held at once


class Cells(NamedTuple):
    """Cells of time, with the largest value of each measure that any probe saw in them.

    Each array has shape (cells,), unless another is given.

    Attributes:
        starts: The first time of each cell.
        stops: The last time of each cell.
        size: The mean modulus in each quarter, of shape (cells, QUARTERS).
        fourth: The largest fourth difference in each quarter, of shape (cells, QUARTERS).
        error: The interpolant's error, estimated by its last three Chebyshev coefficients.
        noise: The same estimate at the probes where round-off explains it. `error` leaves out
            those probes.
        hidden: upper - lower of the interval bounds where they leave room for a pulse between the
            samples, and 0 elsewhere.
        crossing: Whether some probes find f not smooth, and each of them sees just one front, which
            moves only a little during the cell.
    """

    starts: Floats
    stops: Floats
    size: Floats
    fourth: Floats
    error: Floats
    noise: Floats
    hidden: Floats
    crossing: Mask


def _spread(count: int, dimension: int) -> Floats:
    """Return points of the unit cube, of shape (count, dimension).

    They form a low-discrepancy sequence, except that the last two lie at opposite corners.
    """
    ratio = 2.0  # iterated to the root of r^(dimension + 1) = r + 1, a generalised golden ratio
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    points = (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    points[-2:] = np.array([[1e-9], [1 - 1e-9]])[-count:]
    return points


class Prober:
    """Measures how one part of a formula varies in time, at a number of `probes` in the box.

    `box` maps each variable, t included, to its (lower, upper) range. The methods take points in
    the unit cube that stands for the box without t, with the coordinates along the last array axis.

    Attributes:
        part: The formula that is measured.
        names: The part's variables other than t, in the order of a point's coordinates.
        work: An estimate of the operations on floats spent so far.
        opaque: Whether the part calls a Python function of t, which has no interval bounds.
    """

    def __init__(self, part: Formula, box: Box, probes: int) -> None:
        self.part = part
        self.names = sorted(part.names - {"t"})
        self.work = 0
        self._box = box
        self._cost = len(part.nodes()) + 8  # operations per sample; 8 are for its later analysis
        self.opaque = bool(calls(part))
        self._probes = _spread(probes if self.names else 1, len(self.names))
        group = factors(part)
        # The factors that `_may_hide_pulse` bounds. A sum is left out: its terms are measured as
        # separate parts, and its bounds are the ones most often too wide.
        self._bounded_factors = [
            f for f in group if "t" in f.names and len(terms(f)) == 1 and not calls(f)
        ]
        # The magnitude that the part would have if no terms cancelled, which sets its round-off.
        self._uncancelled = product(combine("+", [*map(abs, terms(f))]) for f in group)
        self._background: Floats | float = 0.0
        if self.opaque:
            # A callable cannot be split into terms, so its median over time stands for its steady
            # background, which is subtracted before its magnitude is measured.
            values = self._sample(part, box["t"][1] * _spread(33, 1)[:, 0], self._probes)
            self._background = np.median(values, axis=1, keepdims=True)

    def measure(self, starts: Floats, stops: Floats) -> Cells:
        """Return the measures of the part in the cells of time from `starts` to `stops`."""
        count = 1 + len(starts) * len(self._probes) * len(NODES) // _CHUNK
        chunks = zip(np.array_split(starts, count), np.array_split(stops, count), strict=True)
        with np.errstate(all="ignore"):
            seen = [self._measure_chunk(*chunk) for chunk in chunks]
        return Cells(*map(np.concatenate, zip(*seen, strict=True)))

    def jumps(self, starts: Floats, stops: Floats) -> Floats:
        """Return the times within these cells at which the part jumps.

        Each cell is bisected towards its largest change. A jump must show at a nearby point at the
        same instant too, which rules out a front that is merely passing the probe.
        """
        ends = self._sample(self.part, np.stack([starts, stops], 1)[:, None], self._probes[None])
        changes = abs(ends[..., 1] - ends[..., 0])
        points = self._probes[changes.argmax(axis=1)]

        def change_between(first: Floats, second: Floats, at: Floats = points) -> Floats:
            values = self._sample(self.part, np.stack([first, second], 1), at)
            return abs(values[:, 1] - values[:, 0])

        starts, stops = bisect(
            starts, stops, lambda a, b, c: change_between(a, b) > change_between(b, c)
        )
        nearby = points + 1e-6 * (0.5 - points) + 1e-7 * np.sqrt(1 + np.arange(len(self.names)))
        least = np.minimum(change_between(starts, stops), change_between(starts, stops, nearby))
        times: Floats = stops[least > changes.max(axis=1) / 2]
        return times

    def _coordinates(self, points: Floats) -> dict[str, Floats]:
        """Map points of the unit cube to the box, and return each variable's values."""
        ends = [self._box[name] for name in self.names]
        return {
            name: lower + (upper - lower) * points[..., axis]
            for axis, (name, (lower, upper)) in enumerate(zip(self.names, ends, strict=True))
        }

    def _sample(self, formula: Formula, times: Floats, points: Floats) -> Floats:
        """Return the values, with time along the last axis and 0 where they are not finite."""
        shape = np.broadcast_shapes(times.shape, (*points.shape[:-1], 1))
        if 0 in shape:  # which `np.vectorize` refuses
            return np.zeros(shape)
        values = formula(t=times, **self._coordinates(points[..., None, :]))
        values = np.where(np.isfinite(values), values, 0)
        self.work += values.size * self._cost
        return np.broadcast_to(values, shape)

    def _bound(
        self, formula: Formula, starts: Floats, stops: Floats, low: Floats, high: Floats
    ) -> Interval:
        """Bound `formula` from `starts` to `stops`, over the sub-boxes from `low` to `high`.

        `low` and `high` are corners in the unit cube. If they are equal, the sub-box is a point.
        """
        lower, upper = self._coordinates(low), self._coordinates(high)
        box = {name: (lower[name], upper[name]) for name in self.names}
        shape = np.broadcast_shapes(starts.shape, low.shape[:-1])
        self.work += (4 * int(np.prod(shape)) + _CALL_OVERHEAD) * self._cost
        bounds = enclose(formula, {**box, "t": (starts, stops)})
        zero = np.where(bounds.undefined, 0, np.nan)  # as in the samples
        bounds = bounds._replace(lower=np.fmin(bounds.lower, zero))
        bounds = bounds._replace(upper=np.fmax(bounds.upper, zero))
        return Interval(*(np.broadcast_to(field, shape) for field in bounds))

    def _measure_chunk(self, starts: Floats, stops: Floats) -> Cells:
        """Measure cells few enough for all their samples to be held at once."""
        begin, end = starts[:, None], stops[:, None]
        times = np.minimum(begin + (end - begin) * NODES, end)[:, None]
        points = self._probes[None]
        # The shape is (cells, probes, nodes).
        values = self._sample(self.part, times, points)
        if self.names and not self.opaque:
            found = self._most_changing(begin, end, np.ptp(values, axis=2).max(axis=1))
            points = np.concatenate([points.repeat(len(begin), axis=0), found], axis=1)
            values = np.concatenate([values, self._sample(self.part, times, found)], axis=1)
        least, most = values.min(axis=2), values.max(axis=2)

        # Round-off comes from terms that cancel, from the values, and from the times themselves.
        middles = times[..., 8:9]
        cancellation_noise = 1e-13 * self._sample(self._uncancelled, middles, points)[..., 0]
        value_noise = 1e-13 * np.maximum(most, -least)
        time_noise = 4e-15 * (most - least) * end / (end - begin)  # in proportion to t |df/dt|
        noise = cancellation_noise + value_noise + time_noise
        error = abs(values @ _TO_CHEBYSHEV[-3:].T).max(axis=2)
        round_off_error = np.where(error <= noise, error, 0).max(axis=1)
        error[error <= noise] = 0

        # The mean modulus in each quarter. The slices are the gaps between nodes that lie in it.
        modulus_at_nodes = abs(values - self._background).max(axis=1)
        modulus_in_gaps = (modulus_at_nodes[:, 1:] + modulus_at_nodes[:, :-1]) / 2
        quarters = (0, 5), (5, 8), (8, 11), (11, 16)
        mean_modulus = np.stack([modulus_in_gaps[:, i:j].mean(axis=1) for i, j in quarters])

        # Where a pulse may hide between the samples, the bounds replace the samples' extremes.
        hidden = np.zeros_like(error)
        if self._bounded_factors or not self.opaque:
            bounds = self._bound(self.part, begin, end, points, points)
            bounds_width = np.nan_to_num(bounds.upper - bounds.lower, nan=0, posinf=np.inf)
            unseen = self._may_hide_pulse(times, points, values, bounds_width) & bounds.moves
            hidden[unseen] = bounds_width[unseen]
            least, most = np.where(unseen, bounds[:2], (least, most))

        rough = (error > SMOOTH * mean_modulus.mean(axis=0)[:, None]) | (hidden > 0)
        crossing = self._crossing(times, points, values, rough, least, most)

        fourth = abs(values @ _TO_FOURTH_DIFFERENCES.T)
        sees_front = rough & crossing[:, None]
        is_round_off = fourth.max(axis=2) <= 10 * noise
        fourth[sees_front | is_round_off] = 0
        fourth = fourth.max(axis=1).reshape(len(begin), QUARTERS, -1).max(axis=2)
        return Cells(
            starts=starts,
            stops=stops,
            size=mean_modulus.T,
            fourth=fourth,
            error=error.max(axis=1),
            noise=round_off_error,
            hidden=hidden.max(axis=1),
            crossing=crossing,
        )

    def _crossing(
        self,
        times: Floats,
        points: Floats,
        values: Floats,
        rough: Mask,
        least: Floats,
        most: Floats,
    ) -> Mask:
        """Return the cells in which every rough probe sees one front that moves only a little.

        Args:
            times: The sample times, of shape (cells, 1, 17).
            points: The probes, of shape (cells or 1, probes, variables).
            values: The samples of the part, of shape (cells, probes, 17).
            rough: Where the interpolant is poor or a pulse may hide, of shape (cells, probes).
            least: The least value of the part during the cell, of shape (cells, probes).
            most: The greatest value, likewise.
        """
        crossing = np.zeros(len(times), dtype=bool)
        if self.names:
            # More than one front or pulse in the cell would be a wave, which has to be resolved.
            variation = abs(np.diff(values)).sum(axis=2)
            front = rough & (variation <= 2.1 * (most - least))
            has_only_fronts = (front == rough).all(axis=1, keepdims=True)
            cell, probe = np.nonzero(front & has_only_fronts)
            at = np.broadcast_to(points, (*rough.shape, len(self.names)))[cell, probe]
            near = self._stays_near(times[cell, 0, ::4], at, least[cell, probe], most[cell, probe])
            # `cell` repeats a cell for each of its fronts, and all of them must stay near.
            crossing[cell] = True
            crossing[cell[~near]] = False
        return crossing

    def _may_hide_pulse(
        self, times: Floats, points: Floats, values: Floats, bounds_width: Floats
    ) -> Mask:
        """Return where the bounds leave room for a pulse or a notch between the samples.

        The result and `bounds_width`, which is upper - lower, have shape (cells, probes).
        """
        # First test: the samples all but vanish, and the bounds do not.
        unseen: Mask = np.isfinite(bounds_width) & (abs(values).max(axis=2) < 1e-12 * bounds_width)
        if unseen.any(axis=1).sum() > 256:  # terms that cancel everywhere
            unseen[:] = False
        # Second test: a factor's bounds pass its samples by over 1/4 of its largest |sample|.
        for factor in self._bounded_factors:
            seen = values if factor == self.part else self._sample(factor, times, points)
            least, most = seen.min(axis=2), seen.max(axis=2)
            bounds = self._bound(factor, times[..., 0], times[..., -1], points, points)
            excess = np.maximum(bounds.upper - most, least - bounds.lower)
            unseen |= excess > 0.25 * np.maximum(most, -least).max(axis=1, keepdims=True)
        return unseen

    def _stays_near(self, times: Floats, points: Floats, least: Floats, most: Floats) -> Mask:
        """Return whether a front stays within `_MAX_TRAVEL` of each point during its cell.

        The front stays if, at each of the `times`, the values around the point nearly span the
        range from `least` to `most` that the point itself sees over the cell. `times` has the shape
        (n, instants), `points` has (n, variables), and `least`, `most` and the result have (n,).
        """
        if any(node.operation == "call" for node in self.part.nodes()):  # it has no bounds
            steps = _MAX_TRAVEL * np.kron(np.eye(len(self.names)), [[1], [-1], [0.25], [-0.25]])
            around = np.clip(points[:, None] + steps, 0, 1)
            values = self._sample(self.part, times[:, None], around)
            lower, upper = values.min(axis=1), values.max(axis=1)
        else:
            low = np.clip(points[:, None] - _MAX_TRAVEL, 0, 1)
            high = np.clip(points[:, None] + _MAX_TRAVEL, 0, 1)
            lower, upper = self._bound(self.part, times, times, low, high)[:2]
        slack = np.nan_to_num((most - least) / 4, posinf=0)
        near: Mask = (lower.max(axis=1) <= least + slack) & (upper.min(axis=1) >= most - slack)
        return near

    def _most_changing(self, starts: Floats, stops: Floats, seen: Floats) -> Floats:
        """Return the points where the part changes most, by a beam search on its bounds.

        The search splits the box again and again, and keeps the `_BEAM_WIDTH` sub-boxes whose
        bounds are widest. So it can find a narrow feature that the fixed probes miss.

        A cell is searched only if its bounds over the whole box are over twice as wide as `seen`.

        Args:
            starts: The starts of the cells, of shape (cells, 1).
            stops: The stops of the cells, of the same shape.
            seen: The largest change that the fixed probes saw in each cell.

        Returns:
            Points of shape (cells, _BEAM_WIDTH, variables).
        """
        dimension = len(self.names)
        found = np.tile(self._probes[0], (len(starts), _BEAM_WIDTH, 1))
        whole_box = np.zeros((1, 1, dimension)), np.ones((1, 1, dimension))
        bounds = self._bound(self.part, starts, stops, *whole_box)
        wanted = (bounds.moves & (bounds.upper - bounds.lower > 2 * seen[:, None]))[:, 0]
        if not wanted.any():
            return found
        starts, stops = starts[wanted], stops[wanted]
        # The lower corners of the sub-boxes in the beam.
        low = np.zeros((len(starts), 1, dimension))
        width = np.ones(dimension)
        rows = np.arange(len(starts))[:, None]
        random = np.random.default_rng(0)
        for axis in [*range(dimension)] * _ROUNDS:
            # Split each sub-box along this axis, and keep the pieces whose bounds are widest.
            width[axis] /= _PIECES
            low = low.repeat(_PIECES, axis=1)
            low[..., axis] += np.arange(low.shape[1]) % _PIECES * width[axis]
            bounds = self._bound(self.part, starts, stops, low, low + width)
            score = np.where(bounds.moves, np.minimum(bounds.upper - bounds.lower, 1e300), 0)
            # Ties are broken at random, or the beam would crowd into one corner.
            score *= 1 + 1e-3 * random.random(score.shape[1])
            low = low[rows, np.argsort(-score, axis=1, kind="stable")[:, :_BEAM_WIDTH]]
        found[wanted] = low + width / 2
        return found

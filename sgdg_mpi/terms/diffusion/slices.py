"""Sorts the slices of a diffusion coefficient along one axis into classes of about one shape.

`layers.choose_medium` calls `Slices.classes`, and builds one harmonic mean for each class.

Let x be the axis of the diffusion. A *slice* is the coefficient D as a function of x, at fixed
values of the *other variables*: the other axes and t.

Where D jumps inside a cell, the two sides are resistances in series, and need the harmonic mean of
D. A plain multiplication by D would conduct too well. For a function a(x), let H be the 1D operator
that multiplies by the harmonic mean of a on each cell (see `harmonic`). A sweep applies the same H
to every fibre, so one *reference* a(x) must serve many slices. The flux is -H (D / a^2) H du/dx,
which is right wherever the slice is a multiple of a(x). Slices of different shapes need different
references. An example is a square inclusion, which some slices cross and others miss.

D is a sum of products, D = sum_k c_k X_k(x) Y_k(y) Z_k(z) .... So every slice is a combination of
the same few factors X_k. The *row* of y is the vector (Y_1(y), Y_2(y), ...), and likewise for each
other variable. A slice's weights are the elementwise product of (c_1, c_2, ...) and those rows.

Two slices are alike if their ratio varies little along x. The values of each other variable are
clustered on their own, into *stretches* of alike slices. A class has one stretch of each variable.
A stretch is a set of values, and need not be one interval. The *mismatch* of a slice is
max(r) / min(r) along x, for the ratio r of the slice to its class's reference slice.

Each class costs sweeps of its own, so there should be few. But a mismatch above 1 makes a cell's
resistance wrong, by up to a third at a mismatch of 4. A mismatch also raises the bound on the
diffusion operator's eigenvalues. The time step applies that operator's exponential as a series,
which then needs more terms. Above 4, `choose_medium` warns and falls back on the plain
multiplication.

`FLOOR` is the least value, relative to its largest, that the harmonic mean lets a(x) take.
Smaller values all act alike, so the comparisons here do not tell them apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.sampling import finite, scattered
from sgdg_mpi.terms.coefficients import Coefficient, split_off
from sgdg_mpi.terms.diffusion.harmonic import FLOOR
from sgdg_mpi.terms.magnitudes import times_within

_SAMPLES = 4096  # points along each of the other variables
_COMPARED_ALONG = 48  # the most points along the axis at which two shapes are compared
_COMPARED_ACROSS = 32  # roughly the most combinations of the other variables in that comparison
# The ratio of a slice to its class's reference should vary along the axis by this factor at most.
_CLASS_SPREAD = 1.4
# A soft limit on the number of classes: each variable may always have two stretches.
_MOST_CLASSES = 16
_ROUND_OFF = 1e-14  # a sum below this fraction of its summands' moduli counts as 0


def _midpoints(count: int) -> Floats:
    """Return the midpoints of `count` equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def _values(factors: Sequence[Formula], name: str, points: Floats) -> Floats:
    """Return the values of some factors of the variable `name`, along a new last axis."""
    each = (np.broadcast_to(finite(f, **{name: points}), points.shape) for f in factors)
    return np.stack([*each], axis=-1)


@dataclass(frozen=True)
class Slice:
    """D along one `axis`, mapped to the unit interval: the sum of weights[k] * factors[k].

    `samples` is the number of evenly spaced points at which the maximum is sought.
    """

    axis: Axis
    factors: Sequence[Formula]
    weights: Floats
    samples: int

    def __call__(self, unit: Floats) -> Floats:
        values = _values(self.factors, self.axis.name, self.axis.lower + self.axis.length * unit)
        total = values @ self.weights
        # Products that cancel leave round-off, where the coefficient is meant to be 0.
        return np.where(total > _ROUND_OFF * (abs(values) @ abs(self.weights)), total, 0.0)

    def normalised(self) -> Slice:
        """Return the same shape with the largest value 1. A slice that is 0 counts as uniform."""
        largest = self(_midpoints(self.samples)).max()
        if largest == 0:
            return replace(self, factors=[Formula.constant(1)], weights=np.ones(1))
        return replace(self, weights=self.weights / largest)


@dataclass(frozen=True)
class SliceClass:
    """A part of the other variables' box, in which all slices have about the `reference` shape.

    There D is the sum of the `terms`, each a slice times a product of the other variables. Outside
    that part the terms are 0.
    """

    reference: Slice
    terms: Sequence[tuple[Slice, Product]]


@dataclass(frozen=True, eq=False)
class _Indicator:
    """A function that is 0 or 1, with its `values` before, between and after some `breaks`."""

    breaks: Floats
    values: Floats

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.values[self.breaks.searchsorted(points, side="right")])


@dataclass(frozen=True)
class _Stretch:
    """The values of one variable that belong to a class.

    Attributes:
        reference: The row that stands for them all.
        terms: Pairs (row, function of the variable). The sum of the rows times their functions is
            the variable's row within the stretch, and 0 outside it.
    """

    reference: Floats
    terms: Sequence[tuple[Floats, Formula]]


class Slices:
    """The slices of a coefficient along the axis `index`, each sampled at `samples` points."""

    def __init__(self, coefficient: Coefficient, index: int, samples: int) -> None:
        self._samples = samples
        self._axis = coefficient.axes[index]
        self._coefficients = np.array([each.coefficient for each in coefficient.products])
        lattices = {
            axis.name: axis.lower + axis.length * _midpoints(samples if k == index else _SAMPLES)
            for k, axis in enumerate(coefficient.axes)
        }
        times = times_within(coefficient.timeline, 0, coefficient.end)
        lattices["t"] = np.union1d(times, np.linspace(0, coefficient.end, _SAMPLES))
        # By variable: each product's factor, the sample points, and the rows (points, products).
        self._factors: dict[str, list[Formula]] = {}
        self._points: dict[str, Floats] = {}
        self._rows: dict[str, Floats] = {}
        for name, points in lattices.items():
            factors = [split_off(each, name)[0] for each in coefficient.products]
            if name == self._axis.name or any(factor.names for factor in factors):
                self._factors[name] = factors
                self._points[name] = points
                self._rows[name] = _values(factors, name, points)
        self._others = [name for name in self._rows if name != self._axis.name]
        # The largest modulus of each product.
        self._sizes = abs(self._coefficients) * math.prod(
            abs(rows).max(axis=0) for rows in self._rows.values()
        )

    def _slice(self, rows: Sequence[Floats]) -> Slice:
        """Return the slice at which the other variables have these `rows`, one for each."""
        weights = reduce(np.multiply, rows, self._coefficients)
        return Slice(self._axis, self._factors[self._axis.name], weights, self._samples)

    def scattered(self, count: int) -> list[Slice]:
        """Return `count` slices at evenly scattered values of the other variables.

        If D depends on no other variable, the list has the only slice.
        """
        if not self._others:
            return [self._slice([])]
        fractions = scattered(count, len(self._others)).T
        tables = [self._rows[name] for name in self._others]
        return [
            self._slice([rows[int(s * len(rows))] for rows, s in zip(tables, point, strict=True)])
            for point in fractions
        ]

    def largest_step(self) -> float:
        """Return a bound on the change of D from one sample to the next along the axis."""
        return float((abs(np.diff(self._scaled(self._axis.name), axis=0))).sum(axis=1).max())

    def _scaled(self, name: str) -> Floats:
        """Return a variable's rows, with column k scaled to product k's largest modulus."""
        rows = self._rows[name]
        largest = abs(rows).max(axis=0)
        return np.asarray(rows * (self._sizes / np.where(largest > 0, largest, 1)))

    def classes(self) -> tuple[list[SliceClass], float]:
        """Return the classes, and an estimate of the largest mismatch of any slice."""
        stretches = []
        mismatch = 1.0
        most = _MOST_CLASSES
        for name in self._others:
            found, distance = self._stretches(name, most)
            stretches.append(found)
            mismatch *= math.exp(distance)
            most = max(most // len(found), 2)
        return [self._class(each) for each in product(*stretches)], mismatch

    def _class(self, stretches: Sequence[_Stretch]) -> SliceClass:
        """Return the class that has these `stretches`, one of each other variable."""
        terms = []
        for parts in product(*(stretch.terms for stretch in stretches)):
            factors = tuple(factor for _, factor in parts if factor.names)
            number = math.prod(factor.value for _, factor in parts if not factor.names)
            terms.append((self._slice([row for row, _ in parts]), Product(number, factors)))
        reference = self._slice([stretch.reference for stretch in stretches])
        return SliceClass(reference.normalised(), terms)

    def _unlike_rows(self, name: str, count: int) -> Floats:
        """Return at most `count` very unlike rows of a variable, by farthest-point sampling."""
        # The arcsinh acts as a logarithm that allows 0 and either sign, so distances are ratios.
        rows = np.arcsinh(self._scaled(name) / (FLOOR * self._sizes.max()))
        chosen = [0]
        distances = abs(rows - rows[0]).max(axis=1)
        while len(chosen) < count and distances.max() > 1e-3:
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, abs(rows - rows[chosen[-1]]).max(axis=1))
        return self._rows[name][chosen]

    def _stretches(self, name: str, most: int) -> tuple[list[_Stretch], float]:
        """Cluster one variable's values into stretches, of which there are at most `most`.

        Returns the stretches, and the logarithm of the largest mismatch in any of them.
        """
        across = [other for other in self._others if other != name]
        count = max(2, int(_COMPARED_ACROSS ** (1 / max(len(across), 1))))
        combinations = product(*(self._unlike_rows(other, count) for other in across))
        weights = np.array([reduce(np.multiply, rows, self._coefficients) for rows in combinations])
        along = self._unlike_rows(self._axis.name, _COMPARED_ALONG)
        shapes = _Shapes(np.einsum("ok,xk->kox", weights, along))

        # Farthest-point clustering. The first reference is the row with the largest norm. The row
        # with the worst mismatch is then added, until all mismatches are small enough.
        rows = self._rows[name]
        references = [rows[np.linalg.norm(self._scaled(name), axis=1).argmax()]]
        distances = shapes.distances(rows, references)[0]
        while distances.max() > math.log(_CLASS_SPREAD) and len(references) < most:
            references.append(rows[distances.argmax()])
            distances = np.minimum(distances, shapes.distances(rows, references[-1:])[0])

        points, stretch_of = self._classify(name, shapes, references)
        changes = np.flatnonzero(np.diff(stretch_of)) + 1
        stretches = []
        for number, reference in enumerate(references):
            indicator = Formula.constant(1)
            if len(references) > 1:
                values = (stretch_of[[0, *changes]] == number).astype(float)
                indicator = Formula.of(_Indicator(points[changes], values), [name])
            terms = self._interpolation(name, points[stretch_of == number])
            stretches.append(_Stretch(reference, [(row, indicator * f) for row, f in terms]))
        return stretches, float(distances.max())

    def _classify(
        self, name: str, shapes: _Shapes, references: Sequence[Floats]
    ) -> tuple[Floats, Integers]:
        """Return increasing points of a variable, and the index of the nearest reference at each.

        Each change of stretch is bisected until it lies between two neighbouring floats.
        """

        def nearest(points: Floats) -> Integers:
            rows = _values(self._factors[name], name, points)
            return np.asarray(shapes.distances(rows, references).argmin(axis=0))

        points = self._points[name]
        stretch_of = nearest(points)
        for _ in range(64):
            changes = np.flatnonzero(np.diff(stretch_of))
            middles = (points[changes] + points[changes + 1]) / 2
            is_new = (points[changes] < middles) & (middles < points[changes + 1])
            if not is_new.any() or len(changes) > _SAMPLES:
                break
            points = np.insert(points, changes[is_new] + 1, middles[is_new])
            stretch_of = np.insert(stretch_of, changes[is_new] + 1, nearest(middles[is_new]))
        return points, stretch_of

    def _interpolation(self, name: str, points: Floats) -> Iterator[tuple[Floats, Formula]]:
        """Yield a basis of the rows at `points`, each with its coefficient as a function.

        This is a cross approximation: row(y) = sum_i row(y_i) g_i(y) within the stretch, for a few
        points y_i. It yields each (row(y_i), g_i).

        The products of D would not do as the terms of a class. Where D is small they may be large
        and cancel, as in 1 - block(x) block(y). Dividing a term by a^2 would magnify the round-off
        of that cancellation by up to 1 / FLOOR^2. A row(y_i) gives a true slice of D, in which the
        products have already cancelled.
        """
        factors = self._factors[name]
        rows = _values(factors, name, points)
        largest = abs(self._rows[name]).max(axis=0)
        scales = self._sizes / np.where(largest > 0, largest, 1)
        residuals = rows * scales
        noise = 10 * _ROUND_OFF * abs(residuals).max(initial=0)
        pivots = []
        columns = []
        while abs(residuals).max(initial=0) > noise:  # Gaussian elimination with full pivoting
            i, k = np.unravel_index(abs(residuals).argmax(), residuals.shape)
            pivots.append(i)
            columns.append(k)
            residuals = residuals - np.outer(residuals[:, k], residuals[i] / residuals[i, k])
        if not pivots:
            return
        inverse = np.linalg.inv(rows[np.ix_(pivots, columns)])
        for i, weights in zip(pivots, inverse.T.tolist(), strict=True):
            terms = [weight * factors[k] for weight, k in zip(weights, columns, strict=True)]
            yield rows[i], combine("+", terms)


@dataclass(frozen=True)
class _Shapes:
    """Compares the shapes of the slices that the rows of one variable give.

    `table` has each product without that variable's factor, with the shape (products, samples of
    the remaining variables, samples along the axis).
    """

    table: Floats

    def _logarithms(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return log(slice / its largest value) for each row, and whether the slice is not 0."""
        values = np.tensordot(rows, self.table, 1)
        largest = values.max(axis=2, keepdims=True)
        exists = largest > 10 * _ROUND_OFF * (abs(rows) @ abs(self.table).max(axis=2))[..., None]
        shapes = np.where(exists, values / np.where(exists, largest, 1), 1)
        return np.log(np.maximum(shapes, FLOOR)), exists[..., 0]

    def distances(self, rows: Floats, references: Sequence[Floats]) -> Floats:
        """Return the log of the factor by which each ratio slice / reference varies on the axis.

        The shape is (references, rows).
        """
        shapes, exists = self._logarithms(rows)
        others, _ = self._logarithms(np.array(references))
        return np.array([(np.ptp(shapes - each, axis=2) * exists).max(axis=1) for each in others])

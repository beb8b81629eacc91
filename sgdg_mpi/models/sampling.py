"""How large a given coefficient gets on the box, and how quickly it changes with time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.config.products import Product

_CHANGE_PER_STEP = 0.1  # of a coefficient's size; RK3 then integrates it to about 3e-8
_PROBES = 128


def finite(formula: Formula, **points: Floats) -> Floats:
    """The values, with 0 at a singular point such as the end of the box."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(formula(**points), nan=0, posinf=0, neginf=0)


def _lattice(axes: Sequence[Axis], size: int) -> dict[str, Floats]:
    """About `size` points, among them the corners and the centre."""
    count = 2 ** max(1, int(math.log2(size)) // max(len(axes), 1)) + 1
    lines = [np.linspace(axis.lower, axis.upper, count) for axis in axes]
    return dict(zip((axis.name for axis in axes), np.ix_(*lines), strict=True))


def probes(axes: Sequence[Axis]) -> dict[str, Floats]:
    """Points spread through the box, as columns."""
    spread = np.arange(1, _PROBES + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1
    return {a.name: (a.lower + a.length * spread[:, i])[:, None] for i, a in enumerate(axes)}


def by_time_factor(products: Iterable[Product]) -> dict[Formula, Formula]:
    """Each distinct factor of t alone, with the sum of all that it multiplies."""
    groups: dict[Formula, Formula] = {}
    for product in products:
        timed = Product(1.0, tuple(f for f in product.factors if f.names == {"t"})).formula
        rest = Product(product.coefficient, tuple(f for f in product.factors if f.names != {"t"}))
        groups[timed] = groups.get(timed, 0.0) + rest.formula
    return groups


class Peak:
    """The largest modulus of a sum of products over the box, as a function of time."""

    def __init__(self, products: Sequence[Product], axes: Sequence[Axis]) -> None:
        groups = by_time_factor(products or [Product(0.0, ())])
        self._timed = list(groups)
        self.is_steady = not any(factor.names for factor in groups)
        if len(products) == 1:
            peaks = [
                abs(finite(factor, **_lattice([axis], 4096))).max()
                for factor in products[0].factors
                for axis in axes
                if axis.name in factor.names
            ]
            self._samples = np.array([[products[0].coefficient * math.prod(peaks)]])
        else:
            used = [axis for axis in axes if any(axis.name in f.names for f in groups.values())]
            points = _lattice(used, 1 << (18 if len(groups) == 1 else 12))
            samples = np.broadcast_arrays(*(finite(f, **points) for f in groups.values()))
            self._samples = np.reshape(samples, (len(groups), -1))
            if len(groups) == 1:
                self._samples = abs(self._samples).max(keepdims=True)

    def __call__(self, time: float) -> float:
        return float(abs([float(f(t=time)) for f in self._timed] @ self._samples).max())

    def over(self, times: Floats) -> float:
        """The largest at any of `times`."""
        if self.is_steady:
            return float(abs(self._samples).max())
        weights = np.stack([finite(f, t=times) + 0 * times for f in self._timed], axis=1)
        pieces = np.array_split(weights, 1 + len(times) * self._samples.shape[1] // (1 << 18))
        return max(float(abs(piece @ self._samples).max(initial=0)) for piece in pieces)


def follow(
    formula: Formula, axes: Sequence[Axis], since: float, until: float
) -> tuple[Floats, float]:
    """Times that resolve `formula` between two stops, and the steps per unit time that it needs."""
    if "t" not in formula.names or until <= since:
        return np.array([since]), 0.0
    points = probes(axes)
    size = abs(finite(formula, t=np.linspace(0, until, 62), **points)).max()
    variation = -1.0
    for count in (251, 1009, 4093, 16381):  # primes, so that no frequency hides from two of them
        times = np.linspace(since, until, count + 1)
        values = finite(formula, t=times, **points)
        changes = abs(np.diff(values))
        previous, variation = variation, changes.sum()
        if variation <= 1.1 * previous:
            break
    size = max(size, abs(values).max())
    # A jump in time has no rate of change, and gets one step per sample.
    steps_per_sample = min(changes.max() / size / _CHANGE_PER_STEP, 1.0) if size else 0.0
    return times, float(steps_per_sample * count / (until - since))

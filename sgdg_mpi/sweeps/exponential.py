"""The functions phi_j of a dissipative operator, by Chebyshev series.

With phi_0(z) = exp(z) and phi_(j+1)(z) = (phi_j(z) - phi_j(0)) / z, the equation y' = L y + r t^j
gives y(1) = j! phi_(j+1)(L) r from y(0) = 0. If the spectrum of L lies in [-Z, 0], the series needs
a few times sqrt(Z) applications of L, where explicit steps would need Z.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.sweeps.workspace import Workspace

# An operator on a bench's vectors, with the arguments of `Bench.apply` from `source` to `keep`.
Application = Callable[[int, int, float, float, float], None]

_GRADES = 16  # in each doubling of a bound, so that round-off does not change the series
_STIFF_ERROR = 0.02  # at most, in z phi(z) anywhere: that keeps each step a contraction
_SMALL, _TAYLOR_TERMS = 0.25, 9  # below this |z|, so many further terms reach round-off


def graded(value: float) -> float:
    """A positive bound, rounded up a little."""
    return float(2 ** (math.ceil(_GRADES * math.log2(max(value, 1e-8)) + 0.3) / _GRADES))


def phi_functions(z: Floats, count: int) -> Floats:
    """phi_1 to phi_count of numbers z <= 0, along a new first axis."""
    is_small = z > -_SMALL
    large = np.where(is_small, -1.0, z)
    small = np.where(is_small, z, 0.0)
    found = np.empty((count, *z.shape))
    upwards = np.exp(large)
    for j in range(count):
        upwards = (upwards - 1 / math.factorial(j)) / large
        found[j] = upwards
    # That recurrence cancels near 0, where the reverse one is Horner's rule for Taylor's series.
    downwards = np.zeros_like(small)
    for j in range(count + _TAYLOR_TERMS, 0, -1):
        downwards = 1 / math.factorial(j) + small * downwards
        if j <= count:
            found[j - 1] = np.where(is_small, downwards, found[j - 1])
    return found


@lru_cache(maxsize=64)
def series(reach: float, tolerance: float, count: int = 1, ellipse: float = 0.0) -> Floats:
    """The coefficients of phi_1 to phi_count on [-reach, 0], of shape (terms, count).

    They hold within the ellipse that has those ends for foci and the parameter exp(`ellipse`).
    """
    half = reach / 2
    length = int(9 * math.sqrt(half * math.cosh(ellipse)) + 2 * half * math.sinh(ellipse)) + 20
    ratios = np.ones(length + 1)  # of the Bessel functions I_k(half), found from the far end
    for k in range(length - 1, 0, -1):
        ratios[k] = 1 / (2 * k / half + ratios[k + 1])
    terms = np.cumprod(ratios[:-1])
    terms[1:] *= 2
    rows = [terms / terms.sum()]
    for _ in range(count):  # (T_n(w) - 1) / (w - 1) = n + 2 sum of (n - k) T_k(w), for 0 < k < n
        rows.append(2 * np.append(np.cumsum(np.cumsum(rows[-1][:0:-1]))[::-1], 0) / half)
        rows[-1][0] /= 2
    with np.errstate(divide="ignore"):
        sizes = np.exp(np.log(rows[1]) + ellipse * np.arange(length))
    tails = np.cumsum(sizes[::-1])[::-1]
    kept = max(int((tails > min(tolerance, _STIFF_ERROR / reach)).sum()), 1)
    found = np.array(rows[1:]).T
    found[0] += found[kept:].sum(axis=0)  # exact at z = 0, so that mass is conserved
    return found[:kept]


def terms_beyond(gap: float, reach: float, tolerance: float) -> int:
    """The length of a series for 1 / z on [-reach, -gap], to this tolerance times 1 / gap."""
    return math.ceil(math.sqrt(reach / gap) / 2 * math.log(2 / tolerance)) + 2


@lru_cache(maxsize=64)
def series_beyond(gap: float, reach: float, length: int, count: int) -> Floats:
    """So many coefficients of phi_1 to phi_count on [-reach, -gap], of shape (length, count).

    Far from 0 these functions are polynomials in 1 / z, so the length that they need depends only
    on the ratio of the ends, as in Chebyshev's iteration for a linear system.
    """
    angles = np.pi * np.arange(length + 1) / length
    values = phi_functions(-gap - (reach - gap) * np.sin(angles / 2) ** 2, count)
    found = np.fft.rfft(np.hstack([values, values[:, -2:0:-1]])).real[:, :length] / length
    found[:, 0] /= 2
    return np.asarray(found.T)


def sum_series(
    workspace: Workspace, apply: Application, scale: float, reach: float, coefficients: Floats,
    forcings: Sequence[int], spare: Sequence[int], gap: float = 0.0,
) -> int:  # fmt: skip
    """Sum functions of `scale` times the operator `apply`, each applied to its forcing.

    The `coefficients` are those of series on [-reach, -gap], with a column for each forcing.
    Clenshaw's recurrence works in the two vectors `spare`, and the one with the sum is returned.
    """
    latest, earlier = spare
    slope = 2 * scale / (reach - gap)
    intercept = (reach + gap) / (reach - gap)
    for age, row in enumerate(coefficients[::-1].tolist()):
        if age:
            twice = 1.0 if age == len(coefficients) - 1 else 2.0
            apply(latest, earlier, twice * slope, twice * intercept, -1.0 if age > 1 else 0.0)
        workspace.combine(earlier, [*zip(row, forcings, strict=True)], keep=float(age > 0))
        latest, earlier = earlier, latest
    return latest

"""The phi functions of exponential integrators, applied to an operator by Chebyshev series.

The functions are phi_0(z) = exp(z) and phi_(j+1)(z) = (phi_j(z) - phi_j(0)) / z. The equation
y' = L y + r t^j with y(0) = 0 has the solution y(1) = j! phi_(j+1)(L) r.

If the spectrum of L lies in [-Z, 0], the series needs a few times sqrt(Z) applications of L, where
explicit steps would need about Z. The arguments named `reach` are this bound Z.

Diffusion takes the coefficients from `series`, or from
`series_beyond` if the spectrum stays a `gap` away from 0. `sum_series` then applies the series.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.sweeps.workspace import Workspace

# An operator L on the vectors of a workspace, which are given by their indices. Its arguments are
# (source, target, scale, shift, keep), and it sets
#     target = scale * L source + shift * source + keep * target.
Application = Callable[[int, int, float, float, float], None]

_STIFF_ERROR = 0.02  # the largest error in z phi_1(z), which keeps each step a contraction
_TAYLOR_RADIUS = 0.25  # below this |z|, the phi functions are summed as Taylor series
_TAYLOR_TERMS = 9  # the further terms with which those series reach round-off


def graded(value: float, grades: int = 16) -> float:
    """Return an upper bound of `value` that is a power of 2^(1 / grades), and at least 1e-8.

    Values that differ only by round-off nearly always give the same bound, and so the same series.
    """
    return float(2 ** (math.ceil(grades * math.log2(max(value, 1e-8)) + 0.3) / grades))


def phi_functions(z: Floats, count: int) -> Floats:
    """Return phi_1(z) to phi_count(z) for numbers z <= 0, stacked along a new first axis."""
    is_small = z > -_TAYLOR_RADIUS
    large = np.where(is_small, -1.0, z)
    small = np.where(is_small, z, 0.0)
    phis = np.empty((count, *z.shape))
    upwards = np.exp(large)
    for j in range(count):
        upwards = (upwards - 1 / math.factorial(j)) / large
        phis[j] = upwards
    # The upward recurrence suffers cancellation near 0. There we use the downward recurrence
    # phi_j = 1 / j! + z phi_(j+1), which is Horner's rule for the Taylor series.
    downwards = np.zeros_like(small)
    for j in range(count + _TAYLOR_TERMS, 0, -1):
        downwards = 1 / math.factorial(j) + small * downwards
        if j <= count:
            phis[j - 1] = np.where(is_small, downwards, phis[j - 1])
    return phis


@lru_cache(maxsize=64)
def series(reach: float, tolerance: float, count: int = 1) -> Floats:
    """Return the Chebyshev coefficients of phi_1 to phi_count on [-reach, 0], as (terms, count).

    The series end where the tail of the series of phi_1 falls below both `tolerance` and
    `_STIFF_ERROR / reach`.
    """
    half = reach / 2
    length = int(9 * math.sqrt(half)) + 20

    # With z = half (w - 1), exp(z) is proportional to I_0 + 2 sum of I_k T_k(w), where I_k is the
    # modified Bessel function at `half`. A backward recurrence gives the ratios I_k / I_(k-1).
    ratios = np.ones(length + 1)
    for k in range(length - 1, 0, -1):
        ratios[k] = 1 / (2 * k / half + ratios[k + 1])
    terms = np.cumprod(ratios[:-1])
    terms[1:] *= 2
    phi_series = [terms / terms.sum()]  # that of phi_0, normalised by exp(0) = 1

    # Each phi_(j+1) follows from phi_j by the identity
    # (T_n(w) - 1) / (w - 1) = n + 2 sum over 0 < k < n of (n - k) T_k(w).
    for _ in range(count):
        # For the coefficients c_n of phi_j, entry k is the sum over n > k of (n - k) c_n.
        double_sums = np.cumsum(np.cumsum(phi_series[-1][:0:-1]))[::-1]
        next_series = 2 * np.append(double_sums, 0) / half
        next_series[0] /= 2
        phi_series.append(next_series)

    tails = np.cumsum(phi_series[1][::-1])[::-1]  # since |T_k| <= 1
    allowed_tail = min(tolerance, _STIFF_ERROR / reach)
    needed_terms = max(int((tails > allowed_tail).sum()), 1)

    # Every T_k is 1 at z = 0. Adding the dropped terms to the first thus keeps the series exact
    # there, so that mass is conserved.
    coefficients = np.array(phi_series[1:]).T
    coefficients[0] += coefficients[needed_terms:].sum(axis=0)
    return coefficients[:needed_terms]


def terms_beyond(gap: float, reach: float, tolerance: float) -> int:
    """Return the length of a series for 1 / z on [-reach, -gap], to within tolerance / gap."""
    return math.ceil(math.sqrt(reach / gap) / 2 * math.log(2 / tolerance)) + 2


@lru_cache(maxsize=64)
def series_beyond(gap: float, reach: float, length: int, count: int) -> Floats:
    """Return Chebyshev coefficients of phi_1 to phi_count on [-reach, -gap], as (length, count).

    Far from 0 these functions are nearly polynomials in 1 / z. So the length that they need depends
    only on reach / gap, as in Chebyshev iteration for a linear system.
    """
    # Sample at the Chebyshev extreme points, and take a cosine transform by an FFT.
    angles = np.pi * np.arange(length + 1) / length
    values = phi_functions(-gap - (reach - gap) * np.sin(angles / 2) ** 2, count)
    coefficients = np.fft.rfft(np.hstack([values, values[:, -2:0:-1]])).real[:, :length] / length
    coefficients[:, 0] /= 2
    return np.asarray(coefficients.T)


def sum_series(
    workspace: Workspace, apply: Application, scale: float, reach: float, coefficients: Floats,
    forcings: Sequence[int], spare: Sequence[int], gap: float = 0.0,
) -> int:  # fmt: skip
    """Compute the sum over j of p_j(scale * L) forcings[j], by Clenshaw's recurrence.

    Args:
        apply: Applies the operator L.
        coefficients: (terms, forcings): the Chebyshev series of each p_j on [-reach, -gap].
        forcings: The vectors of `workspace` that the series act on.
        spare: Two vectors of `workspace`, which are overwritten.

    Returns:
        The one of the `spare` vectors that holds the sum.
    """
    latest, earlier = spare
    # W = slope * L + intercept has its spectrum in [-1, 1]. The recurrence is
    # b_k = c_k + 2 W b_(k+1) - b_(k+2), except that the last step takes W in place of 2 W.
    # Here c_k is the sum over j of coefficients[k, j] forcings[j].
    slope = 2 * scale / (reach - gap)
    intercept = (reach + gap) / (reach - gap)
    for done, weights in enumerate(coefficients[::-1].tolist()):
        # `latest` holds b_(k+1) and `earlier` holds b_(k+2), which b_k replaces. A b beyond the
        # series' end is 0, and is not read.
        if done:
            factor = 1.0 if done == len(coefficients) - 1 else 2.0
            of_earlier = -1.0 if done > 1 else 0.0
            apply(latest, earlier, factor * slope, factor * intercept, of_earlier)
        workspace.combine(earlier, [*zip(weights, forcings, strict=True)], keep=float(done > 0))
        latest, earlier = earlier, latest
    return latest

"""The polynomial that stands for phi_1(z) = (exp(z) - 1) / z, where z is Dougherty's operator.

The operator is a diffusion and a drift in velocity. A wave packet of wave number k at the speed s
has z = T (-theta k^2 + i s k), for the time T in units of tau. So the operator's numerical range is
a parabola about the negative axis, which the grid cuts off.

The Hermite modes that a smooth f has lie near 0, and need an accurate exponential. The rest of the
range holds the grid's shortest waves and the far tails, which need only be damped at about the
right rate. A Chebyshev series would be equally accurate everywhere, within an ellipse that is far
larger than the parabola. So the polynomial is fitted by weighted least squares on the parabola's
edge, where its error is largest. That takes under half as many terms.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sgdg_mpi.arrays import Floats
from sgdg_mpi.sweeps.exponential import graded

# A mode that decays at the rate n / tau may have an error of `_TOLERANCE` (1 + (n /
# `_LOW_MODES`)^2)^2 of its change. But no error may exceed `_COARSE_TOLERANCE` of what the mode
# loses.
_TOLERANCE = 1e-5
_LOW_MODES = 5.0
_COARSE_TOLERANCE = 0.4
# A series of a smaller reach is short in any case. So its tolerances fall as the square of the
# time, and the time scheme keeps its order.
_CHEAP_REACH = 25.0
_ROUND_OFF = 1e-12
_MOST_TERMS = 64  # a longer polynomial would lose too many digits to round-off
_GRADES = 4  # the shapes of a range that are told apart, in each factor of 2
_SAMPLES = 96  # along the edge, and half as many along the real axis


class Range(NamedTuple):
    """The values z of an operator that has been scaled by the `time` T.

    They have -reach <= Re z <= 0, and |Im z| <= min(`opening` sqrt(-Re z), `height`).
    """

    time: float
    reach: float
    opening: float
    height: float

    def scaled(self, factor: float) -> Range:
        """Return the range of the operator times `factor`."""
        time, reach, opening, height = self
        return Range(factor * time, factor * reach, math.sqrt(factor) * opening, factor * height)

    def rounded(self) -> Range:
        """Return one of a few ranges that hold this one, so that a fitted series serves again."""
        reach = graded(self.reach)
        scales = reach, math.sqrt(reach), reach
        shape = self.time, self.opening, self.height
        time, opening, height = (
            s * graded(a / s, _GRADES) for a, s in zip(shape, scales, strict=True)
        )
        return Range(time, reach, opening, height)


def series_in_substeps(whole: Range) -> tuple[int, float, Floats]:
    """Return the number of substeps for a range, and the reach and the series of each substep.

    The series has the Chebyshev coefficients on [-reach, 0], as (terms, 1). A substep applies the
    operator once for each term.
    """
    substeps = 1
    while True:
        part = whole.scaled(1 / substeps).rounded()
        if 2 * math.sqrt(part.reach) + part.height < _MOST_TERMS:  # about the number of terms
            coefficients = _fit(part)
            if coefficients is not None:
                return substeps, part.reach, coefficients
        substeps += 1 + substeps // 8


@lru_cache(maxsize=256)
def _fit(values: Range) -> Floats | None:
    """Return the shortest series that keeps to the tolerances, or None if there is none."""
    time, reach, opening, height = values
    # The samples crowd at both ends, as Chebyshev's points do, and further at the low modes.
    fractions = np.sin(np.pi / 2 * np.arange(1, _SAMPLES + 1) / _SAMPLES) ** 2
    fractions = np.append(fractions, np.geomspace(1e-4, 1, 16) * min(_LOW_MODES * time / reach, 1))
    decay = reach * fractions
    edge = np.minimum(opening * np.sqrt(decay), height) * np.sqrt(1 - fractions)
    z = np.append(-decay + 1j * edge, -decay[::2])
    fine = _TOLERANCE * (1 + (abs(z) / time / _LOW_MODES) ** 2) ** 2
    coarse = _COARSE_TOLERANCE * -np.expm1(z.real) / abs(z)
    tolerances = np.minimum(fine, coarse + _TOLERANCE) * min(reach / _CHEAP_REACH, 1) ** 2
    weights = 1 / (tolerances + _ROUND_OFF)
    basis = chebvander(1 + 2 * z / reach, _MOST_TERMS - 1) * weights[:, None]
    wanted = np.expm1(z) / z * weights
    # One factorisation gives the best polynomial of every degree.
    q, r = np.linalg.qr(np.vstack([basis.real, basis.imag]))
    stacked = np.append(wanted.real, wanted.imag)
    parts = q.T @ stacked
    real, imaginary = np.split(stacked[:, None] - np.cumsum(q * parts, axis=1), 2)
    (good,) = (np.hypot(real, imaginary).max(axis=0) <= 1).nonzero()
    if not len(good):
        return None
    terms = good[0] + 1
    coefficients = np.linalg.solve(r[:terms, :terms], parts[:terms])
    coefficients[0] += 1 - coefficients.sum()  # every T_k is 1 at z = 0, where phi_1 is 1 too
    return np.asarray(coefficients[:, None])

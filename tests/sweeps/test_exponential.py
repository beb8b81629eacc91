"""The Chebyshev series of the functions phi, against their closed forms."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.legendre import leggauss

from sgdg_mpi.sweeps.exponential import phi_functions, series


@pytest.mark.parametrize("reach", [0.3, 40, 1e6])
def test_the_series_hold_on_the_interval_with_about_its_root_of_terms(reach):
    z, coefficients = -np.geomspace(0.05, reach, 200), series(reach, 1e-9, 3)
    first = np.expm1(z) / z
    second = (first - 1) / z
    exact = np.array([first, second, (second - 0.5) / z])
    assert chebval(1 + 2 * z / reach, coefficients) == pytest.approx(exact, abs=3e-9)
    assert chebval(1, coefficients) == pytest.approx([1, 1 / 2, 1 / 6], rel=1e-9)
    assert len(coefficients) < 6 + 5 * reach**0.5


def test_the_functions_of_numbers_are_their_integrals():
    """phi_j(z) is the integral of exp((1 - s) z) s^(j - 1) / (j - 1)! over the unit interval."""
    z = -np.append(0, np.geomspace(1e-9, 30, 60))
    points, weights = leggauss(40)
    s = (points + 1) / 2
    exact = [np.exp(np.outer(z, 1 - s)) @ (weights / 2 * each) for each in (s**0, s, s**2 / 2)]
    assert phi_functions(z, 3) == pytest.approx(np.array(exact), rel=1e-12)

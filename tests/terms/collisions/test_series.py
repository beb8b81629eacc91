"""The fitted series gives the exponential of an operator like Dougherty's."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from sgdg_mpi.terms.collisions.series import Range, series_in_substeps


@pytest.mark.parametrize("time", [1e-6, 0.01, 0.1, 2])
@pytest.mark.parametrize(
    ("reach", "opening", "height"), [(320, 9, 70), (3e4, 8, 900), (130, 25, 60)]
)
def test_the_low_modes_are_accurate_and_all_others_are_damped(time, reach, opening, height):
    substeps, span, series = series_in_substeps(Range(1, reach, opening, height).scaled(time))

    def factor(rates):
        z = rates * time / substeps
        return (1 + z * chebval(1 + 2 * z / span, series[:, 0])) ** substeps

    hermite = -np.arange(1.0, 7)
    assert factor(hermite) - 1 == pytest.approx(np.expm1(hermite * time), rel=2e-4)
    decay = np.linspace(0, reach, 2001)[1:]
    edge = np.minimum(opening * np.sqrt(decay), height) * np.sqrt(1 - decay / reach)
    assert abs(factor(-decay + 1j * np.outer([0, 0.5, 1], edge))).max() < 1

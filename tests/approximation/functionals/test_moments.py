"""The norms by which elements are weighed."""

import numpy as np
import pytest

from sgdg_mpi.approximation.functionals.moments import element_squares
from sgdg_mpi.grid.regular import regular_space


@pytest.mark.parametrize(
    ("degree", "dimensions", "positions"), [(1, 1, 1), (2, 2, 1), (2, 3, 3), (3, 4, 2), (4, 3, 1)]
)
def test_the_second_norm_leaves_out_the_mean_over_the_positions(degree, dimensions, positions):
    space, p = regular_space(degree, [3] * dimensions, 3), degree + 1
    f = np.random.default_rng(0).normal(size=(2, len(space), space.element_size))
    varying = f.reshape(2, len(space), p**positions, -1).copy()
    varying[:, space.nodes[:, :positions].sum(axis=1) == 0, 0] = 0
    expected = (f**2).sum(axis=2), (varying**2).sum(axis=(2, 3))
    np.testing.assert_allclose(element_squares(space, f, positions, None), expected, rtol=1e-13)


def test_a_faint_wave_is_not_lost_in_the_rounding_of_its_background():
    space, f = regular_space(3, [0, 0], 0), np.full((1, 1, 16), 1e-12)
    f[0, 0, :4] = 1
    assert element_squares(space, f, 1, None)[1, 0, 0] == pytest.approx(12e-24, rel=1e-14, abs=0)

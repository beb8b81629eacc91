"""A spline has the same values on a lattice as at scattered points."""

import numpy as np
from numpy.testing import assert_allclose

from sgdg_mpi.approximation.projection.splines import Spline
from sgdg_mpi.config.problem import Axis


def test_a_cubic_is_reproduced_wherever_the_table_reaches():
    def cubic(x, v, w):
        return (x**3 - x) * (2 + v**2) + v**3 * w

    table = np.linspace(0, 1, 5), np.linspace(-1, 1, 9), np.array([-3, -1, 0.5, 3])
    axes = Axis("x", 0, 1, "zero"), Axis("v", -3, 3, "zero"), Axis("w", -3, 3, "zero")
    spline = Spline([*zip(axes, table, (True, False, False), strict=True)], cubic(*np.ix_(*table)))
    rng = np.random.default_rng(0)
    lines = [rng.uniform(axis.lower, axis.upper, 30) for axis in axes]
    lattice = np.ix_(*lines)
    for x, v, w in (lines, lattice, np.broadcast_arrays(*lattice), (0.5, lines[1], 1.0)):
        assert_allclose(spline([x, v, w]), cubic(x, v, w) * (abs(v) <= 1.25), atol=1e-12)

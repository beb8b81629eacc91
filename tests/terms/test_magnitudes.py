"""The largest value of a given coefficient is found in a box of any number of wavelengths."""

import math

import pytest

from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.terms.magnitudes import Peak


@pytest.mark.parametrize("wavelengths", [1, 4, 8, 16, 32, 256, 2048])
@pytest.mark.parametrize(
    ("text", "largest"),
    [
        ("sin(x)", 1),
        ("sin(x + y - t)", 1),
        ("sin(x + y + z - t)", 1),
        ("sin(x) + sin(y) + sin(z)", 3),
    ],
)
def test_a_peak_is_not_lost_between_the_points_of_a_lattice(text, largest, wavelengths):
    axes = [Axis(name, 0, 2 * math.pi * wavelengths, "periodic") for name in "xyz"]
    peak = Peak(separate(parse(text, ["t", *"xyz"], {})), axes)
    assert [peak(0.0), peak(0.8)] == pytest.approx([largest] * 2, rel=0.1)

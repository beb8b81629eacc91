"""The validation's option --patches, and the study of the order on patches."""

import pytest

from drivers.validation import patched_orders, patching, walled
from drivers.validation.checks import shipped


@pytest.mark.parametrize("patches", [2, 3, 5, 7])
@pytest.mark.parametrize("name", ["advection_2d", "landau", "landau_2d2v", "sheath", "sod"])
def test_the_cells_get_no_coarser_and_less_than_twice_as_fine(name, patches):
    before = shipped(name)
    with patching.cut_into(patches):
        after = shipped(name)
    count = before.positions
    assert after.grid.patches[:count] == (patches,) * count
    assert after.grid.cells[count:] == before.grid.cells[count:]
    for old, new in zip(before.grid.cells[:count], after.grid.cells, strict=False):
        assert old <= new < 2 * old
    assert shipped(name).grid == before.grid


@pytest.mark.slow
def test_three_patches_have_the_papers_order_and_two_mirrors_halve_six():
    with patching.cut_into(3):
        figures = [*patched_orders.series("advection_2d", 2, range(3, 6))]
        figures.append(walled.halved("split", "sparse", level=3))
    assert [str(figure) for figure in figures if not figure.holds] == []

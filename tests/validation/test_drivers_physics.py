"""The quickest checks of the drivers for magnetic fields and collisions, on coarser grids."""

from importlib import import_module
from pathlib import Path

import pytest

COARSE = "grid={degree: 2, level: 8, max_level: {x: 2, vx: 4, vy: 3}}"
CHECKS = {
    "Weibel": ("magnetic", lambda m: m.anisotropic(COARSE)),
    "light": ("magnetic", lambda m: m.light("grid={degree: 2, level: 6, max_level: {x: 3}}")),
    "bgk root": ("collisional", lambda m: m.root("bgk", 0.1, "time.end=20")),
    "dougherty root": ("collisional", lambda m: m.root("dougherty", 0.1, "time.scheme=split")),
    "strong wave": ("collisional", lambda m: m.strong_wave("dougherty")),
    "Sod": ("collisional", lambda m: m.tube("sod", "grid.level=6", "grid.max_level.v=3")),
    "diffusion": ("collisional", lambda m: [m.orders(n, 2, range(3, 5)) for n in m.DIFFUSIONS]),
}


@pytest.mark.parametrize("name", CHECKS)
def test_a_check_holds(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "drivers")
    driver, check = CHECKS[name]
    figures = list(check(import_module(driver)))
    assert figures
    assert [str(figure) for figure in figures if not figure.holds] == []

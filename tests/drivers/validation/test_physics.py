"""The quickest checks of the drivers for physics and for trust in a run, on coarse grids."""

from importlib import import_module

import pytest

COARSE = "grid={degree: 2, level: 8, max_level: {x: 2, vx: 4, vy: 3}}"
ADAPTIVE = "grid={degree: 3, level: 7, adapt: {tolerance: 1e-3}}"
CHECKS = {
    "Weibel": ("magnetic", lambda m: m.anisotropic(COARSE)),
    "light": ("magnetic", lambda m: m.light("grid={degree: 2, level: 6, max_level: {x: 3}}")),
    "bgk root": ("collisional", lambda m: m.root("bgk", 0.1, "time.end=20")),
    "dougherty root": ("collisional", lambda m: m.root("dougherty", 0.1, "time.scheme=split")),
    "strong wave": ("collisional", lambda m: m.strong_wave("dougherty")),
    "Sod": ("collisional", lambda m: m.tube("sod", "grid.max_level.v=3")),
    "diffusion": ("collisional", lambda m: [m.orders(n, 2, range(3, 5)) for n in m.DIFFUSIONS]),
    "escape": ("walled", lambda m: m.escape("split")),
    "mirrors": ("walled", lambda m: [m.halved(s, "sparse", level=3) for s in ("rk4", "split")]),
    "upwind mirrors": ("walled", lambda m: [m.halved("rk3", "full", "upwind", level=2)]),
    "sheath": (
        "walled",
        lambda m: m.light_sheath("time.scheme=split", "grid.adapt.tolerance=1e-3"),
    ),
    "field": ("walled", lambda m: [f for n in m.BOXES for f in m.orders(n, 2, range(3, 5))]),
    "Boltzmann": ("walled", lambda m: [m.resting("split", law, 6) for law in ("walls", "ampere")]),
    "diode": ("walled", lambda m: [m.current(0.04, "domain.v.range=[-1, 3]", "grid.level=6")]),
    "floating": ("walled", lambda m: m.collector("rk4", 5, 1)),
    "recurrence": ("trust", lambda m: [m.warned(s, m.COARSE) for s in m.SCHEMES]),
    "adaptive recurrence": ("trust", lambda m: [m.warned("split", ADAPTIVE)]),
    "silence": ("trust", lambda m: m.silence("landau_linear", "ion_acoustic", "echo")),
    "budget": ("trust", lambda m: m.closure("time.scheme=split", m.full(5, 6))),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CHECKS)
def test_a_check_holds(name):
    driver, check = CHECKS[name]
    figures = list(check(import_module(f"drivers.validation.{driver}")))
    assert figures
    assert [str(figure) for figure in figures if not figure.holds] == []

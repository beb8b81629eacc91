"""The cases of the race, as data."""

from __future__ import annotations

from math import pi, sqrt
from typing import Any

from scipy.optimize import brentq

from drivers.benchmarks.racing.problems import (
    Case,
    Fourier,
    Ladders,
    Light,
    Plasma,
    Rematch,
    Sections,
)

_WAVELENGTH = (0, 4 * pi)

TWO_STREAM = Plasma(
    "two-stream",
    (_WAVELENGTH, (-2 * pi, 2 * pi)),
    "(1 + 0.05*cos(x/2)) * vx**2 * exp(-vx**2/2) / sqrt(2*pi)",
    end=20,
    reference=Fourier((1024, 2048), 100, 4),
)
LANDAU_2D2V = Plasma(
    "landau-2d2v",
    (_WAVELENGTH,) * 2 + ((-6, 6),) * 2,
    "(1 + 0.05*(cos(x/2) + cos(y/2))) * exp(-(vx**2 + vy**2)/2) / (2*pi)",
    end=10,
    reference=Fourier((12, 12, 128, 128), 12, 4),
)
STRONG_2D2V = Plasma(
    "strong-2d2v",
    LANDAU_2D2V.ranges,
    "(1 + 0.5*cos(x/2)*cos(y/2)) * exp(-(vx**2 + vy**2)/2) / (2*pi)",
    end=5,
    reference=Fourier((20, 20, 128, 128), 6, 4),
)
LANDAU_3D3V = Plasma(
    "landau-3d3v",
    (_WAVELENGTH,) * 3 + ((-5, 5),) * 3,
    "(1 + 0.01*(cos(x/2) + cos(y/2) + cos(z/2))) * exp(-(vx**2 + vy**2 + vz**2)/2) / (2*pi)**1.5",
    end=10,
    reference=Fourier((5, 5, 5, 48, 48, 48), 6, 4),
)
# A bump 2.5 Debye lengths wide at half height, for three plasma periods. Its particles come from
# its flanks: a bump with a net charge would have a field that fills the box.
BUMP = Plasma(
    "local-bump",
    ((-500, 500), (-6, 6)),
    "(1 + 0.5*(1 - x**2/4)*exp(-x**2/8)) * exp(-vx**2/2) / sqrt(2*pi)",
    end=20,
    reference=Fourier((3072, 768), 40, 4),  # within 4e-5 of (4096, 1024) with 50 steps
    local=True,
)
# The same in 2D2V: a blob of radius 4 in a box of side 200.
_BLOB = "((x - 93)**2 + (y - 104)**2)/32"
BLOB = Plasma(
    "blob-2d2v",
    ((0, 200),) * 2 + ((-6, 6),) * 2,
    f"(1 + 0.5*(1 - {_BLOB})*exp(-{_BLOB})) * exp(-(vx**2 + vy**2)/2) / (2*pi)",
    end=5,
    reference=Fourier((96, 96, 48, 48), 4, 4),
    local=True,
)


def weibel(name: str, c: float, k: float, reference: Fourier) -> Plasma:
    """The streaming instability of `inputs/weibel.yaml`, with this c and wave number k."""
    beams = "(exp(-(vy - 0.3)**2/0.01) + exp(-(vy + 0.3)**2/0.01))"
    return Plasma(
        name,
        ((0, 2 * pi / k),) + ((-1.2, 1.2),) * 2,
        f"exp(-vx**2/0.01) * {beams} / (0.02*pi)",
        end=60,
        reference=reference,
        local=True,
        light=Light(1, c, {"Bz": f"1e-3*sin({k}*x)"}),
    )


def oblique_weibel(name: str, c: float, k: float, end: float, reference: Fourier) -> Plasma:
    """The same turned by 45 degrees, as in `inputs/weibel_2d2v.yaml`."""
    k /= sqrt(2)
    u = 0.3 / sqrt(2)
    beams = (f"exp(-((vx + {a})**2 + (vy - {a})**2)/0.01)" for a in (u, -u))
    return Plasma(
        name,
        ((0, 2 * pi / k),) * 2 + ((-0.7, 0.7),) * 2,
        f"({' + '.join(beams)}) / (0.02*pi)",
        end=end,
        reference=reference,
        local=True,
        light=Light(2, c, {"Bz": f"1e-3*sin({k}*(x + y))"}),
    )


def whistler(name: str, c: float, k: float, reference: Fourier) -> Plasma:
    """A whistler along a guide field, in a plasma that is 4 times as hot across the field.

    It starts as the wave of a cold plasma, so that it has hardly any light with it.
    """
    gyration = 0.5
    omega = brentq(lambda w: (c * k) ** 2 - w**2 - w / (gyration - w), 0, gyration - 1e-9)
    b = 1e-4
    e = omega / k * b
    u = e / (gyration - omega)
    across = f"(vy + {u}*cos({k}*x))**2 + (vz + {u}*sin({k}*x))**2"
    fields = {"By": f"{b}*cos({k}*x)", "Bz": f"{b}*sin({k}*x)"}
    fields |= {"Ey": f"{-e}*sin({k}*x)", "Ez": f"{e}*cos({k}*x)"}
    return Plasma(
        name,
        ((0, 2 * pi / k), (-0.75, 0.75), (-1.5, 1.5), (-1.5, 1.5)),
        f"exp(-(vx/0.15)**2/2 - ({across})/0.18) / ((2*pi)**1.5 * 0.15 * 0.09)",
        end=40,
        reference=reference,
        local=True,
        light=Light(1, c, fields, guide=-gyration),
    )


def adaptive(degree: int, level: int, tolerance: float, **others: int) -> dict[str, Any]:
    return {"degree": degree, "level": level, "adapt": {"tolerance": tolerance, **others}}


def rk3(grid: dict[str, Any]) -> Sections:
    """It is the default scheme, and goes unnamed since release 1.0.0 has no `time.scheme`."""
    return Sections(grid)


def split(grid: dict[str, Any], **time: float) -> Sections:
    return Sections(grid, {"scheme": "split", **time})


CASES = {
    "two-stream": Case(
        "Two-stream at t = 20, 1D1V",
        TWO_STREAM,
        released=rk3(adaptive(3, 8, 2e-4)),
        fourier=Fourier((256, 512), 20, 4),
        ours=split(adaptive(3, 8, 3e-4)),
        rematch=Rematch(
            split(adaptive(3, 8, 2e-4)),
            split(adaptive(5, 8, 3e-4, every=39), step=1.25, order=4),
            target=2,
        ),
        target=15,
        ladders=Ladders(
            split=[split(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 2e-4, 5e-5)],
            rk3=[rk3(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 2e-4)],
            fourier=[
                Fourier((64, 128), 50, 2),
                Fourier((128, 256), 16, 4),
                Fourier((256, 512), 30, 4),
                Fourier((512, 1024), 45, 4),
            ],
        ),
    ),
    "landau-2d2v": Case(
        "Landau damping at t = 10, 2D2V",
        LANDAU_2D2V,
        released=rk3(adaptive(3, 8, 1e-4)),
        fourier=Fourier((7, 7, 56, 56), 6, 4),
        ours=split(adaptive(3, 8, 1e-4)),
        rematch=Rematch(
            split(adaptive(3, 8, 1e-4)), split(adaptive(3, 8, 1e-4), step=10 / 7, order=4), target=2
        ),
        target=6,
        ladders=Ladders(
            split=[split(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)],
            rk3=[rk3(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)],
            fourier=[
                Fourier((4, 4, 32, 32), 20, 2),
                Fourier((5, 5, 48, 48), 30, 2),
                Fourier((7, 7, 64, 64), 7, 4),
                Fourier((8, 8, 64, 64), 10, 4),
                Fourier((10, 10, 80, 80), 10, 4),
            ],
        ),
    ),
    "strong-2d2v": Case(
        "Strong Landau damping at t = 5, 2D2V",
        STRONG_2D2V,
        released=rk3(adaptive(3, 8, 3e-3)),
        fourier=Fourier((6, 6, 32, 32), 15, 2),
        ours=split(adaptive(3, 8, 2.5e-3)),
        rematch=Rematch(split(adaptive(3, 8, 3e-3)), split(adaptive(3, 8, 3.7e-3)), target=2),
        target=6,
        ladders=Ladders(
            split=[split(adaptive(3, 8, each)) for each in (3e-2, 1e-2, 3e-3, 1e-3)],
            rk3=[rk3(adaptive(3, 8, each)) for each in (3e-2, 1e-2, 3e-3, 1.5e-3)],
            fourier=[
                Fourier((4, 4, 20, 20), 6, 2),
                Fourier((6, 6, 32, 32), 15, 2),
                Fourier((8, 8, 40, 40), 25, 2),
                Fourier((10, 10, 54, 54), 4, 4),
                Fourier((12, 12, 64, 64), 5, 4),
            ],
        ),
    ),
    "landau-3d3v": Case(
        "Landau damping at t = 10, 3D3V",
        LANDAU_3D3V,
        released=rk3(adaptive(2, 6, 2e-3)),
        fourier=Fourier((3, 3, 3, 24, 24, 24), 20, 2),
        ours=split(adaptive(2, 6, 5e-3)),
        rematch=Rematch(split(adaptive(2, 6, 2e-3)), split(adaptive(2, 6, 2e-3)), target=2),
        target=6,
        ladders=Ladders(
            split=[split(adaptive(2, 6, each)) for each in (3e-2, 1e-2, 5e-3, 2e-3)],
            rk3=[rk3(adaptive(2, 6, each)) for each in (5e-2, 2e-2, 1e-2, 2e-3)],
            fourier=[
                Fourier((3, 3, 3, 12, 12, 12), 10, 2),
                Fourier((3, 3, 3, 24, 24, 24), 10, 2),
                Fourier((3, 3, 3, 24, 24, 24), 20, 2),
                Fourier((3, 3, 3, 27, 27, 27), 30, 2),
            ],
        ),
    ),
    "two-stream-regular": Case(
        "Two-stream at t = 20, 1D1V, regular sparse grid",
        TWO_STREAM,
        released=rk3({"degree": 3, "level": 8}),
        fourier=Fourier((64, 128), 50, 2),
        ours=split({"degree": 3, "level": 8}),
        target=8,
    ),
    "landau-2d2v-regular": Case(
        "Landau damping at t = 10, 2D2V, regular sparse grid",
        LANDAU_2D2V,
        released=rk3({"degree": 3, "level": 6}),
        fourier=Fourier((6, 6, 48, 48), 40, 2),
        ours=split({"degree": 3, "level": 6}),
        target=30,
    ),
    "landau-2d2v-frequent": Case(
        "Landau damping, 2D2V, output every 0.1",
        LANDAU_2D2V,
        released=rk3(adaptive(3, 8, 1e-4)),
        fourier=Fourier((7, 7, 64, 64), 100, 2),
        ours=split(adaptive(3, 8, 1e-4)),
        target=3,
        diagnostics_every=0.1,
        ladders=Ladders(
            split=[split(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)],
            rk3=[rk3(adaptive(3, 8, each)) for each in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)],
            fourier=[
                Fourier((4, 4, 32, 32), 100, 2),
                Fourier((5, 5, 48, 48), 100, 2),
                Fourier((7, 7, 64, 64), 100, 2),
                Fourier((10, 10, 80, 80), 100, 2),
            ],
        ),
    ),
    "local-bump": Case(
        "Narrow bump in a long box at t = 20, 1D1V",
        BUMP,
        released=rk3(adaptive(3, 10, 1e-4)),
        fourier=Fourier((1200, 216), 14, 4),
        ours=split(adaptive(3, 10, 1.4e-4)),
        rematch=Rematch(
            split(adaptive(3, 10, 1e-4)), split(adaptive(5, 9, 1.5e-4, every=26)), target=3
        ),
        ladders=Ladders(
            split=[split(adaptive(3, 10, each)) for each in (1e-3, 3e-4, 1e-4, 3e-5)],
            rk3=[rk3(adaptive(3, 10, each)) for each in (1e-3, 3e-4, 1e-4, 3e-5)],
            fourier=[
                Fourier((864, 160), 10, 4),
                Fourier((1024, 192), 14, 4),
                Fourier((1200, 216), 16, 4),
                Fourier((1536, 288), 22, 4),
                Fourier((1728, 320), 26, 4),
            ],
        ),
    ),
    "blob-2d2v": Case(
        "Blob in a quiet box at t = 5, 2D2V",
        BLOB,
        released=rk3(adaptive(3, 8, 1e-3)),
        fourier=Fourier((60, 60, 28, 28), 15, 2),
        ours=split(adaptive(3, 8, 1e-3), order=2),
        rematch=Rematch(
            split(adaptive(3, 8, 1e-3)),
            split(adaptive(3, 8, 8e-4) | {"max_level": {"vx": 4, "vy": 4}}, order=2),
            target=3,
        ),
    ),
}


def magnetised(
    title: str, plasma: Plasma, grid: dict[str, Any], fourier: Fourier, target: float, **time: float
) -> Case:
    """A case in which split steps race rk3 on the same grid."""
    return Case(title, plasma, rk3(grid), fourier, split(grid, **time), target)


def capped(level: int, **caps: int) -> dict[str, Any]:
    return {"degree": 3, "level": level, "max_level": caps}


# In each fast case, light is 20 times as fast as the ends of the velocity axes, and c k is 2.4. The
# beams are then more unstable along their own direction, which a 2D grid's errors would set off. So
# that case is short, and has a fixed grid.
_MAGNETISED = (
    magnetised(
        "Weibel instability at t = 60, 1D2V",
        weibel("weibel", 1, 0.2, Fourier((40, 112, 112), 60, 4)),
        capped(9, x=4, vx=5, vy=5), Fourier((14, 56, 56), 80, 2), target=3, step=0.75, order=2,
    ),
    magnetised(
        "The same, with fast light",
        weibel("weibel-fast", 24, 0.1, Fourier((7, 64, 64), 200, 4)),
        capped(9, x=4, vx=5, vy=5), Fourier((5, 56, 56), 130, 4), target=10,
    ),
    magnetised(
        "Oblique Weibel instability at t = 40, 2D2V",
        oblique_weibel("weibel-2d2v", 1, 0.2, 40, Fourier((11, 11, 44, 44), 40, 4)),
        adaptive(3, 5, 3e-3), Fourier((5, 5, 24, 24), 54, 2), target=3, step=0.8, order=2,
    ),
    magnetised(
        "The same, with fast light, at t = 10",
        oblique_weibel("weibel-2d2v-fast", 14, 2.4 / 14, 10, Fourier((7, 7, 40, 40), 40, 4)),
        capped(6, x=3, y=3, vx=4, vy=4), Fourier((3, 3, 28, 28), 15, 4), target=10,
        step=0.5, order=2,
    ),
    magnetised(
        "Whistler instability at t = 40, 1D3V",
        whistler("whistler", 1, 1, Fourier((5, 64, 24, 24), 50, 4)),
        adaptive(3, 5, 1e-3), Fourier((3, 40, 16, 16), 220, 2), target=3,
    ),
    magnetised(
        "The same, with fast light",
        whistler("whistler-fast", 30, 0.08, Fourier((3, 24, 24, 24), 130, 4)),
        adaptive(3, 5, 1e-3), Fourier((3, 14, 14, 14), 60, 4), target=10,
    ),
)  # fmt: skip
CASES |= {case.plasma.name: case for case in _MAGNETISED}

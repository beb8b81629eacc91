"""The cases of the race, as data."""

from __future__ import annotations

from math import pi
from typing import Any

from drivers.benchmarks.racing.problems import Case, Fourier, Ladders, Plasma, Sections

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


def adaptive(degree: int, level: int, tolerance: float) -> dict[str, Any]:
    return {"degree": degree, "level": level, "adapt": {"tolerance": tolerance}}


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
        fourier=Fourier((256, 512), 30, 4),
        ours=split(adaptive(3, 8, 2e-4)),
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
        fourier=Fourier((8, 8, 64, 64), 10, 4),
        ours=split(adaptive(3, 8, 1e-4)),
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
        fourier=Fourier((1200, 216), 16, 4),
        ours=split(adaptive(3, 10, 1e-4)),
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
}

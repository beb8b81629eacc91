"""What a case is made of: a physical problem, and the settings with which each solver runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.benchmarks.racing.fourier import Floats, SplitFourier


@dataclass(frozen=True)
class Fourier:
    """The settings of the Fourier solver: points along each axis, steps in all, and their order."""

    points: tuple[int, ...]
    steps: int
    order: int


@dataclass(frozen=True)
class Sections:
    """The settings of sgdg-mpi: the input's `grid`, and its `time` but for the end."""

    grid: dict[str, Any]
    time: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plasma:
    """A periodic Vlasov-Poisson problem, and the Fourier run that stands for its true solution.

    `initial` must read the same as a formula of the input and as Python. A `local` problem's error
    is relative to f less its mean over the positions, since its background would hide it.
    """

    name: str
    ranges: tuple[tuple[float, float], ...]
    initial: str
    end: float
    reference: Fourier
    local: bool = False

    @property
    def axes(self) -> list[str]:
        positions = "xyz"[: len(self.ranges) // 2]
        return [*positions, *(f"v{name}" for name in positions)]

    def fourier(self, points: tuple[int, ...]) -> SplitFourier:
        """The Fourier solver at t = 0."""

        def initial(*grid: Floats) -> Floats:
            names = {name: getattr(np, name) for name in ("cos", "sin", "exp", "sqrt", "pi")}
            return np.asarray(eval(self.initial, names | dict(zip(self.axes, grid, strict=True))))

        return SplitFourier(self.ranges, points, initial)


@dataclass(frozen=True)
class Ladders:
    """The settings along each solver's curve of error against time, from coarse to fine."""

    split: list[Sections]
    rk3: list[Sections]
    fourier: list[Fourier]


@dataclass(frozen=True)
class Case:
    """A problem, and the settings that race on it.

    `released` sets the error to meet, with rk3, and `fourier` is about as accurate. `ours` has
    split steps, and is to be `target` times as fast as `released`. With `diagnostics_every`, every
    solver must land on each multiple of that time.
    """

    title: str
    plasma: Plasma
    released: Sections
    fourier: Fourier
    ours: Sections
    target: float | None = None
    ladders: Ladders | None = None
    diagnostics_every: float | None = None

    def input(self, sections: Sections) -> dict[str, Any]:
        plasma, every = self.plasma, self.diagnostics_every
        domain = zip(plasma.axes, plasma.ranges, strict=True)
        return {
            "model": "vlasov",
            # Only along one position is Ampere's law the same equation as Poisson's.
            "field": "ampere" if len(plasma.axes) == 2 else "poisson",
            "domain": {axis: {"range": list(ends)} for axis, ends in domain},
            "initial": plasma.initial,
            "grid": sections.grid,
            "time": sections.time | {"end": plasma.end},
            "output": {"diagnostics_every": every} if every else {},
        }

"""What a case is made of: a physical problem, and the settings with which each solver runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from drivers.benchmarks.racing.fourier import Floats, SplitFourier
from drivers.benchmarks.racing.fourier_maxwell import FourierMaxwell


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
class Light:
    """What a Vlasov-Maxwell problem has besides: `fields` are the formulas of `initial_field`.

    `guide` is a uniform B along x.
    """

    positions: int
    speed: float
    fields: dict[str, str]
    guide: float = 0.0


@dataclass(frozen=True)
class Plasma:
    """A periodic problem, and the Fourier run that stands for its true solution.

    It is electrostatic unless it has `light`. Its formulas must read the same in the input and in
    Python. A `local` problem's error is relative to f less its mean over the positions, since its
    background would hide it. With `light`, that mean is left out of the error too.
    """

    name: str
    ranges: tuple[tuple[float, float], ...]
    initial: str
    end: float
    reference: Fourier
    local: bool = False
    light: Light | None = None

    @property
    def positions(self) -> int:
        return self.light.positions if self.light else len(self.ranges) // 2

    @property
    def axes(self) -> list[str]:
        velocities = len(self.ranges) - self.positions
        return [*"xyz"[: self.positions], *(f"v{name}" for name in "xyz"[:velocities])]

    @property
    def field_keys(self) -> dict[str, Any]:
        """The keys of the input that give the field."""
        if light := self.light:
            guide = {"external_magnetic_field": {"x": light.guide}} if light.guide else {}
            keys = {"field": "maxwell", "light_speed": light.speed, "initial_field": light.fields}
            return keys | guide
        # Only along one position is Ampere's law the same equation as Poisson's.
        return {"field": "ampere" if self.positions == 1 else "poisson"}

    def fourier(self, points: tuple[int, ...]) -> SplitFourier | FourierMaxwell:
        """The Fourier solver at t = 0."""

        def evaluate(formula: str, *grid: Floats) -> Floats:
            names = {name: getattr(np, name) for name in ("cos", "sin", "exp", "sqrt", "pi")}
            return np.asarray(eval(formula, names | dict(zip(self.axes, grid, strict=True))))

        initial = partial(evaluate, self.initial)
        if (light := self.light) is None:
            return SplitFourier(self.ranges, points, initial)
        formulas = {"Bx": str(light.guide)} | light.fields
        fields = {name: partial(evaluate, formula) for name, formula in formulas.items()}
        return FourierMaxwell(self.ranges, points, initial, light.positions, light.speed, fields)


@dataclass(frozen=True)
class Ladders:
    """The settings along each solver's curve of error against time, from coarse to fine."""

    split: list[Sections]
    rk3: list[Sections]
    fourier: list[Fourier]


@dataclass(frozen=True)
class Rematch:
    """Split steps here against those of commit 0920863, whose settings are `earlier`.

    `ours` is to be `target` times as fast, at no larger error.
    """

    earlier: Sections
    ours: Sections
    target: float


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
    rematch: Rematch | None = None

    def input(self, sections: Sections) -> dict[str, Any]:
        plasma, every = self.plasma, self.diagnostics_every
        domain = zip(plasma.axes, plasma.ranges, strict=True)
        return {
            "model": "vlasov",
            **plasma.field_keys,
            "domain": {axis: {"range": list(ends)} for axis, ends in domain},
            "initial": plasma.initial,
            "grid": sections.grid,
            "time": sections.time | {"end": plasma.end},
            "output": {"diagnostics_every": every} if every else {},
        }

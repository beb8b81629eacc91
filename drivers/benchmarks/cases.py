"""The problems that are measured, and the settings of one sitting."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import yaml

from drivers import INPUTS

T = TypeVar("T")

_STEP = 1e-5  # stable for every case here


@dataclass(frozen=True)
class Case:
    """An input without its grid and its time.

    Attributes:
        asgard: The program and the options that have ASGarD do the like.
        grid: Further keys of `grid`, such as `patches`.
        time: Further keys of `time`.
    """

    name: str
    keys: dict[str, Any]
    degree: int
    level: int
    asgard: tuple[str, ...] = ()
    scheme: str = "rk3"
    grid: dict[str, Any] = field(default_factory=dict)
    time: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.name}, k {self.degree}, N {self.level}" + ", split" * (self.scheme != "rk3")

    def input(self, steps: int | None = None) -> dict[str, Any]:
        """A run of so many short steps, or else one by the default rule that is never over."""
        time = {"end": 1000} if steps is None else {"end": steps * _STEP, "step": _STEP}
        grid = {"degree": self.degree, "level": self.level} | self.grid
        time |= {"scheme": self.scheme} | self.time
        return self.keys | {"grid": grid, "time": time, "output": {}}


@dataclass(frozen=True)
class Settings:
    """What the command line chose. `scratch` takes the runs, and is deleted afterwards."""

    scratch: Path
    repeats: int = 5
    seconds: float = 0.3
    asgard: Path | None = None
    baseline: Path | None = None
    launcher: str | None = None
    coarser: int = 0
    degree: int | None = None
    cases: Sequence[str] = ()

    def chosen(self, by_name: Mapping[str, T]) -> list[T]:
        """Those of a group's named cases that --cases asks for, or all if it is not given."""
        return [case for name, case in by_name.items() if name in self.cases or not self.cases]

    def sized(self, case: Case) -> Case:
        level = max(1, case.level - self.coarser)
        return replace(case, degree=self.degree or case.degree, level=level)


def write(keys: Mapping[str, Any], directory: Path) -> Path:
    path = directory / "case.yaml"
    path.write_text(json.dumps(keys))  # JSON is YAML
    return path


def _shipped(name: str) -> dict[str, Any]:
    return yaml.safe_load((INPUTS / f"{name}.yaml").read_text(encoding="utf-8"))


def advection(dimensions: int, degree: int, level: int) -> Case:
    keys = _shipped(f"advection_{dimensions}d")
    asgard = ("advect", "-dims", str(dimensions))
    return Case(f"{dimensions}D advection", keys, degree, level, asgard)


def two_stream(level: int) -> Case:
    asgard = ("vlasov", "-case", "twostream", "-s", "rk3")
    return Case("1D1V two-stream", _shipped("two_stream"), 3, level, asgard)


def relaxation(level: int) -> Case:
    return Case("2D2V relaxation", _shipped("relaxation_2d2v"), 3, level)


def landau(level: int) -> Case:
    return Case("2D2V Landau damping", _shipped("landau_2d2v_adaptive"), 3, level)


def box(name: str, n: int) -> Case:
    """A shipped large box, such as "2d2v", with that value of its constant n."""
    keys = _shipped(f"box_{name}")
    keys["constants"]["n"] = n
    grid = keys.pop("grid")
    degree = grid.pop("degree")
    level = grid.pop("level")
    return Case(f"{name.upper()} box, n = {n}", keys, degree, level, grid=grid)


def _phase_space(field: str, density: str) -> dict[str, Any]:
    position, velocity = {"range": ["-2*pi", "2*pi"]}, {"range": [-6, 6]}
    return {
        "model": "vlasov",
        "field": field,
        "domain": {"x": position, "y": position, "vx": velocity, "vy": velocity},
        "initial": f"({density}) * exp(-(vx^2 + vy^2)/2) / (2*pi)",
    }


def free_streaming(level: int) -> Case:
    keys = _phase_space("none", "(1 + cos(x/2)/10) * (1 + cos(y/2)/10)")
    asgard = ("vlasov", "-case", "stream4", "-s", "rk3")
    return Case("2D2V free streaming", keys, 3, level, asgard)


def ampere(level: int) -> Case:
    """Strong waves in four directions, so that the field is far from a product of 1D functions."""
    density = "1 + 0.4*cos(x/2) + 0.2*cos(y/2) + 0.2*cos((x + y)/2) + 0.1*sin(x - 3*y/2)"
    return Case("2D2V Vlasov-Ampere", _phase_space("ampere", density), 3, level)


def maxwell(level: int) -> Case:
    """The same waves, and a B of the same kind."""
    field = {"Bz": "0.1*cos(x/2) + 0.1*sin(x/2 - y)"}
    keys = ampere(level).keys | {"field": "maxwell", "light_speed": 6, "initial_field": field}
    return Case("2D2V Vlasov-Maxwell", keys, 3, level)

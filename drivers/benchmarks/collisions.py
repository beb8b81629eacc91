"""ASGarD's own collisional examples: the seconds that each code takes to the same error."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from drivers.benchmarks.cases import Settings
from drivers.benchmarks.report import Row, Table, Target
from drivers.launching import LaunchFailed, output_of
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config import read_problem
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

_SLACK = 1.1  # on the error of ASGarD's defaults, for its other settings
_UNIT = (np.arange(199) + 0.37) / 199  # off every cell's edge, where ASGarD's values are wrong


@dataclass(frozen=True)
class Example:
    """An example's `case` in ASGarD, other `options` to try there, and its input here."""

    name: str
    case: str
    options: Sequence[str]
    kind: str
    tau: float
    initial: str
    has_field: bool = False

    @property
    def points(self) -> tuple[Floats, Floats]:
        reach = 2 * np.pi if self.has_field else 1.0
        return reach * (2 * _UNIT[:, None] - 1), 6 * (2 * _UNIT - 1)

    def input(self, degree: int, x: int, v: int, **time: Any) -> dict[str, Any]:
        reach = "2*pi" if self.has_field else "1"
        return {
            "model": "vlasov",
            "field": "poisson" if self.has_field else "none",
            "domain": {"x": {"range": [f"-{reach}", reach]}, "v": {"range": [-6, 6]}},
            "grid": {"degree": degree, "level": 9, "kind": "full", "max_level": {"x": x, "v": v}},
            "initial": self.initial,
            "collisions": {"kind": self.kind, "tau": self.tau},
            "time": {"end": 1, **time},
        }


def _maxwellian(inner: str) -> str:
    """Of density 1 and temperature 1 where `inner` is 1, and of 1/8 and 0.8 where it is 0."""
    theta = f"(0.8 + 0.2*{inner})"
    return f"(0.125 + 0.875*{inner}) * exp(-v^2/(2*{theta})) / sqrt(2*pi*{theta})"


_WAVE = "(1 + 1e-4*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)"
_RAMP = "min(max(4 - 10*abs(x), 0), 1)"
EXAMPLES = [
    Example(
        "sod_shock", "sod_shock", ["-dt 2e-3", "-dt 2e-3 -l 4"], "dougherty", 0.5,
        "where(abs(x) > 0.5, exp(-v^2/2), 0.125*exp(-v^2/1.6)/sqrt(0.8)) / sqrt(2*pi)",
    ),
    Example("vplb", "vplb", ["-dt 5e-3", "-dt 1e-2 -l 5"], "dougherty", 1, _WAVE, True),
    Example("bgk -poisson", "poisson", ["-dt 5e-3", "-dt 1e-2 -l 5"], "bgk", 1, _WAVE, True),
    Example(
        "bgk -shock1d", "shock1d", ["-dt 8e-4", "-dt 1.6e-3 -l 5"], "bgk", 1,
        _maxwellian(f"({_RAMP}^2 * (3 - 2*{_RAMP}))"),
    ),
]  # fmt: skip


class Run(NamedTuple):
    """The seconds of a run's steps, its settings, and its final f less the mean over x."""

    seconds: float
    settings: str
    wave: Floats

    def error(self, reference: Run) -> float:
        return float(np.linalg.norm(self.wave - reference.wave) / np.linalg.norm(reference.wave))


def ours(example: Example, degree: int, x: int, v: int, **time: Any) -> Run:
    problem = read_problem(example.input(degree, x, v, **time))
    solver, start = Solver(problem, Communicator()), perf_counter()
    while solver.time < 1:
        solver.advance(0, 1)
    seconds = perf_counter() - start
    f = Solution(problem, solver.state()).evaluate(x=example.points[0], v=example.points[1])
    return Run(seconds, f"k {degree}, levels {x} and {v}, {time['scheme']}", f - f.mean(axis=0))


def theirs(example: Example, options: str, settings: Settings) -> Run:
    assert settings.asgard
    points, values = settings.scratch / "points", settings.scratch / "values"
    np.stack(np.broadcast_arrays(*example.points), axis=-1).tofile(points)
    files = "-points", points, "-values", values
    printed = output_of(
        [settings.asgard / "collide", "-case", example.case, *files, *options.split()]
    )
    report = json.loads(printed.strip().rpartition("\n")[2])
    if not report["ok"] or abs(report["t"] - 1) > 1e-9:
        raise LaunchFailed(f"ASGarD's {example.name} did not reach t = 1 with {options!r}")
    f = np.fromfile(values).reshape(len(_UNIT), -1)
    return Run(report["seconds"], options or "defaults", f - f.mean(axis=0))


def reaching(example: Example, reference: Run, goal: float, repeats: int) -> Iterator[Run]:
    """For each degree, the median run on the first of ever larger grids that reaches `goal`."""
    for degree in (2, 3, 4):
        for x, v in sorted(product(range(6), range(2, 6)), key=sum):
            if ours(example, degree, x, v, scheme="split").error(reference) <= goal:
                again = [ours(example, degree, x, v, scheme="split") for _ in range(repeats)]
                yield sorted(again, key=lambda run: run.seconds)[repeats // 2]
                break


def race(example: Example, settings: Settings) -> Row:
    fine = (4, 3, 5) if example.has_field else (3, 6, 5)
    reference = ours(example, *fine, scheme="split", max_step=0.002)
    default, *others = (theirs(example, each, settings) for each in ("", *example.options))
    goal = default.error(reference)
    good = (run for run in [default, *others] if run.error(reference) <= _SLACK * goal)
    tuned = min(good, key=lambda run: run.seconds)
    best = min(reaching(example, reference, goal, settings.repeats), key=lambda run: run.seconds)
    figures = {
        "ASGarD's error": goal,
        "Its seconds": default.seconds,
        "Tuned": tuned.seconds,
        "Our error": best.error(reference),
        "Our seconds": best.seconds,
        "Speed over its tuned run": tuned.seconds / best.seconds,
        "Speed over its defaults": default.seconds / best.seconds,
    }
    return Row(
        f"{example.name} ({tuned.settings}; {best.settings})", figures, Target("at least", 10)
    )


def collisions(settings: Settings) -> Iterator[Table]:
    """ASGarD's collisional examples, at equal error (needs --asgard)"""
    if settings.asgard:
        method = (
            "Seconds of stepping on one core. The error is that of f less its mean over x, "
            "against a fine run. Each code's quickest settings that reach it are in brackets."
        )
        yield Table("Collisions against ASGarD", method, [race(e, settings) for e in EXAMPLES])

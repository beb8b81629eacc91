"""Samples of the time per coefficient and Runge-Kutta stage, in nanoseconds."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

from drivers.benchmarks.cases import Case, Settings
from drivers.launching import LaunchFailed, output_of
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.runge_kutta import RK3
from sgdg_mpi.solver.solver import Solver

Sampler = Callable[[], float]


def alternate(samplers: Mapping[str, Sampler], repeats: int) -> dict[str, list[float]]:
    """The samplers take turns, so that a slow spell of the machine falls on all alike."""
    samples: dict[str, list[float]] = {name: [] for name in samplers}
    for _ in range(repeats):
        for name, sampler in samplers.items():
            samples[name].append(sampler())
    return samples


def two_against_one(samples: Mapping[str, list[float]]) -> dict[str, float]:
    """The median times, the speed-up that two separate runs get side by side, and that of ours."""
    times = {name: median(values) for name, values in samples.items()}
    return times | {
        "The machine's limit": 2 * times["1 rank"] / times["Side by side"],
        "Speed-up": times["1 rank"] / times["2 ranks"],
    }


class Repeated:
    """Samples the time of `work` over its `size`, in batches of about `seconds`."""

    def __init__(
        self, work: Callable[[], object], size: int, seconds: float, comm: Communicator
    ) -> None:
        self._work, self._size, self._comm = work, size, comm
        work()  # compiles, and touches every page
        self._count = math.ceil(seconds / self._time(1))

    def _time(self, count: int) -> float:
        self._comm.max(0)  # all ranks start together
        start = perf_counter()
        for _ in range(count):
            self._work()
        return float(self._comm.max(perf_counter() - start)) / count

    def __call__(self) -> float:
        return 1e9 * self._time(self._count) / self._size


class Stepping(Repeated):
    """Whole steps of the real solver, the choice of each step's length included."""

    def __init__(
        self, keys: Mapping[str, Any], seconds: float, comm: Communicator | None = None
    ) -> None:
        problem, comm = read_problem(keys), comm or Communicator()
        self.solver = Solver(problem, comm)
        self.dofs = self.solver.dofs
        step = partial(self.solver.advance, 0.0, problem.time.end)
        super().__init__(step, RK3.stages * self.dofs, seconds, comm)

    def __call__(self) -> float:
        sample = super().__call__()
        if not math.isfinite(self.solver.norm()):
            raise LaunchFailed("the solution blew up, so its timings mean nothing")
        return sample


def addition(dofs: int, seconds: float) -> Repeated:
    """One `y += x` over a state's worth of numbers."""
    x, y = np.ones(dofs), np.ones(dofs)
    return Repeated(partial(np.add, y, x, out=y), dofs, seconds, Communicator())


class Asgard:
    """Each sample is one launch, which times its own steps after a first one to warm up."""

    def __init__(self, case: Case, dofs: int, settings: Settings) -> None:
        assert settings.asgard is not None
        program, *options = case.asgard
        self._command = [settings.asgard / program, *options, "-d", case.degree, "-l", case.level]
        self._dofs = dofs
        self._steps = math.ceil(1e9 * settings.seconds / (RK3.stages * dofs * self._time(1)))

    def _time(self, steps: int) -> float:
        printed = output_of([*self._command, "-n", steps + 1])
        try:
            report = json.loads(printed.strip().rpartition("\n")[2])
        except ValueError:
            report = {}
        if not report.get("ok") or report["dof"] != self._dofs:
            raise LaunchFailed(
                f"{self._command[0]} gave no result for {self._dofs} coefficients:\n{printed}"
            )
        return 1e6 * report["stage_wall_ms"] / self._dofs

    def __call__(self) -> float:
        return self._time(self._steps)

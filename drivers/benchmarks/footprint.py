"""The memory and the set-up time of one rank, in a box of patches and in one 16 times as large.

Each sample is a dry run of one rank in a fresh process, which is this module run as a program. Its
arguments are the input as JSON, the rank and the number of ranks, and it prints JSON.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from statistics import median
from time import perf_counter
from typing import Any

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Case, Settings
from drivers.benchmarks.report import Row, Table, Target
from drivers.launching import result_of
from sgdg_mpi.config import read_problem
from sgdg_mpi.output.summary import peak_memory
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator
from sgdg_mpi.solver.solver import Solver

_SIDES = 32, 128  # the patches along each axis of the two boxes, which have a rank for each patch
_BOUND = 1.5

# The figures of a sample. The last two leave out costs that are the same for any box.
_PEAK, _SET_UP = "peak memory (MB)", "set-up (s)"
_ADDED, _AGAIN = "memory above that of the imports (MB)", "a second set-up, with kernels loaded (s)"


def dry_run(keys: dict[str, Any], rank: int, ranks: int) -> dict[str, float]:
    """Set one rank up, and return the figures of a sample."""

    def set_up() -> float:
        start = perf_counter()
        problem = read_problem(keys)
        solver = Solver(problem, DryRunCommunicator(rank, ranks))
        solver.advance(0.0, problem.time.end)  # the first step sets up the exchanges
        return perf_counter() - start

    idle = peak_memory()
    seconds = set_up()
    peak = peak_memory()
    return {_PEAK: peak / 1e6, _SET_UP: seconds, _ADDED: (peak - idle) / 1e6, _AGAIN: set_up()}


def _sample(case: Case, rank: int, ranks: int) -> dict[str, float]:
    return result_of("drivers.benchmarks.footprint", [json.dumps(case.input()), rank, ranks])


def compare(sides: tuple[int, int], is_first: bool, settings: Settings) -> Iterator[Row]:
    """The rows for rank 0 or a middle rank, in two boxes with so many patches along each axis."""
    runs = {}
    for side in sides:
        ranks = side**2
        rank = 0 if is_first else ranks // 2
        runs[f"{side} x {side} patches"] = settings.sized(cases.box("2d2v", side)), rank, ranks
    _sample(*next(iter(runs.values())))  # compiles
    rounds = [{box: _sample(*run) for box, run in runs.items()} for _ in range(settings.repeats)]
    for name in (_PEAK, _SET_UP, _ADDED, _AGAIN):
        samples = {box: [each[box][name] for each in rounds] for box in runs}
        figures = {box: median(values) for box, values in samples.items()}
        small, large = figures.values()
        target = Target("at most", _BOUND) if name in (_PEAK, _SET_UP) else None
        label = f"{'Rank 0' if is_first else 'The middle rank'}: {name}"
        yield Row(label, figures | {"Ratio": large / small}, target, samples)


def footprint(settings: Settings) -> Iterator[Table]:
    """one rank's memory and set-up time among 16,384 ranks, against those among 1,024"""
    rows = [row for is_first in (False, True) for row in compare(_SIDES, is_first, settings)]
    method = (
        "Dry runs of one rank of `box_2d2v.yaml`, with a rank for each patch, from reading the "
        "input to the end of the first step. Nothing is sent or written. "
        f"Medians of {settings.repeats} fresh processes, taken by turns."
    )
    yield Table("One rank of a large box", method, rows)


if __name__ == "__main__":
    print(json.dumps(dry_run(*map(json.loads, sys.argv[1:]))))

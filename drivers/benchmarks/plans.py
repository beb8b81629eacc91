"""The figures of `sgdg-mpi plan`. They are counts, not measurements, but for its own time."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from time import perf_counter

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Settings
from drivers.benchmarks.report import Row, Table, Target
from drivers.launching import output_of
from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.plan import plan

_TRAFFIC = {2: 0.15, 4: None, 16: 1.0, 64: None, 256: 2.5}  # ranks, and the most to send


def balance_and_traffic(settings: Settings) -> Iterator[Table]:
    case = settings.sized(cases.advection(4, 3, 8))
    outline, rows = Outline(read_problem(case.input())), []
    for ranks, bound in _TRAFFIC.items():
        found = plan(outline, ranks)
        figures = {
            "Memory per rank (MB)": found.memory_bytes_per_rank / 1e6,
            "Imbalance": found.imbalance,
            "Sent per state": found.sent_per_state,
        }
        rows.append(Row(f"{ranks} ranks", figures, Target("at most", bound) if bound else None))
    method = f"{case.label}: the values that all ranks send in a stage, over the state's size."
    yield Table("Planned traffic", method, rows)


def planning_time(settings: Settings) -> Table:
    case = settings.sized(cases.advection(6, 2, 9))
    path = cases.write(case.input(), settings.scratch)
    command = [sys.executable, "-m", "sgdg_mpi", "plan", path, "--json"]
    start = perf_counter()
    found = json.loads(output_of([*command, "--ranks", 4096]))
    figures = {
        "Coefficients": found["dofs"],
        "Memory per rank (MB)": found["memory_bytes_per_rank"] / 1e6,
        "Imbalance": found["imbalance"],
        "Sent per state": found["sent_per_state"],
        "Time to plan (s)": perf_counter() - start,
    }
    row = Row(case.label, figures, Target("at most", 60))
    return Table("A plan for 4,096 ranks", "One `sgdg-mpi plan`, from launch to exit.", [row])


def plans(settings: Settings) -> Iterator[Table]:
    """planned balance and traffic up to 256 ranks, and the time to plan for 4,096"""
    yield from balance_and_traffic(settings)
    yield planning_time(settings)

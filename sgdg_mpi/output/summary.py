"""summary.json: how a run ended, and what it cost."""

from __future__ import annotations

import json
import math
import platform
import resource
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sgdg_mpi import __version__
from sgdg_mpi.errors import writing
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.parallel.mpi.files import write_text

NAME = "summary.json"

Status = Literal["finished", "stopped", "failed"]


@dataclass(frozen=True)
class Outcome:
    """Where a run ended, and why. `l2_error` is the error against the exact solution, if any."""

    status: Status
    reason: str | None
    time: float
    steps: int
    dofs: int
    l2_error: float | None = None


@dataclass
class Costs:
    """One rank's times, in seconds, and counts in this launch.

    The times of communication and regridding are part of the time of stepping.
    """

    setup: float = 0.0
    stepping: float = 0.0
    communication: float = 0.0
    regridding: float = 0.0
    output: float = 0.0
    steps: int = 0
    dof_stages: int = 0  # the number of coefficients on all ranks, summed over the stages
    values_sent: int = 0
    peak_memory: int = 0  # bytes


def peak_memory() -> int:
    """Return the peak resident memory of this process, in bytes."""
    # getrusage would do, but on Linux it starts from the peak of the parent process.
    with suppress(OSError, IndexError):
        status = Path("/proc/self/status").read_text()
        kilobytes = int(status.split("VmHWM:")[1].split()[0])
        return 1024 * kilobytes
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def summarise(
    outcome: Outcome,
    patches: int,
    ranks: int,
    costs: list[Costs],
    notes: list[str],
    alerts: list[Alert],
) -> dict[str, Any]:
    """Return the content of summary.json.

    `patches` is the number of patches in the box.
    `costs` has one entry per rank, or only the writing rank's if the costs could not be gathered.
    """
    stepping = max(cost.stepping for cost in costs)
    dof_stages = costs[0].dof_stages
    error = outcome.l2_error
    return {
        "status": outcome.status,
        "reason": outcome.reason,
        "time": float(outcome.time),
        "steps": int(outcome.steps),
        "steps_timed": costs[0].steps,
        "dofs": int(outcome.dofs),
        "patches": patches,
        "ranks": ranks,
        "l2_error": float(error) if error is not None and math.isfinite(error) else None,
        "notes": notes,
        "warnings": [alert._asdict() for alert in sorted(alerts, key=lambda alert: alert.time)],
        "ns_per_dof_stage": 1e9 * stepping / dof_stages if dof_stages else None,
        "seconds": {
            "setup": max(cost.setup for cost in costs),
            "stepping": stepping,
            "communication": sum(cost.communication for cost in costs) / len(costs),
            "regridding": max(cost.regridding for cost in costs),
            "output": max(cost.output for cost in costs),
        },
        "seconds_per_rank": {
            "stepping": [cost.stepping for cost in costs],
            "communication": [cost.communication for cost in costs],
        },
        "values_sent": int(sum(cost.values_sent for cost in costs)),
        "peak_memory_bytes": [cost.peak_memory for cost in costs],
        "versions": _versions(),
    }


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    """Replace the file at `path` by the summary, as JSON."""
    with writing(path):
        write_text(path, json.dumps(summary, indent=2) + "\n")


def read_summary(path: Path) -> dict[str, Any]:
    """Return the summary, or an empty dict if the file is absent or unreadable."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _versions() -> dict[str, str]:
    """Return the versions of this package, of Python, and of the main libraries that are loaded."""
    versions = {"sgdg_mpi": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "h5py", "mpi4py"):
        if module := sys.modules.get(name):
            versions[name] = module.__version__
    if library := sys.modules.get("mpi4py.MPI"):
        vendor, number = library.get_vendor()
        versions["mpi"] = f"{vendor} {'.'.join(map(str, number))}"
    return versions

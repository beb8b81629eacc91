"""Tables of figures beside their targets, and the machine that gave them."""

from __future__ import annotations

import os
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import psutil


@dataclass(frozen=True)
class Target:
    kind: Literal["at least", "at most"]
    bound: float

    def met_by(self, value: float) -> bool:
        return value >= self.bound if self.kind == "at least" else value <= self.bound


@dataclass(frozen=True)
class Row:
    """The target is for the last of the figures. `samples` go into the JSON alone."""

    case: str
    figures: dict[str, float | None]
    target: Target | None = None
    samples: dict[str, list[float]] = field(default_factory=dict)

    @property
    def met(self) -> bool | None:
        value = list(self.figures.values())[-1]
        return None if self.target is None or value is None else self.target.met_by(value)


@dataclass(frozen=True)
class Table:
    """`method` is a sentence or two on how the figures were found."""

    title: str
    method: str
    rows: list[Row]

    def markdown(self, judged: bool) -> str:
        """Targets hold for the full sizes only, so other sizes are not `judged`."""
        columns = list(max(self.rows, key=lambda row: len(row.figures)).figures)
        judged = judged and any(row.target for row in self.rows)
        lines = [
            ["Case", *columns, *["Target", "Met"] * judged],
            ["---", *["---:"] * len(columns), *["---", "---"] * judged],
        ]
        for row in self.rows:
            target = f"{row.target.kind} {row.target.bound:g}" if row.target else ""
            verdict = [target, {True: "yes", False: "no", None: ""}[row.met]]
            figures = [_figure(row.figures.get(name)) for name in columns]
            lines.append([row.case, *figures, *verdict * judged])
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"## {self.title}\n\n{self.method}\n\n{table}\n"

    def json(self, judged: bool) -> dict[str, Any]:
        rows = [
            {
                "case": row.case,
                "figures": row.figures,
                "target": vars(row.target) if row.target and judged else None,
                "met": row.met if judged else None,
                "samples": row.samples,
            }
            for row in self.rows
        ]
        return {"title": self.title, "method": self.method, "rows": rows}


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 99.95 else f"{value:#.3g}"


def machine() -> dict[str, Any]:
    from llvmlite.binding import get_host_cpu_name

    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        line = Path("/proc/cpuinfo").read_text().split("model name")[1].partition("\n")[0]
        processor = line.partition(":")[2].strip()
    return {
        "processor": processor,
        "compiled for": os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name(),
        "cores": os.cpu_count(),
        "memory (GB)": round(psutil.virtual_memory().total / 1e9),
        "python": platform.python_version(),
        **{name: version(name) for name in ("numba", "numpy", "sgdg-mpi")},
    }

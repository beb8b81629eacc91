"""Computes Tables 1 to 4 of Guo and Cheng's paper, and prints them beside the published values.

    mpirun -n 2 python -m drivers.paper.tables         # all 117 entries
    python -m drivers.paper.tables 1 4 --levels 3 4 5  # the coarse entries of two tables
    python -m drivers.paper.tables 2 --dimensions 3 --degrees 2

Runs are kept in DIR (out/paper/tables). A finished one is used again, and an interrupted one is
continued. The exit status is 75 after an interruption, and 1 if an entry misses its tolerance,
unless an independent solver misses it with the same value.

In tables.csv, the columns up to l2_error are as printed. `corrected` stands in for a
misprint, and `recomputed` is what dense_advection.py gets where we miss. docs/validation/paper.md
has the evidence for both, and for the settings that differ from the paper's text.
"""

from __future__ import annotations

import argparse
import csv
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from drivers import INPUTS
from drivers.study import Study, conduct, markdown, new_parser, orders, write_csv
from sgdg_mpi.config import Problem, read_problem

CFL = {1: 0.1, 2: 0.4, 3: 0.4, 4: 0.1}  # by table; the paper takes 0.1 throughout
COLUMNS = {
    "k": "d",
    "N": "d",
    "dofs": ",d",
    "paper": ".2e",
    "paper order": ".2f",
    "ours": ".3e",
    "our order": ".2f",
    "difference": "+.1%",
    "note": "s",
}


@dataclass(frozen=True)
class Entry:
    """One published error."""

    table: int
    case: str
    dimensions: int
    degree: int
    level: int
    dofs: int
    printed: float
    corrected: float | None
    tolerance: float
    recomputed: float | None

    @property
    def reference(self) -> float:
        return self.corrected or self.printed

    @property
    def stem(self) -> str:
        """Of the shipped input."""
        return self.case.replace("-", "_") + f"_{self.dimensions}d" * (self.table <= 2)

    def problem(self, output: Path, cfl: float | None = None) -> Problem:
        path, cfl = INPUTS / f"{self.stem}.yaml", CFL[self.table] if cfl is None else cfl
        settings = [
            f"grid.degree={self.degree}",
            f"grid.level={self.level}",
            f"time.cfl={cfl}",
            f"time.exponent={'4/3' if self.degree == 3 else 1}",
            "output=null",
        ]
        if self.stem == "rotation_2d":
            settings.append("flux=upwind")  # which gives the printed values, whatever the text says
        if self.table == 4:  # both initial states are even in v, so mirroring leaves them alone
            initial = read_problem(path).resolved["initial"]
            settings += ["time.reverse_at=1", "time.end=2", f"exact={initial}"]
        name = f"{self.stem}_k{self.degree}_n{self.level}_cfl{cfl:g}"
        return read_problem(path, settings, output / name)

    def faults(self, summary: dict[str, Any]) -> list[str]:
        """How a run disagrees with this entry."""
        faults = []
        if summary["dofs"] != self.dofs:
            faults.append(f"MISS: the paper has {self.dofs:,} dofs")
        if not abs(summary["l2_error"] / self.reference - 1) <= self.tolerance:
            faults.append(f"MISS: outside {self.tolerance:.0%}")
        return faults


def read_entries() -> list[Entry]:
    with Path(__file__).with_suffix(".csv").open(newline="") as file:
        return [
            Entry(
                **{
                    key: int(row[key]) for key in ("table", "dimensions", "degree", "level", "dofs")
                },
                case=row["case"],
                printed=float(row["l2_error"]),
                corrected=float(row["corrected"]) if row["corrected"] else None,
                tolerance=float(row["tolerance"]),
                recomputed=float(row["recomputed"]) if row["recomputed"] else None,
            )
            for row in csv.DictReader(file)
        ]


def judge(entry: Entry, options: argparse.Namespace, study: Study) -> dict[str, Any]:
    """An entry's row, but for the orders."""
    summary = study.summary(entry.problem(options.output, options.cfl))
    faults = entry.faults(summary)
    verdict = "misses" if faults else "agrees"
    notes = [f"misprinted as {entry.printed:.2e}", *faults] if entry.corrected else faults
    if faults and entry.recomputed:
        notes.append(f"dense solver: {entry.recomputed:.3e}")
        if not replace(entry, corrected=entry.recomputed, tolerance=1e-3).faults(summary):
            verdict = "confirmed"
    return {
        "table": entry.table,
        "case": entry.stem,
        "k": entry.degree,
        "N": entry.level,
        "dofs": summary["dofs"],
        "steps": summary["steps"],
        "paper": entry.reference,
        "ours": summary["l2_error"],
        "difference": summary["l2_error"] / entry.reference - 1,
        "verdict": verdict,
        "note": "; ".join(notes),
    }


def with_orders(rows: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """For the rows of one case. Each degree starts anew."""
    for _, group in groupby(rows, lambda row: row["k"]):
        series = list(group)
        levels, paper, ours = ([row[name] for row in series] for name in ("N", "paper", "ours"))
        for row, *both in zip(series, orders(levels, paper), orders(levels, ours), strict=True):
            yield row | dict(zip(("paper order", "our order"), both, strict=True))


def tabulate(entries: Sequence[Entry], options: argparse.Namespace, study: Study) -> int:
    everything = []
    for (table, stem), case in groupby(entries, lambda entry: (entry.table, entry.stem)):
        rows = list(with_orders([judge(entry, options, study) for entry in case]))
        everything += rows
        formats = {name: form for name, form in COLUMNS.items() if any(r[name] for r in rows)}
        heading = f"Table {table}: {stem}, CFL {options.cfl or CFL[table]:g}"
        study.report(partial(print, f"### {heading}\n\n{markdown(rows, formats)}\n"))
        study.report(partial(write_csv, options.output / "comparison.csv", everything))
    counts = Counter(row["verdict"] for row in everything)
    total = f"{counts['agrees']} of {len(entries)} entries agree"
    if counts["confirmed"]:
        total += f" with the paper, and {counts['confirmed']} more with the dense solver"
    study.report(partial(print, total + "."))
    return int(counts["misses"] > 0)


def main(argv: Sequence[str] | None = None) -> int:
    parser = new_parser(__doc__)
    parser.add_argument("tables", nargs="*", type=int, metavar="TABLE", help="1 to 4")
    parser.add_argument("--dimensions", type=int, nargs="+", metavar="D")
    parser.add_argument("--cfl", type=float, help="default: 0.1, but 0.4 in Tables 2 and 3")
    parser.set_defaults(output=Path("out/paper/tables"))
    options = parser.parse_args(argv)
    if unknown := set(options.tables) - set(CFL):
        parser.error(f"the paper has tables 1 to {len(CFL)}, and no table {min(unknown)}")
    wanted = {
        "table": options.tables,
        "dimensions": options.dimensions,
        "degree": options.degrees,
        "level": options.levels,
    }
    entries = [
        entry
        for entry in read_entries()
        if all(not values or getattr(entry, name) in values for name, values in wanted.items())
    ]
    if not entries:
        parser.error("the paper has no entry with these dimensions, degrees and levels")
    return conduct(partial(tabulate, entries, options), options.overwrite)


if __name__ == "__main__":
    sys.exit(main())

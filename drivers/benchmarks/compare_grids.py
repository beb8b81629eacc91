"""Error against coefficients and against time, on full, sparse, capped and adaptive grids.

    python -m drivers.benchmarks.compare_grids  # every case, in about five minutes
    mpirun -n 2 python -m drivers.benchmarks.compare_grids bell --output out/two_ranks

The error is the relative L2 distance, at the end time, to the exact solution or to a finer run.
Finished runs are kept under OUTPUT, so the command can be interrupted and given again. It prints a
table for each case, and draws them all in OUTPUT/grids.png.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from drivers import INPUTS
from drivers.study import Study, conduct, markdown
from sgdg_mpi.config import read_problem
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_snapshot

FORMATS = {"grid": "", "setting": "", "coefficients": ",", "seconds": ".3g", "error": ".2e"}


@dataclass(frozen=True)
class Grid:
    kind: str
    setting: str
    keys: dict[str, Any]


def regular(kind: str, *levels: int) -> Iterator[Grid]:
    return (Grid(kind, f"N {n}", {"kind": kind, "level": n}) for n in levels)


def adaptive(level: int, *tolerances: float) -> Iterator[Grid]:
    for tolerance in tolerances:
        keys = {"level": level, "adapt": {"tolerance": tolerance}}
        yield Grid("adaptive", f"{tolerance:.0e}", keys)


def capped(level: int, position: int, velocity: int) -> Grid:
    caps = {"x": position, "y": position, "vx": velocity, "vy": velocity}
    return Grid(
        "capped", f"N {level}, x {position}, v {velocity}", {"level": level, "max_level": caps}
    )


@dataclass(frozen=True)
class Case:
    """`reference` is None where the input has `exact`."""

    title: str
    input: str
    degree: int
    end: float
    grids: list[Grid]
    reference: Grid | None = None


CASES = {
    "bell": Case(
        "Rotating bell, 2D, degree 2",
        "rotation_adaptive",
        2,
        2 * math.pi,
        [
            *regular("full", 4, 5, 6, 7),
            *regular("sparse", 6, 7, 8, 9),
            *adaptive(9, 1e-2, 1e-3, 1e-4, 1e-5),
        ],
    ),
    "two_stream": Case(
        "Two-stream at t = 20, 1D1V, degree 3",
        "two_stream_adaptive",
        3,
        20,
        [
            *regular("full", 3, 4, 5, 6),
            *regular("sparse", 5, 6, 7, 8),
            *adaptive(7, 1e-2, 1e-3, 1e-4),
        ],
        *regular("full", 7),
    ),
    "landau": Case(
        "Landau damping at t = 10, 2D2V, degree 3",
        "landau_2d2v_adaptive",
        3,
        10,
        [
            *regular("full", 2, 3),
            *regular("sparse", 4, 5, 6, 7),
            *(
                capped(*levels)
                for levels in [(6, 1, 5), (6, 2, 5), (7, 2, 5), (8, 2, 5), (8, 2, 6)]
            ),
            *adaptive(8, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4),
        ],
        *adaptive(8, 3e-6),
    ),
}


def distance(run: Path, reference: Path) -> float:
    """The basis is orthonormal, so this is a sum over the coefficients of both grids."""
    states = [read_snapshot(list_snapshots(path)[-1])[1] for path in (run, reference)]
    keys = np.union1d(*(state.space.keys for state in states))
    difference = np.zeros((len(keys), states[0].space.element_size))
    for sign, state in zip((1, -1), states, strict=True):
        difference[np.searchsorted(keys, state.space.keys)] += sign * state.coefficients[0]
    return float(np.linalg.norm(difference) / np.linalg.norm(states[1].coefficients))


def measure(study: Study, case: Case, output: Path) -> list[dict[str, Any]]:
    keys = yaml.safe_load((INPUTS / f"{case.input}.yaml").read_text(encoding="utf-8"))
    time = keys["time"] | {"end": case.end}
    keys |= {"output": {"diagnostics_every": case.end / 10}}

    def run(grid: Grid) -> tuple[Path, dict[str, Any]]:
        directory = output / f"{grid.kind} {grid.setting}".replace(",", "").replace(" ", "_")
        # Large steps have an error of their own, which the reference must not share.
        shorter = {"max_step": case.end / 60} if grid is case.reference else {}
        sections = {"grid": grid.keys | {"degree": case.degree}, "time": time | shorter}
        problem = read_problem(keys | sections, output=directory)
        return directory, study.summary(problem)

    reference, rows = case.reference and run(case.reference)[0], []
    for grid in case.grids:
        directory, summary = run(grid)
        columns = read_diagnostics(directory)
        norm = math.sqrt(columns["enstrophy"][0])
        rows.append(
            {
                "grid": grid.kind,
                "setting": grid.setting,
                "coefficients": int(columns["dofs"].max()),
                # An interrupted run has timed only its last steps.
                "seconds": summary["seconds"]["stepping"]
                * summary["steps"]
                / summary["steps_timed"],
                "error": distance(directory, reference)
                if reference
                else summary["l2_error"] / norm,
            }
        )
    return rows


def draw(tables: dict[str, list[dict[str, Any]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(tables), 6.4), layout="constrained")
    panels = figure.subplots(2, len(tables), sharey="col", squeeze=False)
    styles = {"full": "sC0-", "sparse": "oC1-", "capped": "^C2", "adaptive": "DC3-"}
    for column, (title, rows) in zip(panels.T, tables.items(), strict=True):
        labels = {"coefficients": "most coefficients", "seconds": "seconds of stepping"}
        for panel, (cost, label) in zip(column, labels.items(), strict=True):
            for kind, style in styles.items():
                if points := [(row[cost], row["error"]) for row in rows if row["grid"] == kind]:
                    panel.loglog(*zip(*points, strict=True), style, label=kind, markersize=4)
            panel.set(xlabel=label, ylabel="relative L2 error")
            panel.grid(alpha=0.3)
        column[0].set_title(title, fontsize="medium")
        column[0].legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--output", type=Path, default=Path("out/grids"))
    parser.add_argument("--overwrite", action="store_true", help="run again what is in OUTPUT")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)!r}: choose from {', '.join(CASES)}")

    def work(study: Study) -> int:
        tables = {
            CASES[name].title: measure(study, CASES[name], options.output / name)
            for name in options.cases or CASES
        }

        def write() -> None:
            for title, rows in tables.items():
                print(f"## {title}\n\n{markdown(rows, FORMATS)}\n")
            draw(tables, options.output / "grids.png")

        study.report(write)
        return 0

    return conduct(work, options.overwrite)


if __name__ == "__main__":
    sys.exit(main())

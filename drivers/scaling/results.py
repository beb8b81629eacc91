"""A study's figures, from the summaries of its runs: a table, a CSV file and a plot."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean, median
from typing import Any

Row = dict[str, float]

_PRINTED = {
    "ranks": "d",
    "dofs": ",d",
    "steps": ",d",
    "ns_per_dof_stage": "#.3g",
    "speed_up": ".2f",
    "efficiency": ".0%",
    "imbalance": ".2f",
    "communication_share": ".0%",
}


def _measures(summary: Mapping[str, Any]) -> Row:
    per_rank, seconds = summary["seconds_per_rank"], summary["seconds"]
    # A rank with little to do waits in MPI, so only the time outside it shows the imbalance.
    busy = [a - b for a, b in zip(per_rank["stepping"], per_rank["communication"], strict=True)]
    return {
        "ns_per_dof_stage": summary["ns_per_dof_stage"],
        "imbalance": max(busy) / fmean(busy),
        "communication_share": sum(per_rank["communication"]) / sum(per_rank["stepping"]),
        **{f"{part}_seconds": seconds[part] for part in ("setup", "stepping", "output")},
        "peak_memory_bytes": max(summary["peak_memory_bytes"]),
    }


def rows_of(summaries: Mapping[int, Sequence[Mapping[str, Any]]]) -> list[Row]:
    """Medians over the repeats, by rank count.

    The speed-up is in coefficients advanced per second, over that of the fewest ranks. That serves
    weak scaling too, where a sparse grid cannot grow by exactly the ratio of the rank counts.
    """
    rows: list[Row] = []
    for ranks, runs in sorted(summaries.items()):
        measures = [_measures(summary) for summary in runs]
        row = {"ranks": ranks, "dofs": runs[0]["dofs"], "steps": runs[0]["steps"]}
        row["repeats"] = len(runs)
        row |= {name: median(each[name] for each in measures) for name in measures[0]}
        first = rows[0] if rows else row
        row["speed_up"] = first["ns_per_dof_stage"] / row["ns_per_dof_stage"]
        row["efficiency"] = row["speed_up"] * first["ranks"] / ranks
        rows.append({name: row[name] for name in (*_PRINTED, *row)})
    return rows


def table(rows: Sequence[Row], formats: Mapping[str, str] = _PRINTED) -> str:
    cells = [list(formats), *([format(r[name], f) for name, f in formats.items()] for r in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in cells)


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def draw(measured: Sequence[Row], predicted: Sequence[Row], title: str, path: Path) -> None:
    """Either list may be empty. Speed-ups are over the fewest measured ranks, or else over one."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, PercentFormatter

    base, rows = int(measured[0]["ranks"]) if measured else 1, [*measured, *predicted]
    ranks = sorted({int(row["ranks"]) for row in rows})
    panels = {
        "speed_up": (f"speed-up over {base} rank{'s' * (base > 1)}", None),
        "efficiency": ("parallel efficiency", 1),
        "imbalance": ("busiest rank's time over the mean", 1),
        "communication_share": ("share of time in communication", 0),
    }
    figure = Figure((9, 6.5), dpi=130, layout="constrained")
    figure.suptitle(title, parse_math=False)
    for axes, (name, (label, ideal)) in zip(
        figure.subplots(2, 2).flat, panels.items(), strict=True
    ):
        ideals = [count / base if ideal is None else ideal for count in ranks]
        axes.plot(ranks, ideals, "-", color="0.6", lw=1, label="ideal")
        curves = [("measured", measured, name, "C0o-"), ("predicted", predicted, name, "C1s--")]
        if name == "efficiency":
            curves.append(("predicted, free network", predicted, "compute_efficiency", "C2^:"))
        values = []
        for legend, some, key, style in (curve for curve in curves if curve[1]):
            values += (column := [row[key] for row in some])
            axes.plot([row["ranks"] for row in some], column, style, label=legend, clip_on=False)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks), rotation=45 * (len(ranks) > 8))
        axes.set(xlabel="ranks", ylabel=label)
        axes.grid(alpha=0.3)
        if name == "speed_up":
            axes.set_yscale("log", base=2)
            axes.set_ylim(min(1, *values) / 1.1, 1.1 * max(2, ideals[-1], *values))
            axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        elif name != "imbalance":
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.set_ylim(0, 1.05 * max(ideal, 0.1, *values))
        if name in ("speed_up", "efficiency"):
            axes.legend()
        axes.minorticks_off()
    figure.savefig(path)

"""The figure of error against time, with a panel for each case."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from drivers.benchmarks.racing.sitting import Record
from drivers.benchmarks.racing.tables import NAMES

_STYLES = {"split": "DC3-", "rk3": "oC1-", "fourier": "sC0-"}
_MOST_COLUMNS = 3


def draw(records: Sequence[Record], path: Path) -> None:
    """Each record has a case's `title` and `curves`, and says whether its error is `local`."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    columns = min(len(records), _MOST_COLUMNS)
    rows = math.ceil(len(records) / columns)
    figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    for place, record in enumerate(records, start=1):
        panel = figure.add_subplot(rows, columns, place)
        for who, style in _STYLES.items():
            points = [(point["seconds"], point["error"]) for point in record["curves"][who]]
            panel.loglog(*zip(*points, strict=True), style, label=NAMES[who], markersize=4)
        error = "L2 error / norm of perturbation" if record["local"] else "relative L2 error"
        panel.set(xlabel="seconds of stepping", ylabel=error)
        panel.set_title(record["title"], fontsize="medium")
        left, right = panel.get_xlim()
        widening = math.sqrt(max(1, 100 * left / right))  # two decades hold two labels
        panel.set_xlim(left / widening, right * widening)
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small")
    figure.savefig(path, dpi=90)

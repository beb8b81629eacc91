"""The figure of a scan: each result against the first varied key, and every run's history."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError, SnapshotError
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.output.fitting import Window
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, plain
from sgdg_mpi.scanning.points import Point, number_of

Entry = Mapping[str, Any]  # a run's entry in scan.json

_MOST_HISTORIES = 10  # more would hide each other, so an even selection is drawn
_MIN_LOG_RATIO = 100  # positive values that span this ratio get a logarithmic scale


def picture(
    points: Sequence[Point],
    runs: Sequence[Entry],
    labels: Mapping[str, str],
    history: Callable[[Path], tuple[Floats, Floats]],
    history_label: str,
    during: Window,
) -> Figure:
    """Draw a scan.

    Args:
        labels: The label of each result, by its key in an entry. A result that no run has is left
            out, as the frequency of a wave that only grows is.
        history: Returns the times and the values of a run's history.
        during: The times of the fit, which are shaded.
    """
    keys = [key for key in labels if any(run[key] is not None for run in runs)]
    figure, (*panels, last) = grid(len(keys) + 1)
    for axes, key in zip(panels, keys, strict=True):
        _draw_result(axes, points, runs, key)
        axes.set_ylabel(plain(labels[key] + (" at the end" if key == "final" else "")))
    finished = [pair for pair in zip(points, runs, strict=True) if pair[1]["status"] == "finished"]
    count = min(len(finished), _MOST_HISTORIES)
    curves = []
    for index in np.linspace(0, len(finished) - 1, count).round().astype(int):
        point, run = finished[index]
        with suppress(InputError, SnapshotError):  # which the entry's warnings report
            time, values = history(Path(run["directory"]))
            colour = colormaps["viridis"](0.9 * index / max(len(finished) - 1, 1))
            last.plot(time, values, color=colour, linewidth=1, label=_label(point.values))
            curves.append(values[1:])
    if curves:
        last.legend(fontsize=7, framealpha=0.8)
        last.margins(x=0)
        if _spans_decades(np.concatenate(curves)):
            last.set_yscale("log", nonpositive="mask")
        if during:
            since, until = np.clip(during, *last.get_xlim())
            last.axvspan(since, until, color="0.92", zorder=0)
            last.set_title("the shaded times are fitted", fontsize=9)
    last.set(xlabel="$t$", ylabel=plain(history_label))
    last.grid(alpha=0.3)
    return figure


def _draw_result(axes: Axes, points: Sequence[Point], runs: Sequence[Entry], key: str) -> None:
    """Draw one result against the first key, with a curve for each value of the other keys."""
    first, *others = points[0].values
    texts = list(dict.fromkeys(point.values[first] for point in points))
    places = np.array([number_of(text) for text in texts])
    is_numeric = not np.isnan(places).any()
    if not is_numeric:
        places = np.arange(len(texts), dtype=float)
        axes.set_xticks(places, [plain(shorten(text, 12)) for text in texts])
    elif places.min() > 0 and _spans_decades(places):
        axes.set_xscale("log")
    curves = defaultdict(list)  # rows of (place, result, whether the run warned), by legend entry
    for point, run in zip(points, runs, strict=True):
        place = places[texts.index(point.values[first])]
        curves[_label({name: point.values[name] for name in others})].append(
            (place, np.nan if run[key] is None else run[key], bool(run["warnings"]))
        )
    for label, rows in curves.items():
        x, y, warned = np.array(sorted(rows)).T
        (line,) = axes.plot(x, y, "o-" if is_numeric else "o", markersize=5, label=label)
        axes.plot(x[warned > 0], y[warned > 0], "o", markersize=5, color=line.get_color(), mfc="w")
    if others:
        axes.legend(fontsize=8, framealpha=0.8)
    if any(run["warnings"] and run[key] is not None for run in runs):
        axes.set_title("hollow points have warnings", fontsize=9, loc="right")
    axes.set_xlabel(axis_label(first.removeprefix("constants.")))
    axes.grid(alpha=0.3)


def _label(values: Mapping[str, str]) -> str:
    """Return a legend's entry for the values of some keys, such as `k = 0.3`."""

    def brief(text: str) -> str:
        return text if len(text) < 8 or np.isnan(number_of(text)) else f"{number_of(text):.4g}"

    pairs = (f"{key.removeprefix('constants.')} = {brief(text)}" for key, text in values.items())
    return plain(shorten(", ".join(pairs)))


def _spans_decades(values: Floats) -> bool:
    return bool(values.min() >= 0 and values.max() >= _MIN_LOG_RATIO * values.min() + 1e-300)

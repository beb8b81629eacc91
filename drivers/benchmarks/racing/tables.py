"""The records of a sitting, as Markdown."""

from __future__ import annotations

from collections.abc import Mapping

from drivers.benchmarks.racing.sitting import Record
from drivers.study import markdown

_FORMATS = {"error": ".2e", "seconds": ".3g", "steps": ",", "coefficients": ","}
_SHOWN = {
    "released": ("error", "seconds"),
    "split": ("error", "seconds", "steps", "coefficients"),
    "fourier": ("error", "seconds"),
    "earlier": ("error", "seconds", "coefficients"),
}
NAMES = {
    "released": "released",
    "split": "split",
    "rk3": "rk3",
    "fourier": "Fourier",
    "earlier": "earlier",
}


def race_table(races: Mapping[str, Record]) -> str:
    """A row for each case."""
    runners = [who for who in _SHOWN if who in next(iter(races.values()))]
    columns = {f"{NAMES[who]} {what}": (who, what) for who in runners for what in _SHOWN[who]}
    rows = [
        {"case": name, "ratio": race["ratio"], "target": race["target"], "met": _met(race)}
        | {column: race[who][what] for column, (who, what) in columns.items()}
        for name, race in races.items()
    ]
    figures = {column: _FORMATS[what] for column, (_, what) in columns.items()}
    return markdown(rows, {"case": "", **figures, "ratio": ".3g", "target": "g", "met": ""})


def _met(race: Record) -> str | None:
    if race["met"] is False and race["ratio"] >= race["target"]:
        return "no: larger error"
    return {True: "yes", False: "no", None: None}[race["met"]]


def curves_table(curves: Mapping[str, list[Record]]) -> str:
    """A row for each point of one case's curves."""
    rows = [point | {"solver": NAMES[who]} for who, curve in curves.items() for point in curve]
    return markdown(rows, {"solver": "", **_FORMATS})

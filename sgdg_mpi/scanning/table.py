"""The results of a scan: an entry for each run, as scan.csv, as JSON and as a Python object."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError, SnapshotError
from sgdg_mpi.output import notebook
from sgdg_mpi.output import summary as summary_file
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.fitting import Window
from sgdg_mpi.output.subject import Subject
from sgdg_mpi.scanning.points import Point, number_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Measure:
    """What a scan reports of each run.

    Attributes:
        subject: What is fitted. Without a fit, the last value of its column is reported.
        is_fitted: Whether to fit a rate and a frequency.
        during: The times of the fit, or None to have them chosen for each run.
    """

    subject: Subject
    is_fitted: bool = False
    during: Window = None

    def __post_init__(self) -> None:
        if self.subject.quantity and not self.is_fitted:
            raise InputError("a quantity and its mode are for a fit: add --fit")

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of the results in a run's entry."""
        return ("rate", "frequency") if self.is_fitted else ("final",)

    def history(self, run: Path) -> tuple[Floats, Floats]:
        """Return the times, and the fitted amplitude or else the column."""
        if self.is_fitted:
            return self.subject.amplitude(run)
        columns = read_diagnostics(run)
        return columns["time"], columns[self.subject.column]

    def entry(self, point: Point, run: Path, status: str, reason: str | None) -> dict[str, Any]:
        """Return a run's entry in scan.json. Only a finished run has results."""
        entry: dict[str, Any] = {
            "set": point.settings,
            "directory": str(run),
            "status": status,
            "reason": reason,
            **dict.fromkeys(self.keys),
            "warnings": [],
        }
        if status != "finished":
            return entry
        summary = summary_file.read_summary(run / summary_file.NAME)
        entry["warnings"] = [warning["message"] for warning in summary["warnings"]]
        if not self.is_fitted:
            final = float(self.history(run)[1][-1])
            return entry | {"final": final if math.isfinite(final) else None}
        try:
            fit = self.subject.fit(run, self.during)
        except (InputError, SnapshotError) as error:
            entry["warnings"].append(f"there is no fit: {error}")
            return entry
        if fit.doubt:
            entry["warnings"].append(f"the fit is poor: {fit.doubt}")
        return entry | {"rate": fit.rate, "frequency": fit.frequency}


@dataclass(frozen=True)
class Scan:
    """The outcome of `sgdg_mpi.scan`, which is the same on every rank.

    In a notebook it shows its table and its figure.

    Attributes:
        directory: The directory that holds the runs, `scan.csv` and `scan.png`.
        runs: A dict for each run, in the order of the values, as `scan --json` prints them.
    """

    directory: Path
    runs: list[dict[str, Any]] = field(repr=False)
    _points: Sequence[Point] = field(repr=False)
    _measure: Measure = field(repr=False)

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns of `scan.csv` by name, such as `"constants.k"` and `"rate"`.

        A result that is missing is NaN. A key whose values are not all numbers has texts.
        """
        header, *rows = self._rows()
        columns = {name: np.array(cells) for name, *cells in zip(header, *rows, strict=True)}
        for key in self._points[0].values:
            numbers = np.array([number_of(point.values[key]) for point in self._points])
            if not np.isnan(numbers).any():
                columns[key] = numbers
        return columns | {name: columns[name].astype(float) for name in self._result_names()}

    def plot(self) -> Figure:
        """Return a Matplotlib figure of the results against the first key, and of the histories."""
        from sgdg_mpi.scanning.picture import picture

        measure = self._measure
        labels = dict(zip(measure.keys, self._result_names(), strict=True))
        label = f"amplitude of {measure.subject}" if measure.is_fitted else str(measure.subject)
        return picture(self._points, self.runs, labels, measure.history, label, measure.during)

    def _result_names(self) -> list[str]:
        """Return the names of the results' columns. A last value has that of its diagnostic."""
        measure = self._measure
        return [*measure.keys] if measure.is_fitted else [measure.subject.column]

    def _rows(self) -> list[list[Any]]:
        """Return the header and the rows of scan.csv."""
        keys = self._points[0].values
        rows: list[list[Any]] = [[*keys, *self._result_names(), "status", "warnings", "directory"]]
        for point, run in zip(self._points, self.runs, strict=True):
            results = (run[key] for key in self._measure.keys)
            rest = run["status"], len(run["warnings"]), point.name
            rows.append([*point.values.values(), *results, *rest])
        return rows

    def _as_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self._rows())
        return text.getvalue()

    def _troubles(self) -> Iterator[str]:
        """Yield each failure and each warning, with the values of its run."""
        for point, run in zip(self._points, self.runs, strict=True):
            if run["status"] == "failed":
                yield f"{point} failed: {run['reason']}"
            for message in run["warnings"]:
                yield f"{point}: {message}"

    def __str__(self) -> str:
        def text(cell: Any) -> str:
            return f"{cell:.6g}" if isinstance(cell, float) else "-" if cell is None else str(cell)

        rows = [[text(cell) for cell in row[:-1]] for row in self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _repr_html_(self) -> str:
        from sgdg_mpi.output.plot.figures import as_png

        header, *rows = (row[:-1] for row in self._rows())
        html = notebook.table(rows, header) + notebook.paragraphs(self._troubles())
        return html + notebook.image(as_png(self.plot()))

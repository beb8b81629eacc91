"""diagnostics.csv: one row per diagnostic time, flushed as it grows."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import writing
from sgdg_mpi.parallel.mpi.files import write_text

NAME = "diagnostics.csv"
_COUNTS = ("step", "dofs")

Row = Mapping[str, float]


def read_diagnostics(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """The columns of a diagnostics file or of a run's directory, even while the run goes on."""
    names, lines = _read(Path(path, NAME) if Path(path).is_dir() else Path(path))
    rows = [row for row in lines if row]
    return {
        name: np.array([row[name] for row in rows], np.int64 if name in _COUNTS else np.float64)
        for name in names
    }


def rows_before(path: Path, step: int) -> list[Row]:
    """What a run that resumes at `step` keeps of a diagnostics file, which may be absent."""
    return [row for row in _read(path)[1] if row and row["step"] < step] if path.is_file() else []


def damaged_spans(path: Path, step: int) -> list[tuple[float, float]]:
    """The times of the whole rows on either side of each damaged stretch, before `step`."""
    spans = []
    since = 0.0
    is_damaged = False
    for row in _read(path)[1]:
        if row is None:
            is_damaged = True
        elif row["step"] < step:
            if is_damaged:
                spans.append((since, row["time"]))
            since = row["time"]
            is_damaged = False
    return spans


def start_diagnostics(path: Path, names: Iterable[str], rows: Iterable[Row]) -> None:
    """Replace the file by one with these columns and rows. A value that a row lacks is NaN."""
    names = list(names)
    lines = [_line(row.get(name, np.nan) for name in names) for row in rows]
    with writing(path):
        write_text(path, "".join([_line(names), *lines]))


def append_row(path: Path, row: Row) -> None:
    """Add a row, with the digits that it takes to read the same numbers back."""
    with writing(path), open(path, "a", encoding="utf-8") as file:
        file.write(_line(row.values()))


def sync_diagnostics(path: Path) -> None:
    """Force the rows to the disk, so that no snapshot outlives the rows before it."""
    with writing(path), open(path, "ab") as file:
        os.fsync(file.fileno())


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _read(path: Path) -> tuple[list[str], list[Row | None]]:
    """The names of the columns, and the rows, with None for each line that is damaged."""
    # What follows the last line end is a row that is being written, or was when its run died.
    lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
    names = next(csv.reader(lines[:1]), [])
    if "step" not in names or "\0" in lines[0]:
        return [], []
    rows: list[Row | None] = []
    for line in filter(None, lines[1:]):
        try:
            cells = zip(names, line.split(","), strict=True)
            rows.append({name: (int if name in _COUNTS else float)(cell) for name, cell in cells})
        except ValueError:
            rows.append(None)  # a crash of the machine can leave a stretch of a file blank
    return names, rows


def values_of(columns: Mapping[str, Floats], name: str) -> Floats:
    """A column, or the amplitude of which it is the logarithm."""
    return 10 ** columns[name] if name.startswith("log_fourier_") else columns[name]

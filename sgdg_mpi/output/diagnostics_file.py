"""Reads and writes diagnostics.csv, which gains one row at each diagnostic time."""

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
_INTEGER_COLUMNS = ("step", "dofs")

Row = Mapping[str, float]


def read_diagnostics(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """Return the columns of a diagnostics file, by name, leaving out damaged rows.

    `path` is the file or the run's directory. The run may still be going.
    """
    names, lines = _read(Path(path, NAME) if Path(path).is_dir() else Path(path))
    rows = [row for row in lines if row]
    return {
        name: np.array(
            [row[name] for row in rows], np.int64 if name in _INTEGER_COLUMNS else np.float64
        )
        for name in names
    }


def rows_before(path: Path, step: int) -> list[Row]:
    """Return the rows that a run keeps when it resumes at `step`. The file may be absent."""
    if not path.is_file():
        return []
    _, rows = _read(path)
    return [row for row in rows if row and row["step"] < step]


def damaged_spans(path: Path, step: int) -> list[tuple[float, float]]:
    """Return the times of the intact rows on either side of each damaged span before `step`."""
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
    lines = [_csv_line(row.get(name, np.nan) for name in names) for row in rows]
    with writing(path):
        write_text(path, "".join([_csv_line(names), *lines]))


def append_row(path: Path, row: Row) -> None:
    """Append a row, with enough digits to read the same numbers back."""
    with writing(path), open(path, "a", encoding="utf-8") as file:
        file.write(_csv_line(row.values()))


def sync_diagnostics(path: Path) -> None:
    """Force the rows to the disk, so that a crash cannot keep a snapshot and lose earlier rows."""
    with writing(path), open(path, "ab") as file:
        os.fsync(file.fileno())


def _csv_line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _read(path: Path) -> tuple[list[str], list[Row | None]]:
    """Return the names of the columns, and the rows, with None for each damaged line."""
    # What follows the last line end is a row that is being written, or was when its run died.
    lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
    names = next(csv.reader(lines[:1]), [])
    if "step" not in names or "\0" in lines[0]:
        return [], []
    rows: list[Row | None] = []
    for line in filter(None, lines[1:]):
        try:
            cells = zip(names, line.split(","), strict=True)
            rows.append(
                {name: (int if name in _INTEGER_COLUMNS else float)(cell) for name, cell in cells}
            )
        except ValueError:
            rows.append(None)  # a crash of the machine can leave a stretch of a file blank
    return names, rows


def values_of(columns: Mapping[str, Floats], name: str) -> Floats:
    """Return the column `name`, or for a `log_fourier_*` column the amplitude 10^column."""
    return 10 ** columns[name] if name.startswith("log_fourier_") else columns[name]

"""diagnostics.csv keeps every digit, and can be read at any moment."""

import csv

import numpy as np

from sgdg_mpi.output.diagnostics_file import (
    append_row,
    read_diagnostics,
    rows_before,
    start_diagnostics,
)

ROWS = [{"time": step / 3, "step": step, "mass": 0.1**step} for step in range(4)]


def test_numbers_come_back_exactly(tmp_path):
    path = tmp_path / "diagnostics.csv"
    start_diagnostics(path, ROWS[0], ROWS[:1])
    for row in ROWS[1:]:
        append_row(path, row)
    columns = read_diagnostics(tmp_path)
    assert columns["step"].dtype == np.int64
    assert columns["mass"].tolist() == [row["mass"] for row in ROWS]
    with open(path) as file:
        assert [float(row["time"]) for row in csv.DictReader(file)] == [0, 1 / 3, 2 / 3, 1]


def test_a_half_written_row_is_not_a_row(tmp_path):
    path = tmp_path / "diagnostics.csv"
    start_diagnostics(path, ROWS[0], ROWS)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        assert rows_before(path, 9) == ROWS[: max(0, whole[:length].count(b"\n") - 1)]


def test_a_column_that_is_new_is_blank_in_the_old_rows(tmp_path):
    path = tmp_path / "diagnostics.csv"
    start_diagnostics(path, ["step", 'a,"b"'], ROWS[:1])
    assert np.isnan(read_diagnostics(path)['a,"b"']).tolist() == [True]

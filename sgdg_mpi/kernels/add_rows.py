"""Adds each of `rows` to the row `places[i]` of `target`. A place may occur more than once."""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, ::1], i8[::1], f8[:, ::1])"


def kernel(target: Any, places: Any, rows: Any) -> None:
    for i in range(len(places)):
        total, row = target[places[i]], rows[i]
        for j in range(len(row)):
            total[j] += row[j]

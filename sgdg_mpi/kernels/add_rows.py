"""A scatter-add of rows: `target[places[i]] += rows[i]`, where an index may occur repeatedly.

target  (target rows, width)
places  (count,)
rows    (count, width)
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, ::1], i8[::1], f8[:, ::1])"


def kernel(target: Any, places: Any, rows: Any) -> None:
    for i in range(len(places)):
        total = target[places[i]]
        row = rows[i]
        for j in range(len(row)):
            total[j] += row[j]

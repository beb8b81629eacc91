"""Sets `target = a * first + b * second + c * third` in one pass. It may be one of the three."""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], f8, f8[:, :, ::1], f8, f8[:, :, ::1], f8, f8[:, :, ::1])"


def kernel(target: Any, a: float, first: Any, b: float, second: Any, c: float, third: Any) -> None:
    result, x, y, z = target.ravel(), first.ravel(), second.ravel(), third.ravel()
    for i in range(len(result)):
        result[i] = a * x[i] + b * y[i] + c * z[i]

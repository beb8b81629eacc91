"""A linear combination of three arrays in one pass: `target = a * first + b * second + c * third`.

All four arrays have the same shape, (species, elements, p^d). The target may be one of the others.
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], f8, f8[:, :, ::1], f8, f8[:, :, ::1], f8, f8[:, :, ::1])"


def kernel(target: Any, a: float, first: Any, b: float, second: Any, c: float, third: Any) -> None:
    result = target.ravel()
    x = first.ravel()
    y = second.ravel()
    z = third.ravel()
    for i in range(len(result)):
        result[i] = a * x[i] + b * y[i] + c * z[i]

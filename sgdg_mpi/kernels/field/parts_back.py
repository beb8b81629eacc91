"""The transpose of `parts`: hands each element's polynomial parts up to its ancestors, in place.

parts      (elements, functions, (2p)^axes), with every parent before its children
parents, kinds, transfers   as in `parts`
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], i8[:, ::1], i8[:, ::1], f8[::1], i8)"


def kernel(parts: Any, parents: Any, kinds: Any, transfers: Any, p: int) -> None:
    for element in range(len(parts) - 1, 0, -1):
        for function in range(parts.shape[1]):
            own, stride = parts[element, function], 1
            for axis in range(parents.shape[1] - 1, -1, -1):
                kind, above = kinds[element, axis], parts[parents[element, axis], function]
                for outer in range(0, len(own) * (kind >= 0), 2 * p * stride):
                    for at in range(outer, outer + stride):
                        for i in range(p):
                            value, row = own[at + (p + i) * stride], 2 * p * (kind * p + i)
                            own[at + (p + i) * stride] = 0
                            for j in range(2 * p):
                                above[at + j * stride] += transfers[row + j] * value
                stride *= 2 * p

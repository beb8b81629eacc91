"""Chooses the numbers of points at which quantities are sampled, and warns if they are too few."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping
from math import prod

from sgdg_mpi.errors import TrustWarning

Counts = Mapping[str, int]  # points, by axis


def raised(
    counts: Counts, wanted: Counts, arrays: Iterable[Collection[str]], most_values: int
) -> dict[str, int]:
    """Return `counts`, with each count doubled until it reaches the `wanted` one, if there is room.

    The axis that needs the smallest factor is served first.

    Args:
        counts: The number of points along each axis to start from.
        wanted: The number of points to reach, for the axes that may grow.
        arrays: The names of the axes of each array that will be sampled.
        most_values: The most values that an array may have after a doubling.
    """
    result = dict(counts)
    arrays = list(arrays)
    for axis in sorted(wanted, key=lambda axis: wanted[axis] / counts[axis]):
        affected = [axes for axes in arrays if axis in axes]
        while result[axis] < wanted[axis]:
            if any(2 * prod(result[name] for name in axes) > most_values for axes in affected):
                break
            result[axis] *= 2
    return result


def aliasing_message(subject: str, axis: str, count: int, remedy: str) -> str:
    """Return the text of a warning that `count` points along `axis` alias the `subject`."""
    return (
        f"{subject} has waves along {axis} that are too short for {count:,} points, which show "
        f"them as longer ones, perhaps going the other way: {remedy}"
    )


def warn_of_aliasing(subject: str, axis: str, count: int, remedy: str) -> None:
    """Issue the `aliasing_message` as a `TrustWarning`."""
    warnings.warn(aliasing_message(subject, axis, count, remedy), TrustWarning, stacklevel=3)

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
    """`counts`, doubled towards those `wanted` while no array passes `most_values`.

    Each of the `arrays` is given by its axes. The axis that lacks least is served first.
    """
    result = dict(counts)
    arrays = list(arrays)
    for axis in sorted(wanted, key=lambda axis: wanted[axis] / counts[axis]):
        along = [axes for axes in arrays if axis in axes]
        while result[axis] < wanted[axis]:
            if any(2 * prod(result[name] for name in axes) > most_values for axes in along):
                break
            result[axis] *= 2
    return result


def aliasing_message(subject: str, axis: str, count: int, remedy: str) -> str:
    """The words of every warning of too few points."""
    return (
        f"{subject} has waves along {axis} that are too short for {count:,} points, which show "
        f"them as longer ones, perhaps going the other way: {remedy}"
    )


def warn_of_aliasing(subject: str, axis: str, count: int, remedy: str) -> None:
    warnings.warn(aliasing_message(subject, axis, count, remedy), TrustWarning, stacklevel=3)

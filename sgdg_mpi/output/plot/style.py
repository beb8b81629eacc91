"""The user's choice of how to draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgdg_mpi.errors import InputError

Limits = tuple[float, float]

VALUE = "value"  # the name of the range of a curve or of a colour bar


@dataclass(frozen=True)
class Style:
    """Scales and ranges. `ranges` is by axis, or by `t`, `k`, `omega` or `VALUE`."""

    log: bool = False
    ranges: Mapping[str, Limits] = field(default_factory=dict)
    overlay: bool = False  # whether the species' curves share a panel

    def within(self, name: str, whole: Limits) -> Limits:
        """The part of an axis to show."""
        lower, upper = self.ranges.get(name, whole)
        if upper <= whole[0] or lower >= whole[1]:
            ends = f"{whole[0]:g} to {whole[1]:g}"
            raise InputError(f"--range {name}={lower:g}:{upper:g} misses the data, from {ends}")
        return max(lower, whole[0]), min(upper, whole[1])


PLAIN = Style()

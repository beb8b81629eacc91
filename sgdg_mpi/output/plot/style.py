"""The user's choice of how to draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgdg_mpi.errors import InputError

Limits = tuple[float, float]

VALUE = "value"  # the name of the range of a curve or of a colour bar


@dataclass(frozen=True)
class Style:
    """The scales and ranges of the figures.

    Attributes:
        log: Whether values are drawn on a logarithmic scale.
        ranges: The interval to show, by the name of an axis, or by `t`, `k`, `omega` or `VALUE`.
        overlay: Whether the species' curves, or the chosen columns, share a panel.
    """

    log: bool = False
    ranges: Mapping[str, Limits] = field(default_factory=dict)
    overlay: bool = False

    @property
    def suffix(self) -> str:
        """The ending of a file's stem that tells a logarithmic figure from a linear one."""
        return "_log" if self.log else ""

    def within(self, name: str, whole: Limits) -> Limits:
        """Return the part of the range `whole` to show along the axis `name`."""
        lower, upper = self.ranges.get(name, whole)
        if upper <= whole[0] or lower >= whole[1]:
            ends = f"{whole[0]:g} to {whole[1]:g}"
            raise InputError(f"--range {name}={lower:g}:{upper:g} misses the data, from {ends}")
        return max(lower, whole[0]), min(upper, whole[1])


PLAIN = Style()

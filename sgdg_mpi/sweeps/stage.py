"""The update that a time scheme asks of the operators and of the field."""

from __future__ import annotations

from typing import NamedTuple


class Stage(NamedTuple):
    """One stage's update: `target = scale * L(time) source + shift * source + keep * base`.

    `source`, `target` and `base` are registers: numbered copies of the state, of which 0 is the
    solution. The target may be the base, but never the source.
    """

    source: int
    target: int
    base: int
    scale: float
    shift: float
    keep: float
    time: float

    @property
    def registers(self) -> tuple[int, int, int]:
        """The base, the source and the target."""
        return self.base, self.source, self.target

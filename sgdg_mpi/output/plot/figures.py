"""Grids of equal panels, and their files.

The margins are fixed: that draws twice as fast as a solved layout, and no animation jitters.
"""

from __future__ import annotations

from math import ceil
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdg_mpi.output.drafts import replacing

DPI = 130
WIDTH, HEIGHT = 3.7, 2.9  # of the data area, in inches
LEFT, RIGHT, BELOW, ABOVE, HEADING = 0.85, 0.3, 0.6, 0.45, 0.3
COLOUR_BAR = 0.7  # with labels as wide as -0.075


def grid(
    count: int,
    title: str = "",
    columns: int | None = None,
    colour_bars: bool = False,
    square: bool = False,
) -> tuple[Figure, list[Axes]]:
    """An empty figure of `count` equal panels, and their axes."""
    columns = columns or (2 if count == 4 else min(count, 4 if count > 6 else 3))
    rows = ceil(count / columns)
    inner = HEIGHT if square else WIDTH
    across, down = LEFT + inner + RIGHT + COLOUR_BAR * colour_bars, BELOW + HEIGHT + ABOVE
    width, height = columns * across, rows * down + HEADING * bool(title)
    figure = Figure((width, height), dpi=DPI)
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=13)
    panels = []
    for place in range(count):
        row, column = divmod(place, columns)
        x, y = column * across + LEFT, (rows - 1 - row) * down + BELOW
        axes = figure.add_axes((x / width, y / height, inner / width, HEIGHT / height))
        axes.ticklabel_format(scilimits=(-2, 4), useMathText=True)
        panels.append(axes)
    return figure, panels


def save(figure: Figure, path: Path) -> Path:
    """Write a figure atomically, in the format that the path's suffix names."""
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:])
    return path

"""Lays out figures as grids of equal panels, and saves them.

The margins are fixed. That draws twice as fast as an automatic layout, and keeps the frames of an
animation from jittering.
"""

from __future__ import annotations

import io
from math import ceil
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdg_mpi.output.drafts import replacing

DPI = 130

# Lengths, in inches.
WIDTH = 3.7  # of a panel's data area
HEIGHT = 2.9  # of a panel's data area
LEFT = 0.85  # the margin for the vertical axis's labels
RIGHT = 0.3  # the margin to the right of a panel
BELOW = 0.6  # the margin for the horizontal axis's labels
ABOVE = 0.45  # the margin for a panel's title
HEADING = 0.3  # the room for the figure's title
COLOUR_BAR = 0.7  # the room for a colour bar, with tick labels as long as the text "-0.075"


class _InlineFigure(Figure):
    """A figure that a notebook shows, even if pyplot has not been imported there."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def grid(
    count: int,
    title: str = "",
    columns: int | None = None,
    colour_bars: bool = False,
    square: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Return an empty figure of `count` equal panels, and their axes, row by row.

    Args:
        count: The number of panels.
        title: The title of the whole figure, if any.
        columns: The number of panels in a row. By default it is chosen from `count`.
        colour_bars: Whether to leave room for a colour bar beside each panel.
        square: Whether the panels are square.
    """
    if not columns:
        most_columns = 4 if count > 6 else 3
        columns = 2 if count == 4 else min(count, most_columns)
    rows = ceil(count / columns)
    data_width = HEIGHT if square else WIDTH
    cell_width = LEFT + data_width + RIGHT + (COLOUR_BAR if colour_bars else 0)
    cell_height = BELOW + HEIGHT + ABOVE
    width = columns * cell_width
    height = rows * cell_height + (HEADING if title else 0)
    figure = _InlineFigure((width, height), dpi=DPI)
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=13)
    panels = []
    for index in range(count):
        row, column = divmod(index, columns)
        x = column * cell_width + LEFT
        y = (rows - 1 - row) * cell_height + BELOW
        axes = figure.add_axes((x / width, y / height, data_width / width, HEIGHT / height))
        axes.ticklabel_format(scilimits=(-2, 4), useMathText=True)
        panels.append(axes)
    return figure, panels


def as_png(figure: Figure) -> bytes:
    """Return a figure as the content of a PNG file."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()


def save(figure: Figure, path: Path) -> Path:
    """Write a figure atomically, in the format that the path's suffix names."""
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:])
    return path

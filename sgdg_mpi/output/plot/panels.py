"""Curves and colour maps of a snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from sgdg_mpi.arrays import Floats
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, view_label
from sgdg_mpi.output.quantity import Derived, sample
from sgdg_mpi.output.views import Selection, View

POINTS = 384
DECADES = 8  # shown on a logarithmic scale
THIN = 1e-3  # below this share of the peak density, a temperature is mostly error
SIGNED = 0.3  # data that dips below zero by this share of its peak has a sign, not an undershoot

Limits = tuple[float, float]


@dataclass(frozen=True)
class Panel:
    """The data of one curve or colour map: values at the centres of equal cells on 1 or 2 axes."""

    title: str
    axes: dict[str, Limits]
    values: Floats
    same_units: bool  # both axes are positions, or both are velocities

    @classmethod
    def of(cls, view: View, selection: Selection, log: bool = False) -> Panel:
        """Sample a view. A temperature is left out where the density is too low for it."""
        quantity = view.quantity
        counts = selection.counts(quantity.axes, POINTS)
        title, values = view_label(view), sample(quantity, counts)[1]
        if isinstance(quantity, Derived):
            density = sample(quantity._parts[0], counts)[1]
            values = np.where(density > THIN * density.max(), values, np.nan)
        if log and np.any(values < 0):
            title, values = f"{title} (magnitude)", np.abs(values)
        kinds = {axis in view.positions for axis in quantity.axes}
        return cls(title, quantity.axes, values, len(kinds) == 1)


def limits(panels: Sequence[Panel]) -> Limits:
    """The range of the finite values, widened where it is only round-off."""
    finite = [x for x in (panel.values[np.isfinite(panel.values)] for panel in panels) if x.size]
    low = min((float(x.min()) for x in finite), default=0.0)
    high = max((float(x.max()) for x in finite), default=0.0)
    if high - low <= 1e-9 * abs(high):
        margin = 0.05 * abs(high) or 1.0
        return low - margin, high + margin
    return low, high


def panel_figure(
    panels: Sequence[Panel],
    title: str,
    ranges: Sequence[Limits] | None = None,
    log: bool = False,
    columns: int | None = None,
) -> Figure:
    """A figure of these panels. Each has a scale of its own, unless `ranges` gives them."""
    maps = any(len(panel.axes) == 2 for panel in panels)
    square = all(0 < _proportion(panel.axes, panel.same_units) <= 1 for panel in panels)
    figure, places = grid(len(panels), title, columns, maps, square)
    ranges = ranges or [limits([panel]) for panel in panels]
    for axes, panel, (low, high) in zip(places, panels, ranges, strict=True):
        if log:
            low = max(low, high / 10**DECADES)
        (_colour_map if len(panel.axes) == 2 else _curve)(axes, panel, low, high, log)
        axes.set_title(panel.title, fontsize=11, pad=15)
    return figure


def _curve(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    ((name, (lower, upper)),) = panel.axes.items()
    count = len(panel.values)
    axes.plot(lower + (upper - lower) * (np.arange(count) + 0.5) / count, panel.values)
    if log:
        axes.set_yscale("log")
    axes.update_datalim([(lower, low), (upper, high)])
    axes.set(xlabel=axis_label(name), xlim=(lower, upper))
    if log:
        axes.set_ylim(low / 1.2, high * 1.2)
    axes.grid(alpha=0.3)


def _colour_map(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    values, colours, scale = panel.values, "magma", Normalize(low, high)
    if log:
        values, scale = np.maximum(values, low), LogNorm(low, high)
    elif high > 0 and low < -SIGNED * high:
        colours, scale = "RdBu_r", Normalize(-max(high, -low), max(high, -low))
    (left, right), (bottom, top) = panel.axes.values()
    image = axes.imshow(
        values.T,
        colormaps[colours].with_extremes(bad="0.85"),
        scale,
        origin="lower",
        extent=(left, right, bottom, top),
    )
    frame_plane(axes, panel.axes, panel.same_units)
    colour_bar(axes, image)


def _proportion(plane: dict[str, Limits], same_units: bool) -> float:
    """Width over height of a plane that is drawn to scale, and 0 for all else."""
    if len(plane) != 2 or not same_units:
        return 0
    (left, right), (bottom, top) = plane.values()
    ratio = (right - left) / (top - bottom)
    return ratio if 1 / 3 <= ratio <= 3 else 0


def frame_plane(axes: Axes, plane: dict[str, Limits], same_units: bool) -> None:
    """Set a plane's labels and limits. Circles stay round, unless the box is too long for that."""
    (x, (left, right)), (y, (bottom, top)) = plane.items()
    axes.set(xlabel=axis_label(x), ylabel=axis_label(y), xlim=(left, right), ylim=(bottom, top))
    axes.set_aspect("equal" if _proportion(plane, same_units) else "auto")


def colour_bar(axes: Axes, colours: ScalarMappable, ticks: Sequence[int] | None = None) -> None:
    """Add a colour bar to the right of a panel."""
    bar = axes.figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks)
    if isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_powerlimits((-2, 4))
        bar.formatter.set_useMathText(True)
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.get_offset_text().set(horizontalalignment="center", fontsize=9)

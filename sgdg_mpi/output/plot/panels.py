"""Samples the views of a snapshot as panels, and draws them as curves or colour maps.

A *view* is one quantity of one species, cut or integrated down to one or two axes. `Panel.of`
samples a view, and `panel_figure` draws several panels as one figure. The word `axes` has two
meanings: a `Panel`'s or a quantity's are coordinates, and an `Axes` is Matplotlib's drawing area.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from sgdg_mpi.arrays import Floats
from sgdg_mpi.output.counts import raised, warn_of_aliasing
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, plain, view_label
from sgdg_mpi.output.plot.style import PLAIN, VALUE, Limits, Style
from sgdg_mpi.output.quantity import Derived, sample
from sgdg_mpi.output.views import Selection, View, is_signed

POINTS = 384  # along an axis, unless the user or the function asks for more
MAX_POINTS = 4096  # along an axis
MAX_DEFAULT_VALUES = 1 << 21  # in a panel, unless the user asks for more
# A curve takes this many times the points that just avoid aliasing. With no surplus, the samples
# of a short wave would show beats.
CURVE_SURPLUS = 4
ALIASED = " (aliased)"  # the ending of the title of a panel that has too few points
DECADES = 8  # shown on a logarithmic scale
# If a signed quantity's range is less than this fraction of its mid-range value, its colours are
# centred on that value, and not on 0.
RIPPLE = 0.5
# Below this fraction of the peak density, a temperature or a heat flux is mostly error.
THIN = 1e-3
# Data that dips below 0 by more than this fraction of its peak is drawn as signed. A smaller dip
# counts as a numerical undershoot.
SIGNED = 0.3


@dataclass(frozen=True)
class Panel:
    """The data of one curve or colour map.

    Attributes:
        title: The text above the panel.
        axes: The range that is shown of each of one or two axes, by name.
        values: The values at the centres of equal cells, with the dimensions in the order of
            `axes`.
        same_units: Whether the axes are all positions or all velocities, and so may be drawn to
            scale.
        is_signed: Whether the quantity takes either sign by its nature, whatever its values here.
        species: The name of the species, for the legend.
        others: More curves to draw in the same panel.
        bounds: The range of the values or colours, or None to take it from the values.
    """

    title: str
    axes: dict[str, Limits]
    values: Floats
    same_units: bool
    is_signed: bool = False
    species: str = ""
    others: tuple[Panel, ...] = ()
    bounds: Limits | None = None

    @classmethod
    def of(cls, view: View, selection: Selection, style: Style = PLAIN) -> Panel:
        """Sample a view. A temperature or a heat flux is NaN where the density is too low."""
        quantity = view.quantity
        axes = {name: style.within(name, ends) for name, ends in quantity.axes.items()}
        counts, is_aliased = _counts(view, selection, axes)
        points = {name: centres(ends, counts[name]) for name, ends in axes.items()}
        title = view_label(view)
        _, values = sample(quantity, points)
        if is_aliased:
            title += ALIASED
        if isinstance(quantity, Derived):
            _, density = sample(quantity._parts[0], points)
            values = np.where(density > THIN * density.max(), values, np.nan)
        same_units = len({axis in view.positions for axis in axes}) == 1
        return cls(title, axes, values, same_units, is_signed(view.key), view.species).styled(style)

    def styled(self, style: Style) -> Panel:
        """Return the panel with the user's bounds, and with |values| on a logarithmic scale."""
        panel = replace(self, bounds=style.ranges.get(VALUE))
        if style.log and np.any(self.values < 0):
            return replace(panel, title=f"{self.title} (magnitude)", values=np.abs(self.values))
        return panel


def _counts(
    view: View, selection: Selection, shown: dict[str, Limits]
) -> tuple[dict[str, int], bool]:
    """Return the number of points along the `shown` part of each axis, and whether they alias.

    A count that the user has not fixed is raised as far as the waves need and the limits allow. A
    warning is issued for each axis whose count is still too low.
    """
    quantity = view.quantity

    def needed(axis: str, count: int) -> int:
        zoom = float(np.ptp(quantity.axes[axis]) / np.ptp(shown[axis]))
        return count * quantity._shortfall(axis, count * zoom)

    counts = selection.counts(shown, POINTS)
    free = [axis for axis in shown if not selection.fixes_points(axis)]
    surplus = CURVE_SURPLUS if len(shown) == 1 else 1
    wanted = {axis: surplus * needed(axis, POINTS // surplus) for axis in free}
    wanted = {axis: min(count, MAX_POINTS) for axis, count in wanted.items()}
    counts = raised(counts, wanted, [shown], MAX_DEFAULT_VALUES)
    counts = {
        axis: min(count, MAX_POINTS) if axis in free else count for axis, count in counts.items()
    }
    is_aliased = False
    for axis, count in counts.items():
        enough = needed(axis, count)
        if enough > count:
            is_aliased = True
            remedy = f"ask for --points {axis}={enough}"
            if enough > MAX_POINTS:
                remedy = f"show a part of that axis with --range {axis}=LOW:HIGH"
            warn_of_aliasing(view.name, axis, count, remedy)
    return counts, is_aliased


def centres(ends: Limits, count: int) -> Floats:
    """Return the centres of `count` equal cells between two ends."""
    return ends[0] + (ends[1] - ends[0]) * (np.arange(count) + 0.5) / count


def overlaid(panels: Sequence[Panel]) -> list[Panel]:
    """Return the panels, with all the species' curves of each quantity merged into one panel."""
    groups: dict[object, list[Panel]] = {}
    for index, panel in enumerate(panels):
        title = panel.title.removeprefix(f"{plain(panel.species)}: ").removesuffix(" (magnitude)")
        is_species_curve = panel.species and len(panel.axes) == 1
        key = title if is_species_curve else index  # any other panel is a group of its own
        groups.setdefault(key, []).append(panel)
    return [
        replace(first, title=str(title), others=tuple(rest)) if rest else first
        for title, (first, *rest) in groups.items()
    ]


def limits(panels: Sequence[Panel]) -> Limits:
    """Return the first panel's bounds, or else the range of all the panels' finite values.

    A range that is only round-off is widened.
    """
    if bounds := panels[0].bounds:
        return bounds
    arrays = (each.values for panel in panels for each in (panel, *panel.others))
    finite = [values[np.isfinite(values)] for values in arrays]
    finite = [values for values in finite if values.size]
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
    """Draw a figure of these panels. Each has a scale of its own, unless `ranges` gives them."""
    has_maps = any(len(panel.axes) == 2 for panel in panels)
    square = all(0 < _aspect_ratio(panel.axes, panel.same_units) <= 1 for panel in panels)
    figure, all_axes = grid(len(panels), title, columns, has_maps, square)
    ranges = ranges or [limits([panel]) for panel in panels]
    for axes, panel, (low, high) in zip(all_axes, panels, ranges, strict=True):
        if log and not panel.bounds:
            low = max(low, high / 10**DECADES)
        draw = _draw_colour_map if len(panel.axes) == 2 else _draw_curves
        draw(axes, panel, low, high, log)
        axes.set_title(panel.title, fontsize=11, pad=15)
    return figure


def _draw_curves(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    """Draw a panel of one axis, on a scale that takes in the values from `low` to `high`."""
    (name,) = panel.axes
    curves = (panel, *panel.others)
    for curve in curves:
        axes.plot(
            centres(curve.axes[name], len(curve.values)), curve.values, label=plain(curve.species)
        )
    if panel.others:
        axes.legend(frameon=False)
    if log:
        axes.set_yscale("log")
    ends = [end for curve in curves for end in curve.axes[name]]
    axes.update_datalim([(min(ends), low), (max(ends), high)])
    axes.set(xlabel=axis_label(name), xlim=(min(ends), max(ends)))
    if panel.bounds or log:
        axes.set_ylim(panel.bounds or (low / 1.2, high * 1.2))
    axes.grid(alpha=0.3)


def _draw_colour_map(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    """Draw a panel of two axes, for values from `low` to `high`.

    On a linear scale, data that has a sign gets a diverging colour map.
    """
    values = panel.values
    colours = colormaps["magma"]
    scale = Normalize(low, high)
    if log:
        values = np.maximum(values, low)
        scale = LogNorm(low, high)
    elif panel.is_signed and high - low < RIPPLE * abs(low + high) / 2:
        colours = colormaps["RdBu_r"]  # a wave on a uniform field, which is then white
    elif panel.is_signed or (high > 0 and low < -SIGNED * high):
        reach = max(high, -low)
        colours = colormaps["RdBu_r"]
        scale = Normalize(-reach, reach)
        if panel.bounds:  # white stays at 0
            fractions = (1 + np.linspace(low, high, 256) / reach) / 2
            colours = ListedColormap(colours(fractions), colours.name)
            scale = Normalize(low, high)
    (left, right), (bottom, top) = panel.axes.values()
    image = axes.imshow(
        values.T,
        colours.with_extremes(bad="0.85"),
        scale,
        origin="lower",
        extent=(left, right, bottom, top),
    )
    frame_plane(axes, panel.axes, panel.same_units)
    colour_bar(axes, image)


def _aspect_ratio(plane: dict[str, Limits], same_units: bool) -> float:
    """Return width / height if the plane is to be drawn to scale, and otherwise 0."""
    if len(plane) != 2 or not same_units:
        return 0
    (left, right), (bottom, top) = plane.values()
    ratio = (right - left) / (top - bottom)
    return ratio if 1 / 3 <= ratio <= 3 else 0


def frame_plane(axes: Axes, plane: dict[str, Limits], same_units: bool) -> None:
    """Set a plane's labels and limits. Circles stay round, unless the box is too long for that."""
    (x, (left, right)), (y, (bottom, top)) = plane.items()
    axes.set(xlabel=axis_label(x), ylabel=axis_label(y), xlim=(left, right), ylim=(bottom, top))
    axes.set_aspect("equal" if _aspect_ratio(plane, same_units) else "auto")


def colour_bar(axes: Axes, colours: ScalarMappable, ticks: Sequence[int] | None = None) -> None:
    """Add a colour bar to the right of a panel."""
    bar = axes.figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks)
    if isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_powerlimits((-2, 4))
        bar.formatter.set_useMathText(True)
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.get_offset_text().set(horizontalalignment="center", fontsize=9)

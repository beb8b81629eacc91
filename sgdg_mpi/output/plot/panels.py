"""Curves and colour maps of a snapshot."""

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
MAX_POINTS = 4096
MAX_DEFAULT_VALUES = 1 << 21
CURVE_SURPLUS = 4  # times the points that merely avoid aliasing, at which a curve would still beat
ALIASED = " (aliased)"  # ends a title
DECADES = 8  # shown on a logarithmic scale
RIPPLE = 0.5  # a signed quantity that varies by less than this share is drawn about its own level
THIN = 1e-3  # below this share of the peak density, a temperature is mostly error
SIGNED = 0.3  # data that dips below zero by this share of its peak has a sign, not an undershoot


@dataclass(frozen=True)
class Panel:
    """The data of one curve or colour map: values at the centres of equal cells on 1 or 2 axes."""

    title: str
    axes: dict[str, Limits]
    values: Floats
    same_units: bool  # both axes are positions, or both are velocities
    is_signed: bool = False  # by its nature, whatever its values
    species: str = ""
    others: tuple[Panel, ...] = ()  # curves that are drawn with it
    bounds: Limits | None = None  # of the values, if the user has chosen them

    @classmethod
    def of(cls, view: View, selection: Selection, style: Style = PLAIN) -> Panel:
        """Sample a view. A temperature is left out where the density is too low for it."""
        quantity = view.quantity
        axes = {name: style.within(name, ends) for name, ends in quantity.axes.items()}
        counts, is_aliased = _counts(view, selection, axes)
        points = {name: centres(ends, counts[name]) for name, ends in axes.items()}
        title, values = view_label(view), sample(quantity, points)[1]
        if is_aliased:
            title += ALIASED
        if isinstance(quantity, Derived):
            density = sample(quantity._parts[0], points)[1]
            values = np.where(density > THIN * density.max(), values, np.nan)
        same_units = len({axis in view.positions for axis in axes}) == 1
        return cls(title, axes, values, same_units, is_signed(view.key), view.species).styled(style)

    def styled(self, style: Style) -> Panel:
        """The panel with the user's bounds, and for a logarithmic scale with its magnitudes."""
        panel = replace(self, bounds=style.ranges.get(VALUE))
        if style.log and np.any(self.values < 0):
            return replace(panel, title=f"{self.title} (magnitude)", values=np.abs(self.values))
        return panel


def _counts(
    view: View, selection: Selection, shown: dict[str, Limits]
) -> tuple[dict[str, int], bool]:
    """The points along the `shown` part of each axis, and whether they alias. Warns if they do."""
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
        if (enough := needed(axis, count)) > count:
            is_aliased = True
            remedy = f"ask for --points {axis}={enough}"
            if enough > MAX_POINTS:
                remedy = f"show a part of that axis with --range {axis}=LOW:HIGH"
            warn_of_aliasing(view.name, axis, count, remedy)
    return counts, is_aliased


def centres(ends: Limits, count: int) -> Floats:
    """Those of equal cells."""
    return ends[0] + (ends[1] - ends[0]) * (np.arange(count) + 0.5) / count


def overlaid(panels: Sequence[Panel]) -> list[Panel]:
    """The panels, with the species' curves of each quantity in one."""
    groups: dict[object, list[Panel]] = {}
    for place, panel in enumerate(panels):
        title = panel.title.removeprefix(f"{plain(panel.species)}: ").removesuffix(" (magnitude)")
        groups.setdefault(title if panel.species and len(panel.axes) == 1 else place, []).append(
            panel
        )
    return [
        replace(first, title=str(title), others=tuple(rest)) if rest else first
        for title, (first, *rest) in groups.items()
    ]


def limits(panels: Sequence[Panel]) -> Limits:
    """The range of the finite values, widened where it is only round-off."""
    if bounds := panels[0].bounds:
        return bounds
    every = (each.values for panel in panels for each in (panel, *panel.others))
    finite = [x for x in (values[np.isfinite(values)] for values in every) if x.size]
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
        if log and not panel.bounds:
            low = max(low, high / 10**DECADES)
        (_colour_map if len(panel.axes) == 2 else _curve)(axes, panel, low, high, log)
        axes.set_title(panel.title, fontsize=11, pad=15)
    return figure


def _curve(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    (name,), every = panel.axes, (panel, *panel.others)
    for each in every:
        axes.plot(
            centres(each.axes[name], len(each.values)), each.values, label=plain(each.species)
        )
    if panel.others:
        axes.legend(frameon=False)
    if log:
        axes.set_yscale("log")
    ends = [end for each in every for end in each.axes[name]]
    axes.update_datalim([(min(ends), low), (max(ends), high)])
    axes.set(xlabel=axis_label(name), xlim=(min(ends), max(ends)))
    if panel.bounds or log:
        axes.set_ylim(panel.bounds or (low / 1.2, high * 1.2))
    axes.grid(alpha=0.3)


def _colour_map(axes: Axes, panel: Panel, low: float, high: float, log: bool) -> None:
    values, colours, scale = panel.values, colormaps["magma"], Normalize(low, high)
    if log:
        values, scale = np.maximum(values, low), LogNorm(low, high)
    elif panel.is_signed and high - low < RIPPLE * abs(low + high) / 2:
        colours = colormaps["RdBu_r"]  # a wave on a uniform field, which is then white
    elif panel.is_signed or (high > 0 and low < -SIGNED * high):
        reach = max(high, -low)
        colours, scale = colormaps["RdBu_r"], Normalize(-reach, reach)
        if panel.bounds:  # white stays at 0
            shares = (1 + np.linspace(low, high, 256) / reach) / 2
            colours, scale = ListedColormap(colours(shares), colours.name), Normalize(low, high)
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

"""The x-t and omega-k diagrams of fields.h5."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats
from sgdg_mpi.output.counts import warn_of_aliasing
from sgdg_mpi.output.plot.labels import label_of
from sgdg_mpi.output.plot.panels import ALIASED, Panel, centres, panel_figure
from sgdg_mpi.output.plot.style import VALUE, Limits, Style
from sgdg_mpi.output.strips import Strip
from sgdg_mpi.output.views import is_signed

# As fractions of a spectrum's largest amplitude:
_LOWEST_COLOUR = 1e-4  # the bottom of the colour scale
_IN_DEFAULT_RANGE = 3e-3  # the default ranges of k and omega take in every amplitude above this


def diagrams(strips: Sequence[Strip], style: Style) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of both diagrams, each with a panel for each strip."""
    for strip in strips:
        if strip.is_aliased:
            subject = "_".join(filter(None, [strip.key, strip.species])) + " in fields.h5"
            remedy = f"run again with a larger output.fields_points.{strip.axis}"
            warn_of_aliasing(subject, strip.axis, len(strip.values), remedy)
    if strips:
        yield "x_t", panel_figure([history_panel(s, style) for s in strips], "", log=style.log)
        yield "omega_k", panel_figure([spectrum_panel(s, style) for s in strips], "", log=True)


def history_panel(strip: Strip, style: Style) -> Panel:
    """Return the x-t panel: a quantity as a function of its position and the time."""
    x = centres(strip.ends, len(strip.values))
    kept, ends = _cells(x, style.within(strip.axis, strip.ends))
    _, time_ends = _cells(strip.times, (-np.inf, np.inf))
    axes = {strip.axis: ends, "t": time_ends}
    panel = Panel(
        _title(strip), axes, strip.values[kept], same_units=False, is_signed=is_signed(strip.key)
    )
    return panel.styled(style)


def spectrum_panel(strip: Strip, style: Style) -> Panel:
    """Return the omega-k panel: a quantity's amplitude against wave number and frequency."""
    k, omega, amplitudes = strip.spectrum()
    top = float(amplitudes.max()) or 1.0
    is_seen = amplitudes > _IN_DEFAULT_RANGE * top
    widest = 1.2 * abs(k[is_seen.any(axis=1)]).max(initial=0) + 2 * (k[1] - k[0])
    highest = 1.2 * omega[is_seen.any(axis=0)].max(initial=0) + 2 * omega[1]
    ranges = {"k": (-widest, widest), "omega": (0, highest)} | dict(style.ranges)
    zoomed = replace(style, ranges=ranges)
    k_kept, k_ends = _cells(k, zoomed.within("k", (k[0], k[-1])))
    omega_kept, omega_ends = _cells(omega, zoomed.within("omega", (omega[0], omega[-1])))
    name = f"k{strip.axis}" if strip.cut or strip.integrated else "k"
    bounds = style.ranges.get(VALUE) if style.log else None
    return Panel(
        f"amplitude of {_title(strip)}",
        {name: k_ends, "omega": omega_ends},
        amplitudes[k_kept, omega_kept],
        same_units=False,
        bounds=bounds or (_LOWEST_COLOUR * top, top),
    )


def _title(strip: Strip) -> str:
    title = label_of(strip.key, strip.species, strip.cut, strip.integrated)
    return title + ALIASED if strip.is_aliased else title


def _cells(points: Floats, ends: Limits) -> tuple[slice, Limits]:
    """Return the slice of the cells about `points` that overlap `ends`, and its outer edges."""
    half = (points[1] - points[0]) / 2
    kept = np.flatnonzero((points + half > ends[0]) & (points - half < ends[1]))
    return slice(kept[0], kept[-1] + 1), (points[kept[0]] - half, points[kept[-1]] + half)

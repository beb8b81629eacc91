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

_DEPTH = 1e-4  # of the largest amplitude: the lowest colour of a spectrum
_SEEN = 3e-3  # and what its default ranges take in


def diagrams(strips: Sequence[Strip], style: Style) -> Iterator[tuple[str, Figure]]:
    """Both figures, with their names, each with a panel for each strip."""
    for strip in strips:
        if strip.is_aliased:
            subject = "_".join(filter(None, [strip.key, strip.species])) + " in fields.h5"
            remedy = f"run again with a larger output.fields_points.{strip.axis}"
            warn_of_aliasing(subject, strip.axis, len(strip.values), remedy)
    if strips:
        yield "x_t", panel_figure([history_panel(s, style) for s in strips], "", log=style.log)
        yield "omega_k", panel_figure([spectrum_panel(s, style) for s in strips], "", log=True)


def history_panel(strip: Strip, style: Style) -> Panel:
    """A quantity over its position and the time."""
    x = centres(strip.ends, len(strip.values))
    kept, ends = _cells(x, style.within(strip.axis, strip.ends))
    axes = {strip.axis: ends, "t": _cells(strip.times, (-np.inf, np.inf))[1]}
    return Panel(_title(strip), axes, strip.values[kept], False, is_signed(strip.key)).styled(style)


def spectrum_panel(strip: Strip, style: Style) -> Panel:
    """A quantity's amplitude over the wave number and the frequency."""
    k, omega, amplitudes = strip.spectrum()
    top = float(amplitudes.max()) or 1.0
    is_seen = amplitudes > _SEEN * top
    widest = 1.2 * abs(k[is_seen.any(axis=1)]).max(initial=0) + 2 * (k[1] - k[0])
    highest = 1.2 * omega[is_seen.any(axis=0)].max(initial=0) + 2 * omega[1]
    ranges = {"k": (-widest, widest), "omega": (0, highest)} | dict(style.ranges)
    (across, ks), (up, omegas) = (
        _cells(x, replace(style, ranges=ranges).within(name, (x[0], x[-1])))
        for name, x in (("k", k), ("omega", omega))
    )
    name = f"k{strip.axis}" if strip.cut or strip.integrated else "k"
    bounds = style.ranges.get(VALUE) if style.log else None
    return Panel(
        f"amplitude of {_title(strip)}",
        {name: ks, "omega": omegas},
        amplitudes[across, up],
        same_units=False,
        bounds=bounds or (_DEPTH * top, top),
    )


def _title(strip: Strip) -> str:
    title = label_of(strip.key, strip.species, strip.cut, strip.integrated)
    return title + ALIASED if strip.is_aliased else title


def _cells(points: Floats, ends: Limits) -> tuple[slice, Limits]:
    """The equal cells about `points` that reach in between `ends`, and their own two ends."""
    half = (points[1] - points[0]) / 2
    kept = np.flatnonzero((points + half > ends[0]) & (points - half < ends[1]))
    return slice(kept[0], kept[-1] + 1), (points[kept[0]] - half, points[kept[-1]] + half)

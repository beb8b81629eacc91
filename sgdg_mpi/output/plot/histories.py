"""Figures of the diagnostics against time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.output.fitting import Columns, Fit, amplitude_of
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, plain

_NARROW = 2  # over a smaller ratio, the labels of a logarithmic scale are too long to fit
_OF_WALLS = {
    "particle_flux": "particle flux out",
    "energy_flux": "energy flux out",
    "voltage": "voltage",
}


def history_figures(columns: Columns, alerts: Sequence[Alert] = ()) -> Iterator[tuple[str, Figure]]:
    """Each figure that applies to these diagnostics, with its name."""
    if not len(columns.get("time", ())):
        return
    # The input's own columns come last, and their names must not be taken for those of a family.
    last = max((i for i, name in enumerate(columns) if name == "minimum"), default=len(columns))
    own = [name for name in [*columns][last + 1 :] if not name.startswith("resolution_")]
    if own:
        yield "own_columns", chosen(columns, own)
    columns = {name: column for name, column in columns.items() if name not in own}
    has_field = bool(np.any(columns.get("field_energy", np.zeros(0)) > 0))
    figures: list[tuple[str, Callable[[Columns], Figure], bool]] = [
        ("conservation", conservation, True),
        ("field_energy", field_energy, has_field or "magnetic_energy" in columns),
        ("fourier_modes", fourier_modes, has_field and "log_fourier_1" in columns),
        ("entropy", entropy, "entropy_log" in columns),
        ("boltzmann_entropy", boltzmann_entropy, "entropy" in columns),
        ("walls", walls, any(_family(columns, name) for name in _OF_WALLS)),
        ("resolution", partial(resolution, alerts=alerts), "minimum" in columns),
        ("coefficients", coefficients, bool(np.ptp(columns["dofs"]) > 0)),
    ]
    for name, draw, wanted in figures:
        if wanted:
            yield name, draw(columns)


def conservation(columns: Columns, title: str = "") -> Figure:
    """The change since the start in mass, energy, enstrophy and momentum."""
    names = [name for name in ("mass", "total_energy", "enstrophy") if name in columns]
    momenta = _family(columns, "momentum")
    figure, places = grid(len(names) + bool(momenta), title)
    for axes, name in zip(places, names, strict=False):
        curves = (name == "mass" and _family(columns, name)) or {"": columns[name]}
        # A sine wave's mass is round-off, which is no scale for its changes.
        noise = 1e-10 * np.sqrt(abs(columns["enstrophy"][0])) * (name == "mass")
        relative = all(abs(curve[0]) > noise for curve in curves.values())
        changes = {k: (y - y[0]) / (abs(y[0]) if relative else 1) for k, y in curves.items()}
        label = f"{'relative ' * relative}change in {name.replace('_', ' ')}"
        if name == "total_energy" and np.any(columns.get("external_work", 0)):
            left = changes[""] - columns["external_work"] / (
                abs(columns[name][0]) if relative else 1
            )
            changes = {"whole": changes[""], "less the external work": left}
        _draw(axes, columns, changes, label)
    if momenta:
        _draw(places[-1], columns, {k: y - y[0] for k, y in momenta.items()}, "change in momentum")
    return figure


def field_energy(columns: Columns, title: str = "", fit: Fit | None = None) -> Figure:
    """The field's energy, or that of E and that of B, on a logarithmic scale."""
    figure, (axes,) = grid(1, title)
    curves, label = {"electric": columns["field_energy"]}, r"field energy $\frac{1}{2}$∫$E^2$"
    if "magnetic_energy" in columns:
        curves, label = curves | {"magnetic": columns["magnetic_energy"]}, "field energy"
    _draw(axes, columns, curves, label, True)
    if fit:
        _draw_fit(axes, fit, 2)
    return figure


def amplitude(columns: Columns, name: str, fit: Fit) -> Figure:
    """Any column's amplitude, with the fit to it."""
    figure, (axes,) = grid(1)
    _draw(axes, columns, {"": amplitude_of(columns, name)}, f"amplitude of {plain(name)}", True)
    _draw_fit(axes, fit, 1)
    return figure


def _draw_fit(axes: Axes, fit: Fit, power: int) -> None:
    times = np.linspace(fit.since, fit.until)
    envelope = abs(fit.level) + np.exp(fit.offset + fit.rate * times)
    axes.plot(times, envelope**power, "k--", linewidth=1.2)
    axes.set_title(f"amplitude's {fit}", fontsize=9 if fit.doubt else 11, pad=15)


def fourier_modes(columns: Columns, title: str = "") -> Figure:
    """The logarithm of each Fourier mode's amplitude in E, a panel for each."""
    modes = _family(columns, "log_fourier")
    figure, places = grid(len(modes), title)
    for axes, (n, curve) in zip(places, modes.items(), strict=True):
        _draw(axes, columns, {"": curve}, rf"Fourier mode {n} of $E$, $\log_{{10}}$")
        finite = curve[np.isfinite(curve)]
        # A mode that starts from round-off would squeeze all that follows into a line.
        if finite.size and finite.min() < (floor := np.quantile(finite, 0.03) - 1):
            axes.set_ylim(floor, finite.max() + 0.05 * (finite.max() - floor))
    return figure


def entropy(columns: Columns, title: str = "") -> Figure:
    """Both entropies and, below them, their distance from the equilibrium of the same mass."""
    mass = columns["mass"]
    alone = not _family(columns, "mass") and bool(np.all(mass > 0))
    figure, places = grid(4 if alone else 2, title)
    _draw(places[0], columns, {"": columns["entropy_log"]}, r"entropy $H_\log$")
    _draw(places[1], columns, {"": columns["entropy_2"]}, "entropy $H_2$")
    if alone:
        gaps = {
            r"$H_\log$": columns["entropy_log"] - mass * np.log(mass),
            "$H_2$": columns["entropy_2"] - mass**2,
        }
        for axes, (symbol, gap) in zip(places[2:], gaps.items(), strict=True):
            _draw(axes, columns, {"": abs(gap)}, f"distance of {symbol} from equilibrium", True)
    return figure


def boltzmann_entropy(columns: Columns, title: str = "") -> Figure:
    """The entropy that collisions within a species raise."""
    figure, (axes,) = grid(1, title)
    _draw(axes, columns, {"": columns["entropy"]}, r"entropy $-$∫$f \log f$")
    return figure


def walls(columns: Columns, title: str = "") -> Figure:
    """What crosses each wall, and the voltage across the box."""
    families = {label: _family(columns, name) for name, label in _OF_WALLS.items()}
    families = {label: curves for label, curves in families.items() if curves}
    figure, places = grid(len(families), title)
    for axes, (label, curves) in zip(places, families.items(), strict=True):
        named = {name.replace("_", " "): curve for name, curve in curves.items()}
        _draw(axes, columns, named, f"{label}, {plain(*named)}" if len(named) == 1 else label)
    return figure


def resolution(columns: Columns, title: str = "", alerts: Sequence[Alert] = ()) -> Figure:
    """What the grid misses along each axis, with the time of each warning, and the least value."""
    figure, (missed, least) = grid(2, title)
    curves, time = _family(columns, "resolution"), columns["time"]
    _draw(missed, columns, curves, "share that the grid misses", True, axis_label)
    top = np.nanmax([*curves.values()])
    if top > 0:
        missed.set_ylim(max(missed.get_ylim()[0], 1e-8 * top), 3 * top)
    first = {a.topic: a.time for a in sorted(alerts, reverse=True) if time[0] <= a.time <= time[-1]}
    for row, (topic, when) in enumerate(first.items()):
        missed.axvline(when, color="C3", linestyle=":", linewidth=1.2)
        side = "left" if when < (time[0] + time[-1]) / 2 else "right"
        place = missed.get_xaxis_transform()
        missed.text(
            when, 0.94 - 0.07 * row, f" {plain(topic)} ", transform=place, color="C3", ha=side
        )
    _draw(least, columns, {"": columns["minimum"]}, "least value")
    return figure


def chosen(
    columns: Columns, names: Sequence[str], log: bool = False, overlay: bool = False
) -> Figure:
    """Any columns, a panel for each or all in one."""
    groups = [names] if overlay else [[name] for name in names]
    figure, places = grid(len(groups))
    for axes, group in zip(places, groups, strict=True):
        curves = {name: abs(columns[name]) if log else columns[name] for name in group}
        _draw(axes, columns, curves, plain(group[0]) if len(group) == 1 else "", log)
    return figure


def coefficients(columns: Columns, title: str = "") -> Figure:
    """The number of coefficients, which changes in an adaptive run."""
    figure, (axes,) = grid(1, title)
    _draw(axes, columns, {"": columns["dofs"]}, "coefficients")
    axes.set_ylim(bottom=0)
    return figure


def _family(columns: Columns, name: str) -> dict[str, Floats]:
    """The columns `name_SUFFIX`, by suffix."""
    prefix = f"{name}_"
    return {key.removeprefix(prefix): columns[key] for key in columns if key.startswith(prefix)}


def _draw(
    axes: Axes,
    columns: Columns,
    curves: Columns,
    label: str,
    log: bool = False,
    named: Callable[[str], str] = plain,
) -> None:
    time = columns["time"]
    style = ".-" if len(time) < 30 else "-"
    lines = [axes.plot(time, curve, style, linewidth=1.2)[0] for curve in curves.values()]
    positive = np.concatenate([[], *(curve[curve > 0] for curve in curves.values())])
    if log and len(positive) and positive.max() > _NARROW * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    if len(curves) > 1:
        axes.legend(lines, list(map(named, curves)), frameon=False)
    axes.set(xlabel="$t$", ylabel=label)
    axes.margins(x=0)
    axes.grid(alpha=0.3)

"""Figures of the diagnostics against time.

Each public function takes `columns`, the arrays of diagnostics.csv by name. `sgdg-mpi plot` calls
`history_figures` for the default set of figures, and saves them itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.output.fitting import Columns, Fit
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, plain

# Values that span a smaller ratio stay on a linear scale: logarithmic labels would not fit.
_MIN_LOG_RATIO = 2
# The label of each family of columns about the walls.
_WALL_LABELS = {
    "particle_flux": "particle flux out",
    "energy_flux": "energy flux out",
    "voltage": "voltage",
}


def history_figures(columns: Columns, alerts: Sequence[Alert] = ()) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each history that applies to these diagnostics."""
    if not len(columns.get("time", ())):
        return
    # The columns that the user defines come last. Set them apart, so that one named like `mass_x`
    # is not taken for a member of a built-in family of columns (see `_family`).
    last = max((i for i, name in enumerate(columns) if name == "minimum"), default=len(columns))
    own = [name for name in [*columns][last + 1 :] if not name.startswith("resolution_")]
    if own:
        yield "own_columns", chosen(columns, own)
    columns = {name: column for name, column in columns.items() if name not in own}
    has_field = any(np.any(columns.get(name, 0)) for name in ("field_energy", "electron_energy"))
    figures: list[tuple[str, Callable[[Columns], Figure], bool]] = [
        ("conservation", conservation, True),
        ("field_energy", field_energy, has_field or "magnetic_energy" in columns),
        ("fourier_modes", fourier_modes, has_field and "log_fourier_1" in columns),
        ("entropy", entropy, "entropy_log" in columns),
        ("boltzmann_entropy", boltzmann_entropy, "entropy" in columns),
        ("walls", walls, any(_family(columns, name) for name in _WALL_LABELS)),
        ("resolution", partial(resolution, alerts=alerts), "minimum" in columns),
        ("coefficients", coefficients, bool(np.ptp(columns["dofs"]) > 0)),
    ]
    for name, draw, wanted in figures:
        if wanted:
            yield name, draw(columns)


def conservation(columns: Columns, title: str = "") -> Figure:
    """Draw the change since the start in mass, energy, enstrophy and momentum."""
    names = [name for name in ("mass", "total_energy", "enstrophy") if name in columns]
    momenta = _family(columns, "momentum")
    figure, panels = grid(len(names) + (1 if momenta else 0), title)
    for axes, name in zip(panels, names, strict=False):
        _draw_change(axes, columns, name)
    if momenta:
        _draw(panels[-1], columns, {k: y - y[0] for k, y in momenta.items()}, "change in momentum")
    return figure


def _draw_change(axes: Axes, columns: Columns, name: str) -> None:
    """Draw the change in one conserved quantity, relative to its first value unless that is 0."""
    curves = {"": columns[name]}
    noise = 0.0
    if name == "mass":
        curves = _family(columns, name) or curves  # a curve for each species, if there are several
        # If the mass is only round-off, as for a sine wave, draw its absolute change instead.
        noise = 1e-10 * np.sqrt(abs(columns["enstrophy"][0]))
    is_relative = all(abs(curve[0]) > noise for curve in curves.values())
    units = {key: abs(curve[0]) if is_relative else 1 for key, curve in curves.items()}
    changes = {key: (curve - curve[0]) / units[key] for key, curve in curves.items()}
    if name == "total_energy" and np.any(columns.get("external_work", 0)):
        unexplained = changes[""] - columns["external_work"] / units[""]
        changes = {"whole": changes[""], "less the external work": unexplained}
    label = f"change in {name.replace('_', ' ')}"
    _draw(axes, columns, changes, f"relative {label}" if is_relative else label)


def field_energy(columns: Columns, title: str = "", fit: Fit | None = None) -> Figure:
    """Draw the energy of E, and of B if there is one, on a logarithmic scale, with any fit."""
    figure, (axes,) = grid(1, title)
    curves = {"electric": abs(columns["field_energy"])}
    label = r"field energy $\frac{1}{2}$∫$E^2$"
    if np.any(columns["field_energy"] < 0):
        label = r"minus the gravitational energy, ∫$g^2 / 8 \pi G$"
    if "magnetic_energy" in columns:
        curves["magnetic"] = columns["magnetic_energy"]
        label = "field energy"
    if "electron_energy" in columns:
        curves = {name: curve for name, curve in curves.items() if curve.any()}
        curves["electrons"] = columns["electron_energy"]
        label = "energy"
    _draw(axes, columns, curves, label, log=True)
    if fit:
        _draw_fit(axes, fit, power=2)
    return figure


def amplitude(time: Floats, values: Floats, name: str, fit: Fit) -> Figure:
    """Draw the amplitude of a column or a mode that is called `name`, with the fit to it."""
    figure, (axes,) = grid(1)
    _draw(axes, {"time": time}, {"": values}, f"amplitude of {plain(name)}", log=True)
    _draw_fit(axes, fit, power=1)
    return figure


def _draw_fit(axes: Axes, fit: Fit, power: int) -> None:
    """Draw a fit's envelope to the `power` 1 for an amplitude, or 2 for an energy."""
    times = np.linspace(fit.since, fit.until)
    envelope = abs(fit.level) + np.exp(fit.offset + fit.rate * times)
    axes.plot(times, envelope**power, "k--", linewidth=1.2)
    axes.set_title(f"amplitude's {fit}", fontsize=9 if fit.doubt else 11, pad=15)


def fourier_modes(columns: Columns, title: str = "") -> Figure:
    """Draw the logarithm of the amplitude of each Fourier mode of E, in a panel of its own."""
    modes = _family(columns, "log_fourier")
    figure, panels = grid(len(modes), title)
    letter = "g" if np.any(columns["field_energy"] < 0) else "E"
    for axes, (n, curve) in zip(panels, modes.items(), strict=True):
        _draw(axes, columns, {"": curve}, rf"Fourier mode {n} of ${letter}$, $\log_{{10}}$")
        finite = curve[np.isfinite(curve)]
        # A mode that starts from round-off would squeeze all that follows into a line.
        if finite.size:
            floor = np.quantile(finite, 0.03) - 1
            if finite.min() < floor:
                axes.set_ylim(floor, finite.max() + 0.05 * (finite.max() - floor))
    return figure


def entropy(columns: Columns, title: str = "") -> Figure:
    """Draw both entropies of a run with relaxation.

    For a single species of positive mass m, also draw their distances from the values at
    equilibrium, m log m and m^2.
    """
    mass = columns["mass"]
    has_equilibrium = not _family(columns, "mass") and bool(np.all(mass > 0))
    figure, panels = grid(4 if has_equilibrium else 2, title)
    _draw(panels[0], columns, {"": columns["entropy_log"]}, r"entropy $H_\log$")
    _draw(panels[1], columns, {"": columns["entropy_2"]}, "entropy $H_2$")
    if has_equilibrium:
        gaps = {
            r"$H_\log$": columns["entropy_log"] - mass * np.log(mass),
            "$H_2$": columns["entropy_2"] - mass**2,
        }
        for axes, (symbol, gap) in zip(panels[2:], gaps.items(), strict=True):
            _draw(axes, columns, {"": abs(gap)}, f"distance of {symbol} from equilibrium", log=True)
    return figure


def boltzmann_entropy(columns: Columns, title: str = "") -> Figure:
    """Draw the entropy -∫ f log f, which collisions within a species raise."""
    figure, (axes,) = grid(1, title)
    _draw(axes, columns, {"": columns["entropy"]}, r"entropy $-$∫$f \log f$")
    return figure


def walls(columns: Columns, title: str = "") -> Figure:
    """Draw the fluxes through each wall, and the voltage across the box."""
    families = {label: _family(columns, name) for name, label in _WALL_LABELS.items()}
    families = {label: curves for label, curves in families.items() if curves}
    figure, panels = grid(len(families), title)
    for axes, (label, curves) in zip(panels, families.items(), strict=True):
        named = {name.replace("_", " "): curve for name, curve in curves.items()}
        _draw(axes, columns, named, f"{label}, {plain(*named)}" if len(named) == 1 else label)
    return figure


def resolution(columns: Columns, title: str = "", alerts: Sequence[Alert] = ()) -> Figure:
    """Draw each axis's `resolution_*` column, and the minimum of the solution.

    A dotted line marks the first warning on each topic.
    """
    figure, (missed, least) = grid(2, title)
    curves = _family(columns, "resolution")
    time = columns["time"]
    _draw(missed, columns, curves, "share that the grid misses", log=True, named=axis_label)
    top = np.nanmax([*curves.values()])
    if top > 0:
        missed.set_ylim(max(missed.get_ylim()[0], 1e-8 * top), 3 * top)
    latest_first = sorted(alerts, reverse=True)  # so that a topic's earliest time is written last
    first = {alert.topic: alert.time for alert in latest_first if time[0] <= alert.time <= time[-1]}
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
    """Draw the named columns, in a panel each or with `overlay` all in one."""
    groups = [names] if overlay else [[name] for name in names]
    figure, panels = grid(len(groups))
    for axes, group in zip(panels, groups, strict=True):
        curves = {name: abs(columns[name]) if log else columns[name] for name in group}
        _draw(axes, columns, curves, plain(group[0]) if len(group) == 1 else "", log)
    return figure


def coefficients(columns: Columns, title: str = "") -> Figure:
    """Draw the number of coefficients, which changes in an adaptive run."""
    figure, (axes,) = grid(1, title)
    _draw(axes, columns, {"": columns["dofs"]}, "coefficients")
    axes.set_ylim(bottom=0)
    return figure


def _family(columns: Columns, name: str) -> dict[str, Floats]:
    """Return the columns that are called `name_SUFFIX`, by suffix."""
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
    """Draw `curves` against the time of `columns`, with `label` on the vertical axis.

    `log` asks for a logarithmic scale, which is used if the positive values span enough. `named`
    turns a curve's key into its entry in the legend.
    """
    time = columns["time"]
    style = ".-" if len(time) < 30 else "-"
    lines = [axes.plot(time, curve, style, linewidth=1.2)[0] for curve in curves.values()]
    positive = np.concatenate([[], *(curve[curve > 0] for curve in curves.values())])
    if log and len(positive) and positive.max() > _MIN_LOG_RATIO * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    if len(curves) > 1:
        axes.legend(lines, list(map(named, curves)), frameon=False)
    axes.set(xlabel="$t$", ylabel=label)
    axes.margins(x=0)
    axes.grid(alpha=0.3)

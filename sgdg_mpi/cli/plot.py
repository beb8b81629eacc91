"""`sgdg-mpi plot`: draws a run's figures from its output directory, and prints their paths.

This module chooses the figures, and `output.plot` draws them. There are three kinds:

- *Histories* show columns of diagnostics.csv against time, with a fitted rate under `--fit`.
- *Diagrams* show the quantities of fields.h5 in the x-t and omega-k planes.
- *Stills* show one snapshot each, and `--animate` makes GIFs in their place.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from sgdg_mpi.cli import viewing
from sgdg_mpi.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sgdg_mpi.output.fitting import Columns, Fit, Window
    from sgdg_mpi.output.plot.style import Style
    from sgdg_mpi.output.views import Selection

FOLDER = "plots"
_ALL_TIMES = -math.inf, math.inf


def main(argv: Sequence[str]) -> int:
    """Draw the run that `argv` names, and return the exit status."""
    parser = viewing.view_parser(
        "plot",
        "Draw the results of a run, which may still be going. With no options: the histories of "
        "its diagnostics, the x-t and omega-k diagrams of its fields.h5, and the solution, its "
        "moments and the field at each snapshot.",
        FOLDER,
    )
    parser.add_argument("--log", action="store_true", help="a logarithmic scale for the values")
    parser.add_argument(
        "--elements",
        action="store_true",
        help="show where the elements are (the default on an adaptive grid)",
    )
    parser.add_argument(
        "--animate", action="store_true", help="one GIF in place of a picture per snapshot"
    )
    parser.add_argument(
        "--range",
        metavar="NAME=LOW:HIGH",
        type=viewing.named_interval,
        action="append",
        default=[],
        help="show only this part of an axis, of t, k or omega, or of the value or its colours",
    )
    parser.add_argument(
        "--overlay", action="store_true", help="the species' curves, or the columns, in one panel"
    )
    parser.add_argument(
        "--fit",
        metavar="FROM:TO",
        type=viewing.interval,
        nargs="?",
        const=(),  # a bare --fit, which chooses its own times
        help="only the rate and the frequency of the field, or of each --column, between two times",
    )
    parser.add_argument(
        "--column", metavar="NAME", action="append", default=[], help="only these diagnostics"
    )
    parser.add_argument("--mode", metavar="N[,N...]", type=viewing.mode, help=viewing.MODE_HELP)
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    arguments = parser.parse_args(argv)
    return viewing.report(lambda: _plot(arguments))


def _plot(arguments: argparse.Namespace) -> Iterator[Path]:
    """Write the histories, the diagrams and the snapshots' figures, and yield each path."""
    from sgdg_mpi.output.plot.figures import save
    from sgdg_mpi.output.plot.frames import animations, stills
    from sgdg_mpi.output.snapshots.reader import list_snapshots

    selection = viewing.selection(arguments)
    directory = viewing.destination(arguments, FOLDER)
    style = _style(arguments)
    figures: list[tuple[str, Figure]] = []
    if arguments.mode is not None:
        for name, figure in _fits_of_modes(arguments, selection):
            yield save(figure, directory / f"{name}.{arguments.format}")
        return
    only_histories = arguments.column or arguments.fit is not None
    if only_histories and (not selection.is_default or arguments.time or arguments.animate):
        raise InputError(
            "--fit and --column draw the diagnostics, and take no --quantity, --cut, --integrate, "
            "--time or --animate: to fit a quantity, add --mode, or add it to output.probes"
        )
    if only_histories or selection.is_default:
        figures += _histories(arguments, style, only_histories)
    if not (only_histories or arguments.time or arguments.animate):
        figures += _diagrams(arguments.run, selection, style)
    for name, figure in figures:
        yield save(figure, directory / f"{name}.{arguments.format}")
    if only_histories or (figures and not list_snapshots(arguments.run)):
        return
    show_elements = arguments.elements
    since, until = style.ranges.get("t", _ALL_TIMES)
    series = (
        (number, solution)
        for number, solution in viewing.series(arguments)
        if since <= solution.time <= until
    )
    if arguments.animate:
        yield from animations(series, selection, directory, style, show_elements)
    else:
        yield from stills(series, selection, directory, arguments.format, style, show_elements)


def _style(arguments: argparse.Namespace) -> Style:
    """Return the style that the options ask for, after checking the names in `--range`."""
    from sgdg_mpi.output.plot.style import VALUE, Style
    from sgdg_mpi.output.views import require

    ranges = dict(arguments.range)
    axis_names = [name for name in ranges if name not in ("t", "k", "omega", VALUE)]
    if axis_names:
        _, solution = next(viewing.series(arguments))
        require(axis_names, [*solution.axes, "t", "k", "omega", VALUE], "--range knows no")
    if arguments.log and VALUE in ranges and ranges[VALUE][0] <= 0:
        raise InputError("with --log, the range of the value must lie above 0")
    return Style(arguments.log, ranges, arguments.overlay)


def _histories(
    arguments: argparse.Namespace, style: Style, only_histories: bool
) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each history of the diagnostics.

    `only_histories` says that the user gave `--column` or `--fit`. Then only those figures are
    drawn, and a run without diagnostics is an error.
    """
    import numpy as np

    from sgdg_mpi.output import alerts, diagnostics_file
    from sgdg_mpi.output.plot import histories
    from sgdg_mpi.output.plot.style import VALUE
    from sgdg_mpi.output.views import require

    run = arguments.run
    has_diagnostics = (run / diagnostics_file.NAME).is_file()
    columns = diagnostics_file.read_diagnostics(run) if has_diagnostics else {}
    time = columns.get("time", np.zeros(0))
    if not len(time):
        if only_histories:
            raise InputError(f"{run} holds no diagnostics: is it the output directory of a run?")
        return
    since, until = style.ranges.get("t", _ALL_TIMES)
    kept = (time >= since) & (time <= until)
    if not kept.any():
        raise InputError(f"--range t misses the diagnostics, from {time[0]:g} to {time[-1]:g}")
    columns = {name: column[kept] for name, column in columns.items()}
    if not only_histories:
        yield from histories.history_figures(columns, alerts.read_alerts(run / alerts.NAME))
        return
    require(arguments.column, columns, "this run has no column")
    if arguments.fit is None:
        name = "_".join(arguments.column)[:100] + style.suffix
        figures = {name: histories.chosen(columns, arguments.column, style.log, style.overlay)}
    else:
        figures = dict(_fits(run, columns, arguments.column, arguments.fit or None))
    for name, figure in figures.items():
        if VALUE in style.ranges:
            for axes in figure.axes:
                axes.set_ylim(style.ranges[VALUE])
        yield name, figure


def _fits(
    run: Path, columns: Columns, names: Sequence[str], during: Window
) -> Iterator[tuple[str, Figure]]:
    """Fit a rate and a frequency, print them, and yield (file stem, figure) for each fit.

    There is one fit for each column in `names` or, with no names, one for the field's amplitude.
    `during` is the (first, last) time to fit, or None to have these times chosen.
    """
    from sgdg_mpi.output import fitting
    from sgdg_mpi.output.plot import histories

    columns = fitting.without_guide_field(run, columns)
    for name in names:
        fit = fitting.fit_column(columns, name, during)
        _say(fit, name)
        amplitude = fitting.amplitude_of(columns, name)
        yield f"fit_{name}", histories.amplitude(columns["time"], amplitude, name, fit)
    if not names:
        fit = fitting.fit_field(run, columns, during)
        _say(fit, "the field")
        yield "fit", histories.field_energy(columns, fit=fit)


def _fits_of_modes(
    arguments: argparse.Namespace, selection: Selection
) -> Iterator[tuple[str, Figure]]:
    """Fit the `--mode` of each `--quantity`, print the fit, and yield (file stem, figure)."""
    from sgdg_mpi.output.plot import histories
    from sgdg_mpi.output.subject import Subject

    others = arguments.column, arguments.time, arguments.animate, selection.cut, selection.integrate
    if arguments.fit is None or any(others):
        raise InputError(
            "--mode needs --fit, and takes no --column, --cut, --integrate, --time or --animate"
        )
    suffixes = [f"_{species}" for species in selection.species] or [""]
    for quantity, suffix in product(selection.quantities or ["E_x"], suffixes):
        subject = Subject.of(None, quantity + suffix, arguments.mode)
        fit = subject.fit(arguments.run, arguments.fit or None)
        _say(fit, str(subject))
        figure = histories.amplitude(*subject.amplitude(arguments.run), str(subject), fit)
        yield f"fit_{subject.quantity}_mode_{'_'.join(map(str, subject.mode))}", figure


def _say(fit: Fit, subject: str) -> None:
    print(f"from t = {fit.since:g} to {fit.until:g}, the amplitude of {subject} has the {fit}")
    if fit.doubt:
        viewing.warn(fit.doubt)


def _diagrams(run: Path, selection: Selection, style: Style) -> Iterator[tuple[str, Figure]]:
    """Yield the named x-t and omega-k diagrams, if the run has a fields.h5."""
    from sgdg_mpi.output import fields_file
    from sgdg_mpi.output.plot.diagrams import diagrams
    from sgdg_mpi.output.strips import read_strips

    path = run / fields_file.NAME
    if fields_file.is_fields_file(path):
        strips = read_strips(path, selection, style.ranges.get("t", _ALL_TIMES))
        for name, figure in diagrams(strips, style):
            yield selection.stem("fields") + f"_{name}{style.suffix}", figure

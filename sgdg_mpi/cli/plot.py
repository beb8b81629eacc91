"""`sgdg-mpi plot`: the figures of a run."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from sgdg_mpi.cli import viewing

FOLDER = "plots"


def main(argv: Sequence[str]) -> int:
    parser = viewing.view_parser(
        "plot",
        "Draw the results of a run, which may still be going. With no options: the histories of "
        "its diagnostics, and the solution, its moments and the field at each snapshot.",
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
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    arguments = parser.parse_args(argv)
    return viewing.report(lambda: _plot(arguments))


def _plot(arguments: argparse.Namespace) -> Iterator[Path]:
    from sgdg_mpi.output import diagnostics_file
    from sgdg_mpi.output.plot.figures import save
    from sgdg_mpi.output.plot.frames import animations, stills
    from sgdg_mpi.output.plot.histories import history_figures
    from sgdg_mpi.output.snapshot import list_snapshots

    selection, directory = viewing.selection(arguments), viewing.destination(arguments, FOLDER)
    if selection.is_default and (arguments.run / diagnostics_file.NAME).is_file():
        figures = list(history_figures(diagnostics_file.read_diagnostics(arguments.run)))
        for name, figure in figures:
            yield save(figure, directory / f"{name}.{arguments.format}")
        if figures and not list_snapshots(arguments.run):
            return
    series, log, elements = viewing.series(arguments), arguments.log, arguments.elements
    if arguments.animate:
        yield from animations(series, selection, directory, log, elements)
    else:
        yield from stills(series, selection, directory, arguments.format, log, elements)

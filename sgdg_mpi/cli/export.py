"""`sgdg-mpi export`: a run's snapshots on uniform grids, for other programs."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from sgdg_mpi.cli import viewing

FOLDER = "export"
FORMATS = ["hdf5", "openpmd"]


def main(argv: Sequence[str]) -> int:
    """Export the run that `argv` names, and return the exit status."""
    parser = viewing.view_parser(
        "export",
        "Sample the snapshots of a run on uniform grids. With no options: the solution (above "
        "three dimensions, its cuts and marginals), its moments and the field.",
        FOLDER,
    )
    parser.add_argument(
        "--format",
        choices=FORMATS,
        help="only HDF5 for xarray, with XDMF for ParaView; or only openPMD (default: both)",
    )
    arguments = parser.parse_args(argv)
    return viewing.report(lambda: _export(arguments))


def _export(arguments: argparse.Namespace) -> Iterator[Path]:
    """Write the files, and yield their paths."""
    from sgdg_mpi.output.export.writer import export

    yield from export(
        lambda: viewing.series(arguments),
        viewing.selection(arguments),
        viewing.destination(arguments, FOLDER),
        [arguments.format] if arguments.format else FORMATS,
    )

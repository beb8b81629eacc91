"""The options of the default command, which runs an input, and the program's `--help`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NoReturn

from sgdg_mpi import __version__
from sgdg_mpi.cli.main import COMMANDS

_USAGE = """[mpirun -n P] sgdg-mpi INPUT [--set KEY=VALUE]... [--output DIR]
                                    [--resume [SNAPSHOT]] [--start-from SNAPSHOT] [--overwrite]
       sgdg-mpi COMMAND ..."""

_EPILOG = """commands (each has its own --help):
  example [NAME]        list the shipped inputs, or print one
  plan INPUT --ranks P  what a run would need, without running it
  scan INPUT --vary ... run an input for several values of its keys, and fit each run
  converge INPUT        how long a result can be trusted; with --refine, make it hold
  plot DIR              draw a run's figures
  export DIR            write a run on a uniform grid, for xarray, ParaView or openPMD
  schema                print the JSON Schema of the input, for editors

exit status:
  0 finished, 1 failed while running, 2 bad input or usage,
  75 stopped early with a snapshot to resume from

a first run:
  sgdg-mpi example dispersion > landau.yaml
  mpirun -n 2 sgdg-mpi landau.yaml
  sgdg-mpi plot out/landau"""


class UsageError(Exception):
    """A mistake on the command line.

    argparse would print the mistake and exit on every rank. An exception lets one rank print it.
    """


class Parser(argparse.ArgumentParser):
    """An argument parser that raises `UsageError` instead of exiting."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\n{self.format_usage()}See {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the options `input`, `set`, `output`, `resume`, `start_from` and `overwrite`.

    `resume` is False if the option is absent, True if it names no snapshot, and otherwise a path.
    """
    parser = Parser(
        prog="sgdg-mpi",
        usage=_USAGE,
        description="Solve a transport or Vlasov problem by the sparse-grid DG method.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", metavar="INPUT", nargs="?", type=path, help="the problem, as a YAML file")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in grid.level=6")
    add("--output", metavar="DIR", type=path, help="where to write (default: out/ + INPUT's stem)")
    add(
        "--resume",
        metavar="SNAPSHOT",
        nargs="?",
        type=path,
        const=True,
        default=False,
        help="go on from the newest intact snapshot, if there is one, or from the one named",
    )
    add(
        "--start-from",
        metavar="SNAPSHOT",
        type=path,
        help="begin a new run with the state and the time of this snapshot, or of a run's newest",
    )
    add("--overwrite", action="store_true", help="replace a run that is already in DIR")
    add("--version", action="version", version=f"sgdg-mpi {__version__}")
    if argv:
        close = get_close_matches(argv[0], COMMANDS, n=1, cutoff=0.7)
        if close and _could_be_command(argv[0]):
            parser.error(f'there is no command or file "{argv[0]}" (did you mean "{close[0]}"?)')
    options = parser.parse_args(argv)
    if options.input is None:
        if not isinstance(options.resume, Path) or options.resume.suffix == ".h5":
            parser.error("name an input file")
        # In `--resume landau.yaml`, argparse takes the input for the snapshot.
        options.input = options.resume
        options.resume = True
    return options


def add_study_options(parser: argparse.ArgumentParser, command: str) -> None:
    """Add the options that `converge` and `scan` share."""
    add = parser.add_argument
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in time.end=40")
    add("--start-from", metavar="SNAPSHOT", type=path, help="begin each run with this state")
    add("--output", metavar="DIR", type=path, help=f"default: the run's directory, + _{command}")
    add("--overwrite", action="store_true", help="replace the runs that are already in DIR")
    add("--json", action="store_true", help="print the result as JSON")


def _could_be_command(word: str) -> bool:
    """Return whether a word has only letters and is not the name of a file."""
    return word.isalpha() and not Path(word).is_file()


def path(text: str) -> Path:
    """Convert the value of an option that names a file or a directory. It must not be empty."""
    if not text:  # most likely a shell variable that is not set; Path would read it as "."
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)

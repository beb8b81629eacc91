"""What `plot` and `export` share: the options that choose a view, and the reporting of errors."""

from __future__ import annotations

import argparse
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgdg_mpi.errors import InputError, RunError, SnapshotError, TrustWarning
from sgdg_mpi.formulas.parser import parse

if TYPE_CHECKING:
    from sgdg_mpi.output.solution import Solution
    from sgdg_mpi.output.views import Selection

MODE_HELP = (
    "with --fit: fit this Fourier mode of --quantity (by default E_x), given as the number of "
    "wavelengths in the box along x, or along each axis"
)


def view_parser(command: str, description: str, folder: str) -> argparse.ArgumentParser:
    """Return a parser of the shared options, for a command that writes to `folder` by default."""
    parser = argparse.ArgumentParser(
        prog=f"sgdg-mpi {command}", description=description, allow_abbrev=False
    )
    parser.add_argument("run", type=Path, metavar="DIR", help="a run's directory, or one snapshot")
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help=f"where to write (default: {folder}/ in the run's directory)",
    )
    group = parser.add_argument_group("choosing what to show (each option may be repeated)")
    options: list[tuple[str, str, Callable[[str], object], str]] = [
        (
            "--quantity",
            "NAME",
            str,
            "for transport, u; for Vlasov, f, delta_f, density, potential, temperature, or a "
            "component: current_x, temperature_x, heat_flux_x, E_x, B_x, and the same for y and z",
        ),
        ("--species", "NAME", str, "only this species"),
        ("--cut", "AXIS=VALUE", _cut, "hold an axis fixed"),
        ("--integrate", "AXIS", str, "integrate an axis out"),
        ("--time", "T", _number, "only the snapshot nearest to this time"),
        ("--points", "[AXIS=]N", _points, "the number of points along one axis, or along all"),
    ]
    for flag, metavar, kind, text in options:
        group.add_argument(flag, metavar=metavar, type=kind, help=text, action="append", default=[])
    return parser


def selection(arguments: argparse.Namespace) -> Selection:
    """Return what the options ask to see of each snapshot."""
    from sgdg_mpi.output.views import Selection

    cut = dict(arguments.cut)
    if len(cut) < len(arguments.cut):
        raise InputError("--cut names one axis twice: run the command once for each value")
    return Selection(
        arguments.quantity, arguments.species, cut, arguments.integrate, dict(arguments.points)
    )


def series(arguments: argparse.Namespace) -> Iterator[tuple[int, Solution]]:
    """Yield the number and the solution of each snapshot that the options ask for."""
    from sgdg_mpi.output.snapshots.series import read_series
    from sgdg_mpi.output.solution import Solution

    warn_of_damage = partial(warnings.warn, category=TrustWarning)
    for number, problem, state in read_series(arguments.run, warn_of_damage, arguments.time):
        yield number, Solution(problem, state)


def destination(arguments: argparse.Namespace, folder: str) -> Path:
    """Return the directory to write to: `--output`, or else `folder` in the run's directory."""
    run: Path = arguments.run if arguments.run.is_dir() else arguments.run.parent
    # A snapshot lies in RUN/snapshots, so go up to RUN. But a directory with a snapshots/ of its
    # own is a run that happens to have that name.
    if run.resolve().name == "snapshots" and not (run / "snapshots").is_dir():
        run = run.resolve().parent
    return Path(arguments.output or run / folder)


def report(work: Callable[[], Iterator[Path]]) -> int:
    """Do the `work`, print the path of each file that it writes, and return the exit status."""
    try:
        with _printing_warnings():
            for path in work():
                print(path, flush=True)
    except (InputError, SnapshotError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, RunError) else 2
    return 0


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Within this context, print each distinct `TrustWarning` once, with no source location."""
    printed = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, TrustWarning):
            show_others(message, category, *place, **named)
        elif str(message) not in printed:
            printed.add(str(message))
            warn(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", TrustWarning)
        warnings.showwarning = show
        yield


def warn(message: str) -> None:
    """Print a warning to standard error."""
    print(f"warning: {message}", file=sys.stderr)


def _number(text: str) -> float:
    """Convert a constant formula, such as `2*pi`, to a finite number."""
    try:
        value = parse(text).number
    except InputError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number: {error}") from None
    if value is None or not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, such as 0.5 or 2*pi")
    return value


def _cut(text: str) -> tuple[str, float]:
    """Convert AXIS=VALUE to (axis, value)."""
    axis, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write AXIS=VALUE, such as vy=0, not {text!r}")
    return axis.strip(), _number(value)


def interval(text: str) -> tuple[float, float]:
    """Convert LOW:HIGH to (low, high), where low < high."""
    low, colon, high = text.partition(":")
    if not colon or not _number(low) < _number(high):
        raise argparse.ArgumentTypeError(f"write LOW:HIGH, such as 0:2*pi, not {text!r}")
    return _number(low), _number(high)


def mode(text: str) -> tuple[int, ...]:
    """Convert N or N,N,... to the numbers of a Fourier mode."""
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write whole numbers, as 2 or 1,-1, not {text!r}"
        ) from None


def named_interval(text: str) -> tuple[str, tuple[float, float]]:
    """Convert NAME=LOW:HIGH to (name, (low, high))."""
    name, equals, ends = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=LOW:HIGH, such as v=-3:3, not {text!r}")
    return name.strip(), interval(ends)


def _points(text: str) -> tuple[str, int]:
    """Convert AXIS=N to (axis, count). A bare N gives the axis "", which stands for all axes."""
    axis, _, count = text.rpartition("=")
    if not count.strip().isdecimal() or int(count) < 2:
        raise argparse.ArgumentTypeError(f"write N or AXIS=N, with N at least 2, not {text!r}")
    return axis.strip(), int(count)

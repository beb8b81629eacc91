"""Times split steps, rk3 and a split Fourier solver to a given error, on one core.

    # the table, for every case
    python -m drivers.benchmarks.race
    # with rk3 run by another checkout
    python -m drivers.benchmarks.race two-stream --against ../old
    # against the split steps of a checkout of commit 0920863
    python -m drivers.benchmarks.race --rematch ../old
    # error against time, in OUTPUT/race.png
    python -m drivers.benchmarks.race --curves
    # that figure, from the JSON alone
    python -m drivers.benchmarks.race --redraw

To try other settings on one case, and print their figures as a line of JSON:

    python -m drivers.benchmarks.race two-stream \\
        --grid '{"degree": 3, "level": 7}' --time '{"step": 0.001}'

The error is the relative L2 error of f at the end, at the points of a fine Fourier run. Each such
reference takes up to two minutes, and is kept in OUTPUT/references. The seconds are those of
stepping, and the ratio is those of the released settings over those of split steps.

Run it on an idle machine, and not under mpirun. The tables go to standard output as Markdown, and
each case's figures and samples to OUTPUT/CASE.json, CASE.curves.json or CASE.rematch.json.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from drivers.benchmarks.racing.cases import CASES
from drivers.benchmarks.racing.figure import draw
from drivers.benchmarks.racing.problems import Case, Sections
from drivers.benchmarks.racing.runners import THIS_TREE
from drivers.benchmarks.racing.sitting import Record, Sitting
from drivers.benchmarks.racing.tables import curves_table, race_table
from drivers.benchmarks.report import machine
from drivers.launching import LaunchFailed
from sgdg_mpi import RunError
from sgdg_mpi.output.drafts import replacing

FAILURES = LaunchFailed, RunError, OSError


def section(text: str) -> dict[str, Any]:
    try:
        keys = json.loads(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text} is not JSON: {error}") from None
    if not isinstance(keys, dict):
        raise argparse.ArgumentTypeError(f'{text} is no JSON object: give {{"KEY": VALUE}}')
    return keys


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="cases:\n" + "\n".join(f"  {name:22}{case.title}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, add_mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("cases", nargs="*", metavar="CASE", help="see below (default: all)")
    add("--against", type=Path, metavar="CHECKOUT", help="what runs rk3 (default: this tree)")
    add("--repeats", type=int, default=1, metavar="N", help="samples of each timing (default: 1)")
    add("--slow", type=float, default=30, metavar="S", help="repeat no longer run (default: 30)")
    add_mode("--curves", action="store_true", help="run the ladders, and draw all in OUTPUT")
    add_mode("--redraw", action="store_true", help="draw the curves in OUTPUT, and run nothing")
    add_mode(
        "--rematch", type=Path, metavar="CHECKOUT", help="race that tree's split steps instead"
    )
    add("--grid", type=section, metavar="JSON", help="try this section (default: the case's)")
    add("--time", type=section, metavar="JSON", help="try this section (default: the case's)")
    add("--output", type=Path, default=Path("out/race"), help="(default: %(default)s)")
    options = parser.parse_args(argv)
    options.trial = options.grid is not None or options.time is not None
    drawing = options.curves or options.redraw
    known = [name for name, case in CASES.items() if case.ladders or not drawing]
    known = [name for name in known if CASES[name].rematch or not options.rematch]
    if unknown := [name for name in options.cases if name not in known]:
        kind = "case" + " with curves" * drawing + " with a rematch" * bool(options.rematch)
        parser.error(f"there is no {kind} {unknown[0]!r}: choose from {', '.join(known)}")
    if options.repeats < 1:
        parser.error("--repeats must be positive")
    if options.trial and (len(options.cases) != 1 or drawing or options.against or options.rematch):
        parser.error("--grid and --time take one case, and no other mode or checkout")
    options.against = (options.against or THIS_TREE).resolve()
    options.rematch = options.rematch and options.rematch.resolve()
    for checkout in filter(None, (options.against, options.rematch)):
        if not (checkout / "sgdg_mpi" / "__init__.py").is_file():
            parser.error(f"{checkout} is no checkout: it lacks the package sgdg_mpi")
    options.cases = options.cases or known
    return options


def measure(
    names: Sequence[str],
    work: Callable[[Case], Record],
    sitting: Sitting,
    output: Path,
    suffix: str,
) -> dict[str, Record]:
    """The record of each case that does not fail, which is saved as soon as it is whole."""
    print(", ".join(f"{key}: {value}" for key, value in machine().items()), "\n", flush=True)
    records = {}
    for name in names:
        case = CASES[name]
        print(f"running {name}", file=sys.stderr, flush=True)
        about = {"title": case.title, "local": case.plasma.local, "against": str(sitting.against)}
        try:
            records[name] = about | {"machine": machine()} | work(case)
        except LaunchFailed as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            continue
        with replacing(output / f"{name}{suffix}") as draft:
            draft.write_text(json.dumps(records[name], indent=2) + "\n")
    return records


def race(names: Sequence[str], sitting: Sitting, output: Path, earlier: Path | None) -> int:
    if earlier:
        work = partial(sitting.rematch, earlier=earlier)
        records = measure(names, work, sitting, output, ".rematch.json")
    else:
        records = measure(names, sitting.race, sitting, output, ".json")
    if records:
        print(race_table(records))
    return int(records.keys() != set(names))


def curves(names: Sequence[str], sitting: Sitting, output: Path) -> int:
    def work(case: Case) -> Record:
        points = sitting.curves(case)
        print(f"## {case.title}\n\n{curves_table(points)}\n", flush=True)
        return {"curves": points}

    records = measure(names, work, sitting, output, ".curves.json")
    if records:
        redraw(list(CASES), output)
    return int(records.keys() != set(names))


def redraw(names: Sequence[str], output: Path) -> int:
    paths = [path for name in names if (path := output / f"{name}.curves.json").exists()]
    if not paths:
        raise FileNotFoundError(f"{output} holds no curves to draw: run with --curves first")
    draw([json.loads(path.read_text()) for path in paths], output / "race.png")
    return 0


def trial(case: Case, given: dict[str, Any], sitting: Sitting) -> int:
    sections = vars(case.ours) | {key: keys for key, keys in given.items() if keys is not None}
    print(json.dumps(sitting.trial(case, Sections(**sections))))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(argv)
    names, output = options.cases, options.output
    sitting = Sitting(output / "references", options.against, options.repeats, options.slow)
    try:
        if options.trial:
            return trial(CASES[names[0]], {"grid": options.grid, "time": options.time}, sitting)
        if options.redraw:
            return redraw(names, output)
        if options.curves:
            return curves(names, sitting, output)
        return race(names, sitting, output, options.rematch)
    except FAILURES as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())

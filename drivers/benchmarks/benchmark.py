"""Measures speed, scaling, memory and start-up, and prints each figure beside its target.

    python -m drivers.benchmarks.benchmark                          # every group, in some minutes
    python -m drivers.benchmarks.benchmark ranks memory             # only these
    python -m drivers.benchmarks.benchmark scaling --cases box-2d2v # only this case of a group
    python -m drivers.benchmarks.benchmark --coarser 4 --repeats 1  # a quick look, with no targets

To time ASGarD 0.9.0 alongside:

    drivers/benchmarks/asgard/build.sh ~/asgard
    python -m drivers.benchmarks.benchmark advection kinetic --asgard ~/asgard

Run it on an idle machine, and not under mpirun. The tables go to standard output as Markdown,
and each group's figures and samples to OUTPUT/GROUP.json.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.benchmarks.cases import Settings
from drivers.benchmarks.report import Table, machine
from drivers.launching import LaunchFailed

Group = Callable[[Settings], Iterator[Table]]
_BUILD = "drivers/benchmarks/asgard/build.sh"
_PROGRAMS = "advect", "vlasov", "collide"


def load_groups() -> dict[str, Group]:
    """The thread counts are set first, since BLAS reads them when NumPy is imported."""
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from drivers.benchmarks import collisions, footprint, many_ranks, plans, runs, stages

    timed = stages.advection, stages.kinetic, stages.ranks, stages.growth, stages.field
    whole = (
        collisions.collisions,
        runs.maxwell,
        runs.adaptive,
        runs.memory,
        runs.large,
        runs.startup,
        runs.launch,
    )
    predicted = many_ranks.scaling, footprint.footprint
    return {group.__name__: group for group in (*timed, *whole, *predicted)} | {"plan": plans.plans}


def named_cases() -> dict[str, list[str]]:
    """The names that --cases takes, for the groups that have any."""
    from drivers.benchmarks import many_ranks, stages

    return {
        "ranks": [*stages.ONE_PATCH, *stages.PATCHED],
        "scaling": [*many_ranks.ONE_PATCH, *many_ranks.PATCHED],
    }


def parse(argv: Sequence[str] | None, groups: dict[str, Group]) -> argparse.Namespace:
    named = named_cases()
    epilog = ["groups:", *(f"  {name:11}{group.__doc__}" for name, group in groups.items())]
    for name, cases in named.items():
        epilog += ["", f"cases of {name}:", *(f"  {case}" for case in cases)]
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(epilog),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="see below (default: all)")
    add("--cases", nargs="+", default=[], metavar="CASE", help="of the one GROUP: see below")
    add(
        "--asgard",
        type=Path,
        metavar="DIR",
        help=f"where {_BUILD} built ASGarD",
    )
    add(
        "--baseline",
        type=Path,
        metavar="DIR",
        help="a checkout: of release 1.0.0 for maxwell, or of commit 0920863 for launch",
    )
    add("--repeats", type=int, default=5, metavar="N", help="samples of each timing (default: 5)")
    add("--seconds", type=float, default=0.3, metavar="S", help="of each sample (default: 0.3)")
    add("--coarser", type=int, default=0, metavar="N", help="lower every level by N")
    add("--degree", type=int, choices=range(1, 6), help="use this degree throughout")
    add("--launcher", metavar="COMMAND", help="what takes -n RANKS (default: mpirun)")
    add("--output", type=Path, default=Path("out/benchmark"), help="(default: %(default)s)")
    options = parser.parse_args(argv)
    if unknown := [name for name in options.groups if name not in groups]:
        parser.error(f"there is no group {unknown[0]!r}: choose from {', '.join(groups)}")
    if options.cases:
        if len(options.groups) != 1 or options.groups[0] not in named:
            parser.error(f"--cases follows one group, which is {' or '.join(named)}")
        known = named[options.groups[0]]
        if unknown := [name for name in options.cases if name not in known]:
            parser.error(f"there is no case {unknown[0]!r}: choose from {', '.join(known)}")
    if options.repeats < 1 or not 0 < options.seconds < 1e4 or options.coarser < 0:
        parser.error("--repeats and --seconds must be positive, and --coarser 0 or more")
    if options.baseline and not (options.baseline / "sgdg_mpi").is_dir():
        parser.error(f"{options.baseline} is not a checkout of sgdg-mpi")
    if options.asgard:
        options.asgard = options.asgard.absolute()
        if not all((options.asgard / program).is_file() for program in _PROGRAMS):
            parser.error(f"ASGarD is not built in {options.asgard}: run {_BUILD}")
    return options


def measure(name: str, group: Group, settings: Settings, output: Path) -> None:
    judged, tables = not (settings.coarser or settings.degree), []
    for table in group(settings):
        print(table.markdown(judged), flush=True)
        tables.append(table.json(judged))
    record = {"machine": machine(), "tables": tables}
    (output / f"{name}.json").write_text(json.dumps(record, indent=2) + "\n")


def main(argv: Sequence[str] | None = None) -> int:
    groups = load_groups()
    options, status = parse(argv, groups), 0
    chosen = {key: value for key, value in vars(options).items() if key not in ("groups", "output")}
    print(", ".join(f"{key}: {value}" for key, value in machine().items()), "\n", flush=True)
    for name in options.groups or groups:
        try:
            options.output.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=options.output.absolute(), prefix="runs-") as scratch:
                measure(name, groups[name], Settings(Path(scratch), **chosen), options.output)
        except (LaunchFailed, OSError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())

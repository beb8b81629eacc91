"""Runs one input on several rank counts, and reports how it scales.

Here and now:

    python drivers/strong_scaling.py run inputs/advection_4d.yaml --ranks 1 2 4

Or as one batch job for each rank count, collected when they have run:

    python drivers/strong_scaling.py jobs inputs/advection_6d.yaml --ranks 32 64 128 \\
        --scheduler slurm --ranks-per-node 32 --steps 50
    python drivers/strong_scaling.py collect out/scaling/advection_6d

Or predicted, as by `sgdg-mpi plan --measure`, alone or beside the runs of the same study:

    python drivers/strong_scaling.py predict inputs/advection_4d.yaml --ranks 4 16 64 256

With --weak, the fewest ranks run the input as it is, and the problem grows with the ranks:

    python drivers/strong_scaling.py run inputs/box_2d2v.yaml --set constants.n=2 --weak \\
        --ranks 1 2 4 --steps 20

An input with `grid.patches` gets a larger box, with more patches of the same size along its
periodic patched axes. Rank counts that are multiples of the fewest get whole copies of the box. Any
other input gets a higher level.

The results are scaling.csv, predicted.csv and scaling.png in the study's directory. Giving a
command again does only the runs that have not finished, and may add rank counts. Do not start this
under mpirun.
"""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from launching import LaunchFailed, launcher, output_of
from scaling import predictions, results
from scaling.batch import SCHEDULERS
from scaling.launches import Study

from sgdg_mpi.cli.plan import add_network_options, network_given
from sgdg_mpi.errors import InputError
from sgdg_mpi.planning.network import Network


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"write a whole number of 1 or more, not {text!r}")
    return int(text)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    shared = argparse.ArgumentParser(add_help=False)
    add = shared.add_argument
    add("input", type=Path, metavar="INPUT", help="the problem, as a YAML file")
    add("--ranks", type=positive, nargs="+", required=True, metavar="P", help="the rank counts")
    add("--weak", action="store_true", help="grow the problem to keep the size per rank")
    add("--steps", type=positive, metavar="N", help="end each run after about N steps")
    add("--repeats", type=positive, default=1, metavar="N", help="take medians of N runs")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="as in grid.level=6")
    add("--launcher", metavar="COMMAND", help="what takes -n RANKS, such as 'srun --mpi=pmi2'")
    add("--output", type=Path, metavar="DIR", help="(default: out/scaling/ + INPUT's stem)")

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    command = parser.add_subparsers(required=True).add_parser
    command("run", parents=[shared], help="run the study now").set_defaults(act=run)
    jobs = command("jobs", parents=[shared], help="write a batch job for each rank count")
    jobs.add_argument("--scheduler", choices=SCHEDULERS, required=True)
    jobs.add_argument("--ranks-per-node", type=positive, required=True, metavar="N")
    jobs.add_argument("--minutes", type=positive, default=30, help="of each job (default: 30)")
    jobs.set_defaults(act=write_jobs)
    ahead = command("predict", parents=[shared], help="predict the study, without running it")
    add_network_options(ahead)
    ahead.set_defaults(act=predict)
    later = command("collect", help="report on the runs that have finished")
    later.add_argument("directory", type=Path, metavar="DIR")
    later.set_defaults(act=lambda options: collect(Study.open(options.directory)))
    return parser.parse_args(argv)


def begin(options: argparse.Namespace, runs: bool = True) -> tuple[Study, dict[int, list[str]]]:
    """The study, and the settings for each rank count asked for. A bad input writes nothing."""
    ranks, name = sorted(set(options.ranks)), options.input.stem
    directory = options.output or Path("out/scaling", name + "_weak" * options.weak)
    weak_from = ranks[0] if options.weak else None
    study = Study(
        directory, name, options.set, options.steps, weak_from, ranks * runs, options.repeats
    )
    settings = {count: study.settings_for(options.input, count) for count in ranks}
    launcher(1, options.launcher)  # refuses one that cannot be split into words
    return study.begin(options.input), settings


def run(options: argparse.Namespace) -> int:
    """A run that fails, perhaps for want of memory on few ranks, does not hold up the rest."""
    study, settings = begin(options)
    status = 0
    # The rank counts take turns, so that a slow spell of the machine falls on all alike.
    for repeat, ranks in sorted((r, count) for count in settings for r in study.pending(count)):
        print(f"running {study.run_directory(ranks, repeat)}", flush=True)
        try:
            command = study.command(ranks, repeat, settings[ranks])
            output_of([*launcher(ranks, options.launcher), *command])
        except LaunchFailed as error:
            print(f"error: {error}", file=sys.stderr)
            status = 1
    return collect(study) or status


def predict(options: argparse.Namespace) -> int:
    study, settings = begin(options, runs=False)
    rows = predictions.predict(options.input, settings, Network(**network_given(options)))
    results.write_csv(rows, study.directory / predictions.FILE)
    return collect(study)


def write_jobs(options: argparse.Namespace) -> int:
    study, settings = begin(options)
    scheduler, folder = SCHEDULERS[options.scheduler], study.directory / "jobs"
    folder.mkdir(exist_ok=True)
    print("Submit these, adding your site's account and queue:")
    for ranks in filter(study.pending, settings):
        before = launcher(ranks, options.launcher or scheduler.launcher)
        runs = [before + study.command(ranks, r, settings[ranks]) for r in study.pending(ranks)]
        script = scheduler.script(ranks, options.ranks_per_node, options.minutes, runs)
        path = folder / f"ranks_{ranks}.sh"
        path.write_text(script, encoding="utf-8", errors="surrogateescape")
        print(" ", shlex.join([scheduler.submit, str(path)]))
    print("When they have run:")
    print(" ", shlex.join(["python", sys.argv[0], "collect", str(study.directory)]))
    return 0


def collect(study: Study) -> int:
    for ranks in study.ranks:
        for repeat in study.pending(ranks):
            where = study.run_directory(ranks, repeat)
            print(f"warning: {where} has no finished run on {ranks} ranks", file=sys.stderr)
    finished = {ranks: list(study.summaries(ranks).values()) for ranks in study.ranks}
    rows = results.rows_of({ranks: runs for ranks, runs in finished.items() if runs})
    predicted = predictions.read(study.directory)
    if not (rows or predicted):
        print(f"error: no run in {study.directory} has finished", file=sys.stderr)
        return 1
    dofs, ranks = (int((rows or predicted)[0][name]) for name in ("dofs", "ranks"))
    title = (
        f"Weak scaling of {study.name}, from {dofs // ranks:,} coefficients per rank"
        if study.weak_from
        else f"Strong scaling of {study.name}, {dofs:,} coefficients"
    )
    print(title)
    if rows:
        results.write_csv(rows, table := study.directory / "scaling.csv")
        print(results.table(rows), table, sep="\n")
    if predicted:
        print(
            "Predicted, against one rank:", results.table(predicted, predictions.PRINTED), sep="\n"
        )
        print(study.directory / predictions.FILE)
    beside = predictions.relative_to(predicted, ranks if rows else 1)
    results.draw(rows, beside, title, picture := study.directory / "scaling.png")
    print(picture)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(argv)
    try:
        return options.act(options)
    except (InputError, LaunchFailed, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted: the same command goes on with the study", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())

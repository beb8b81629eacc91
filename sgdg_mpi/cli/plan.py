"""`sgdg-mpi plan`: what a run would need on a number of ranks. It needs no MPI.

The *figures* of a plan are numbers: the coefficients, steps, memory, imbalance and traffic, counted
from the partition. With `--measure`, the work of some ranks is also timed on this machine, and a
model of the network turns the timings into a forecast. A forecast that is limited by bandwidth
comes with a proposal of patches. The package `planning` computes the figures, and this module
prints them as a table or as JSON.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from sgdg_mpi.cli.plan_text import describe, size
from sgdg_mpi.config import Problem, read_problem
from sgdg_mpi.errors import InputError
from sgdg_mpi.parallel.mpi.launch import one_thread

_MAX_RANKS = 1_000_000  # the plan keeps a few numbers for each rank


def main(argv: Sequence[str]) -> int:
    """Print the plan of the input that `argv` names, and return the exit status."""
    options = _parse(argv)
    network = network_given(options) if options.measure else None
    try:
        problem = _settled(read_problem(options.input, options.set), options.json)
        figures = _figures(problem, options.ranks, network)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(json.dumps(figures, indent=2) if options.json else describe(problem, figures))
    return 0


def _settled(problem: Problem, is_quiet: bool) -> Problem:
    """Return the problem with the settings that a run would choose, and print those."""
    if not problem.left_out:
        return problem
    from sgdg_mpi.config.left_out import BUDGET
    from sgdg_mpi.parallel.mpi.communicator import Communicator
    from sgdg_mpi.runner import choices

    # The budget of coefficients follows the memory of the machines that the run will have.
    problem = replace(problem, left_out=problem.left_out - {BUDGET})
    problem = choices.settled_equations(problem, Communicator()).problem
    for line in [] if is_quiet else choices.describe(problem):
        print(line)
    return problem


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sgdg-mpi plan",
        description="Show the size, steps, memory, balance and traffic of a run, without running. "
        "With --measure, also predict its time and how it scales.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", metavar="INPUT", type=Path, help="the problem, as a YAML file")
    add("--ranks", metavar="P", type=_ranks, default=1, help="the number of ranks (default: 1)")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in grid.level=6")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add("--measure", action="store_true", help="time some of the ranks here, and predict the run")
    add_network_options(parser)
    options = parser.parse_args(argv)
    given = network_given(options)
    if given and not options.measure:
        parser.error(f"--{min(given).replace('_', '-')} is only for a prediction: add --measure")
    return options


def add_network_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe a cluster."""
    add = parser.add_argument_group("the cluster to predict for").add_argument
    add("--ranks-per-node", metavar="N", type=_ranks,
        help="the number of ranks on each node (default: 64)")  # fmt: skip
    add("--latency", metavar="SECONDS", type=partial(_number, 0, 10, "2e-6"),
        help="of a message between nodes (default: 2e-6)")  # fmt: skip
    add("--bandwidth", metavar="BYTES_PER_SECOND", type=partial(_number, 1e3, math.inf, "12.5e9"),
        help="of a node, in each direction (default: 12.5e9)")  # fmt: skip


def network_given(options: argparse.Namespace) -> dict[str, Any]:
    """Return the cluster's options that the user gave, as keyword arguments of `Network`."""
    values = {key: getattr(options, key) for key in ("ranks_per_node", "latency", "bandwidth")}
    return {key: value for key, value in values.items() if value is not None}


def _ranks(text: str) -> int:
    """Convert the value of an option that is a number of ranks."""
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= _MAX_RANKS):
        raise argparse.ArgumentTypeError(
            f"write a whole number from 1 to {_MAX_RANKS}, not {text!r}"
        )
    return int(text)


def _number(least: float, most: float, example: str, text: str) -> float:
    """Convert `text` to a finite number from `least` to `most`. A refusal quotes `example`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (least <= value <= most and math.isfinite(value)):
        bounds = f"from {least:g} to {most:g}" if most < math.inf else f"of {least:g} or more"
        raise argparse.ArgumentTypeError(
            f"write a number {bounds} with no unit, such as {example}, not {text!r}"
        )
    return value


def _figures(problem: Problem, ranks: int, network: dict[str, Any] | None) -> dict[str, Any]:
    """Return the figures of the plan, as `--json` prints them.

    Args:
        problem: The run to plan.
        ranks: The number of ranks to plan for.
        network: The keyword arguments of the `Network` to predict the run's time for, or None to
            count without measuring.

    Raises:
        InputError: If the grid is too large for its keys, or even the planning does not fit in this
            machine's memory.
    """
    from sgdg_mpi.grid.capacity import check_capacity
    from sgdg_mpi.planning.forecast import Forecaster
    from sgdg_mpi.planning.network import Network
    from sgdg_mpi.planning.outline import Outline
    from sgdg_mpi.planning.plan import plan
    from sgdg_mpi.planning.proposal import propose
    from sgdg_mpi.runner.memory import machine_memory, memory_estimate
    from sgdg_mpi.terms.equations import Equations

    equations = Equations(problem)
    needed = memory_estimate(problem, ranks, equations)

    def too_large(what: str, remedy: str = "") -> InputError:
        return problem.refuse(
            "grid.level",
            f"a run would need about {size(needed)} per rank, and {what} "
            f"does not fit on this machine: {remedy}lower the level, or cap an axis with "
            "grid.max_level",
        )

    # Each error is raised either on an estimate, or when the memory does run out.
    patch_too_large = too_large(
        "even the list of the elements in and beside one patch, which a rank holds,",
        "take more grid.patches with fewer levels in each, ",
    )
    list_too_large = too_large("the plan's list of the elements")
    rank_too_large = too_large("the one rank that --measure sets up", "take more --ranks, ")

    # The estimate for infinitely many ranks is the memory of a rank's list of elements alone.
    if memory_estimate(problem, sys.maxsize, equations) > machine_memory():
        raise patch_too_large
    check_capacity(problem)
    try:
        outline = Outline(problem, equations, solves_field=network is not None)
        counted = plan(outline, ranks)
        if network is None:
            return asdict(counted)
    except MemoryError:
        raise list_too_large from None

    if ranks > 1 and counted.memory_bytes_per_rank > machine_memory():
        raise rank_too_large
    try:
        with one_thread():
            cluster = Network(**network)
            forecaster = Forecaster(outline, cluster)
            figures = asdict(counted) | asdict(cluster) | asdict(forecaster.forecast(ranks))
            figures["worthwhile_ranks"] = forecaster.worthwhile_ranks()
    except MemoryError:
        raise rank_too_large from None
    needs_patches = figures["limited_by"] == "bandwidth"
    return figures | {"proposal": asdict(propose(problem, ranks)) if needs_patches else None}

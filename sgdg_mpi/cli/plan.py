"""`sgdg-mpi plan`: what a run would need on a number of ranks. It needs no MPI."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from sgdg_mpi.config import Problem, read_problem
from sgdg_mpi.errors import InputError

if TYPE_CHECKING:
    from sgdg_mpi.runner.plan import Plan

_MAX_RANKS = 1_000_000  # the plan keeps a few numbers for each


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="sgdg-mpi plan",
        description="Show the size, steps, memory, balance and traffic of a run, without running.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", metavar="INPUT", type=Path, help="the problem, as a YAML file")
    add("--ranks", metavar="P", type=_ranks, default=1, help="the number of ranks (default: 1)")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in grid.level=6")
    add("--json", action="store_true", help="print the figures as one JSON object")
    options = parser.parse_args(argv)
    try:
        problem = read_problem(options.input, options.set)
        figures = _plan(problem, options.ranks)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(json.dumps(asdict(figures), indent=2) if options.json else _describe(problem, figures))
    return 0


def _ranks(text: str) -> int:
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= _MAX_RANKS):
        raise argparse.ArgumentTypeError(
            f"write a whole number from 1 to {_MAX_RANKS}, not {text!r}"
        )
    return int(text)


def _plan(problem: Problem, ranks: int) -> Plan:
    from sgdg_mpi.runner.memory import machine_memory
    from sgdg_mpi.runner.plan import memory_estimate, plan

    too_large = problem.refuse(
        "grid.level",
        f"a run would need about {_bytes(memory_estimate(problem, ranks))} per rank, and even "
        "the list of its elements, which every rank holds, does not fit on this machine: "
        "lower the level, or cap an axis with grid.max_level",
    )
    # On infinitely many ranks, the list of elements is all that is left of the estimate.
    if memory_estimate(problem, sys.maxsize) > machine_memory():
        raise too_large
    try:
        return plan(problem, ranks)
    except MemoryError:
        raise too_large from None


def _describe(problem: Problem, plan: Plan) -> str:
    rows = {
        "ranks": f"{plan.ranks:,}",
        "coefficients": f"{plan.dofs:,}  ({plan.dofs // plan.ranks:,} per rank)",
        "steps": f"{plan.steps:,}  (to t = {problem.time.end:g})",
        "memory per rank": f"{_bytes(plan.memory_bytes_per_rank)}  (the largest, estimated)",
        "imbalance": f"{plan.imbalance:.3f}  (the largest rank's cost over the mean)",
        "sent per state": f"{plan.sent_per_state:.3f}  (values sent in a stage, per coefficient)",
    }
    if problem.time.scheme == "split":
        rows["sent per state"] = rows["sent per state"].replace("a stage", "a stream and a kick")
    lines = [f"{name:17}{value}" for name, value in rows.items()]
    if problem.grid.adapt:
        lines.append("These figures are for the initial grid, which changes as the run adapts.")
    if problem.model == "vlasov" and problem.field != "none" and not problem.time.step:
        if problem.time.scheme == "split":
            lines.append("The steps are those of the initial state: a growing wave takes more.")
        else:
            lines.append(
                "The self-consistent field is not known yet: a strong one takes more steps."
            )
    return "\n".join(lines)


def _bytes(count: int) -> str:
    return f"{count / 1e6:.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"

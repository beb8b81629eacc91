"""What the drivers that check physics share: figures with bounds, a run's history, and a report."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from drivers import INPUTS
from drivers.validation import patching
from drivers.validation.wave_fits import exponentials
from sgdg_mpi.config import Problem
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver


@dataclass(frozen=True)
class Figure:
    """A measured `value`, what is `wanted` of it in words, and whether it `holds`."""

    name: str
    value: float
    wanted: str
    holds: bool

    @classmethod
    def near(cls, name: str, value: float, right: float, share: float) -> Figure:
        error = value / right - 1
        wanted = f"{right:.7g} within {100 * share:g}%: {error:+.3%}"
        return cls(name, value, wanted, bool(abs(error) <= share))

    @classmethod
    def at_most(cls, name: str, value: float, bound: float) -> Figure:
        return cls(name, value, f"at most {bound:.3g}", bool(value <= bound))

    @classmethod
    def at_least(cls, name: str, value: float, bound: float) -> Figure:
        return cls(name, value, f"at least {bound:.3g}", bool(value >= bound))

    def __str__(self) -> str:
        return f"{self.name:60} {self.value:13.7g}  {self.wanted}" + "  MISSED" * (not self.holds)


def history(problem: Problem, every: float) -> Iterator[tuple[Solution, dict[str, float]]]:
    """The solution and its diagnostics at each multiple of `every`, on one rank and with no files.

    A solution is valid until the next is asked for.
    """
    solver = Solver(problem, Communicator())
    for count in range(round(problem.time.end / every) + 1):
        since, until = solver.time, count * every
        while solver.time < until:
            solver.advance(since, until)
        if until == problem.time.reverse_at:
            solver.mirror()
        yield Solution(problem, solver.state()), {"step": solver.step, **solver.diagnostics()}


def shipped(name: str, *settings: str) -> Problem:
    return patching.read(INPUTS / f"{name}.yaml", settings)


def frequencies(problem: Problem, field: str, every: float, since: float = 0) -> list[complex]:
    """The complex frequencies in the longest diagonal wave of E or B, the strongest first."""
    axes, unit = problem.axes[: problem.positions], (np.arange(32) + 0.5) / 32
    lattice = np.ix_(*(axis.lower + axis.length * unit for axis in axes))
    points = {axis.name: x for axis, x in zip(axes, lattice, strict=True)}
    component = Solution.magnetic_field if field[0] == "B" else Solution.electric_field
    modes = [
        np.fft.fftn(component(solution, field[1]).evaluate(**points))[(1,) * len(axes)]
        for solution, _ in history(problem, every)
        if solution.time >= since
    ]
    return [omega for omega, _ in exponentials(np.array(modes), every)]


def columns_of(problem: Problem, every: float = 1) -> dict[str, Any]:
    """A run's diagnostics at each multiple of `every`."""
    rows = [row for _, row in history(problem, every)]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def report(
    description: str, checks: Sequence[Callable[[], Iterator[Figure]]], patches: int = 1
) -> int:
    """Run the checks that the command line names, and give the exit status.

    `patches` is the default of --patches.
    """
    by_name = {check.__name__: check for check in checks}
    parser = argparse.ArgumentParser(
        description=description,
        epilog="checks:\n" + "\n".join(f"  {name:15}{c.__doc__}" for name, c in by_name.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("checks", nargs="*", metavar="CHECK", help="see below (default: all)")
    patching.add_option(parser, patches)
    options = parser.parse_args()
    names = options.checks or [*by_name]
    missed = False
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"there is no check {unknown[0]}: choose from {', '.join(by_name)}")
    for name in names:
        start = perf_counter()
        with patching.cut_into(options.patches):
            for figure in by_name[name]():
                print(figure, flush=True)
                missed |= not figure.holds
        print(f"({name} took {perf_counter() - start:.0f} s)\n", flush=True)
    return int(missed)

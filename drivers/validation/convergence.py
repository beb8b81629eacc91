"""Measures the order of accuracy of any input that has `exact`, and plots its errors.

    mpirun -n 2 python -m drivers.validation.convergence inputs/vortex.yaml \\
        --degrees 2 3 --levels 4 5 6 7
    python -m drivers.validation.convergence inputs/inflow.yaml --set flux=upwind
    python -m drivers.validation.convergence inputs/inflow.yaml --set grid.patches.x=3

By default it takes the input's degree, and its level with the three below. Runs, convergence.csv
and convergence.png go to DIR (out/convergence/ plus the input's stem). A finished run is used
again, and an interrupted one is continued; after an interruption the exit status is 75.

The time stepping is of third order. To see a higher order in space, shrink the step faster than the
cells: --set time.cfl=0.1 --set time.exponent=5/3 for degree 4.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from drivers.study import Study, conduct, markdown, new_parser, orders, write_csv
from sgdg_mpi.config import Problem, read_problem

COLUMNS = {
    "degree": "d",
    "level": "d",
    "dofs": ",d",
    "steps": ",d",
    "l2_error": ".3e",
    "order": ".2f",
}


def plan(options: argparse.Namespace) -> list[list[Problem]]:
    """The problems by degree and level, all checked before the first is run."""
    given = read_problem(options.input, options.set)
    if given.exact is None:
        raise given.refuse("exact", "is needed to measure errors: give the true solution")
    levels = options.levels or range(max(0, given.grid.level - 3), given.grid.level + 1)
    return [
        [
            read_problem(
                options.input,
                [*options.set, f"grid.degree={degree}", f"grid.level={level}", "output=null"],
                options.output / f"k{degree}_n{level}",
            )
            for level in sorted(set(levels))
        ]
        for degree in sorted(set(options.degrees or [given.grid.degree]))
    ]


def draw(rows: Sequence[dict[str, Any]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    from sgdg_mpi.output.plot.figures import save

    figure = Figure((9, 4), dpi=130, layout="constrained")
    figure.suptitle(title)
    by_level, by_dofs = figure.subplots(1, 2, sharey=True)
    for degree, group in groupby((row for row in rows if row["l2_error"]), lambda r: r["degree"]):
        series = list(group)
        levels, dofs, errors = ([r[name] for r in series] for name in ("level", "dofs", "l2_error"))
        (line,) = by_level.semilogy(levels, errors, "o-", label=f"$k$ = {degree}")
        slope = [errors[-1] * 2 ** ((degree + 0.5) * (levels[-1] - n)) for n in levels]
        by_level.semilogy(levels, slope, ":", color=line.get_color())
        by_dofs.loglog(dofs, errors, "o-")
    by_level.plot([], [], ":", color="grey", label="order $k$ + 1/2")
    by_level.set(xlabel="level $N$", ylabel="$L^2$ error")
    by_level.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_level.legend()
    by_dofs.set(xlabel="coefficients")
    print(f"\nplot: {save(figure, path)}")


def measure(options: argparse.Namespace, study: Study) -> int:
    with study.comm.together():
        problems = plan(options)
    rows = []
    for series in problems:
        summaries = [study.summary(problem) for problem in series]
        rates = orders([p.grid.level for p in series], [s["l2_error"] for s in summaries])
        for problem, summary, order in zip(series, summaries, rates, strict=True):
            results = {name: summary[name] for name in ("dofs", "steps", "l2_error")}
            grid = problem.grid
            rows.append({"degree": grid.degree, "level": grid.level, **results, "order": order})
    study.report(partial(print, markdown(rows, COLUMNS)))
    study.report(partial(write_csv, options.output / "convergence.csv", rows))
    study.report(partial(draw, rows, options.input.stem, options.output / "convergence.png"))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = new_parser(__doc__)
    parser.add_argument("input", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args(argv)
    options.output = options.output or Path("out/convergence") / options.input.stem
    return conduct(partial(measure, options), options.overwrite)


if __name__ == "__main__":
    sys.exit(main())

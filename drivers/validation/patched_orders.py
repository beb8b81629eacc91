"""Checks the order of convergence and the invariants of sparse grids that have several patches.

    python -m drivers.validation.patched_orders  # all checks, on 3 patches along each position
    python -m drivers.validation.patched_orders advection_2d landau --patches 5

The problems, levels and time steps are those of Tables 1 and 4 in Guo and Cheng's paper, with the
levels lowered for the patches. An order is the slope of a fit through all levels. It must be within
0.25 of the paper's on the same levels, or of the proven k + 1/2 if that is less. The invariants are
those of the finest run. The exit status is 1 if a figure misses its bound.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.paper.tables import Entry, read_entries
from drivers.validation import patching
from drivers.validation.checks import Figure, report
from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

_SLACK = 0.25  # on the order, since a fit through a few levels is rough
_INTERVALS = 4  # between the rows of diagnostics
_ROUND_OFF = 1e-12


class Run(NamedTuple):
    """A run's final L2 error, and its diagnostics by name."""

    error: float
    columns: dict[str, Floats]

    def drift(self, *names: str) -> float:
        """The largest relative change of the sum of these columns, of which some may be absent."""
        total = sum(self.columns.get(name, 0) for name in names)
        return float(abs(total / total[0] - 1).max())


def run(entry: Entry) -> Run:
    """Run the problem of one of the paper's entries, with the patches of `patching.cut_into`."""
    keys = dict(entry.problem(Path("unused")).resolved)
    if entry.case == "advection":  # a sine has no mass to conserve, and a constant adds no error
        keys |= {name: f"1 + {keys[name]}" for name in ("initial", "exact")}
    problem = patching.read(keys)
    solver = Solver(problem, Communicator())
    rows = [solver.diagnostics()]
    for until in np.linspace(0, problem.time.end, _INTERVALS + 1)[1:].tolist():
        since = solver.time
        while solver.time < until:
            solver.advance(since, until)
        if until == problem.time.reverse_at:
            solver.mirror()
        rows.append(solver.diagnostics())
    return Run(solver.l2_error(), {name: np.array([row[name] for row in rows]) for name in rows[0]})


def series(stem: str, degree: int, levels: Sequence[int]) -> Iterator[Figure]:
    """The figures of one shipped input and degree, on these of the paper's levels."""
    entries = [
        entry
        for entry in read_entries()
        if (entry.stem, entry.degree) == (stem, degree) and entry.level in levels
    ]
    runs = [run(entry) for entry in entries]
    errors = [each.error for each in runs]
    published = [entry.reference for entry in entries]
    ours, papers = (-np.polyfit(levels, np.log2(each), 1)[0] for each in (errors, published))
    subject = f"{stem}, degree {degree}"
    label = f"{subject}: order from {errors[0]:.1e} to {errors[-1]:.1e} (paper: {papers:.2f})"
    yield Figure.at_least(label, ours, min(papers, degree + 0.5) - _SLACK)

    finest = runs[-1]
    enstrophy = finest.columns["enstrophy"]
    rise = np.diff(enstrophy).max() / enstrophy[0]
    yield Figure.at_most(
        f"{subject}: drift of mass", finest.drift("mass", "boundary_loss"), _ROUND_OFF
    )
    yield Figure.at_most(f"{subject}: largest rise of enstrophy", rise, _ROUND_OFF)
    if "field_energy" in finest.columns:
        with patching.cut_into(1):
            alone = run(entries[-1]).drift("total_energy")
        label = f"{subject}: drift of energy (one patch: {alone:.1e})"
        yield Figure.at_most(label, finest.drift("total_energy"), max(2 * alone, _ROUND_OFF))


def advection_2d() -> Iterator[Figure]:
    """the sine wave of Table 1 in 2D, on levels 3 to 7"""
    for degree in (1, 2, 3):
        yield from series("advection_2d", degree, range(3, 8))


def advection_4d() -> Iterator[Figure]:
    """the same in 4D, on levels 3 to 5, and to 6 at degree 1"""
    for degree, finest in {1: 6, 2: 5, 3: 5}.items():
        yield from series("advection_4d", degree, range(3, finest + 1))


def landau() -> Iterator[Figure]:
    """Vlasov-Ampere: the reversed Landau damping of Table 4, on levels 5 to 8"""
    for degree in (1, 2, 3):
        yield from series("landau", degree, range(5, 9))


def two_stream() -> Iterator[Figure]:
    """the same for the two-stream instability"""
    # At degree 3, the paper's errors level off near 3e-8 from level 8 on.
    for degree, finest in {1: 8, 2: 8, 3: 7}.items():
        yield from series("two_stream", degree, range(5, finest + 1))


if __name__ == "__main__":
    sys.exit(report(__doc__, (advection_2d, advection_4d, landau, two_stream), patches=3))

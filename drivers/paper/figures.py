"""Draws all ten figures of Guo and Cheng's paper, from the shipped inputs.

    mpirun -n 2 python -m drivers.paper.figures  # at the paper's resolution
    python -m drivers.paper.figures 2 4 6        # only those of Landau damping
    python -m drivers.paper.figures --level 4    # a quick, coarse look

Runs are kept in OUTPUT/runs. A finished one is used again, and an interrupted one is continued.
Nearly all the time goes to the 2D2V relaxation of figures 9 and 10.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import isclose
from pathlib import Path

from matplotlib.figure import Figure

import sgdg_mpi
from drivers import INPUTS
from sgdg_mpi.config import Problem, incompatible_keys, read_problem
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.plot import histories
from sgdg_mpi.output.plot.figures import save
from sgdg_mpi.output.plot.panels import Panel, limits, panel_figure
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header
from sgdg_mpi.output.views import Selection, select
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import world
from sgdg_mpi.runner.failure import explain


@dataclass(frozen=True)
class Case:
    """A shipped input at the paper's degree and level, and the times that its figures show."""

    name: str
    title: str
    degree: int
    level: int
    times: tuple[float, ...]
    snapshot_every: float
    suffix: str = ""

    def problem(self, output: Path) -> Problem:
        settings = [
            f"grid.degree={self.degree}",
            f"grid.level={self.level}",
            f"output.snapshot_every={self.snapshot_every}",
        ]
        directory = output / "runs" / (self.name + self.suffix)
        return read_problem(INPUTS / f"{self.name}.yaml", settings, directory)

    def at_most(self, level: int | None) -> Case:
        if level is None or level >= self.level:
            return self
        return replace(self, level=level, suffix=f"{self.suffix}_level_{level}")


DEFORMATION = [
    Case("deformation", "Deformational flow", k, 7, (0.75, 1.5), 0.75, f"_degree_{k}")
    for k in (1, 2, 3)
]
LANDAU = [Case("landau", "Landau damping", 3, 8, (1, 5, 10, 20), 1)]
TWO_STREAM = [Case("two_stream", "Two-stream instability", 3, 8, (5, 10, 20, 40), 5)]
RELAXATION_1D = [Case("relaxation_1d1v", "Relaxation in 1D1V", 3, 7, (10,), 10)]
RELAXATION_2D = [Case("relaxation_2d2v", "Relaxation in 2D2V", 3, 8, (0, 0.5, 1, 2, 3, 6), 0.5)]

Runs = Sequence[tuple[Case, Path]]


def heading(runs: Runs) -> str:
    case = runs[0][0]
    return f"{case.title}, " + f"$k$ = {case.degree}, " * (len(runs) == 1) + f"$N$ = {case.level}"


def history(draw: Callable[..., Figure], runs: Runs) -> Figure:
    return draw(read_diagnostics(runs[0][1]), heading(runs))


def pictures(runs: Runs, columns: int = 2, **cut: float) -> Figure:
    """The solution at each time of each case, on one scale."""
    selection, panels = Selection(cut=cut), []
    for case, directory in runs:
        for time in case.times:
            (view,) = select(sgdg_mpi.load(directory, time), selection)
            panel = Panel.of(view, selection)
            degree = f", $k$ = {case.degree}" * (len(runs) > 1)
            panels.append(replace(panel, title=f"{panel.title}{degree}, $t$ = {time:g}"))
    return panel_figure(panels, heading(runs), [limits(panels)] * len(panels), columns=columns)


FIGURES: dict[int, tuple[str, list[Case], Callable[[Runs], Figure]]] = {
    1: ("deformation", DEFORMATION, pictures),
    2: ("landau_conservation", LANDAU, partial(history, histories.conservation)),
    3: ("two_stream_conservation", TWO_STREAM, partial(history, histories.conservation)),
    4: ("landau_fourier_modes", LANDAU, partial(history, histories.fourier_modes)),
    5: ("two_stream_fourier_modes", TWO_STREAM, partial(history, histories.fourier_modes)),
    6: ("landau_phase_space", LANDAU, pictures),
    7: ("two_stream_phase_space", TWO_STREAM, pictures),
    8: ("relaxation_entropies", RELAXATION_1D, partial(history, histories.entropy)),
    9: ("relaxation_x_vx", RELAXATION_2D, partial(pictures, columns=3, y=0, vy=0)),
    10: ("relaxation_x_y", RELAXATION_2D, partial(pictures, columns=3, vx=0, vy=0)),
}


def missing_times(case: Case, problem: Problem) -> list[float]:
    """The times for which the case's directory has no snapshot of this very problem."""
    held = []
    for path in list_snapshots(problem.output.directory):
        try:
            header = read_header(path)
        except sgdg_mpi.SnapshotError:
            continue
        if not incompatible_keys(header.problem, problem):
            held.append(header.time)
    return [time for time in case.times if not any(isclose(time, t) for t in held)]


def complete(case: Case, output: Path, comm) -> Path:
    """The directory of the case's run, once that has all the snapshots."""
    problem = case.problem(output)
    directory = problem.output.directory
    if comm.broadcast(comm.rank == 0 and missing_times(case, problem)):
        if comm.rank == 0:
            print(f"running {directory}", flush=True)
        if sgdg_mpi.run(problem.resolved, resume=True).summary["status"] != "finished":
            raise sgdg_mpi.RunError(f"{directory} was stopped: the same command continues it")
        if missing := missing_times(case, problem):
            raise sgdg_mpi.RunError(
                f"{directory} has no snapshot at t = {missing[0]:g}: move that run away"
            )
    return directory


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("figures", nargs="*", type=int, metavar="FIGURE", help="1 to 10")
    parser.add_argument("--level", type=int, help="use no finer level than this")
    parser.add_argument("--output", type=Path, default=Path("out/paper"))
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.figures) - set(FIGURES):
        parser.error(f"the paper has figures 1 to {len(FIGURES)}, and no figure {min(unknown)}")

    mpi = world()
    try:
        with guarded(mpi, explain) as comm:
            for number in arguments.figures or FIGURES:
                name, cases, draw = FIGURES[number]
                cases = [case.at_most(arguments.level) for case in cases]
                runs = [(case, complete(case, arguments.output, comm)) for case in cases]
                with comm.together():
                    if comm.rank == 0:
                        path = arguments.output / f"figure_{number:02d}_{name}.{arguments.format}"
                        print(save(draw(runs), path), flush=True)
    except (sgdg_mpi.InputError, sgdg_mpi.SnapshotError, sgdg_mpi.RunError) as error:
        if mpi is None or mpi.Get_rank() == 0:
            print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, sgdg_mpi.RunError) else 2
    return 0


if __name__ == "__main__":
    sys.exit(main())

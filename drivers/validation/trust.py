"""Checks what tells a user how far to trust a run: warnings, `converge` and the energy budget.

    python -m drivers.validation.trust  # all checks, in about 10 minutes
    python -m drivers.validation.trust recurrence records
    python -m drivers.validation.trust --patches 3  # with 3 patches along each position

The exit status is 1 if a figure misses its bound.
"""

from __future__ import annotations

import io
import math
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import sgdg_mpi
from drivers import INPUTS
from drivers.validation import patching
from drivers.validation.checks import Figure, columns_of, report, shipped
from drivers.validation.dispersion import Population, dominant_root
from sgdg_mpi.cli.console import Console
from sgdg_mpi.convergence.study import Study
from sgdg_mpi.output.strips import read_strips
from sgdg_mpi.output.views import Selection
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.recipe import Recipe
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.solver.solver import Solver

SCHEMES = "rk3", "rk4", "split"
RECURRING = "constants.A=0.01", "domain.v.range=[-6, 6]", "time.end=80"
COARSE = "grid={degree: 3, level: 5, kind: full, max_level: {x: 3}}"
LANDAU_RATE, LANDAU_SHARE = -0.153359, 0.735  # at k = 0.5, and the mode's share of the first field


def warned(scheme: str, grid: str) -> Figure:
    """The time of the first warning, against that at which the field is ten times the true one."""
    problem = shipped("landau_linear", *RECURRING, grid, f"time.scheme={scheme}")
    solver, first = Solver(problem, Communicator()), math.inf
    energy = solver.diagnostics()["field_energy"]
    for until in np.arange(0.5, 120, 0.5).tolist():
        while solver.time < until:
            solver.advance(until - 0.5, until)
        first = min([first, *(a.time for a in solver.new_warnings() if a.topic == "recurrence")])
        true = LANDAU_SHARE * math.exp(LANDAU_RATE * until)
        if math.sqrt(solver.diagnostics()["field_energy"] / energy) > 10 * true:
            break
    return Figure.at_most(f"{scheme}, {grid[6:-1]}", first, until)


def recurrence() -> Iterator[Figure]:
    """when recurrence is warned of, against when the false wave is ten times the true one"""
    full = "grid={{degree: {}, level: {}, kind: full, max_level: {{x: {}}}}}"
    grids = [full.format(*each) for each in ((1, 5, 4), (2, 6, 3), (3, 5, 3), (3, 6, 3), (5, 4, 2))]
    grids += ["grid={degree: 3, level: 6}", "grid={degree: 2, level: 7}"]
    adaptive = (5, 1e-5), (6, 1e-4), (7, 1e-3)
    grids += [f"grid={{degree: 3, level: {n}, adapt: {{tolerance: {e}}}}}" for n, e in adaptive]
    for scheme, grid in product(SCHEMES, grids):
        yield warned(scheme, grid)


def silence(*names: str) -> Iterator[Figure]:
    """the number of warnings on resolved inputs"""
    waves = "landau_linear", "two_stream_linear", "bump_on_tail", "ion_acoustic", "landau_2d2v"
    others = "landau_collisional", "weibel_anisotropic", "bernstein", "light_wave", "echo"
    for name in names or (*waves, "landau_2d2v_oblique", "landau_3d3v", *others):
        with TemporaryDirectory() as folder:
            said = sgdg_mpi.run(shipped(name).resolved, output=folder).summary["warnings"]
        yield Figure.at_most(name, len(said), 0)


def full(x: int, v: int) -> str:
    return f"grid={{degree: 3, level: {max(x, v)}, kind: full, max_level: {{x: {x}, v: {v}}}}}"


# An input, its settings, a grid, the axis that is at fault there, and a far finer grid.
STUDIES = {
    "strong Landau damping": ("landau_strong", (), full(4, 4), "v", full(5, 8)),
    "strong Landau damping, coarse x": ("landau_strong", (), full(1, 7), "x", full(5, 8)),
    "recurrence": ("landau_linear", (*RECURRING, "time.end=50"), COARSE, "v", full(4, 8)),
    "recurrence, sparse": (
        "landau_linear", (*RECURRING, "time.end=50", "time.scheme=split"),
        "grid={degree: 3, level: 5}", "v", full(4, 8),
    ),
    "ion-acoustic wave": ("ion_acoustic", (), full(2, 5), "v", full(3, 9)),
    "driven wave": ("driven_wave", (), full(4, 4), "v", full(5, 8)),
    "driven wave, coarse x": ("driven_wave", (), full(1, 7), "x", full(5, 8)),
}  # fmt: skip


def study(case: str) -> Iterator[Figure]:
    name, settings, grid, axis, fine = STUDIES[case]
    with TemporaryDirectory() as folder, Signals() as signals:
        quiet = Console(1, io.StringIO())
        source = INPUTS / f"{name}.yaml"
        recipe = Recipe(source, patching.settings_for(source, [*settings, grid]))
        *_, comparison = Study(recipe, Communicator(), quiet, signals, "", Path(folder)).run(0.01)
    time, ours = comparison.base["time"], comparison.base["field_energy"]
    shorter = "time.scheme=split", "time.order=4", "time.max_step=0.25"
    right = columns_of(shipped(name, *settings, fine, *shorter), time[1])["field_energy"]
    tops = [i for i in range(1, len(time) - 1) if right[i - 1] < right[i] >= right[i + 1]]
    through_tops = np.exp(np.interp(time, time[tops], np.log(right[tops])))
    leaves = time[np.argmax(abs(ours - right) > 0.01 * np.maximum(right, through_tops))]
    first, until = comparison.what_to_refine()[0], comparison.agrees_until()
    holds = first == axis and leaves / 1.5 <= until <= 1.5 * leaves
    yield Figure(f"{case}: refine {first}; agrees until", until, f"{axis}; {leaves:g}", holds)


def converge() -> Iterator[Figure]:
    """what `converge` says, against when the field's energy leaves that of a far finer run"""
    for case in STUDIES:
        yield from study(case)


def ridge_error(directory: Path) -> float:
    """The largest relative error of the ridge in the omega-k diagram of `langmuir_waves.yaml`."""
    (strip,) = read_strips(directory / "fields.h5", Selection(), (0, math.inf))
    k, omega, amplitudes = strip.spectrum()
    errors = []
    for row in np.flatnonzero((k > 0.05) & (k < 0.35)):
        top = amplitudes[row].argmax()
        a, b, _ = np.polyfit(
            omega[top - 1 : top + 2], np.log(amplitudes[row, top - 1 : top + 2]), 2
        )
        kinetic = dominant_root(k[row], [Population()]).real if k[row] > 0.2 else None
        errors.append(-b / (2 * a) / (kinetic or math.sqrt(1 + 3 * k[row] ** 2)) - 1)
    return float(np.abs(errors).max())


def branch(directory: Path) -> Iterator[Figure]:
    yield Figure.at_most("error of the ridge's frequency", ridge_error(directory), 0.01)


def records() -> Iterator[Figure]:
    """the size and the cost of a thousand records of E, and the branch that they show"""
    with TemporaryDirectory() as folder:
        for name, *settings in (
            ("langmuir_waves",),
            ("landau_linear", *RECURRING, full(4, 6), "time.end=100", "output.fields=E_x"),
        ):
            end = shipped(name, *settings, "output.fields_every=1").time.end
            rare = f"output.diagnostics_every={end}", "output.snapshot_every=null"
            with_them = shipped(name, *settings, *rare, f"output.fields_every={end / 1000}")
            without = shipped(name, *settings, *rare, "output.fields_every=", "output.fields=")
            seconds = np.zeros((4, 2))
            for index in np.ndindex(seconds.shape):
                start, problem = perf_counter(), (without, with_them)[index[1]]
                result = sgdg_mpi.run(problem.resolved, output=Path(folder, name), overwrite=True)
                seconds[index] = perf_counter() - start
            plain, recorded = seconds.min(axis=0)
            size = (result.directory / "fields.h5").stat().st_size
            yield Figure.at_most(f"{name}: megabytes", size / 1e6, 10)
            yield Figure.at_most(f"{name}: share added to {plain:.1f} s", recorded / plain - 1, 0.2)
        yield from branch(Path(folder, "langmuir_waves"))


def closure(*settings: str) -> Iterator[Figure]:
    rows = columns_of(shipped("driven_wave", *settings), 0.5)
    energy, work = rows["total_energy"], rows["external_work"]
    left = abs(energy - energy[0] - work).max()
    label = f"{settings[0]}: imbalance over the energy (over the work: {left / work.max():.0e})"
    yield Figure.at_most(label, left / energy[0], 1e-5)


def budget() -> Iterator[Figure]:
    """the driven wave's total energy, less the external work"""
    for scheme in SCHEMES:
        yield from closure(f"time.scheme={scheme}", *["time.order=null"] * (scheme != "split"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
    sys.exit(report(__doc__, (recurrence, silence, converge, records, budget)))

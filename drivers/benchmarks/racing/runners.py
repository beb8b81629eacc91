"""Timed runs of a case on one thread, by sgdg-mpi and by the Fourier solver."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import sgdg_mpi
from drivers.benchmarks.cases import write
from drivers.benchmarks.racing.problems import Case, Fourier, Sections
from drivers.benchmarks.racing.reference import Reference
from drivers.launching import output_of
from sgdg_mpi.output.diagnostics_file import read_diagnostics

THIS_TREE = Path(__file__).resolve().parents[3]
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")}


@dataclass(frozen=True)
class Run:
    """The figures of one run. Its `coefficients` are the most that it had at any output time."""

    settings: dict[str, Any]
    error: float
    seconds: float
    steps: int
    coefficients: int


def run_fourier(case: Case, settings: Fourier, reference: Reference) -> Run:
    """A run of the Fourier solver, of which only the steps are timed, as they are for sgdg-mpi."""
    end, solver = case.plasma.end, case.plasma.fourier(settings.points)
    intervals = round(end / (case.diagnostics_every or end))
    each = math.ceil(settings.steps / intervals)
    start = perf_counter()
    for _ in range(intervals):
        solver.advance(end / intervals, each, settings.order)
    seconds = perf_counter() - start
    error = reference.error(solver.evaluate(*reference.grid))
    return Run(asdict(settings), error, seconds, each * intervals, solver.f.size)


def run_product(
    case: Case, sections: Sections, reference: Reference, checkout: Path = THIS_TREE
) -> Run:
    """A run of the sgdg-mpi in `checkout`, through its command line."""
    with TemporaryDirectory(prefix="race-") as scratch:
        path, output = write(case.input(sections), Path(scratch)), Path(scratch, "run")
        # Without -P, a package in the working directory would come before that of the checkout.
        command = [sys.executable, "-P", "-m", "sgdg_mpi", path, "--output", output, "--overwrite"]
        launch_warm(command, _ONE_THREAD | {"PYTHONPATH": str(checkout)})
        summary = json.loads((output / "summary.json").read_text())
        points = dict(zip(case.plasma.axes, reference.grid, strict=True))
        return Run(
            asdict(sections),
            reference.error(sgdg_mpi.load(output).evaluate(**points)),
            summary["seconds"]["stepping"],
            summary["steps"],
            int(read_diagnostics(output)["dofs"].max()),
        )


def launch_warm(command: Sequence[object], variables: Mapping[str, str]) -> None:
    """Run `command` with a warm kernel cache.

    A kernel is compiled on first use, which may be in mid-run. So a run that adds to the cache
    counts as a warm-up, and is made again.
    """
    known = _cached_kernels()
    output_of(command, variables)
    if _cached_kernels() - known:
        output_of(command, variables)


def _cached_kernels() -> set[Path]:
    """The files in the kernel cache, which all checkouts share."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return set(Path(os.environ.get("SGDG_MPI_CACHE") or Path(home, "sgdg-mpi")).rglob("*.nbc"))

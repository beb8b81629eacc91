"""Runs the shipped linear waves, and sets each frequency and rate beside linear theory's.

    python -m drivers.validation.linear_theory  # all cases, with both field solvers
    mpirun -n 2 python -m drivers.validation.linear_theory landau_3d3v --field ampere
    python -m drivers.validation.linear_theory landau_linear --set constants.k=0.4
    python -m drivers.validation.linear_theory --patches 3  # with 3 patches along each position

The theory follows the size of the box, but not a changed distribution. Runs are written to OUTPUT,
over any earlier ones. The exit status is 1 if a case misses its tolerance.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import sgdg_mpi
from drivers import INPUTS
from drivers.validation import patching
from drivers.validation.dispersion import Population, dominant_root
from drivers.validation.wave_fits import NoWave, standing, travelling
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import world
from sgdg_mpi.runner.failure import explain

FIELDS = ("ampere", "poisson")


@dataclass(frozen=True)
class Case:
    """The plasma of a shipped input, and how to measure its wave from the time `since` on."""

    populations: Sequence[Population]
    fit: Callable[[sgdg_mpi.Result, float], complex]
    since: float
    tolerance: float
    axes: int = 1  # the wave has one period along each of this many leading axes


MAXWELLIAN = [Population()]
BEAMS = [Population(0.5, 2.4), Population(0.5, -2.4)]
BUMP = [Population(0.9), Population(0.1, 4.5, 0.5)]
COLD_IONS = [Population(), Population(thermal_speed=math.sqrt(0.1 / 25), mass=25)]
CASES = {
    "landau_linear": Case(MAXWELLIAN, standing, 6, 0.01),
    "two_stream_linear": Case(BEAMS, travelling, 26, 0.01),
    "bump_on_tail": Case(BUMP, travelling, 20, 0.01),
    "ion_acoustic": Case(COLD_IONS, standing, 70, 0.03),
    "landau_2d2v": Case(MAXWELLIAN, standing, 4, 0.02),
    "landau_2d2v_oblique": Case(MAXWELLIAN, standing, 4, 0.02, axes=2),
    "landau_3d3v": Case(MAXWELLIAN, standing, 4, 0.05),
}


@dataclass(frozen=True)
class Comparison:
    """Frequency + i rate, as measured in a run and as the dispersion relation has it."""

    result: sgdg_mpi.Result
    measured: complex
    theory: complex

    @property
    def errors(self) -> tuple[float, float]:
        """Relative, of the frequency and the rate. A frequency of 0 is set against the rate."""
        miss, theory = self.measured - self.theory, self.theory
        return miss.real / (theory.real or abs(theory.imag)), miss.imag / theory.imag


def compare(name: str, field: str, output: Path, settings: Sequence[str] = ()) -> Comparison:
    """Run one case on all ranks."""
    case, settings = CASES[name], [f"field={field}", *settings]
    if field != "ampere":
        settings.append("neutralize_current=false")
    problem = patching.read(INPUTS / f"{name}.yaml", settings, output / f"{name}_{field}")
    result = sgdg_mpi.run(problem.resolved, overwrite=True)
    if result.summary["status"] != "finished":
        raise NoWave(f"the run in {result.directory} stopped before its end")
    k = math.hypot(*(2 * math.pi / axis.length for axis in problem.axes[: case.axes]))
    return Comparison(result, case.fit(result, case.since), dominant_root(k, case.populations))


HEADER = (
    f"{'case':20} {'field':8} {'coefficients':>12} {'frequency':>10} {'theory':>9} {'error':>7} "
    f"{'rate':>10} {'theory':>9} {'error':>7} {'seconds':>8} {'MB':>6}"
)


def line(name: str, field: str, comparison: Comparison, seconds: float) -> str:
    ours, theory, errors = comparison.measured, comparison.theory, comparison.errors
    summary = comparison.result.summary
    return (
        f"{name:20} {field:8} {summary['dofs']:12,} "
        f"{ours.real:z10.6f} {theory.real:9.6f} {errors[0]:+z7.2%} "
        f"{ours.imag:10.6f} {theory.imag:9.6f} {errors[1]:+z7.2%} "
        f"{seconds:8.1f} {sum(summary['peak_memory_bytes']) / 1e6:6.0f}"
    )


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--field", choices=FIELDS, help="only this field solver")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of each input"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("out/linear_theory"), help="default: %(default)s"
    )
    patching.add_option(parser)
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]}: choose from {', '.join(CASES)}")
    return options


def main() -> int:
    options, missed = arguments(), False
    with guarded(world(), explain) as comm, patching.cut_into(options.patches):

        def say(text: str) -> None:
            if comm.rank == 0:
                print(text, flush=True)

        say(HEADER)
        for name in options.cases or CASES:
            tolerance = CASES[name].tolerance
            for field in [options.field] if options.field else FIELDS:
                start = perf_counter()
                try:
                    comparison = compare(name, field, options.output, options.set)
                except (NoWave, sgdg_mpi.InputError, sgdg_mpi.RunError) as error:
                    if comm.rank == 0:
                        print(f"{name}: {error}", file=sys.stderr)
                    return 2 if isinstance(error, sgdg_mpi.InputError) else 1
                good = all(abs(error) <= tolerance for error in comparison.errors)
                verdict = "" if good else f"  outside {tolerance:.0%}"
                say(line(name, field, comparison, perf_counter() - start) + verdict)
                missed |= not good
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

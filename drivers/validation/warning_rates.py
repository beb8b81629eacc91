"""How often a run's warnings are right: random problems against independent solutions.

    python -m drivers.validation.warning_rates  # 390 problems, in about 70 minutes
    python -m drivers.validation.warning_rates --plasmas 20 --flows 0 --closures 0 --coupled 0
    python -m drivers.validation.warning_rates --patches 3  # with 3 patches along each position

Each problem runs on a coarse grid and on a fine one. A plasma's error is the largest difference of
its field's amplitude from that of another solver, over that solver's largest amplitude. A flow's
is its final L2 distance from the exact solution, over its largest norm. A run that warns and is
over 1% off is run once more, with the options that its warnings suggest.

Results are kept in --output, and the same command goes on from there. Two processes may share that
directory. The exit status is 1 if a rate misses its bound.
"""

from __future__ import annotations

import argparse
import json
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import sgdg_mpi
from drivers.validation import patching
from drivers.validation.checks import Figure
from drivers.validation.trials import closures, coupled, flows, plasmas
from drivers.validation.trials.spectral_flow import final_state
from sgdg_mpi.config import read_problem

FAR_OFF, CLOSE = 0.1, 0.01
SETTLED = 0.01  # the reference's last refinement, which is 3 or more times its remaining error
Input = dict[str, Any]
Run = dict[str, Any]
Judge = Callable[[sgdg_mpi.Result], float]  # gives a run's error


def reference_amplitudes(plasma: plasmas.Plasma) -> np.ndarray | None:
    """The reference's amplitudes, refined until they settle; `None` if they do not."""
    points, step = plasma.points, plasma.step
    coarser = plasma.solver(plasma.problem, points).amplitudes(step)
    for factor in (1.5, 4 / 3):
        points = tuple(2 * round(factor * count / 2) for count in points)
        step /= 2
        finer = plasma.solver(plasma.problem, points).amplitudes(step)
        if error_of(coarser, finer) < SETTLED:
            return finer
        coarser = finer
    return None


def error_of(amplitudes: np.ndarray, right: np.ndarray) -> float:
    return float(abs(amplitudes - right).max() / right.max())


def attempt(problem: Input, settings: Sequence[str], judge: Judge) -> Run:
    """One run's error and its warnings."""
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
        result = sgdg_mpi.run(read_problem(problem, settings).resolved, output=folder)
        return {"error": judge(result), "warnings": result.summary["warnings"]}


def suggested(run: Run) -> list[str]:
    """The settings that a run's warnings suggest. Of two levels for one key, the higher counts."""
    settings: dict[str, str] = {}
    for warning in run["warnings"]:
        for options in re.findall(r"\(try (--set .*?)\)", warning["message"]):
            for setting in shlex.split(options)[1::2]:
                key, value = setting.split("=")
                if "level" not in key or int(value) > int(settings.get(key, -1)):
                    settings[key] = value
    return [f"{key}={value}" for key, value in settings.items()]


def advised_run(family: str, problem: Input, judge: Judge) -> Run:
    """One run, with the error after following its advice if that is worth a try."""
    patches = patching.settings_for(problem, [])
    run = attempt(problem, patches, judge) | {"family": family, "input": problem}
    if run["warnings"] and run["error"] > CLOSE:
        settings = suggested(run)
        advised = attempt(problem, [*patches, *settings], judge) if settings else run
        run["advised"] = advised["error"]
    return run


def plasma_trial(
    random: Random, draw: Callable[[Random], plasmas.Plasma] = plasmas.random_plasma
) -> list[Run]:
    """The runs of one plasma, or none if the reference does not settle."""
    plasma = draw(random)
    if (right := reference_amplitudes(plasma)) is None:
        return []

    def judge(result: sgdg_mpi.Result) -> float:
        energy = result.diagnostics["field_energy"] + result.diagnostics.get("magnetic_energy", 0)
        if plasma.problem["field"] == "gravity":  # the reference measures g^2 / 2
            energy = -4 * np.pi * plasma.problem["gravitational_constant"] * energy
        return error_of(np.sqrt(energy), right)

    inputs = [plasmas.on_random_grid(random, plasma.problem, is_fine) for is_fine in (False, True)]
    return [advised_run(plasma.family, problem, judge) for problem in inputs]


def flow_trial(random: Random) -> list[Run]:
    """The runs of one transport problem."""

    def judge(result: sgdg_mpi.Result) -> float:
        return result.summary["l2_error"] / np.sqrt(result.diagnostics["enstrophy"].max())

    flow = flows.random_flow(random)
    inputs = [flows.on_random_grid(random, flow, is_fine) for is_fine in (False, True)]
    return [advised_run("transport", problem, judge) for problem in inputs]


def closure_trial(random: Random) -> list[Run]:
    """The runs of one problem with Boltzmann electrons, gravity, or a flow by its own field."""
    if random.random() < 0.7:
        return plasma_trial(random, closures.random_plasma)
    flow = closures.random_flow(random)
    with np.errstate(all="ignore"):  # a density may collapse
        points, right = final_state(flow, count=144, step=0.02)
        _, coarser = final_state(flow, count=48, step=0.04)  # whose points are among those
    if not np.linalg.norm(coarser - right[1::3, 1::3]) < 3 * SETTLED * np.linalg.norm(coarser):
        return []

    def judge(result: sgdg_mpi.Result) -> float:
        gap = sgdg_mpi.load(result).evaluate(**points) - right
        largest = result.diagnostics["enstrophy"].max()
        return float(np.sqrt(np.mean(gap**2) * (2 * np.pi) ** 2 / largest))

    inputs = [flows.on_random_grid(random, flow, is_fine) for is_fine in (False, True)]
    return [advised_run("transport in its own field", problem, judge) for problem in inputs]


def kept_trials(
    trial: Callable[[Random], list[Run]], seed: str, count: int, options: argparse.Namespace
) -> list[list[Run]]:
    """The trials up to the `count`-th that has any runs, each from its file if that exists."""

    def finished(number: int) -> list[Run]:
        suffix = f"_on_{options.patches}_patches" if options.patches > 1 else ""
        path = options.output / f"{seed}_{number}{suffix}.json"
        if not path.exists():
            draft = path.with_suffix(f".{options.backwards}")
            draft.write_text(json.dumps(trial(Random(f"{seed}/{number}"))))
            draft.replace(path)
        return json.loads(path.read_text())

    if options.backwards:
        for number in reversed(range(count)):
            finished(number)
    trials: list[list[Run]] = []
    while sum(map(bool, trials)) < count:
        trials.append(finished(len(trials)))
    return trials


def rates(runs: Sequence[Run]) -> Iterator[Figure]:
    """The three rates, each with its counts."""
    silent = [not run["warnings"] for run in runs if run["error"] > FAR_OFF]
    warned = [bool(run["warnings"]) for run in runs if run["error"] < CLOSE]
    helped = [run["advised"] < run["error"] for run in runs if "advised" in run]
    for name, each, figure, bound in (
        ("over 10% off, and silent", silent, Figure.at_most, 1 / 20),
        ("within 1%, and warned", warned, Figure.at_most, 1 / 4),
        ("advice followed, and the error fell", helped, Figure.at_least, 9 / 10),
    ):
        if each:
            yield figure(f"{name}: {sum(each)} of {len(each)}", np.mean(each), bound)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plasmas", type=int, default=200, help="that have a reference")
    parser.add_argument("--flows", type=int, default=50)
    parser.add_argument("--closures", type=int, default=100, help="that have a reference")
    parser.add_argument("--coupled", type=int, default=40, help="whose terms use the solution")
    parser.add_argument("--output", type=Path, default=Path("out/warning_rates"))
    parser.add_argument("--backwards", action="store_true", help="for a second process")
    patching.add_option(parser)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    with patching.cut_into(options.patches):
        trials = kept_trials(plasma_trial, f"{options.seed}", options.plasmas, options)
        trials += kept_trials(flow_trial, f"flow{options.seed}", options.flows, options)
        trials += kept_trials(closure_trial, f"closure{options.seed}", options.closures, options)
        coupled_trial = partial(plasma_trial, draw=coupled.random_plasma)
        trials += kept_trials(coupled_trial, f"coupled{options.seed}", options.coupled, options)
    runs = [run for own in trials for run in own]
    skipped = trials.count([])
    print(f"{len(runs)} runs of {len(trials) - skipped} problems; {skipped} more had no reference")
    for family in sorted({run["family"] for run in runs}):
        own = [run for run in runs if run["family"] == family]
        print(f"{family}, {len(own)} runs:", "; ".join(figure.name for figure in rates(own)))
    figures = [*rates(runs)]
    print(*figures, sep="\n")
    return int(not all(figure.holds for figure in figures))


if __name__ == "__main__":
    sys.exit(main())

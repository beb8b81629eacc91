"""The groups that measure whole runs through the command line, output included."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Case, Settings
from drivers.benchmarks.report import Row, Table, Target
from drivers.benchmarks.timing import alternate, two_against_one
from drivers.launching import launcher, output_of


def run(
    keys: Mapping[str, Any],
    settings: Settings,
    ranks: int = 1,
    variables: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The run's summary, and as `wall` the seconds from launch to exit."""
    before = launcher(ranks, settings.launcher) if ranks > 1 else []
    with TemporaryDirectory(dir=settings.scratch) as name:
        path, output = cases.write(keys, Path(name)), Path(name, "run")
        start = perf_counter()
        output_of(
            [*before, sys.executable, "-P", "-m", "sgdg_mpi", path, "--output", output], variables
        )
        wall = perf_counter() - start
        return json.loads((output / "summary.json").read_text()) | {"wall": wall}


def maxwell(settings: Settings) -> Iterator[Table]:
    """a stage of 2D2V Vlasov-Maxwell against one of Vlasov-Ampere, here and in --baseline"""

    def stage(case: Case, variables: Mapping[str, str] | None = None) -> Callable[[], float]:
        keys = case.input(steps=max(int(settings.seconds * 2 ** (13 - case.level)), 2))
        del keys["time"]["scheme"]  # which release 1.0.0 does not know
        run(keys, settings, 1, variables)  # compiles
        return lambda: run(keys, settings, 1, variables)["ns_per_dof_stage"]

    rows = []
    for level in (6, 8):
        ours, ampere = (settings.sized(kind(level)) for kind in (cases.maxwell, cases.ampere))
        samplers = {"Maxwell": stage(ours), "Ampere": stage(ampere)}
        if settings.baseline:
            samplers["Baseline"] = stage(ampere, {"PYTHONPATH": str(settings.baseline.absolute())})
        samples = alternate(samplers, settings.repeats)
        ns = {name: median(values) for name, values in samples.items()}
        ratios = {"Over Ampere": ns["Maxwell"] / ns["Ampere"]}
        ratios["Over the baseline"] = settings.baseline and ns["Maxwell"] / ns["Baseline"]
        rows.append(Row(ours.label, ns | ratios, Target("at most", 2), samples))
    method = "Nanoseconds per coefficient and stage in whole runs: medians of launches by turns."
    yield Table("The cost of a magnetic field", method, rows)


def peak_memory(case: Case, bound: float, settings: Settings) -> tuple[Row, Row]:
    """The rows for one rank, and for the largest of four."""
    case, rows, above = settings.sized(case), [], {}
    # Compiling takes more memory than a small run, so let it happen before anything is measured.
    run(replace(case, level=min(case.level, 4)).input(steps=1), settings)
    for ranks in (1, 4):
        full, idle = (run(c.input(2), settings, ranks) for c in (case, replace(case, level=0)))
        samples = {"peak": full["peak_memory_bytes"], "idle": idle["peak_memory_bytes"]}
        peak, base = max(samples["peak"]), max(samples["idle"])
        above[ranks] = peak - base
        figures = {"Coefficients": full["dofs"], "Peak (MB)": peak / 1e6, "Idle (MB)": base / 1e6}
        if ranks == 1:
            figures["Bytes per coefficient"] = above[1] / full["dofs"]
        else:
            figures["Over one rank's"] = above[4] / above[1] if above[1] > 0 else None
        target = Target("at most", bound if ranks == 1 else 0.35)
        rows.append(Row(case.label, figures, target, samples))
    return rows[0], rows[1]


def memory(settings: Settings) -> Iterator[Table]:
    """peak memory per coefficient, on 1 rank and on the largest of 4"""
    kinetic = cases.relaxation(10), cases.ampere(10)
    bounds = [(cases.advection(4, 3, 10), 40.0)]
    bounds += [
        (replace(case, scheme=scheme), 96) for case in kinetic for scheme in ("rk3", "split")
    ]
    one, four = zip(*(peak_memory(case, bound, settings) for case, bound in bounds), strict=True)
    method = (
        "The peak resident size of a run of two steps, diagnostics and snapshots included. "
        "The last figure is for what lies above the idle size, that of the same input at level 0."
    )
    yield Table("Memory on one rank", method, list(one))
    yield Table("Memory on the largest of four ranks", "By the same method.", list(four))


def large(settings: Settings) -> Iterator[Table]:
    """three steps of 6D advection with 98 million coefficients (3 GB of memory, 2 GB of disk)"""
    case = settings.sized(cases.advection(6, 2, 9))
    summary = run(case.input(steps=3), settings)
    figures = {
        "Coefficients": summary["dofs"],
        "Set-up (s)": summary["seconds"]["setup"],
        "Step (s)": summary["seconds"]["stepping"] / summary["steps"],
        "Output (s)": summary["seconds"]["output"],
        "In all (s)": summary["wall"],
        "Per coefficient and stage (ns)": summary["ns_per_dof_stage"],
        "Peak (MB)": summary["peak_memory_bytes"][0] / 1e6,
        "L2 error": summary["l2_error"],
    }
    method = "One run of three steps on one rank, with a snapshot at each end."
    yield Table("A large run", method, [Row(case.label, figures)])


def _one_and_two(keys: Mapping[str, Any], settings: Settings) -> dict[str, dict[str, float]]:
    """The seconds of one rank, of the slower of two such runs at once, and of two ranks."""
    alone = run(keys, settings)["seconds"]
    with ThreadPoolExecutor(2) as pool:
        both = pool.map(lambda _: run(keys, settings)["seconds"], range(2))
        slower = max(both, key=lambda seconds: seconds["stepping"])
    return {"1 rank": alone, "Side by side": slower, "2 ranks": run(keys, settings, 2)["seconds"]}


def adaptive(settings: Settings) -> Iterator[Table]:
    """2 ranks against 1, and the share of regridding, on adaptive 2D2V Landau damping"""
    case, speeds, shares = settings.sized(cases.landau(8)), [], []
    for tolerance in 3e-4, 1e-4:
        grid = {"degree": case.degree, "level": case.level, "adapt": {"tolerance": tolerance}}
        keys, label = case.keys | {"grid": grid}, f"{case.label}, tolerance {tolerance:.0e}"
        run(keys | {"time": keys["time"] | {"end": 0.1}}, settings, 2)  # compiles
        rounds = [_one_and_two(keys, settings) for _ in range(settings.repeats)]
        samples = {name: [each[name]["stepping"] for each in rounds] for name in rounds[0]}
        speeds.append(Row(label, two_against_one(samples), Target("at least", 1.5), samples))
        regridding = {
            name: median(each[name]["regridding"] / each[name]["stepping"] for each in rounds)
            for name in ("1 rank", "2 ranks")
        }
        shares.append(Row(label, regridding, Target("at most", 0.2)))
    method = f"Seconds of stepping to t = 10: medians of {settings.repeats} runs, taken by turns."
    yield Table("Two ranks against one on an adaptive grid", method, speeds)
    yield Table("The share of regridding and rebalancing", "From the same runs.", shares)


def startup(settings: Settings) -> Iterator[Table]:
    """the time to the first step, with a cold and a warm kernel cache"""
    case, rows = settings.sized(cases.two_stream(8)), []
    with TemporaryDirectory(dir=settings.scratch) as cache:
        for state, repeats, bound in ("cold", 1, 30), ("warm", settings.repeats, 3):
            runs = [
                run(case.input(1), settings, 1, {"SGDG_MPI_CACHE": cache}) for _ in range(repeats)
            ]
            walls = [summary["wall"] for summary in runs]
            figures = {
                "Set-up (s)": median(summary["seconds"]["setup"] for summary in runs),
                "Launch to exit (s)": median(walls),
            }
            target = Target("at most", bound)
            rows.append(Row(f"{case.label}, {state} cache", figures, target, {"wall": walls}))
    method = (
        "A whole run of one step on one rank, which bounds the time to the first step from above: "
        f"once with an empty kernel cache, and then the median of {settings.repeats}."
    )
    yield Table("Start-up", method, rows)


def launch(settings: Settings) -> Iterator[Table]:
    """a whole small 2D2V run on 2 ranks, warm and cold, here and in --baseline"""
    landau = {
        "model": "vlasov",
        "field": "poisson",
        "domain": {
            x: {"range": [-6, 6] if "v" in x else [0, "4*pi"]} for x in ("x", "y", "vx", "vy")
        },
        "initial": "(1 + 0.05*(cos(x/2) + cos(y/2))) * exp(-(vx^2 + vy^2)/2) / (2*pi)",
        "grid": {"degree": settings.degree or 3, "level": 8, "adapt": {"tolerance": 3e-3}},
        "time": {"end": 2, "scheme": "split"},
    }
    trees = {"Seconds": Path(__file__).parents[2]}
    if settings.baseline:
        trees["Baseline"] = settings.baseline.absolute()

    def sample(tree: Path, cache: str | None) -> float:
        with TemporaryDirectory(dir=settings.scratch) as empty:
            variables = {"PYTHONPATH": str(tree), "SGDG_MPI_CACHE": cache or empty}
            return float(run(landau, settings, 2, variables)["wall"])

    rows = []
    with TemporaryDirectory(dir=settings.scratch) as filled:
        for tree in trees.values():
            sample(tree, filled)
        for label, cache, bound in ("Warm", filled, 0.7), ("No compiled kernels", None, 0.5):
            samplers = {name: partial(sample, tree, cache) for name, tree in trees.items()}
            samples = alternate(samplers, settings.repeats)
            figures = {name: median(each) for name, each in samples.items()}
            ratio = settings.baseline and figures["Seconds"] / figures["Baseline"]
            rows.append(Row(label, figures | {"Ratio": ratio}, Target("at most", bound), samples))
    method = (
        "Landau damping on an adaptive grid up to t = 2, from launch to exit. The targets are for "
        f"a baseline of commit 0920863. Medians of {settings.repeats} launches, taken by turns."
    )
    yield Table("A whole launch", method, rows)

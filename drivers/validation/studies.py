"""Checks what a user gets by stating only the physics: the default grid, `--refine` and `scan`.

    python -m drivers.validation.studies  # all checks, in about 15 minutes
    python -m drivers.validation.studies dispersion whistler

Times are of whole launches on one rank, and only their ratios are judged. The exit status is 1 if a
figure misses its bound.
"""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

import sgdg_mpi
from drivers import INPUTS
from drivers.launching import launcher, output_of
from drivers.validation.checks import Figure, report
from drivers.validation.dispersion import dominant_root
from drivers.validation.gallery_values import CASES, LIGHTER_IONS
from drivers.validation.linear_theory import BEAMS, MAXWELLIAN
from drivers.validation.trials.reference import Reference
from sgdg_mpi.convergence.comparison import envelope
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.summary import read_summary

WITHOUT_GRID = "grid=null", "time.scheme=null", "time.order=null"


def launch(
    words: Sequence[object], settings: Sequence[str] = (), ranks: int = 1
) -> tuple[str, float]:
    """Run the program, and return what it prints and its seconds."""
    options = [f"--set={setting}" for setting in settings]
    before = launcher(ranks) if ranks > 1 else []
    start = perf_counter()
    printed = output_of([*before, sys.executable, "-m", "sgdg_mpi", *words, *options])
    return printed, perf_counter() - start


def result_in(directory: Path) -> sgdg_mpi.Result:
    summary = read_summary(directory / "summary.json")
    return sgdg_mpi.Result(directory, summary, read_diagnostics(directory))


def gallery() -> Iterator[Figure]:
    """each 1D1V and 1D2V case without its grid and its scheme, against its tuned input"""
    for name, case in CASES.items():
        with TemporaryDirectory() as folder:
            seconds = []
            results = []
            for label, settings in ("tuned", ()), ("default", WITHOUT_GRID):
                words = INPUTS / f"{case.input}.yaml", "--output", Path(folder, label)
                seconds.append(launch(words, [*case.settings, *settings])[1])
                results.append(result_in(Path(folder, label)))
            tuned, default = (case.measure(result) for result in results)
            for (what, of_tuned, right), (_, value, _) in zip(tuned, default, strict=True):
                yield Figure.near(f"{name}: {what}", value, right or of_tuned, 0.02)
        topics = sorted({warning["topic"] for warning in results[1].summary["warnings"]})
        label = f"{name}: {seconds[1]:.1f} s over {seconds[0]:.1f} s {topics or ''}"
        yield Figure.at_most(label, seconds[1] / seconds[0], 5)


def refined(
    source: Path | dict[str, Any],
    settings: Sequence[str],
    folder: str,
    column: str = "field_energy",
) -> Generator[Figure, None, sgdg_mpi.Result]:
    """Refine an input, and run the refined input anew. Return that run."""
    if isinstance(source, dict):
        Path(folder, "coarse.yaml").write_text(json.dumps(source))
        source = Path(folder, "coarse.yaml")
    words = "converge", source, "--refine", "--column", column, "--output", folder, "--json"
    printed, study_seconds = launch(words, settings)
    study = json.loads(printed)
    _, seconds = launch([study["input"], "--output", Path(folder, "again")])
    runs = len([*Path(folder, "refine").iterdir()])
    own = study["study_seconds"] / study["seconds"]
    yield Figure.at_least(
        f"holds on {Path(study['run']).name}", study["agrees_until"], study["end"]
    )
    label = f"{runs} runs in {study_seconds:.0f} s, over the refined input's {seconds:.1f} s"
    yield Figure.at_most(f"{label} (steps alone: {own:.1f})", study_seconds / seconds, 10)
    return result_in(Path(folder, "again"))


def strong_landau() -> Iterator[Figure]:
    """--refine on strong Landau damping, against a Fourier solver"""
    keys = {
        "model": "vlasov",
        "field": "poisson",
        "domain": {"x": {"range": [0, 4 * math.pi]}, "v": {"range": [-4, 4]}},
        "species": {
            "e": {"charge": -1, "initial": "(1 + 0.5*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)"}
        },
        "grid": {"degree": 3, "level": 3, "kind": "full", "max_level": {"x": 2}},
        "time": {"end": 50, "scheme": "split"},
        "output": {"diagnostics_every": 0.25},
    }
    with TemporaryDirectory() as folder:
        result = yield from refined(keys, (), folder)
    wide = keys | {"domain": keys["domain"] | {"v": {"range": [-5, 5]}}}
    right = Reference(wide, (256, 1024)).amplitudes(0.25 / 16) ** 2
    error = abs(result.diagnostics["field_energy"] - right) / envelope(right)
    yield Figure.at_most("largest error of the field's energy", error.max(), 0.02)


def ion_acoustic() -> Iterator[Figure]:
    """--refine on the ion-acoustic wave at the mass ratio 1836, against linear theory"""
    settings = (
        *("constants.M=1836", "field=poisson", "time.end=30*sqrt(M)"),
        *(
            "output={diagnostics_every: sqrt(M)/4}",
            "grid={degree: 3, level: 5, adapt: {tolerance: 1e-3}}",
        ),
    )
    with TemporaryDirectory() as folder:
        result = yield from refined(INPUTS / "ion_acoustic.yaml", settings, folder)
        wave = sgdg_mpi.fit(result, 400)
    yield Figure.near("frequency", wave.frequency or 0.0, 0.012808, 0.02)
    yield Figure.near("rate", wave.rate, -4.83e-4, 0.02)


def barrier() -> Iterator[Figure]:
    """--refine on a beam that meets a narrow barrier, against the paths of particles"""
    keys = {
        "model": "vlasov",
        "field": "none",
        "domain": {"x": {"range": [-10, 10]}, "v": {"range": [-7, 7]}},
        "potential": "0.5*exp(-(x - 0.3)^2/(2*0.02^2))",
        "initial": "maxwellian(1, 1, 1)",
        "grid": {"degree": 2, "level": 6},
        "time": {"end": 2},
        "output": {"diagnostics_every": 0.1, "integrals": {"momentum_gained": "v - 1"}},
    }
    with TemporaryDirectory() as folder:
        result = yield from refined(keys, (), folder, "momentum_gained")
    gained = result.diagnostics["momentum_gained"][-1]
    yield Figure.near("momentum gained", gained, _momentum_from_barrier(end=2), 0.02)


def _momentum_from_barrier(end: float, step: float = 1e-3) -> float:
    """Return the momentum that the beam gains, from the particles that reach the barrier."""
    place, quantile = (qmc.Sobol(2, scramble=False).random(2**16) + 2.0**-17).T
    first = 1 + special.ndtri(quantile)
    # x is measured from the barrier's top, and the force is nil beyond 0.15 from there.
    length = 0.3 + abs(first) * end
    x = place * length - 0.15 - np.maximum(first, 0) * end
    v = first.copy()
    for _ in range(round(end / step)):
        x += step / 2 * v
        v += step * 0.5 * x / 0.02**2 * np.exp(-((x / 0.02) ** 2) / 2)
        x += step / 2 * v
    return float(np.mean(length * (v - first)))


def sheath() -> Iterator[Figure]:
    """--refine on the sheath at the mass ratio 100, against a finite-volume solver"""
    settings = *LIGHTER_IONS, "grid={degree: 2, level: 4, adapt: {tolerance: 1e-2}}"
    with TemporaryDirectory() as folder:
        result = yield from refined(INPUTS / "sheath.yaml", settings, folder)
        potential = float(sgdg_mpi.load(result).potential().evaluate(x=0))
    yield Figure.near("field energy", result.diagnostics["field_energy"][-1], 0.4455, 0.02)
    yield Figure.near("potential", potential, 1.295, 0.02)


def whistler() -> Iterator[Figure]:
    """--refine on the whistler instability in 1D3V, against linear theory"""
    across = {"range": [-1.5, 1.5]}
    keys = {
        "model": "vlasov",
        "field": "maxwell",
        "domain": {
            "x": {"range": [0, "2*pi"]}, "vx": {"range": [-0.75, 0.75]}, "vy": across, "vz": across,
        },
        "external_magnetic_field": {"x": 0.5},
        "initial_field": {"By": "1e-4*cos(x)", "Bz": "1e-4*sin(x)"},
        "species": {"e": {
            "charge": -1,
            "initial": "exp(-(vx/0.15)^2/2 - (vy^2 + vz^2)/0.18) / ((2*pi)^1.5 * 0.15 * 0.09)",
        }},
        "grid": {"degree": 3, "level": 4, "adapt": {"tolerance": 1e-2}},
        "time": {"end": 60, "scheme": "split"},
        "output": {"diagnostics_every": 0.5, "fields_every": 0.5, "fields": ["B_y"]},
    }  # fmt: skip
    with TemporaryDirectory() as folder:
        result = yield from refined(keys, (), folder, "magnetic_energy")
        wave = sgdg_mpi.fit(result, 20, 60, quantity="B_y")
    yield Figure.near("rate", wave.rate, 0.0756, 0.02)


def scanned(name: str, vary: str, fit: str, settings: Sequence[str], ranks: int) -> list[Any]:
    """Return the runs of a scan of a shipped input, without its grid."""
    with TemporaryDirectory() as folder:
        words = "scan", INPUTS / f"{name}.yaml", "--vary", vary, "--fit", fit, "--output", folder
        printed, _ = launch([*words, "--json"], [*WITHOUT_GRID, *settings], ranks)
    return list(json.loads(printed)["runs"])


def dispersion() -> Iterator[Figure]:
    """Landau's curve and the two-stream growth curve by scan, on 1, 2 and 3 ranks"""
    curves = {
        "landau_linear": ("constants.k=0.3:0.7:8", "6:16", ["time.end=18"], MAXWELLIAN),
        "two_stream_linear": (
            "constants.k=0.1:0.35:6",
            "40:60",
            ["constants.A=1e-9", "time.end=60"],
            BEAMS,
        ),
    }
    for name, (vary, fit, settings, populations) in curves.items():
        runs, *others = (scanned(name, vary, fit, settings, ranks) for ranks in (1, 2, 3))
        for run in runs:
            (setting,) = run["set"]
            root = dominant_root(float(setting.partition("=")[2]), populations)
            yield Figure.near(f"{name}, {setting}: rate", run["rate"], root.imag, 0.02)
            if populations is MAXWELLIAN:
                yield Figure.near("  frequency", run["frequency"], root.real, 0.005)
        gaps = [
            abs(a["rate"] - b["rate"]) for each in others for a, b in zip(runs, each, strict=True)
        ]
        yield Figure.at_most(f"{name}: difference between rank counts", max(gaps), 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
    checks = gallery, strong_landau, ion_acoustic, barrier, sheath, whistler, dispersion
    sys.exit(report(__doc__, checks))

"""Predicted strong scaling of five large problems, beside what release 1.0.0 sent."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Case, Settings
from drivers.benchmarks.report import Row, Table, Target
from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.forecast import Forecast, Forecaster
from sgdg_mpi.planning.network import Network
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.plan import plan

RANKS = 4, 16, 64, 128, 256, 1024
_LEAST_EFFICIENCY = {128: 0.6, 1024: 0.25}
_END = 5


def _plasma(name: str, positions: str, field: str, degree: int, level: int) -> Case:
    waves = " + ".join(f"cos({x}/2)" for x in positions)
    squares = " + ".join(f"v{x}^2" for x in positions)
    keys = {
        "model": "vlasov",
        "field": field,
        "domain": {x: {"range": [0, "4*pi"]} for x in positions}
        | {f"v{x}": {"range": [-6, 6]} for x in positions},
        "initial": f"(1 + 0.1*({waves})) * exp(-({squares})/2) / (2*pi)^{len(positions) / 2}",
    }
    return Case(name, keys, degree, level)


# Each with its caps, and with what release 1.0.0 sent per state on 16 and on 128 ranks.
_CASES: list[tuple[Case, dict[str, int], tuple[float, float]]] = [
    (cases.advection(4, 3, 10), {}, (0.689, 1.424)),
    (_plasma("2D2V Ampere", "xy", "ampere", 3, 9), {}, (4.489, 9.622)),
    (_plasma("2D2V Poisson", "xy", "poisson", 3, 9), {}, (4.489, 9.622)),
    (
        _plasma("2D2V Poisson, capped", "xy", "poisson", 3, 11),
        {"x": 4, "y": 4, "vx": 5, "vy": 5},
        (6.509, 14.071),
    ),
    (_plasma("3D3V Poisson", "xyz", "poisson", 2, 6), {}, (6.697, 12.434)),
]


def _outline(case: Case, caps: dict[str, int]) -> Outline:
    keys: dict[str, Any] = case.input()
    keys["grid"]["max_level"] = {axis: min(cap, case.level) for axis, cap in caps.items()}
    keys["time"]["end"] = _END
    return Outline(read_problem(keys))


def _forecasts(outline: Outline, counts: tuple[int, ...]) -> dict[int, Forecast]:
    forecaster = Forecaster(outline, Network(), memory=sys.maxsize)  # one rank has the whole grid
    return {ranks: forecaster.forecast(ranks) for ranks in counts}


def scaling(settings: Settings) -> Iterator[Table]:
    """predicted efficiency and traffic on up to 1,024 ranks, and their curves in scaling.png"""
    free, sent, timed, curves = [], [], [], {}
    for full, caps, released in _CASES:
        case = settings.sized(full)
        outline = _outline(case, caps)
        curves[case.name] = found = _forecasts(outline, RANKS)
        for ranks, each in found.items():
            figures = {
                "With the network": each.efficiency,
                "In lockstep": each.efficiency * each.seconds / each.lockstep_seconds,
                "Free network": each.compute_efficiency,
            }
            least = _LEAST_EFFICIENCY.get(ranks)
            target = Target("at least", least) if least else None
            free.append(Row(f"{case.label}, {ranks} ranks", figures, target))
        for ranks, before in zip((16, 128), released, strict=True):
            now = plan(outline, ranks).sent_per_state
            most = Target("at most", 0.7 if outline.space.dimensions < 6 else 0.85)
            figures = {"Release 1.0.0": before, "Now": now, "Ratio": now / before}
            sent.append(Row(f"{case.label}, {ranks} ranks", figures, most))
        if outline.problem.field == "poisson":
            split = _forecasts(_outline(replace(case, scheme="split"), caps), (128,))[128].seconds
            figures = {
                "rk3": found[128].seconds,
                "split": split,
                "Ratio": split / found[128].seconds,
            }
            timed.append(Row(case.label, figures, Target("at most", 0.2)))
    _draw(curves, settings.scratch.parent / "scaling.png")
    network = "The network is the default of `plan --measure`."
    yield Table("Predicted efficiency", f"Under rk3, against one rank. {network}", free)
    yield Table("Values sent in a stage", "Counted, over the state's size.", sent)
    yield Table(f"Predicted seconds to t = {_END} on 128 ranks", network, timed)


def _draw(curves: dict[str, dict[int, Forecast]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, ticks = Figure((9, 3.8), dpi=120, layout="constrained"), [1, *RANKS]
    panels = {
        "compute_efficiency": "Predicted with a free network",
        "efficiency": "Predicted with 64 ranks a node, 2 µs, 12.5 GB/s",
    }
    for axes, (key, title) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for name, found in curves.items():
            axes.plot(ticks, [1, *(getattr(f, key) for f in found.values())], "o--", label=name)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, map(str, ticks))
        axes.set(title=title, xlabel="ranks", ylim=(0, 1.05))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("parallel efficiency")
    figure.axes[0].legend(loc="lower left")
    figure.savefig(path)

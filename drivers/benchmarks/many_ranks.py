"""Predicted strong scaling of large problems, with one patch and with many."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Case, Settings
from drivers.benchmarks.report import Row, Table, Target
from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.forecast import Forecast, Forecaster
from sgdg_mpi.planning.network import Network
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.plan import plan

RANKS = 4, 16, 64, 128, 256, 1024
_LEAST_EFFICIENCY = {128: 0.6, 1024: 0.25}  # with one patch, and a free network
_END = 5
_NETWORK = "The network is the default of `plan --measure`."

Curves = dict[str, dict[int, Forecast]]  # by a case's name, and then by the number of ranks


class OnePatch(NamedTuple):
    """A case, and the values that release 1.0.0 sent per state on 16 and on 128 ranks."""

    case: Case
    released: tuple[float, float]


class Patched(NamedTuple):
    """A case, the `least` efficiency with the network on the most of its `ranks`, and those."""

    case: Case
    least: float
    ranks: tuple[int, ...] = 64, 128, 256, 1024  # a part of fewer is too large to time


def _plasma(
    name: str, positions: str, field: str, degree: int, level: int, **grid: dict[str, int]
) -> Case:
    waves = " + ".join(f"cos({x}/2)" for x in positions)
    squares = " + ".join(f"v{x}^2" for x in positions)
    keys = {
        "model": "vlasov",
        "field": field,
        "domain": {x: {"range": [0, "4*pi"]} for x in positions}
        | {f"v{x}": {"range": [-6, 6]} for x in positions},
        "initial": f"(1 + 0.1*({waves})) * exp(-({squares})/2) / (2*pi)^{len(positions) / 2}",
    }
    return Case(name, keys, degree, level, grid=grid)


_CAPS = {"x": 4, "y": 4, "vx": 5, "vy": 5}
ONE_PATCH = {
    "advection-4d": OnePatch(cases.advection(4, 3, 10), (0.689, 1.424)),
    "ampere-2d2v": OnePatch(_plasma("2D2V Ampere", "xy", "ampere", 3, 9), (4.489, 9.622)),
    "poisson-2d2v": OnePatch(_plasma("2D2V Poisson", "xy", "poisson", 3, 9), (4.489, 9.622)),
    "capped-2d2v": OnePatch(
        _plasma("2D2V Poisson, capped", "xy", "poisson", 3, 11, max_level=_CAPS), (6.509, 14.071)
    ),
    "poisson-3d3v": OnePatch(_plasma("3D3V Poisson", "xyz", "poisson", 2, 6), (6.697, 12.434)),
}

_BOX = cases.box("2d2v", 32)
_MAXWELL = _BOX.keys | {"field": "maxwell", "light_speed": 6}
_ONE_WAVE = _plasma("2D2V wave, 4 x 4 patches", "xy", "poisson", 3, 8, patches={"x": 4, "y": 4})
PATCHED = {
    "box-2d2v": Patched(_BOX, 0.7),
    "box-2d2v-split": Patched(replace(_BOX, scheme="split"), 0.55),
    "box-maxwell": Patched(replace(_BOX, name=f"{_BOX.name}, Maxwell", keys=_MAXWELL), 0.7),
    "box-3d3v": Patched(cases.box("3d3v", 4), 0.55),
    "one-wave-2d2v": Patched(_ONE_WAVE, 0.25, (16, 64, 128, 256, 1024)),
    "box-128": Patched(cases.box("2d2v", 128), 0.55, (1024, 4096, 16384)),
}


def _outline(case: Case) -> Outline:
    return Outline(read_problem(case.input(), [f"time.end={_END}"]), solves_field=True)


def _forecasts(outline: Outline, counts: Sequence[int]) -> dict[int, Forecast]:
    """The serial run has the whole of a single patch, but only a sample of many."""
    memory = {"memory": sys.maxsize} if outline.problem.grid.patch_count == 1 else {}
    forecaster = Forecaster(outline, Network(), **memory)
    return {ranks: forecaster.forecast(ranks) for ranks in counts}


def _in_lockstep(found: Forecast) -> float:
    """The efficiency if every exchange waited for the last rank."""
    return found.efficiency * found.seconds / found.lockstep_seconds


def _one_patch_tables(settings: Settings, curves: Curves) -> Iterator[Table]:
    """The tables of the chosen cases that have one patch, whose forecasts go into `curves`."""
    free, sent, timed = [], [], []
    for full, released in settings.chosen(ONE_PATCH):
        case = settings.sized(full)
        outline = _outline(case)
        curves[case.name] = found = _forecasts(outline, RANKS)
        for ranks, each in found.items():
            figures = {
                "With the network": each.efficiency,
                "In lockstep": _in_lockstep(each),
                "Free network": each.compute_efficiency,
            }
            least = _LEAST_EFFICIENCY.get(ranks)
            target = Target("at least", least) if least else None
            free.append(Row(f"{case.label}, {ranks} ranks", figures, target))
        for ranks, before in zip((16, 128), released, strict=True):
            now = plan(outline, ranks).sent_per_state
            most = Target("at most", 0.7 if len(outline.problem.axes) < 6 else 0.85)
            figures = {"Release 1.0.0": before, "Now": now, "Ratio": now / before}
            sent.append(Row(f"{case.label}, {ranks} ranks", figures, most))
        if outline.problem.field == "poisson":
            split = _forecasts(_outline(replace(case, scheme="split")), (128,))[128].seconds
            figures = {
                "rk3": found[128].seconds,
                "split": split,
                "Ratio": split / found[128].seconds,
            }
            timed.append(Row(case.label, figures, Target("at most", 0.2)))
    yield Table("Predicted efficiency", f"Under rk3, against one rank. {_NETWORK}", free)
    yield Table("Values sent in a stage", "Counted, over the state's size.", sent)
    yield Table(f"Predicted seconds to t = {_END} on 128 ranks", _NETWORK, timed)


def _patched_table(settings: Settings, curves: Curves) -> Table:
    """The table of the chosen cases that have patches, whose forecasts go into `curves`."""
    rows = []
    for full, least, counts in settings.chosen(PATCHED):
        case = settings.sized(full)
        outline = _outline(case)
        name = case.name if case.scheme == "rk3" else f"{case.name}, {case.scheme}"
        curves[name] = _forecasts(outline, counts)
        for ranks, each in curves[name].items():
            figures = {
                "Coefficients": outline.grid.dofs,
                f"Seconds to t = {_END}": each.seconds,
                "Free network": each.compute_efficiency,
                "In lockstep": _in_lockstep(each),
                "With the network": each.efficiency,
            }
            target = Target("at least", least) if ranks == max(counts) else None
            rows.append(Row(f"{case.label}, {ranks:,} ranks", figures, target))
    return Table("Predicted efficiency with patches", f"Against one rank. {_NETWORK}", rows)


def scaling(settings: Settings) -> Iterator[Table]:
    """predicted efficiency and traffic on up to 16,384 ranks, and their curves in scaling.png"""
    one_patch: Curves = {}
    patched: Curves = {}
    yield from (table for table in _one_patch_tables(settings, one_patch) if table.rows)
    if (table := _patched_table(settings, patched)).rows:
        yield table
    _draw(one_patch, patched, settings.scratch.parent / "scaling.png")


def _draw(one_patch: Curves, patched: Curves, path: Path) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    figure = Figure((10, 5), dpi=120, layout="constrained")
    ticks = sorted({ranks for found in (one_patch | patched).values() for ranks in found})
    panels = {
        "compute_efficiency": "Predicted with a free network",
        "efficiency": "Predicted with 64 ranks a node, 2 µs, 12.5 GB/s",
    }
    for axes, (key, title) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for curves, style, suffix in (one_patch, "o:", ", one patch"), (patched, "s-", ""):
            for (name, found), colour in zip(
                curves.items(), colormaps["tab10"].colors, strict=False
            ):
                values = [getattr(each, key) for each in found.values()]
                axes.plot([*found], values, style, color=colour, label=name + suffix, markersize=4)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, map(str, ticks))
        axes.set(title=title, xlabel="ranks")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    first = figure.axes[0]
    first.set(ylabel="parallel efficiency", ylim=(0, max(1.05, first.get_ylim()[1])))
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path)

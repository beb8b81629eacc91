"""The groups that time Runge-Kutta stages."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import geometric_mean, median

from drivers.benchmarks import cases
from drivers.benchmarks.cases import Case, Settings
from drivers.benchmarks.report import Row, Table, Target
from drivers.benchmarks.timing import (
    Asgard,
    Sampler,
    Stepping,
    addition,
    alternate,
    two_against_one,
)
from drivers.launching import launcher, result_of

_ADVECTION = (2, 3, 7), (3, 2, 7), (4, 2, 6), (4, 3, 7), (6, 2, 4)  # d, k, N
_RATIO = "Speed over ASGarD's"

# The cases of `ranks`. The split step is fixed, so that all samples time the same work.
ONE_PATCH = {"advection-4d": cases.advection(4, 3, 8), "relaxation-2d2v": cases.relaxation(8)}
PATCHED = {
    "patches-rk3": cases.box("2d2v", 4),
    "patches-split": replace(cases.box("2d2v", 4), scheme="split", time={"order": 2, "step": 0.1}),
}


def _method(settings: Settings) -> str:
    return (
        "Nanoseconds per coefficient and Runge-Kutta stage, with one thread per process: "
        f"medians of {settings.repeats} samples of {settings.seconds:g} s or more, taken by turns."
    )


def against_asgard(case: Case, bound: float, settings: Settings) -> Row:
    case = settings.sized(case)
    ours = Stepping(case.input(), settings.seconds)
    samplers: dict[str, Sampler] = {"ours": ours, "add": addition(ours.dofs, settings.seconds / 10)}
    if settings.asgard:
        samplers["asgard"] = Asgard(case, ours.dofs, settings)
    samples = alternate(samplers, settings.repeats)
    ns = {name: median(values) for name, values in samples.items()}
    figures = {
        "Coefficients": ours.dofs,
        "sgdg-mpi": ns["ours"],
        "`y += x`": ns["add"],
        "Stage over `y += x`": ns["ours"] / ns["add"],
        "ASGarD": ns.get("asgard"),
        _RATIO: ns["asgard"] / ns["ours"] if settings.asgard else None,
    }
    return Row(case.label, figures, Target("at least", bound), samples)


def advection(settings: Settings) -> Iterator[Table]:
    """advection in 2D to 6D, against ASGarD and y += x"""
    rows = [against_asgard(cases.advection(*sizes), 5, settings) for sizes in _ADVECTION]
    if settings.asgard:
        mean = geometric_mean(row.figures[_RATIO] for row in rows)
        rows.append(Row("Geometric mean", {_RATIO: mean}, Target("at least", 7)))
    yield Table("Advection on one core", _method(settings), rows)


def kinetic(settings: Settings) -> Iterator[Table]:
    """2D2V free streaming and 1D1V two-stream, against the same"""
    rows = [
        against_asgard(cases.free_streaming(7), 6, settings),
        against_asgard(cases.two_stream(8), 20, settings),
    ]
    method = f"{_method(settings)} Our flux is Lax-Friedrichs, and ASGarD's is upwind."
    yield Table("Kinetic problems on one core", method, rows)


def speed_up(case: Case, settings: Settings) -> Row:
    case = settings.sized(case)
    arguments = map(json.dumps, (case.input(), settings.repeats, settings.seconds))
    result = result_of("drivers.benchmarks.speed_up", arguments, launcher(2, settings.launcher))
    figures = {"Coefficients": result["dofs"], **two_against_one(result["samples"])}
    return Row(case.label, figures, Target("at least", 1.7), result["samples"])


def against_limit(case: Case, settings: Settings) -> Row:
    """The row of `speed_up`, judged by its share of the speed-up that the machine allows."""
    row = speed_up(case, settings)
    share = row.figures["Speed-up"] / row.figures["The machine's limit"]
    return Row(
        row.case, row.figures | {"Over the limit": share}, Target("at least", 0.9), row.samples
    )


def ranks(settings: Settings) -> Iterator[Table]:
    """2 ranks against 1, without patches and with them"""
    limit = "Two separate one-rank runs, side by side, show the speed-up that the machine allows."
    method = f"{_method(settings)} {limit}"
    if rows := [speed_up(case, settings) for case in settings.chosen(ONE_PATCH)]:
        yield Table("Two ranks against one", method, rows)
    if rows := [against_limit(case, settings) for case in settings.chosen(PATCHED)]:
        method += " A split step counts as three stages."
        yield Table("Two ranks against one, on 4 x 4 patches", method, rows)


def _by_turns(series: Sequence[Case], settings: Settings) -> list[Row]:
    sized = [settings.sized(case) for case in series]
    samplers = {case.label: Stepping(case.input(), settings.seconds) for case in sized}
    samples = alternate(samplers, settings.repeats)
    return [
        Row(
            label,
            {"Coefficients": samplers[label].dofs, "sgdg-mpi": median(samples[label])},
            samples={"ours": samples[label]},
        )
        for label in (case.label for case in sized)
    ]


def _over(row: Row, base: Row, name: str, target: Target | None) -> Row:
    ratio = row.figures["sgdg-mpi"] / base.figures["sgdg-mpi"]
    return Row(row.case, row.figures | {name: ratio}, target, row.samples)


def _growth(rows: list[Row], bound: float) -> list[Row]:
    targets = [None] * (len(rows) - 1) + [Target("at most", bound)]
    return [
        _over(row, rows[0], "Over the first", target)
        for row, target in zip(rows, targets, strict=True)
    ]


def growth(settings: Settings) -> Iterator[Table]:
    """the time per coefficient of 4D advection, from level 7 to 10"""
    rows = _by_turns([cases.advection(4, 3, level) for level in range(7, 11)], settings)
    yield Table("Growth with size", _method(settings), _growth(rows, 1.6))


def field(settings: Settings) -> Iterator[Table]:
    """2D2V Vlasov-Ampere against free streaming, from level 6 to 9"""
    kinds = cases.free_streaming, cases.ampere
    rows = _by_turns([kind(level) for level in range(6, 10) for kind in kinds], settings)
    free, fields = rows[::2], rows[1::2]
    costs = []
    for base, row in zip(free, fields, strict=True):
        costs += [base, _over(row, base, "Over free streaming", Target("at most", 10))]
    yield Table("The cost of a nonlinear field", _method(settings), costs)
    yield Table("Its growth with size", "From the same samples.", _growth(fields, 2))

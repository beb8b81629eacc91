"""`converge --refine`: refines whatever is most urgent, until a column holds to the end.

The *current* run is the finest so far. Each of its *knobs* (see `knobs`) is tested by a *probe*, a
run that differs from it in that knob. A knob whose probe departs from the current run is turned a
notch finer, the one that departs earliest first.

Finer probes would each cost 2 to 4 times the current run. So a probe is a notch coarser wherever
that is possible. It then costs about half as much, or nothing if it was the current run before.
If the error at least halves with each notch, the current run's error from that knob is at most its
difference from the probe. A coarser probe is stopped as soon as it is far off.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.convergence.comparison import Comparison, envelope
from sgdg_mpi.convergence.knobs import Knob, knobs, label
from sgdg_mpi.convergence.study import Interrupted, Study
from sgdg_mpi.errors import InputError, RunError
from sgdg_mpi.output.diagnostics_file import values_of
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.runner.listener import Relay
from sgdg_mpi.runner.memory import TooLargeError
from sgdg_mpi.runner.result import Result

# The refinement is given up after so many notches in a row without progress. A notch makes progress
# if its knob departs later than ever before, or differs by less than ever and by under
# `_UNRELATED`.
_MOST_FUTILE_NOTCHES = 6
_UNRELATED = 0.3  # two histories that differ by this much say nothing about each other
# A looser tolerance that keeps this fraction of the work has left the grid as it was.
_SAME_WORK = 0.9
_LONGER_STEP = 1.5  # a probe whose steps are this many times as long tests the step too
_FAR_OFF = 2.0  # a coarser probe is stopped at this many times the allowed difference
_FULL = 0.7  # an adaptive grid with this fraction of what fits the memory may be held back by that
_GROWTH = 2.0  # the factor by which a notch is taken to enlarge an adaptive grid
_FIRST_TOLERANCE = 1e-3  # of a sparse grid that is made adaptive


class _Limit(Exception):
    """The refinement cannot go on. The message says why."""


@dataclass(frozen=True)
class Run:
    """A run of the study's input, with further `settings`."""

    settings: Sequence[str]
    problem: Problem
    result: Result

    def warns_of(self, topic: str) -> bool:
        return any(warning["topic"] == topic for warning in self.result.summary["warnings"])

    @property
    def size(self) -> int:
        """The largest number of coefficients."""
        return int(self.result.diagnostics["dofs"].max())

    @property
    def work(self) -> float:
        """The coefficients summed over the steps: a cost that is the same on every machine."""
        rows = self.result.diagnostics
        return float(rows["dofs"][1:] @ np.diff(rows["step"]).astype(float))

    @property
    def seconds(self) -> float:
        """The time of the steps and the output, scaled from the last launch to the whole run."""
        summary = self.result.summary
        spent = summary["seconds"]["stepping"] + summary["seconds"]["output"]
        return float(spent * summary["steps"] / max(summary["steps_timed"], 1))


@dataclass(frozen=True)
class Probe:
    """The outcome of a knob's test.

    Attributes:
        settings: How the probe differed from the run that was current then.
        values: The column in the probe.
        departure: The first time at which the two disagreed, or infinity.
        first_difference: Their difference at that time.
        difference: Their largest difference, or infinity if the probe was stopped.
    """

    settings: Sequence[str]
    values: Floats
    departure: float
    first_difference: float
    difference: float

    @property
    def urgency(self) -> tuple[float, float]:
        return -self.departure, self.first_difference


class Refinement:
    """Refines the input of a study. The constructor and `run` are collective.

    Attributes:
        current: The finest run that has finished.
        probes: The latest test of each knob, by its name. It may be of an earlier current run.
        runs: All finished runs, by the `label` of their problem.
        obstacle: Why the refinement ended before the column held, or None.
    """

    def __init__(self, study: Study, allowed_difference: float, budget: float) -> None:
        """Make the first run. All runs together may take `budget` seconds."""
        self._study = study
        self._allowed_difference = allowed_difference
        self._budget = budget
        if settings := _for_fine_grids(study.problem()):
            study.listener.note(f"fine grids cost far less with {' '.join(settings)}")
            study.change(*settings)
        self._first = study.problem()
        self._tested: set[str] = set()  # the knobs that have been tested on the current run
        self._agreeing: list[Run] = []  # the coarser probes that agree with the current run
        self._futile_notches = 0
        self._best: dict[str, tuple[float, float]] = {}  # departure and difference, by knob
        self.probes: dict[str, Probe] = {}
        self.runs: dict[str, Run] = {}
        self._stopped: dict[str, Run] = {}  # the probes that were far off, by their `label`
        self.obstacle: str | None = None
        try:
            self.current = self._finish(self._settings_for_given_functions())
        except _Limit as limit:
            raise RunError(f"the first run did not finish: {limit}") from None

    def run(self) -> None:
        """Refine until the column holds, or until there is an `obstacle`."""
        try:
            while knob := self._most_urgent():
                self._turn(knob)
            adapt = self.current.problem.grid.adapt
            if adapt and self.current.size > _FULL * self._study.most_coefficients:
                raise _Limit("the adaptive grid has filled the memory")
        except _Limit as limit:
            self.obstacle = str(limit)

    @property
    def knobs(self) -> list[Knob]:
        """The knobs of the current run."""
        return knobs(self.current.problem, self.current.result, self._study.most_coefficients)

    @property
    def seconds(self) -> float:
        """The cost of all runs so far, those of earlier launches included."""
        return sum(run.seconds for run in (self._stopped | self.runs).values())

    def comparison(self) -> Comparison:
        """Return the comparison of the current run with the latest probe of each knob."""
        names = [knob.name for knob in self.knobs if knob.name in self.probes]
        return self._compare({name: self.probes[name].values for name in names})

    def _settings_for_given_functions(self) -> list[str]:
        """Return the settings with which the grid resolves the functions of the input.

        Runs that all miss a thin barrier would agree with each other, so no probe finds that need.
        """
        study = self._study
        settings: list[str] = []
        problem = self._first
        while advice := agreed(study.comm, lambda: self._advice(problem)):  # noqa: B023
            settings += advice
            problem = study.problem(*settings)
        return settings

    def _advice(self, problem: Problem) -> Sequence[str]:
        for miss in self._study.misses(problem):
            self._study.listener.note(f"{miss.finding}: {' '.join(miss.advice.settings)}")
            return miss.advice.settings
        return ()

    def _most_urgent(self) -> Knob | None:
        """Test the current run's knobs as far as needed, and return the one to turn, if any."""
        of_kind = {kind: [k for k in self.knobs if k.kind == kind] for kind in ("step", "range")}
        of_grid = [knob for knob in self.knobs if knob.kind not in of_kind]
        # A cut-off that loses particles makes a jump, which would hold up the grid's convergence.
        if self.current.warns_of("cut-off") and (knob := self._failing(of_kind["range"])):
            return knob

        # Errors after the first departure may be its consequences. So test the knob that departed
        # earliest before, until one departs earliest on the current run too.
        for knob in of_grid:
            if knob.name not in self.probes:
                self._test([knob])
        while True:
            knob = max(of_grid, key=lambda each: self.probes[each.name].urgency)
            if self.probes[knob.name].departure == math.inf:
                break
            if knob.name in self._tested:
                return knob
            self._test([knob])
        axes = [knob for knob in of_grid if knob.kind == "axis" and knob.coarser]
        groups = [[knob] for knob in of_grid if knob not in axes]
        for group in [*groups, axes, of_kind["step"], of_kind["range"]]:
            if failing := self._failing(group):
                return failing
        return None

    def _failing(self, group: Sequence[Knob]) -> Knob | None:
        """Return the most urgent knob of a group that fails its test, if any.

        The knobs are likely to pass, so one probe first tests all of them together.
        """
        untested = [knob for knob in group if knob.name not in self._tested]
        if len(untested) > 1 and self._test(untested):
            return None
        failing = [knob for knob in untested if not self._test([knob])]
        return max(failing, key=lambda knob: self.probes[knob.name].urgency, default=None)

    def _test(self, group: Sequence[Knob]) -> bool:
        """Probe some knobs of one kind together, note the outcome, and return if they pass."""
        if group[0].kind == "step":
            probe = self._probe_of_step(group[0])
        elif group[0].coarser:
            probe = self._coarser_probe(group)
        else:
            probe = self._finer_probe(group)
        passes = probe.departure == math.inf
        if passes or len(group) == 1:
            self.probes |= {knob.name: probe for knob in group}
            self._tested |= {knob.name for knob in group}
        return passes

    def _coarser_probe(self, group: Sequence[Knob]) -> Probe:
        settings = [setting for knob in group for setting in knob.coarser]
        try:
            run = self._finish([*self.current.settings, *settings], is_coarser=True)
        except (InputError, RunError) as error:
            # So coarse a grid may blow up, or be refused. That says nothing of the current one.
            self._study.listener.note(f"  that run failed: {str(error).splitlines()[0]}")
            return self._finer_probe(group)
        if (row := self._first_far_off(run.result.diagnostics)) is not None:
            values = np.append(self._values(run)[: row + 1], self._values(self.current)[row + 1 :])
            probe = self._judge(settings, values)
            departure = min(probe.departure, float(run.result.diagnostics["time"][row]))
            return replace(probe, departure=departure, difference=math.inf)
        probe = self._judge(settings, self._values(run))
        if probe.departure == math.inf:
            self._agreeing.append(run)
            if group[0].kind == "tolerance" and run.work > _SAME_WORK * self.current.work:
                return self._finer_probe(group)
        return probe

    def _first_far_off(self, rows: Mapping[str, Floats]) -> int | None:
        """Return the first of a probe's rows that is far from the current run, or None."""
        ours = np.nan_to_num(self._values(self.current))
        times = self.current.result.diagnostics["time"]
        gap = abs(values_of(rows, self._study.column) - np.interp(rows["time"], times, ours))
        allowed = self._allowed_difference * np.interp(rows["time"], times, envelope(ours))
        found = np.flatnonzero(gap > _FAR_OFF * allowed)
        return int(found[0]) if len(found) else None

    def _finer_probe(self, group: Sequence[Knob]) -> Probe:
        settings = self._notches(group)
        return self._judge(settings, self._values(self._finer(settings)))

    def _probe_of_step(self, knob: Knob) -> Probe:
        """Test the time step. Its error hardly depends on the grid, so use the cheapest grid."""
        if earlier := self.probes.get(knob.name):  # as after a notch of the step itself
            probe = self._judge(earlier.settings, earlier.values)
            if probe.departure == math.inf:
                return probe
        steps = self.current.result.summary["steps"]
        for run in self._agreeing:
            if _LONGER_STEP * run.result.summary["steps"] <= steps:
                return self._judge(run.settings[len(self.current.settings) :], self._values(run))
        cheapest = min([*self._agreeing, self.current], key=lambda run: run.work)
        shorter = self._finish([*cheapest.settings, *knob.finer])
        change = self._values(shorter) - self._values(cheapest)
        return self._judge(knob.finer, self._values(self.current) + change)

    def _turn(self, knob: Knob) -> None:
        """Make the run with `knob` a notch finer the current one."""
        name = knob.name
        if self._futile_notches >= _MOST_FUTILE_NOTCHES:
            raise _Limit(
                f"the last {_MOST_FUTILE_NOTCHES} refinements have not helped, as happens if the "
                "column holds only round-off, or if the solution is chaotic or singular"
            )
        if (
            self.current.problem.grid.adapt
            and _GROWTH * self.current.size > self._study.most_coefficients
        ):
            raise _Limit("the next grid may not fit in the memory")
        before = self.probes[name]
        self._study.listener.note(
            f"{self._study.column} depends on {name} from t = {before.departure:.4g} on"
        )
        previous = self.current
        settings = self._notches([knob] * self._needed_notches(knob))
        self.current = self._finer(settings)
        self._tested = set()
        self._agreeing = []
        after = self._judge([f"as before {' '.join(settings)}"], self._values(previous))
        self.probes[name] = after
        latest, least = self._best.get(name, (before.departure, min(before.difference, _UNRELATED)))
        is_progress = after.departure > latest or after.difference < least
        self._futile_notches = 0 if is_progress else self._futile_notches + 1
        self._best[name] = max(latest, after.departure), min(least, after.difference)

    def _needed_notches(self, knob: Knob) -> int:
        """Return by how many notches to turn a knob that has failed its test.

        Each level of a velocity axis doubles the time until recurrence. An adaptive grid pays only
        for the levels that it uses, so it takes all that the end of the run may need at once.
        """
        problem = self.current.problem
        is_velocity = any(knob.name == axis.name for axis in problem.axes[problem.positions :])
        start, *_, end = self.current.result.diagnostics["time"]
        lasted = self.probes[knob.name].departure - start
        has_recurred = any(run.warns_of("recurrence") for run in self.runs.values())
        if is_velocity and problem.grid.adapt and has_recurred and lasted:
            return max(math.ceil(math.log2((end - start) / lasted)), 1)
        return 1

    def _notches(self, turned: Sequence[Knob]) -> list[str]:
        """Return the settings that turn knobs of the current run finer, each after the last."""
        settings: list[str] = []
        for knob in turned:
            problem = self._problem_with(settings)
            listed = knobs(problem, self.current.result, self._study.most_coefficients)
            settings += next(each.finer for each in listed if each.name == knob.name)
        return settings

    def _finer(self, settings: Sequence[str]) -> Run:
        """Return the current run with some finer settings, if the input can take them."""
        self._problem_with(settings)
        return self._finish([*self.current.settings, *settings])

    def _problem_with(self, settings: Sequence[str]) -> Problem:
        try:
            return self._study.problem(*self.current.settings, *settings)
        except InputError as error:
            raise _Limit(f"the input cannot take {' '.join(settings)}: {error}") from None

    def _finish(self, settings: Sequence[str], is_coarser: bool = False) -> Run:
        """Return the run with these settings, from this launch, from the disk, or made now.

        A run that `is_coarser` than the current one may end early, at a row that is far off.
        """
        study = self._study
        problem = study.problem(*settings)
        key = label(problem, self._first, with_level=False)
        if key in self.runs:
            return Run(settings, problem, self.runs[key].result)
        name = f"refine/{label(problem, self._first, with_level=True)}"
        study.listener.note(str(study.directory / name))
        deadline = monotonic() + self._budget - self.seconds

        def is_far_off(rows: Mapping[str, Floats]) -> bool:
            return is_coarser and self._first_far_off(rows) is not None

        def stops(row: dict[str, float]) -> bool:
            rows = {column: np.array([value]) for column, value in row.items()}
            return monotonic() > deadline or is_far_off(rows)

        try:
            result = study.finish(name, settings, Relay(study.listener, stops=stops))
        except TooLargeError:
            raise _Limit("the next grid does not fit in the memory") from None
        except Interrupted as stop:
            if study.comm.max(study.signals.received):
                raise
            if is_far_off(stop.result.diagnostics):
                self._stopped[key] = Run(settings, problem, stop.result)
                return self._stopped[key]
            if not study.comm.max(monotonic() > deadline):
                raise
            raise _Limit(f"the budget of {self._budget:g} s is spent (see --budget)") from None
        self.runs[key] = Run(settings, problem, result)
        return self.runs[key]

    def _values(self, run: Run) -> Floats:
        return values_of(run.result.diagnostics, self._study.column)

    def _compare(self, others: dict[str, Floats]) -> Comparison:
        rows = self.current.result.diagnostics
        return Comparison(self._study.column, self._allowed_difference, rows, others)

    def _judge(self, settings: Sequence[str], values: Floats) -> Probe:
        """Compare the column of a probe with that of the current run."""
        comparison = self._compare({"probe": values})
        difference = comparison.difference("probe")
        largest = float(difference.max())
        if (row := comparison.departure("probe")) is None:
            return Probe(settings, values, math.inf, largest, largest)
        return Probe(settings, values, comparison.base["time"][row], difference[row], largest)


def _for_fine_grids(problem: Problem) -> list[str]:
    """Return the settings without which the problem's refinement could take far too long.

    A sparse grid needs the sum of the axes' levels for a feature that is fine along all of them,
    such as a filament. And Runge-Kutta steps halve with each level, which split steps do not.
    """
    settings = []
    if problem.grid.is_thinned:
        settings.append(f"grid.adapt.tolerance={_FIRST_TOLERANCE}")
    time = problem.time
    has_chosen_steps = ("time", "scheme") in problem.places or time.step or time.cfl
    if problem.velocities and not has_chosen_steps:
        settings.append("time.scheme=auto")
    return settings

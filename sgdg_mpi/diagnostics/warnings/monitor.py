"""Runs the checks behind a run's warnings, every few steps whatever the output intervals.

In each launch, the solver calls `Monitor.begin` on the first state, `check` as the run advances,
and `conclude` on the last state. It collects the warnings with `new_alerts`. The checks are:

| Module | Warns of |
| --- | --- |
| `input_checks`, `unresolved_input` | suspect formulas, and those too fine for the grid |
| `plasma`, `neutrality` | wrong units or charges, and a breach of Gauss's law |
| `lost_signal` | truncation and numerical damping of f or of the field |
| `cut_off` | mass that crosses the ends of the velocity axes |
| `recurrence` | false waves from velocity cells that are too wide |
| `temperature` | negative temperatures |
| `observables` | formulas that are given an unphysical density or temperature |
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.diagnostics.resolution import Resolution
from sgdg_mpi.diagnostics.warnings.cut_off import CutOffs
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings, input_notes, input_warnings
from sgdg_mpi.diagnostics.warnings.lost_signal import LostSignal
from sgdg_mpi.diagnostics.warnings.neutrality import Neutrality
from sgdg_mpi.diagnostics.warnings.observables import observable_warnings
from sgdg_mpi.diagnostics.warnings.plasma import Plasma
from sgdg_mpi.diagnostics.warnings.recurrence import Recurrence
from sgdg_mpi.diagnostics.warnings.temperature import negative_temperatures
from sgdg_mpi.diagnostics.warnings.unresolved_input import UNRESOLVED_DATA, unresolved_input
from sgdg_mpi.grid.capacity import capacity_warning
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

STEPS_BETWEEN_CHECKS = 12  # in which nothing moves by more than a few of the finest cells

_STEPS_BETWEEN_TEMPERATURES = 4 * STEPS_BETWEEN_CHECKS
# In this first fraction of a run with sources or inflows, too little mass has come in to judge the
# losses at the ends of the velocity axes.
_FILLING_FRACTION = 0.1
_UNIFORM_FIELD = 0.01  # the run warns if the uniform part of E exceeds this fraction of E's norm


class Observed(NamedTuple):
    """One rank's view of a state, as the checks take it.

    Attributes:
        f: This rank's coefficients, with the shape (species, elements, p^d).
        lost: This rank's term of the mass that has left the box, with the shape (species, axes).
    """

    subdomain: Subdomain
    f: Floats
    lost: Floats
    time: float
    step: int


class Monitor:
    """Gathers the warnings of a run, and keeps only the first on each subject.

    Only rank 0's warnings are reported. No collective call may depend on which a rank has found.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._problem = equations.problem
        self._alerts: dict[str, Alert] = {}  # by subject, in the order in which they were found
        self._taken = 0  # how many of them `new_alerts` has returned
        self._measures: tuple[Resolution, CutOffs] | None = None  # for the latest subdomain
        self._least_field = 0.0  # a uniform field up to this magnitude needs no further check
        self._has_plasma = self._problem.field_kind.exists and bool(self._problem.velocities)
        self._neutrality = Neutrality(equations)
        self._lost_signal = LostSignal(equations)
        self._recurrence = Recurrence(self._problem)

    def store(self) -> dict[str, Floats]:
        """Return the histories of the checks, by name, for a snapshot."""
        return self._lost_signal.store() | self._recurrence.store()

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read the histories back from a snapshot, as far as it has them."""
        self._lost_signal.restore(memory)
        self._recurrence.restore(memory)

    def new_alerts(self) -> list[Alert]:
        """Return the warnings that are new since the last call."""
        fresh = list(self._alerts.values())[self._taken :]
        self._taken = len(self._alerts)
        return fresh

    def warn(self, time: float, subject: str, message: str) -> None:
        """Record a warning, unless its `subject` ("topic" or "topic/detail") has one."""
        self._alerts.setdefault(subject, Alert(float(time), subject.partition("/")[0], message))

    def warn_stepped_over(self, key: str, time: float) -> None:
        """Warn that the fixed step is too long for the formula `key`."""
        self.warn(
            time,
            f"step/{key}",
            f"time.step is too long to follow {key}, which changes quickly near t = {time:.6g}: "
            "lower it, or leave it out",
        )

    def warn_loosening(self, tolerance: float, time: float) -> None:
        """Warn, once for each decade, that `max_coefficients` has raised the adaptive tolerance."""
        self.warn(
            time,
            f"tolerance/{math.floor(math.log10(tolerance))}",
            f"at t = {time:.3g} the tolerance is loosened to {tolerance:.2g}, "
            "to keep within grid.adapt.max_coefficients",
        )

    def begin(self, state: Observed) -> list[str]:
        """Check the input and a launch's first state, and return notes for the user. Collective."""
        subdomain, f, _, time, step = state
        with subdomain.comm.together():
            if subdomain.comm.rank == 0:
                self._warn_all(time, input_warnings(self._equations))
                self._warn_all(time, unresolved_input(self._equations, has_data=time == 0))
        notes: list[str] = []
        if self._has_plasma:
            plasma = Plasma.of(self._problem, subdomain, f, time)
            notes += plasma.notes()
            # A plasma that sources or inflows feed is judged at the end, by `conclude`.
            if not self._equations.is_fed:
                self._warn_all(time, plasma.warnings())
            elif plasma.is_neutralised:
                what = "mass" if self._problem.field_kind.is_gravity else "net charge"
                notes.append(f"a uniform background cancels any {what} that the sources add")
        if step == 0 and self._neutrality.applies:
            self._neutrality.check_start(subdomain, f)
        if self._lost_signal.is_new:  # a resumed run checks only when an unbroken one would
            self.check(state)
        return notes + input_notes(self._equations)

    def check(self, state: Observed, is_last: bool = False) -> None:
        """Check a state, which may be the last of this launch. Collective."""
        subdomain, f, lost, time, step = state
        problem = self._problem
        field = self._equations.field
        if self._measures is None or self._measures[0].subdomain is not subdomain:
            self._measures = Resolution(problem, subdomain), CutOffs(problem, subdomain)
            if message := capacity_warning(problem, subdomain.space):
                self.warn(time, "capacity", message)
        resolution, cut_offs = self._measures
        signals = resolution.signals(f, field.on_own_elements())
        elapsed = self._lost_signal.record(signals, time)
        if UNRESOLVED_DATA not in self._alerts:  # that warning already gives the cause and the cure
            self._warn_all(time, self._lost_signal.warnings(signals, time, is_last))
        if problem.velocities:
            is_filling = self._equations.is_fed and 0 < time < _FILLING_FRACTION * problem.time.end
            if not is_filling:
                self._warn_all(time, cut_offs.warnings(f, lost, signals, time))
            if elapsed.duration or step == 0:
                self._warn_all(
                    time, self._recurrence.warnings(subdomain, f, signals, time, elapsed)
                )
            if is_last or step % _STEPS_BETWEEN_TEMPERATURES == 0:
                cold = negative_temperatures(problem, subdomain, f, field, signals, time)
                self._warn_all(time, cold)
        for term in self._equations.stiff_terms:
            norm = max(map(self._lost_signal.largest_norm, term.species))
            self._warn_all(time, term.alerts(subdomain.comm, time, norm))
        if is_last or step % STEPS_BETWEEN_CHECKS == 0:
            self._warn_all(time, observable_warnings(self._equations, f, time))
        if self._neutrality.applies:
            self._warn_all(time, self._neutrality.warnings(subdomain, f, time))
        if self._equations.is_driven:
            self._check_mean_field(subdomain, f, time)

    def conclude(self, state: Observed) -> None:
        """Check a launch's last state, and the plasma that any sources have made. Collective."""
        self.check(state, is_last=True)
        if self._has_plasma and self._equations.is_fed:
            plasma = Plasma.of(self._problem, state.subdomain, state.f, state.time)
            self._warn_all(state.time, plasma.warnings())

    def _warn_all(self, time: float, warnings: Warnings) -> None:
        for subject, message in warnings:
            self.warn(time, subject, message)

    def _check_mean_field(self, subdomain: Subdomain, f: Floats, time: float) -> None:
        """Warn of the uniform field that a mean current drives under Ampere's law.

        Poisson's equation gives no such field. Collective.
        """
        mean, field_norm = self._equations.field.uniform_part()
        if not subdomain.comm.max(mean > max(_UNIFORM_FIELD * field_norm, self._least_field)):
            return
        # A field with under 1e-16 of the particles' energy may be round-off.
        energy = Plasma.of(self._problem, subdomain, f, time).energy
        noise = 1e-8 * math.sqrt(2 * energy / self._problem.permittivity)
        self._least_field = math.inf if mean > noise else noise
        if mean > noise:
            self.warn(
                time,
                "mean current",
                f"by t = {time:.3g} the driven plasma carries a mean current, which field: ampere "
                f"answers with a uniform field that is {mean / field_norm:.0%} of E: "
                "if no such field is meant, use field: poisson",
            )

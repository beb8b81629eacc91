"""Warnings that a run is being wasted, checked every few steps whatever the output intervals."""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.diagnostics.gauges import Gauges, Readings
from sgdg_mpi.diagnostics.input_checks import Warnings, input_notes, input_warnings
from sgdg_mpi.diagnostics.light import unresolved_light
from sgdg_mpi.diagnostics.neutrality import Neutrality
from sgdg_mpi.diagnostics.plasma import Plasma
from sgdg_mpi.diagnostics.recurrence import Recurrence
from sgdg_mpi.diagnostics.resolution import Resolution, remedy
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

STEPS_BETWEEN_LOOKS = 12  # in which nothing moves by more than a few of the finest cells

_AT_CUT_OFF = 1e-4  # of the peak
_FILLING = 0.1  # of a run that is fed: until then, what has come in is no scale for the cut-off
_LOST = 1e-3  # of the mass
_ON_FINEST_LEVELS = 0.03  # of the norm
_WAVE_ON_FINEST_LEVELS = 0.2  # of the norm of the initial perturbation
_AT_FAULT = 0.5  # of what the worst axis misses
_UNIFORM_FIELD = 0.01  # of the field's norm


class Monitor:
    """Gathers the warnings of a run, and gives out the first on each subject.

    Rank 0's are those that count: nothing that the ranks do together depends on them.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._problem = equations, equations.problem
        self._found: dict[str, Alert] = {}
        self._said = 0
        self._gauges: Gauges | None = None
        self._least_field = 0.0
        # By species, the largest norm so far, of the whole and of what lies on the finest levels.
        self._norms = np.zeros((2, len(self._problem.species)))
        self._is_fed, self._neutrality = equations.is_fed, Neutrality(equations)
        self.recurrence = Recurrence(self._problem)
        self._roughest: dict[int, tuple[float, Floats]] = {}  # by species: a time, and by axis

    def take(self) -> list[Alert]:
        """The warnings that are new since the last call."""
        fresh, self._said = [*self._found.values()][self._said :], len(self._found)
        return fresh

    def see(self, time: float, subject: str, message: str) -> None:
        """Record a warning, unless its subject has one. That is a topic, or "topic/detail"."""
        self._found.setdefault(subject, Alert(float(time), subject.partition("/")[0], message))

    def see_stepped_over(self, key: str, time: float) -> None:
        """Warn that the fixed step is too long for the formula `key`."""
        self.see(
            time,
            f"step/{key}",
            f"time.step is too long to follow {key}, which changes quickly near t = {time:.6g}: "
            "lower it, or leave it out",
        )

    def see_loosening(self, tolerance: float, time: float) -> None:
        """Warn, once for each decade, that the budget has raised the adaptive tolerance."""
        self.see(
            time,
            f"tolerance/{math.floor(math.log10(tolerance))}",
            f"at t = {time:.3g} the tolerance is loosened to {tolerance:.2g}, "
            "to keep within grid.adapt.max_coefficients",
        )

    def begin(
        self, subdomain: Subdomain, f: Floats, lost: Floats, time: float, is_new: bool
    ) -> list[str]:
        """Check the input and a launch's first state, and give its opening lines. Collective.

        A run `is_new` until its first step.
        """
        with subdomain.comm.together():
            if subdomain.comm.rank == 0:
                self._see_all(time, input_warnings(self._equations))
        notes: list[str] = []
        if self._problem.field != "none":
            plasma = Plasma.of(self._problem, subdomain, f, time)
            notes += plasma.notes()
            if not self._is_fed:
                self._see_all(time, plasma.warnings())
            elif plasma.is_neutralised:
                notes.append("a uniform background cancels any net charge that the sources add")
        if is_new and self._neutrality.applies:
            self._neutrality.check_start(subdomain, f)
        if time == 0:  # later on, harmless filaments would set this off
            shares = self._read(subdomain, f, lost).finest_of_wave
            missed = Resolution(self._problem, subdomain).missed(f)
            for s in np.flatnonzero(shares > _WAVE_ON_FINEST_LEVELS).tolist():
                self._see_rough(s, time, f"{shares[s]:.0%} of the initial perturbation", missed[s])
            self._see_all(time, unresolved_light(self._equations, subdomain))
        self._look(subdomain, f, lost, time)
        return notes + input_notes(self._equations)

    def look(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> None:
        """Check the state after a step. Collective.

        `lost` is this rank's share of the mass that has left the box.
        """
        readings = self._look(subdomain, f, lost, time)
        if self._problem.velocities:
            self._see_all(time, self.recurrence.warnings(subdomain, f, readings, time))

    def _look(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> Readings:
        """Check all that a snapshot need not remember."""
        readings = self._read(subdomain, f, lost)
        if not (self._is_fed and 0 < time < _FILLING * self._problem.time.end):
            self._see_all(time, self._cut_offs(readings, time))
        self._note_roughness(subdomain, f, readings, time)
        if time == 0 or not self._is_fed:  # or what has come in so far is no scale
            self._judge_resolution()
        for species, term in self._equations.stiff:
            self._see_all(time, term.alerts(subdomain.comm, time, float(self._norms[0, species])))
        if self._neutrality.applies:
            self._see_all(time, self._neutrality.warnings(subdomain, f, time))
        if self._equations.is_driven:
            self._look_at_mean_field(subdomain, f, time)
        return readings

    def conclude(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> None:
        """Check a launch's last state, and the plasma that any sources have made. Collective."""
        self._look(subdomain, f, lost, time)
        self._judge_resolution()
        if self._problem.field != "none" and self._is_fed:
            self._see_all(time, Plasma.of(self._problem, subdomain, f, time).warnings())

    def _see_all(self, time: float, warnings: Warnings) -> None:
        for subject, message in warnings:
            self.see(time, subject, message)

    def _read(self, subdomain: Subdomain, f: Floats, lost: Floats) -> Readings:
        if self._gauges is None or self._gauges.subdomain is not subdomain:
            self._gauges = Gauges(self._problem, subdomain)
        return self._gauges.read(f, lost)

    def _cut_offs(self, readings: Readings, time: float) -> Warnings:
        """Warn of each velocity axis at whose ends the distribution is, or was, not small."""
        is_large = readings.ends > _AT_CUT_OFF * readings.peak + 2 * readings.error
        if time > 0:  # with no force along an axis, nothing can be lost there
            is_large &= readings.lost > 0
        for s, v in np.argwhere(is_large | (readings.lost > _LOST)):
            species = self._problem.species[s]
            axis = species.axes[self._problem.positions + v]
            if "zero" not in axis.ends:
                continue
            if is_large[s, v]:
                share = f"is {readings.ends[s, v] / readings.peak[s, v]:.1e} of its peak"
                seen = f"{species.name} {share} at the velocity cut-off, where particles are lost"
            else:
                share = f"{readings.lost[s, v]:.1%} of {species.name}"
                seen = f"{share} has crossed the velocity cut-off"
            doubt = "unless that is a coarse grid's error, " * (time > 0)
            yield (
                f"cut-off/{species.name} {axis.name}",
                f"{seen} (at t = {time:.3g}; see boundary_loss): "
                f"{doubt}widen the range of {axis.name}",
            )

    def _note_roughness(self, subdomain: Subdomain, f: Floats, seen: Readings, time: float) -> None:
        """Keep the largest norms, and when and along which axes the finest levels filled."""
        np.fmax(self._norms, [seen.norm, seen.finest], out=self._norms)
        is_rough = self._norms[1] > _ON_FINEST_LEVELS * self._norms[0]
        self._roughest = {s: each for s, each in self._roughest.items() if is_rough[s]}
        new = [s for s in np.flatnonzero(is_rough).tolist() if s not in self._roughest]
        if subdomain.comm.max(bool(new)):
            missed = Resolution(self._problem, subdomain).missed(f)
            self._roughest |= {s: (time, missed[s]) for s in new}

    def _judge_resolution(self) -> None:
        for s, (time, missed) in self._roughest.items():
            share = self._norms[1, s] / self._norms[0, s]
            self._see_rough(s, time, f"{share:.1%} of the norm", missed)

    def _see_rough(self, species: int, time: float, held: str, missed: Floats) -> None:
        """Warn that the finest levels hold too much, and name the axes that miss the most."""
        problem, name = self._problem, self._problem.species[species].name
        axes = [k for k in np.argsort(-missed).tolist() if missed[k] >= _AT_FAULT * missed.max()]
        along = listed(problem.axes[k].name for k in axes)
        self.see(
            time,
            f"resolution/{name}",
            f"the finest levels hold {held} of {name}, so from t = {time:.3g} on it is poorly "
            f"resolved along {along}: {remedy(problem, axes)}, or grid.degree; sgdg-mpi converge "
            "tells how long a result holds",
        )

    def _look_at_mean_field(self, subdomain: Subdomain, f: Floats, time: float) -> None:
        """Warn of the uniform field that a mean current drives under Ampere's law.

        Poisson's equation gives none.
        """
        mean, whole = self._equations.field.uniform_part()
        if not subdomain.comm.max(mean > max(_UNIFORM_FIELD * whole, self._least_field)):
            return
        # A field with under 1e-16 of the particles' energy may be round-off.
        energy = Plasma.of(self._problem, subdomain, f, time).energy
        noise = 1e-8 * math.sqrt(2 * energy / self._problem.permittivity)
        self._least_field = math.inf if mean > noise else noise
        if mean > noise:
            self.see(
                time,
                "mean current",
                f"by t = {time:.3g} the driven plasma carries a mean current, which field: ampere "
                f"answers with a uniform field that is {mean / whole:.0%} of E: if no such field "
                "is meant, use field: poisson",
            )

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
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

STEPS_BETWEEN_LOOKS = 12  # in which nothing moves by more than a few of the finest cells

_AT_CUT_OFF = 1e-4  # of the peak
_LOST = 1e-3  # of the mass
_ON_FINEST_LEVELS = 0.03  # of the norm
_WAVE_ON_FINEST_LEVELS = 0.2  # of the norm of the initial perturbation
_UNIFORM_FIELD = 0.01  # of the field's norm


class Monitor:
    """Gathers the warnings of a run, and gives out the first of each topic.

    Rank 0's are those that count: nothing that the ranks do together depends on them.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._problem = equations, equations.problem
        self._found: dict[str, str] = {}
        self._said = 0
        self._gauges: Gauges | None = None
        self._least_field = 0.0
        # By species, the largest norm so far, of the whole and of what lies on the finest levels.
        self._norms = np.zeros((2, len(self._problem.species)))
        self._is_fed, self._neutrality = equations.is_fed, Neutrality(equations)

    def take(self) -> list[str]:
        """The warnings that are new since the last call."""
        fresh, self._said = [*self._found.values()][self._said :], len(self._found)
        return fresh

    def see(self, topic: str, message: str) -> None:
        """Record a warning, unless its topic already has one."""
        self._found.setdefault(topic, message)

    def see_stepped_over(self, key: str, time: float) -> None:
        """Warn that the fixed step is too long for the formula `key`."""
        self.see(
            f"{key} stepped over",
            f"time.step is too long to follow {key}, which changes quickly near t = {time:.6g}: "
            "lower it, or leave it out",
        )

    def see_loosening(self, tolerance: float) -> None:
        """Warn, once for each decade, that the budget has raised the adaptive tolerance."""
        self.see(
            f"budget {math.floor(math.log10(tolerance))}",
            f"the tolerance is loosened to {tolerance:.2g}, "
            "to keep within grid.adapt.max_coefficients",
        )

    def begin(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> list[str]:
        """Check the input and a launch's first state, and give its opening lines. Collective."""
        with subdomain.comm.together():
            self._see_all(input_warnings(self._equations) if subdomain.comm.rank == 0 else iter(()))
        notes: list[str] = []
        if self._problem.field != "none":
            plasma = Plasma.of(self._problem, subdomain, f, time)
            notes += plasma.notes()
            if not self._is_fed:
                self._see_all(plasma.warnings())
            elif plasma.is_neutralised:
                notes.append("a uniform background cancels any net charge that the sources add")
        if time == 0 and self._neutrality.applies:
            self._neutrality.check_start(subdomain, f)
        if time == 0:  # later on, harmless filaments would set this off
            shares, held = self._read(subdomain, f, lost), "{:.0%} of the initial perturbation"
            self._see_all(self._resolution(shares.finest_of_wave, _WAVE_ON_FINEST_LEVELS, held))
            self._see_all(unresolved_light(self._equations, subdomain))
        self.look(subdomain, f, lost, time)
        return notes + input_notes(self._equations)

    def look(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> None:
        """Check the velocity cut-offs, the resolution and the mean field. Collective.

        `lost` is this rank's share of the mass that has left the box.
        """
        readings = self._read(subdomain, f, lost)
        self._see_all(self._cut_offs(readings, time))
        np.fmax(self._norms, [readings.norm, readings.finest], out=self._norms)
        if time == 0 or not self._is_fed:  # or what has come in so far is no scale
            self._judge_resolution()
        for species, term in self._equations.stiff:
            self._see_all(term.alerts(subdomain.comm, time, float(self._norms[0, species])))
        if self._neutrality.applies:
            self._see_all(self._neutrality.warnings(subdomain, f, time))
        if self._equations.is_driven:
            self._look_at_mean_field(subdomain, f, time)

    def conclude(self, subdomain: Subdomain, f: Floats, lost: Floats, time: float) -> None:
        """Check a launch's last state, and the plasma that any sources have made. Collective."""
        self.look(subdomain, f, lost, time)
        self._judge_resolution()
        if self._problem.field != "none" and self._is_fed:
            self._see_all(Plasma.of(self._problem, subdomain, f, time).warnings())

    def _see_all(self, warnings: Warnings) -> None:
        for topic, message in warnings:
            self.see(topic, message)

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
                f"{species.name} {axis.name}",
                f"{seen} (see boundary_loss): {doubt}widen the range of {axis.name}",
            )

    def _judge_resolution(self) -> None:
        shares = self._norms[1] / (self._norms[0] + 1e-300)
        self._see_all(self._resolution(shares, _ON_FINEST_LEVELS, "{:.1%} of the norm"))

    def _resolution(self, shares: Floats, bound: float, held: str) -> Warnings:
        """Warn of each species with a share above `bound` on the finest levels, worded `held`."""
        for species, share in zip(self._problem.species, shares, strict=True):
            if share > bound:
                yield (
                    f"{species.name} levels",
                    f"the finest levels hold {held.format(share)} of {species.name}, "
                    "so it is poorly resolved: raise grid.level, grid.max_level or grid.degree",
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
                "mean current",
                f"by t = {time:.3g} the driven plasma carries a mean current, which field: ampere "
                f"answers with a uniform field that is {mean / whole:.0%} of E: if no such field "
                "is meant, use field: poisson",
            )

"""Tells a solution that has blown up from one that grows for a reason.

The run's loop passes the solution's L2 norm to `GrowthWatch.fault` as it advances, and ends the run
if a message comes back. Nothing here communicates.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.config import Problem
from sgdg_mpi.config.problem import Species, ranges_of, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import sample

_SLACK = 1.1  # the margin on a bound that the scheme keeps whenever its step is stable
# The growth that counts as a blow-up: beyond what compression or cooling can reach on any grid
# that fits a machine.
_MAX_GROWTH = 1e6
_SAMPLES = 1 << 16  # points at which a formula or a Maxwellian is sampled


class GrowthWatch:
    """Detects a blow-up from the solution's L2 norm, by two tests.

    The loose test allows `_MAX_GROWTH` times a scale: the initial norm, or the norm that sources
    and inflows could have added. The tight test allows only the growth that collisions can cause.
    It applies if the input chooses the step and nothing else can raise the norm. With a reaction, a
    source or an inflow that uses the solution, or the user's own terms (`any_growth`), only a norm
    that is no longer finite is a blow-up.

    `time` and `norm` are those of the launch's first state.
    """

    def __init__(self, problem: Problem, time: float, norm: float, any_growth: bool) -> None:
        any_growth |= any(species.reaction for species in problem.species)
        fed = (each for s in problem.species for each in (s.source, s.inflow) if each)
        any_growth |= any(map(problem.observed, fed))
        self._problem = problem
        self._scale = math.inf if any_growth else norm
        self._step_key: str | None = None  # the key of `time` by which the input chooses the step
        if problem.time.cfl:
            self._step_key = "cfl"
        elif problem.time.step:
            self._step_key = "step"
        self._is_forced = any(species.source or species.inflow for species in problem.species)
        self._is_forced |= problem.has_influx
        compressive = any(axis in speed.names for axis, speed in problem.velocity.items())
        ends = {end for species in problem.species for axis in species.axes for end in axis.ends}
        compressive |= bool(ends & {"closed", "influx"})  # a flow piles u up against these
        # An unstable Vlasov run need not overflow: its field grows, which shortens its step, and it
        # goes on with nonsense of a moderate size. Only a tight bound catches that.
        self._has_tight_bound = bool(self._step_key) and not (
            self._is_forced or compressive or any_growth
        )
        self._has_tight_bound &= not problem.pairs  # for which no bound is known
        self._growth_rate = max(
            _cooling_rate(species, problem.positions) for species in problem.species
        )
        self._time = time  # of the last check
        self._bound = norm  # on the norm at that time

    def fault(self, time: float, norm: float) -> str | None:
        """Return what is wrong with the solution and the likely cause, or `None` if all is well."""
        if not math.isfinite(norm):
            return f"it is no longer finite. {self._cause(finite=False)}"
        if self._is_within_bound(time, norm) and self._is_within_scale(time, norm):
            return None
        return f"its L2 norm has run away, to {norm:.3g}. {self._cause(finite=True)}"

    def _is_within_bound(self, time: float, norm: float) -> bool:
        """Return whether the norm keeps to the bound that a stable step guarantees.

        Transport without divergence never raises the norm, and collisions raise it at a bounded
        rate. The bound moves on to `time`.
        """
        bound = self._bound * math.exp(min(100.0, self._growth_rate * (time - self._time)))
        self._time = time
        self._bound = max(self._scale, min(bound, norm))
        return not self._has_tight_bound or norm <= _SLACK * bound

    def _is_within_scale(self, time: float, norm: float) -> bool:
        """Return whether the norm passes the loose test, after raising the scale for forcing."""
        if self._is_forced and norm > _MAX_GROWTH * self._scale:
            # Samples can miss a narrow source, so they do not overrule a step known to be safe.
            forcing = sum(self._forcing(s, time) for s in self._problem.species if self._step_key)
            self._scale = max(self._scale, forcing or norm)
        return norm <= _MAX_GROWTH * self._scale

    def _forcing(self, species: Species, time: float) -> float:
        """Estimate the norm that a species' source and boundaries could have built by `time`."""
        axes = species.axes
        points = sample(ranges_of(axes) | {"t": (0, time)}, _SAMPLES)

        def largest(formula: Formula | None, face: dict[str, float]) -> float:
            where: dict[str, ArrayLike] = {**points, **face}
            values = np.abs(formula(**where)) if formula else np.zeros(1)
            return float(np.max(values, initial=0, where=np.isfinite(values)))

        faces = [{axis.name: end} for axis in axes for end in (axis.lower, axis.upper)]
        inflow = max(largest(species.inflow, face) for face in faces)
        rate = largest(species.source, face={})
        for (index, side), end in self._problem.influxes.items():
            axis = axes[index]
            rate += largest(end.influx, {axis.name: axis.end(side)}) / axis.length
        return math.sqrt(volume(axes)) * (time * rate + inflow)

    def _cause(self, finite: bool) -> str:
        """Return a sentence on the likely cause of a blow-up, whose norm may still be `finite`."""
        problem = self._problem
        formulas = problem.formulas.items()
        timed = " or ".join(key for key, each in formulas if "t" in each.names and key != "exact")
        formula = f"{timed} is infinite or undefined near this time"
        if self._step_key:
            other = f" If that does not help, {formula}." if timed and not finite else ""
            return (
                "The likely cause is a step above the stability limit: "
                f"lower time.{self._step_key}, or remove it to get the largest safe step.{other}"
            )
        if timed:
            return f"The likely cause is that {formula}."
        shorter = "a time.max_step" if problem.time.is_split else "time.cfl: 0.05"
        return f"The step may be too long for this problem: try {shorter}."


def _cooling_rate(species: Species, positions: int) -> float:
    """Return the fastest relative growth of the norm under f_t = (n M - f) / tau.

    Here n is the density, M is the Maxwellian of unit mass, and 1 / tau is the collision rate.
    By the Cauchy-Schwarz inequality, |n M| <= K |f| with K^2 = mean(M^2) / mean(M)^2, where the
    means are over the velocities. So the rate is (K - 1) / tau.
    """
    if species.collisions is None:
        return 0.0
    theta = species.collisions.theta
    rate = species.collisions.rate.number
    if theta is None or rate is None:  # no bound is known
        return 1e300
    squared = 1.0
    for axis in species.axes[positions:]:
        energy = species.mass * np.linspace(axis.lower, axis.upper, _SAMPLES) ** 2 / 2
        maxwellian = np.exp((energy.min() - energy) / theta)
        squared *= float(np.mean(maxwellian**2) / np.mean(maxwellian) ** 2)
    return (math.sqrt(squared) - 1) * rate

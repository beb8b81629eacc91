"""Tells a solution that has blown up from one that grows for a reason."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.config import Formula, Problem

_NEVER_GROWS = 10.0  # the growth allowed to a norm that the scheme keeps from growing
_MAY_GROW = 1e6  # beyond what compression or cooling can reach on any grid that fits a machine
_SAMPLES = 1 << 16


class GrowthWatch:
    """Judges the L2 norm against its first value, and against what a source or inflow can add.

    Terms of the user's own may grow as they like, so with `any_growth` only overflow is a fault.
    """

    def __init__(self, problem: Problem, norm: float, any_growth: bool = False) -> None:
        self._problem, self._scale = problem, math.inf if any_growth else norm
        self._chosen = "cfl" if problem.time.cfl else "step" if problem.time.step else None
        self._forced = problem.source is not None or problem.inflow is not None
        compressive = any(axis in speed.names for axis, speed in problem.velocity.items())
        collides = any(species.collisions for species in problem.species)
        self._factor = _NEVER_GROWS
        if self._forced or compressive or collides or not self._chosen:
            self._factor = _MAY_GROW

    def fault(self, time: float, norm: float) -> str | None:
        """What is wrong with the solution and the likely cause, or `None` if all is well."""
        if not math.isfinite(norm):
            return f"it is no longer finite. {self._cause(finite=False)}"
        if norm <= self._factor * self._scale:
            return None
        if self._forced:
            # Samples can miss a narrow source, so they do not overrule a step known to be safe.
            forcing = self._forcing(time) if self._chosen else 0.0
            self._scale = max(self._scale, forcing or norm)
        if norm <= self._factor * self._scale:
            return None
        return f"its L2 norm has run away, to {norm:.3g}. {self._cause(finite=True)}"

    def _forcing(self, time: float) -> float:
        """The size of norm that the source and the inflow could have built by `time`."""
        axes, random = self._problem.axes, np.random.default_rng(0)
        points = {axis.name: random.uniform(axis.lower, axis.upper, _SAMPLES) for axis in axes}
        points["t"] = np.linspace(0, time, _SAMPLES)

        def largest(formula: Formula | None, face: dict[str, float]) -> float:
            where: dict[str, ArrayLike] = {**points, **face}
            values = np.abs(formula(**where)) if formula else np.zeros(1)
            return float(np.max(values, initial=0, where=np.isfinite(values)))

        faces = [{axis.name: end} for axis in axes for end in (axis.lower, axis.upper)]
        inflow = max(largest(self._problem.inflow, face) for face in faces)
        volume = math.prod(axis.length for axis in axes)
        return math.sqrt(volume) * (time * largest(self._problem.source, {}) + inflow)

    def _cause(self, finite: bool) -> str:
        problem = self._problem
        formulas = {"source": problem.source, "inflow": problem.inflow}
        formulas |= {f"velocity.{axis}": speed for axis, speed in problem.velocity.items()}
        formulas |= {f"external_field.{axis}": e for axis, e in problem.external_field.items()}
        timed = " or ".join(key for key, value in formulas.items() if value and "t" in value.names)
        formula = f"{timed} is infinite or undefined near this time"
        if self._chosen:
            other = f" If that does not help, {formula}." if timed and not finite else ""
            return (
                f"The likely cause is a step above the stability limit: lower time.{self._chosen}, "
                f"or remove it to get the largest safe step.{other}"
            )
        if timed:
            return f"The likely cause is that {formula}."
        return "The step may be too long for this problem: try time.cfl: 0.05."

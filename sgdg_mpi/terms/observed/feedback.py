"""All that the equations' formulas know of the solution, kept up to date by the time scheme.

A Runge-Kutta scheme calls `refresh` after each stage. A split step calls it before each use of the
moments, but measures the walls only at its start: see `solver.split.composition.WallSubstep`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.errors import RunError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.observed.moments import LocalMoments, Sample
from sgdg_mpi.terms.observed.walls import WallValues

_NUDGE = 0.01  # the relative change of a moment, by which `sensitivity` differentiates
_LEAST_PEAK = 1e-6  # a species counts as having at least this fraction of the largest density
# An exponential integrator freezes a coefficient at the start of each step, and takes its later
# change explicitly. That is stable if the change stays below this fraction of (coefficient + 1 /
# dt).
_STABLE_CHANGE = 0.5


class Feedback:
    """The `Coupled` values of the solution's observables.

    Args:
        formulas: The formulas that use the solution, with their observables resolved.
        species: Further species whose moments are needed.

    Attributes:
        functions: All the functions that the terms evaluate, whose faults `check` reports.
        fault: Any other reason that this rank has found to stop the run.
        held_back: By key, the time integral of the largest fraction by which `followed` has cut a
            coefficient on this rank.
    """

    def __init__(
        self, problem: Problem, formulas: Collection[Formula], species: Collection[int]
    ) -> None:
        self.problem = problem
        observed = (each for formula in formulas for each in problem.observed(formula).values())
        used = {each.species or 0 for each in observed if not each.is_flux}
        self.moments = LocalMoments(problem, sorted({*used, *species}))
        self.walls = WallValues(problem, formulas, self.moments)
        self.functions: list[LocalFunction] = []
        for inflow in self.walls.inflows.values():
            self.functions += [*inflow.value.functions, *inflow.flux.functions]
        self.fault: str | None = None
        self.held_back: dict[str, float] = {}

    def bind(self, subdomain: Subdomain) -> None:
        self.comm = subdomain.comm
        self.moments.bind(subdomain)
        self.walls.bind(subdomain)

    def refresh(self, f: Floats, register: int = 0) -> None:
        self.moments.hold(self.moments.of(f) if self.moments.species else np.empty(0))
        if self.walls.exist and not self.problem.time.is_split:
            self.walls.measure(f)

    def observe(self, f: Floats) -> None:
        """Take all values from the state with which a step starts, under any scheme. Collective."""
        if self.problem.time.is_split:
            self.refresh(f)
            if self.walls.exist:
                self.walls.measure(f)

    def values(self, function: LocalFunction, time: float, sample: Sample | None = None) -> Floats:
        """Return a function's values at a `sample`, which by default has the present moments."""
        return function(sample or self.moments.present, self.walls.variables(time))

    def peak_densities(self) -> dict[int, float]:
        """Return each species' largest |density| in the box. Collective."""
        gases = self.moments.present.gases
        if not gases:
            return {}
        peaks = self.comm.max([abs(gas.density).max(initial=0) for gas in gases.values()])
        return dict(zip(gases, peaks.tolist(), strict=True))

    def sensitivity(
        self, function: LocalFunction, time: float, peaks: Mapping[int, float], per_density: bool
    ) -> float:
        """Return this rank's estimate of sum |dF / d log m|, over the moments m of a function F.

        A density changes by a fraction of its peak, and a drift by one of the thermal speed. With
        `per_density`, each summand is divided by the peak density of the moment's species.
        """
        sample = self.moments.present
        variables = function.variables(sample, self.walls.variables(time))
        least = _LEAST_PEAK * max(peaks.values(), default=0.0) or _LEAST_PEAK
        total = 0.0
        with np.errstate(all="ignore"):
            unchanged = function.formula(**variables)
            for name, observable in function.moments.items():
                assert observable.species is not None
                gas = sample.gases[observable.species]
                peak = max(peaks[observable.species], least)
                scale: float | Floats = peak
                if observable.kind != "density":
                    scale = np.sqrt(gas.variance) if observable.kind == "drift" else gas.temperature
                nudged = function.formula(**variables | {name: gas[observable] + _NUDGE * scale})
                changes = abs(nudged - unchanged)
                change = float(changes.max(initial=0, where=np.isfinite(changes)))
                total += change / _NUDGE / (peak if per_density else 1.0)
        return total

    def followed(self, key: str, values: Floats, frozen: Floats, unit: float, dt: float) -> Floats:
        """Return a coefficient's `values` in a stage, as far as they can stably exceed `frozen`.

        `unit` is the rate of decay for a coefficient of 1, and `dt` is the length of the step.
        """
        allowed = np.minimum(values, frozen + _STABLE_CHANGE * (frozen + 1 / (unit * dt)))
        if (cut := float((values - allowed).max(initial=0))) > 0:
            self.held_back[key] = self.held_back.get(key, 0.0) + dt * cut / float(values.max())
        return np.asarray(allowed)

    def check(self, time: float) -> None:
        """Raise a `RunError` on all ranks if any rank has found a fault. Collective."""
        faults = [self.fault, self.walls.fault, *(each.fault for each in self.functions)]
        fault = next(filter(None, faults), None)
        if self.comm.max(fault is not None):
            first = next(filter(None, self.comm.allgather(fault)))
            raise RunError(f"in the step to t = {time:g}, {first}")

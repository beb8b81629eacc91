"""Integrates diffusion in time, by a Chebyshev series for its exponential."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.bench import Bench, mix
from sgdg_mpi.sweeps.exponential import add_series, graded, series
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.diffusion import AxisDiffusion, BoundaryForcing, diffusion_schedules
from sgdg_mpi.terms.discrete import StepLimits
from sgdg_mpi.terms.stiff import StiffTerm

_TOLERANCE = 1e-9  # of the series, relative to a stage's change
_FLAT = 1e-12  # of the squared mean: a smaller variance is round-off
_COARSE, _FINEST = 16, 8  # past so many cells the step shrinks with them, by so much at most
_APPLICATIONS = 4  # in a stage, typically
_STATE, _FORCING, _SPARE = 0, 1, (2, 3)  # vectors; the last three serve an inflow
_POWERS = (4, 5, 6)
# From data at the start, the middle and the end of a unit of time to their first derivatives.
_TAYLOR = ((1.0, 0.0, 0.0), (-3.0, 4.0, -1.0), (4.0, -8.0, 4.0))


class Diffusing(StiffTerm):
    """One species' diffusion along all axes. It is exact in time unless something is `moving`."""

    is_steady_work = False

    def __init__(self, parts: Sequence[AxisDiffusion], is_moving: bool) -> None:
        self.parts, self._is_moving = parts, is_moving
        self.timelines = [each for part in self.parts for each in part.timelines]
        self.open_axis = next((part.index for part in self.parts if not part.axis.periodic), None)
        self.inflows = [part for part in self.parts if part.has_inflow]
        self.stored_vectors = 8 + len(_POWERS) * bool(self.inflows)
        self._stiffness = 0.0

    @cached_property
    def schedules(self) -> list[Schedule]:
        return diffusion_schedules(self.parts)

    def work(self, space: Space) -> float:
        return _APPLICATIONS * sum(1 for _ in self.schedules[0].weights())

    def settler(self, subdomain: Subdomain) -> _Diffuser:
        self.__dict__.pop("_diffuser", None)  # lets the last grid's vectors go
        self._diffuser = _Diffuser(self, subdomain)
        return self._diffuser

    def observe(self, f: Floats, now: float) -> None:
        if self._is_moving:
            self.pace, self._stiffness = self._diffuser.rates(f, now)

    def limits(self, since: float, until: float) -> StepLimits:
        fineness = np.clip(max(part.cells for part in self.parts) / _COARSE, 1, _FINEST)
        return StepLimits(frequency=self.pace * float(fineness), stiffness=self._stiffness)


class _Diffuser:
    """The `Settler` of `Diffusing`."""

    def __init__(self, term: Diffusing, subdomain: Subdomain) -> None:
        self._term, self._comm, self._has_mean = term, subdomain.comm, 0 in subdomain.elements[:1]
        self._bench = Bench(subdomain, 4 + len(_POWERS) * bool(term.inflows), term.schedules)
        for part in term.parts:
            part.cells = 1 << subdomain.space.finest[part.index]
        self._boundary = BoundaryForcing(term.parts, subdomain)

    @property
    def sent(self) -> int:
        return self._bench.sent

    def begin(self, f: Floats) -> None:
        """It remembers nothing."""

    def settle(self, source: Floats, target: Floats, since: float, duration: float) -> float:
        vectors = self._bench.vectors
        mix(vectors[_FORCING], 1.0, target, -1.0, source)
        lost = self._advance(source, since, duration)
        mix(target, 1.0, source, 1.0, vectors[_STATE])
        return lost

    def flow(self, f: Floats, since: float, duration: float) -> float:
        self._bench.vectors[_FORCING][:] = 0
        return self._advance(f, since, duration)

    def _advance(self, f: Floats, since: float, duration: float) -> float:
        """Solve from `f` with the forcing, which is then left in the state's vector.

        `f` becomes the solution less that forcing.
        """
        bench, vectors, reach = self._bench, self._bench.vectors, self._prepare(since, duration)
        mean = f[0, 0] if self._has_mean else 0.0
        vectors[_STATE][:] = f
        vectors[_SPARE[0]][:] = vectors[_FORCING]
        bench.apply(0, _STATE, _FORCING, duration, keep=1.0)
        vectors[_STATE][:] = vectors[_SPARE[0]]
        forcings = [_FORCING, *self._inflow(since, duration)]
        reach = graded(reach * duration)
        f -= vectors[_STATE]
        coefficients = series(reach, _TOLERANCE, len(forcings))
        add_series(bench, duration, reach, coefficients, forcings, _SPARE, f)
        return float(mean - f[0, 0]) if self._has_mean else 0.0

    def _prepare(self, since: float, duration: float) -> float:
        """Take the coefficients of this time, and give a bound on the term's eigenvalues."""
        for part in self._term.parts:
            part.span = since, duration
        return sum(part.fastest_rate() for part in self._term.parts)

    def _inflow(self, since: float, duration: float) -> Iterator[int]:
        """Add the outside values to the forcing, and yield the vectors of their higher powers of t.

        They act on the finest cells, which follow them at once. So they cannot be held constant.
        """
        if not self._term.inflows:
            return
        vectors, powers = self._bench.vectors, (_FORCING, *_POWERS[:2])
        for power in powers[1:]:
            vectors[power][:] = 0
        for node, weights in zip((1e-9, 0.5, 1 - 1e-9), zip(*_TAYLOR, strict=True), strict=True):
            vectors[_POWERS[2]][:] = 0
            self._boundary.add(self._bench, _POWERS[2], _SPARE[0], since + node * duration)
            for power, weight in zip(powers, weights, strict=True):
                mix(vectors[power], 1.0, vectors[power], weight * duration, vectors[_POWERS[2]])
        yield from powers[1:]

    def rates(self, f: Floats, now: float) -> tuple[float, float]:
        """The rate at which the term changes the variance of `f`, halved, and its fastest rate."""
        vectors, fastest = self._bench.vectors, self._prepare(now * (1 + 1e-12), 0.0)
        vectors[_STATE][:] = f
        self._bench.apply(0, _STATE, _FORCING)
        self._boundary.add(self._bench, _FORCING, _SPARE[0], now * (1 + 1e-12))
        mean = f[0, 0] if self._has_mean else 0.0
        if self._has_mean:
            vectors[_STATE][0, 0] = 0
        own = [np.vdot(vectors[_STATE], vectors[k]) for k in (_FORCING, _STATE)]
        change, variance, mean = self._comm.sum([*own, mean]).tolist()
        rate = abs(change) / (variance + _FLAT * mean * mean + 1e-300)
        return (graded(min(rate, fastest)) if math.isfinite(rate) else 0.0), fastest

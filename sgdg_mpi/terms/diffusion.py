"""Diffusion with given coefficients, by the local DG method with alternating fluxes.

The term is -G^T D G along each axis, where G is the discrete gradient. So it is symmetric and never
positive, on any grid. Nothing diffuses through a reflecting wall. At any other end, the solution
takes the outside value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from sgdg_mpi.approximation import low_rank
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.bench import Bench, mix
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, Kronecker
from sgdg_mpi.sweeps.exponential import add_series, graded, series
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.coefficients import multipliers, number_or_profile, split_off, time_factor
from sgdg_mpi.terms.discrete import StepLimits
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.source import FaceSource
from sgdg_mpi.terms.stiff import StiffTerm

_TOLERANCE = 1e-9  # of the series, relative to a stage's change
_MARGIN = 1.05  # on the largest coefficient, which is found by sampling
_FLAT = 1e-12  # of the squared mean: a smaller variance is round-off
_COARSE, _FINEST = 16, 8  # past so many cells the step shrinks with them, by so much at most
_APPLICATIONS = 4  # in a stage, typically
_STATE, _FORCING, _SPARE = 0, 1, (2, 3)  # vectors; the last three serve an inflow
_POWERS = (4, 5, 6)
# From data at the start, the middle and the end of a unit of time to their first derivatives.
_TAYLOR = ((1.0, 0.0, 0.0), (-3.0, 4.0, -1.0), (4.0, -8.0, 4.0))


class AxisDiffusion:
    """The diffusion along one axis. Its sweeps take the mean coefficient over `span`."""

    def __init__(
        self, problem: Problem, species: Species, index: int, formula: Formula, key: str
    ) -> None:
        self._degree, axes, self.index = problem.grid.degree, species.axes, index
        self._axes, self.axis = axes, axes[index]
        lower, upper = (end == "reflecting" for end in self.axis.ends)
        self._closed = lower, upper
        for side in range(2):
            electrode = problem.electrodes.get((index, side))
            if electrode and electrode.kind == "floating" and not self._closed[side]:
                cause = "a floating wall cannot count the charge that diffuses into it"
                raise problem.refuse(key, f"{cause}: give it a potential, or remove this")
        self._formula, end = formula, problem.time.end
        products = low_rank.products(formula, axes, end, problem.separation_tolerance)
        self._peak, self._timeline = Peak(products, axes), timeline_of(formula, axes, end)
        least, greatest = self._peak.extremes(self._timeline, 0, end)
        if least < -max(10 * problem.separation_tolerance, 1e-14) * greatest:
            cause = "diffusion backwards in time has no solution"
            raise problem.refuse(key, f"must not be negative, and falls to {least:.3g}: {cause}")
        self._products = [(multipliers(self._degree, p, axes), time_factor(p)) for p in products]
        self._at_the_end = []  # the same on the upper face, where the gradient alone is not enough
        for product in products * (not (self.axis.periodic or upper)):
            own, rest = split_off(product, self.axis.name)
            value = factors.end_values(number_or_profile(own, self.axis))[1]
            self._at_the_end.append(
                (multipliers(self._degree, rest, axes), value * time_factor(rest))
            )
        outside = [species.outside(index, side) for side in range(2)]
        self._outside = [Formula.constant(0) if each is None else each for each in outside]
        self.has_inflow, inflow_key = any(outside), problem.key_of(species, "inflow")
        self.timelines = [(key, self._timeline)]
        self.timelines += [(inflow_key, timeline_of(f, axes, end)) for f in filter(None, outside)]
        self.span, self.cells = (0.0, 0.0), 1

    def _mean(self, timed: Formula, _: float) -> float:
        if timed.number is not None:
            return timed.number
        (since, duration), (points, weights) = self.span, legendre.gauss(2)
        return float(timed(t=since + duration * points) @ weights)

    def _penalty(self, timed: Formula, _: float = 0.0) -> float:
        return self._mean(timed, 0.0) * (self._degree + 1) * self.cells / self.axis.length**2

    def extend(self, chain: Chain) -> None:
        """Add the term, with 0 for the outside value."""
        minus_gradient, _ = self._derivatives
        slope = chain.temporary()
        chain.apply({self.index: minus_gradient}, SOURCE, slope)
        self.add_divergence(chain, slope)
        for across, timed in self._at_the_end:
            jump = {self.index: factors.flux(self._degree, 0.0, 0.0, False, (0.0, 2.0))}
            others = {k: each.factor() for k, each in across.items()}
            chain.add(Kronecker(others | jump, partial(self._penalty, timed)))

    @property
    def _derivatives(self) -> tuple[factors.Factor, factors.Factor]:
        return factors.gradient(self._degree, self.axis.length, self.axis.periodic, self._closed)

    def add_divergence(self, chain: Chain, slope: int) -> None:
        """Add the term, given the vector that holds minus the gradient."""
        for spatial, timed in self._products:
            flux = chain.temporary() if spatial else slope
            if spatial:
                chain.apply({k: each.factor() for k, each in spatial.items()}, slope, flux)
            chain.apply(
                {self.index: self._derivatives[1]}, flux, TARGET, partial(self._mean, timed)
            )

    def faces(self) -> tuple[list[FaceSource], FaceSource]:
        """What the outside values add to minus the gradient, and by the penalty to the term."""
        axis, where = self.axis, (self._axes, self.index)
        slopes = [
            FaceSource((1 - 2 * side) / axis.length * self._outside[side], *where, side, None)
            for side in (0, 1)
        ]
        penalty = FaceSource(
            self._formula.substitute(**{axis.name: axis.upper}) * self._outside[1],
            *where, 1, partial(self._penalty, Formula.constant(1)),
        )  # fmt: skip
        return slopes, penalty

    def fastest_rate(self) -> float:
        """A bound on the eigenvalues of the term over `span`."""
        (since, duration), p = self.span, self._degree + 1
        largest = max(self._peak(since + duration * x) for x in legendre.gauss(2)[0].tolist())
        unit = factors.gradient_bound(self._degree) + p**3 * (not self.axis.periodic)
        return _MARGIN * largest * unit * (self.cells / self.axis.length) ** 2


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
        """The term, and then the divergence of each axis with an inflow."""
        chains = [Chain() for _ in range(1 + len(self.inflows))]
        for part in self.parts:
            part.extend(chains[0])
        for part, chain in zip(self.inflows, chains[1:], strict=True):
            part.add_divergence(chain, SOURCE)
        return [*map(Schedule, chains)]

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
        self._faces = [
            ([add for slope in slopes for add in slope.bind(subdomain)], penalty.bind(subdomain))
            for slopes, penalty in (part.faces() for part in term.inflows)
        ]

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
        if not self._faces:
            return
        vectors, powers = self._bench.vectors, (_FORCING, *_POWERS[:2])
        for power in powers[1:]:
            vectors[power][:] = 0
        for node, weights in zip((1e-9, 0.5, 1 - 1e-9), zip(*_TAYLOR, strict=True), strict=True):
            vectors[_POWERS[2]][:] = 0
            self._add_outside(_POWERS[2], since + node * duration)
            for power, weight in zip(powers, weights, strict=True):
                mix(vectors[power], 1.0, vectors[power], weight * duration, vectors[_POWERS[2]])
        yield from powers[1:]

    def _add_outside(self, target: int, time: float) -> None:
        """Add what the outside values of this time contribute to the term."""
        slope, total = self._bench.vectors[_SPARE[0]], self._bench.vectors[target]
        for operator, (slopes, penalties) in enumerate(self._faces, 1):
            slope[:] = 0
            for add in slopes:
                add(slope, slope, 1.0, time)
            self._bench.apply(operator, _SPARE[0], target, keep=1.0)
            for add in penalties:
                add(total, total, 1.0, time)

    def rates(self, f: Floats, now: float) -> tuple[float, float]:
        """The rate at which the term changes the variance of `f`, halved, and its fastest rate."""
        vectors, fastest = self._bench.vectors, self._prepare(now * (1 + 1e-12), 0.0)
        vectors[_STATE][:] = f
        self._bench.apply(0, _STATE, _FORCING)
        self._add_outside(_FORCING, now * (1 + 1e-12))
        mean = f[0, 0] if self._has_mean else 0.0
        if self._has_mean:
            vectors[_STATE][0, 0] = 0
        own = [np.vdot(vectors[_STATE], vectors[k]) for k in (_FORCING, _STATE)]
        change, variance, mean = self._comm.sum([*own, mean]).tolist()
        rate = abs(change) / (variance + _FLAT * mean * mean + 1e-300)
        return (graded(min(rate, fastest)) if math.isfinite(rate) else 0.0), fastest

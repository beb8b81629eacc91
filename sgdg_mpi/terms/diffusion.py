"""Diffusion with given coefficients, by the local DG method with alternating fluxes.

The term is -G^T D G along each axis, where G is the discrete gradient. So it is symmetric and never
positive, on any grid. Nothing diffuses through a reflecting wall. At any other end, the solution
takes the outside value.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from sgdg_mpi.approximation import low_rank
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.bench import Bench
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, Kronecker
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.coefficients import multipliers, number_or_profile, split_off, time_factor
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.source import FaceSource

_MARGIN = 1.05  # on the largest coefficient, which is found by sampling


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


def diffusion_schedules(parts: Sequence[AxisDiffusion]) -> list[Schedule]:
    """The sweeps of the whole term, and then the divergence of each axis with an inflow."""
    inflows = [part for part in parts if part.has_inflow]
    chains = [Chain() for _ in range(1 + len(inflows))]
    for part in parts:
        part.extend(chains[0])
    for part, chain in zip(inflows, chains[1:], strict=True):
        part.add_divergence(chain, SOURCE)
    return [*map(Schedule, chains)]


class BoundaryForcing:
    """What the given values at the ends add to the term, on one grid."""

    def __init__(self, parts: Sequence[AxisDiffusion], subdomain: Subdomain) -> None:
        self._faces = [
            ([add for slope in slopes for add in slope.bind(subdomain)], penalty.bind(subdomain))
            for slopes, penalty in (part.faces() for part in parts if part.has_inflow)
        ]

    def add(self, bench: Bench, target: int, spare: int, time: float) -> None:
        """Add the forcing at `time` to the vector `target` of a bench of `diffusion_schedules`."""
        slope, total = bench.vectors[spare], bench.vectors[target]
        for operator, (slopes, penalties) in enumerate(self._faces, 1):
            slope[:] = 0
            for add in slopes:
                add(slope, slope, 1.0, time)
            bench.apply(operator, spare, target, keep=1.0)
            for add in penalties:
                add(total, total, 1.0, time)

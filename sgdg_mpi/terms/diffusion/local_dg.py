"""Diffusion with given coefficients, by the local DG method with alternating fluxes.

`AxisDiffusion` builds the sweeps of d(D du/dx)/dx along one axis, and `BoundaryForcing` adds the
boundary data. `DiffusionTerm` sums them over the axes and integrates them in time.

The term is -G^T M G along each axis, where G is the discrete gradient and M takes a gradient to a
flux. So it is symmetric and never positive, on any grid. For a smooth D, M multiplies by D.
`layers.py` has the M of a D that jumps or falls to 0.

At an end with an outside value the solution takes that value, unless D is 0 there. Nothing diffuses
through any other end, but for the flux of a Robin condition.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import SIDES, Problem, Species, ranges_of
from sgdg_mpi.formulas.bounds import enclose
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.sampling import finite
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, Kronecker
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.boundaries.conditions import Condition
from sgdg_mpi.terms.coefficients import Coefficient, on_face, split_off
from sgdg_mpi.terms.diffusion.layers import choose_medium
from sgdg_mpi.terms.fluxes import face_penalties
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.source import FaceSource

_MARGIN = 1.05  # the safety factor on the largest coefficient, which is found by sampling
# With more patches than this along an axis, the lattice on which a sum of products is sampled may
# miss all the crests of D. Each product is then sampled alone, far more finely.
_FEW_PATCHES = 4
# If both ends are of one kind, the slowest mode decays at the rate pi^2 D / length^2. On a single
# cell of degree 1 it decays at 0.48 of that rate.
_SLOWEST = 0.4 * np.pi**2
_ROUND_OFF = 1e-14  # relative to the largest coefficient
# Two distances from an end, as fractions of the axis's length, at which to see how D falls to 0.
_NEAR = 1e-6
_NEARER = 1e-9


class AxisDiffusion:
    """The diffusion along the axis `index`. In this class, a *slope* is minus a gradient.

    Attributes:
        span: (start, duration), which the caller sets. The sweeps take the mean of D over it.
        cells: The number of finest cells along the whole axis, which the caller sets for each grid.
        open_sides: The ends, 0 or 1, at which the solution takes an outside value.
        closed: For each end, whether it is not among the `open_sides`.
        outside: By open side, the outside value, unless that is 0.
        is_open: Whether mass can leave along the axis, by an open side or a Robin flux.
        has_inflow: Whether any outside value or influx differs from 0.
        coefficients: The formulas in the operator: D, and the h of each Robin end.
    """

    def __init__(
        self, problem: Problem, species: Species, index: int, diffusivity: Coefficient,
        conditions: Sequence[Condition],
    ) -> None:  # fmt: skip
        axes = species.axes
        self.index = index
        self.axis = axes[index]
        self.diffusivity = diffusivity
        self.span = (0.0, 0.0)
        self.cells = 1
        self.warnings: list[str] = []
        self._degree = problem.grid.degree
        self._axes = axes
        # The peaks whose sum bounds D.
        self._peaks = [Peak(diffusivity.products, axes)]
        if max(problem.grid.patches) > _FEW_PATCHES:
            self._peaks = [Peak([product], axes) for product in diffusivity.products]
        _check_sign(problem, diffusivity)

        self.open_sides = [
            side
            for side, end in enumerate(conditions)
            if end.has_outside and not self._vanishes(side)
        ]
        self.closed = (0 not in self.open_sides, 1 not in self.open_sides)
        self._check_electrodes(problem)
        self._medium = choose_medium(problem, diffusivity, index, self.closed)
        self.warnings += self._medium.warnings

        # The flux on a face comes from the right, which the upper end lacks. So an open upper end
        # also needs a penalty on the jump to the outside value. `_at_upper_end` is D on that end.
        self._at_upper_end = (
            [] if self.closed[1] else on_face(diffusivity.products, self.axis, side=1)
        )
        self._penalties = face_penalties(
            self._degree, axes, index, side=1, weight=self._at_upper_end
        )
        self._robins = [end.robin for end in conditions if end.robin]
        self.is_open = bool(self.open_sides or self._robins)

        self.outside: dict[int, Formula] = {}
        self.timelines = [(diffusivity.key, diffusivity.timeline)]
        for side in self.open_sides:
            outside = conditions[side].outside
            if outside is not None:
                self.outside[side] = outside
                timeline = timeline_of(outside, axes, problem.time.end)
                self.timelines.append((conditions[side].key, timeline))
        self.timelines += [each for robin in self._robins for each in robin.timelines]
        influxes = [robin.source.formula for robin in self._robins]
        self.has_inflow = bool(self.outside) or any(g.number != 0 for g in influxes)
        self.coefficients = [diffusivity.formula, *(robin.transfer for robin in self._robins)]

    def _vanishes(self, side: int) -> bool:
        """Return whether D is 0 on the whole of one end, and continuous there.

        This adds a warning if D rises from 0 more steeply than linearly.
        """
        at_end, nearer, near = (self._largest_at(side, each) for each in (0.0, _NEARER, _NEAR))
        noise = _ROUND_OFF * self.diffusivity.greatest
        if any(product.formula.functions for product in self.diffusivity.products):
            noise = max(noise, 1e-3 * near)  # the products may be a numerical approximation
        if at_end > noise or nearer > max(0.9 * near, noise):
            return False
        if nearer > max(2 * _NEARER / _NEAR * near, 10 * noise):
            self.warnings.append(
                f"{self.diffusivity.key} is 0 at the {SIDES[side]} end, so nothing diffuses "
                "through that end, though it rises so steeply that u could be held there: if that "
                "is meant, add a small constant to it, and if not, make the end reflecting"
            )
        return True

    def _largest_at(self, side: int, distance: float) -> float:
        """Return the largest D at a `distance` from one end, in units of the axis's length."""
        axis = self.axis
        point = {axis.name: np.array(axis.end(side) + (1 - 2 * side) * distance * axis.length)}
        products = []
        for product in self.diffusivity.products:
            own, rest = split_off(product, axis.name)
            value = float(finite(own, **point))
            products.append(Product(value * rest.coefficient, rest.factors))
        return self.diffusivity.extremes(products)[1]

    def _check_electrodes(self, problem: Problem) -> None:
        """Refuse diffusion through a floating wall."""
        for side in self.open_sides:
            electrode = problem.electrodes.get((self.index, side))
            if electrode and electrode.kind == "floating":
                cause = "a floating wall cannot count the charge that diffuses into it"
                advice = "give it a potential, or remove this"
                raise problem.refuse(self.diffusivity.key, f"{cause}: {advice}")

    def _mean(self, timed: Formula, _: float = 0.0) -> float:
        """Return the mean of a formula of t over `span`. A sweep's own time is ignored."""
        if timed.number is not None:
            return timed.number
        since, duration = self.span
        points, weights = legendre.gauss(2)
        return float(timed(t=since + duration * points) @ weights)

    @property
    def _penalty_per_unit(self) -> float:
        """The flux through the upper end for each unit of D and of the jump there."""
        return (self._degree + 1) * self.cells / self.axis.length

    def _penalty_scale(self, timed: Formula, _: float) -> float:
        """Return the scale of the penalty's sweep, for a product of D with this factor of t."""
        return self._mean(timed) * self._penalty_per_unit / self.axis.length

    def penalty(self) -> Formula:
        """Return the flux through the upper end for each unit of the jump there, over `span`."""
        total = Formula.constant(0)
        for product in self._at_upper_end:
            timed, spatial = split_off(product, "t")
            total += self._mean(timed) * self._penalty_per_unit * spatial.formula
        return total

    def extend(self, chain: Chain) -> None:
        """Add the term's sweeps to `chain`, with 0 for the outside values and the influxes."""
        self._add(chain, from_slope=False, to_divergence=True)
        for product in self._penalties:
            assert isinstance(product.timed, Formula)
            scale = partial(self._penalty_scale, product.timed)
            chain.add(Kronecker(product.kronecker().factors, scale))
        for product in (each for robin in self._robins for each in robin.losses):
            assert isinstance(product.timed, Formula)
            scale = partial(self._mean, product.timed / self.axis.length)
            chain.add(Kronecker(product.kronecker().factors, scale))

    def add_divergence(self, chain: Chain) -> None:
        """Add the sweeps of G^T M to `chain`, whose source holds a slope."""
        self._add(chain, from_slope=True, to_divergence=True)

    def add_flux(self, chain: Chain, from_slope: bool) -> None:
        """Add the sweeps of the flux -M G u. The source is u, or the slope -G u if `from_slope`."""
        self._add(chain, from_slope, to_divergence=False)

    def _add(self, chain: Chain, from_slope: bool, to_divergence: bool) -> None:
        """Add the sweeps of M, after -G unless `from_slope`, and before G^T if `to_divergence`."""
        axis = self.axis
        for part in self._medium.parts:
            minus_gradient, minus_divergence = factors.gradient(
                self._degree, axis.length, axis.periodic, self.closed, part.swapped
            )
            slope = SOURCE
            if not from_slope:
                slope = chain.temporary()
                chain.apply({self.index: minus_gradient}, SOURCE, slope)
            last = minus_divergence if to_divergence else factors.identity(self._degree)
            for flux, timed in part.fluxes(chain, slope):
                chain.apply({self.index: last}, flux, TARGET, partial(self._mean, timed))

    def slope_sources(self) -> Iterator[FaceSource]:
        """Yield the sources that the outside values add to the slope."""
        for side, outside in self.outside.items():
            jump = (1 - 2 * side) / self.axis.length * outside
            yield FaceSource(jump, self._axes, self.index, side, scale=None)

    def direct_sources(self) -> Iterator[FaceSource]:
        """Yield the sources that add to the term itself: the upper end's penalty, and influxes."""
        if 1 in self.outside:
            for product in self._at_upper_end:
                timed, spatial = split_off(product, "t")
                scale = partial(self._penalty_scale, timed)
                weighted = spatial.formula * self.outside[1]
                yield FaceSource(weighted, self._axes, self.index, side=1, scale=scale)
        yield from (robin.source for robin in self._robins)

    @property
    def keeps_mean(self) -> bool:
        """Whether a constant is a steady solution, apart from what the influxes add."""
        return not self.open_sides and not any(robin.losses for robin in self._robins)

    def slowest_rate(self, since: float, until: float) -> float:
        """Return a lower bound on the rates of decay between two times.

        The bound leaves out the constant mode, if that is conserved. It is Poincare's inequality,
        with the least D by interval arithmetic. An end that is not open counts as closed, since a
        Robin flux only hastens the decay.
        """
        if not (self.open_sides or self.keeps_mean):
            return 0.0
        box = {**ranges_of(self._axes), "t": (since, until)}
        least = float(np.fmax(enclose(self.diffusivity.formula, box).lower, 0.0))
        longest_wave = self.axis.length * (2 if len(self.open_sides) == 1 else 1)
        return _SLOWEST * self._medium.least_share * least / longest_wave**2

    def fastest_rate(self) -> float:
        """Return an upper bound on the rates of decay over `span`: a multiple of D / width^2."""
        since, duration = self.span
        times = (since + duration * legendre.gauss(2)[0]).tolist()
        p = self._degree + 1
        cell_density = self.cells / self.axis.length
        unit = self._medium.excess * factors.gradient_bound(self._degree)
        if not self.axis.periodic:
            unit += p**3
        largest = max(sum(peak(time) for peak in self._peaks) for time in times)
        rate = largest * unit * cell_density**2
        for robin in self._robins:
            rate += max(map(robin.peak, times)) * p**2 * cell_density
        return _MARGIN * rate


def _check_sign(problem: Problem, diffusivity: Coefficient) -> None:
    """Refuse a D that is negative by more than the error of its separation into products."""
    least, greatest = diffusivity.extremes()
    if least < -max(10 * problem.separation_tolerance, _ROUND_OFF) * greatest:
        cause = "diffusion backwards in time has no solution"
        message = f"must not be negative, and falls to {least:.3g}: {cause}"
        raise problem.refuse(diffusivity.key, message)


def diffusion_schedules(parts: Sequence[AxisDiffusion]) -> list[Schedule]:
    """Return the sweeps of the whole term, then of G^T M for each axis with an outside value."""
    chains = [Chain()]
    for part in parts:
        part.extend(chains[0])
        if part.outside:
            chains.append(Chain())
            part.add_divergence(chains[-1])
    return [*map(Schedule, chains)]


class BoundaryForcing:
    """What the outside values and the influxes add to the term, on one grid."""

    def __init__(self, parts: Sequence[AxisDiffusion], subdomain: Subdomain) -> None:
        self._slopes = [
            [add for source in part.slope_sources() for add in source.bind(subdomain)]
            for part in parts
            if part.outside
        ]
        sources = (source for part in parts for source in part.direct_sources())
        self._direct = [add for source in sources for add in source.bind(subdomain)]

    def add(self, workspace: Workspace, target: int, spare: int, time: float) -> None:
        """Add the forcing at `time` to the workspace's vector `target`, and overwrite `spare`.

        The workspace's operators must begin with those of `diffusion_schedules`.
        """
        slope = workspace.vectors[spare]
        total = workspace.vectors[target]
        for operator, additions in enumerate(self._slopes, 1):
            slope[:] = 0
            for add in additions:
                add(slope, slope, 1.0, time)
            workspace.apply(operator, spare, target, keep=1.0)
        for add in self._direct:
            add(total, total, 1.0, time)

"""Dougherty's operator, div_v((v - u) g + theta grad_v g), on the departure g from equilibrium.

Here g = f - M for the local Maxwellian M. `FasterModes` applies the operator, under which each
Hermite mode of g decays at its own rate, for the part of a step that `followed` returns. For the
rest of the step, its caller `CollisionTerm` damps all of g at the rate of the slowest mode. That
bounds the cost, which would otherwise grow as sqrt(step / tau). Near the fluid limit the slowest
mode sets the viscosity, or with one velocity axis the heat flux, so that stays right.

The departure has no mass, momentum or energy, and gains none whatever the drift u and the variance
theta are. So u and theta may be approximate: they are projected on the position grid, and multiply
the sweeps as a field does. The operator's exponential is summed as the series of
`terms.collisions.series`. Times are in units of the collision time tau.

Where the rate varies, the operator L acts for a time T a(x)^2, with 0 <= a <= 1. It is applied as
a (T L) a, which is dissipative on any grid however sharply a changes, and vanishes with a. The
product of a^2 with each coefficient would be neither.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, Kronecker
from sgdg_mpi.sweeps.exponential import Application, sum_series
from sgdg_mpi.sweeps.factors import Factor, flux, gradient, gradient_bound, second_derivative
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace, mix
from sgdg_mpi.terms.coefficients import profile
from sgdg_mpi.terms.collisions.rates import CollisionRate
from sgdg_mpi.terms.collisions.series import Range, series_in_substeps
from sgdg_mpi.terms.coupling import Multiplication
from sgdg_mpi.terms.observed.moments import LocalStates

# The longest time, in units of tau, over which every mode decays at its own rate. The first is for
# one velocity axis, where only the slowest mode matters near the fluid limit, the second for more.
_FOLLOWED = 0.1, 1 / 3
# For this many tau after the start the departure may be large, and all modes keep their own rates.
_INITIAL_LAYER = 6.0
_NEGLIGIBLE = 1e-20  # a time, in units of tau, in which no mode decays by as much as round-off
_MARGIN = 1.1  # the safety factor on the peaks of the coefficients, which are only sampled
_CENTRAL = 0.6  # the norm of the central derivative, relative to that of the one-sided gradient


def followed(rate: Floats, since: float, duration: float, velocities: int) -> Floats:
    """Return the time, in units of tau, for which the faster modes decay at their own rates.

    The cost of the series grows as the root of this time. In a step longer than tau, g is of the
    order of tau and follows the flow at once. So the time falls to 0 there, and all modes take the
    rate of the slowest.

    Args:
        rate: 1 / tau, as one number or at points.
        since: The time at which the interval starts.
        duration: The length of the interval.
        velocities: The number of velocity axes.
    """
    time = duration * rate
    longest = _FOLLOWED[velocities > 1]
    # This bound equals `time` at time = longest, and falls to 0 at time = 1.
    tapered = (1 - time) * longest / (1 - longest)
    # This one is positive if the interval ends within the initial layer.
    in_layer = 3 * (_INITIAL_LAYER - since * rate - time)
    return np.asarray(np.clip(np.maximum(tapered, in_layer), 0, time))


def is_negligible(time: float) -> bool:
    """Whether this time, in units of tau, is too short for a series to be summed."""
    return time < _NEGLIGIBLE


class FasterModes:
    """Lets one species' departure from equilibrium decay under Dougherty's operator.

    Attributes:
        schedule: The operator's sweeps, which must be the first operator of the workspace.
        time: The time T by which `prepare` has scaled the operator.
        spares: The number of spare vectors that `decay` needs.
    """

    def __init__(
        self, problem: Problem, species: Species, rate: CollisionRate, has_partners: bool
    ) -> None:
        """With `has_partners`, the drift u may lie outside the velocity ranges."""
        self._rate = rate
        self._positions = problem.positions
        self._degree = degree = problem.grid.degree
        self._axes = species.axes[problem.positions :]
        count = len(self._axes)
        axes = [*enumerate(self._axes, self._positions)]
        # The operator is scaled by the time T, so the functions of position are T u and T theta.
        self._product = Multiplication(problem, components=count + 1, compound=1)
        self.time = 0.0
        self.spares = 5 if rate.varies else 3
        chain = Chain()
        if self._product.factors:
            self._add_fluxes(chain)
        else:
            drifts = [
                (k, flux(degree, 1 / v.length, penalty=0.0, periodic=v.periodic)) for k, v in axes
            ]
            spreading = [
                {k: second_derivative(degree, v.length, v.periodic, is_closed=True)}
                for k, v in axes
            ]
            self._product.extend(chain, drifts, [spreading])
        for i, (k, v) in enumerate(axes):
            chain.add(Kronecker({k: self._friction(v)}, lambda _: self.time))
            if has_partners:
                jumps = flux(degree, speed=0.0, penalty=1 / v.length, periodic=v.periodic)
                chain.add(Kronecker({k: jumps}, partial(self._drift, i)))
        self._penalties = 2 if has_partners else 1  # the most that u adds to the penalty, in |u|
        self.schedule = Schedule(chain)

    def _add_fluxes(self, chain: Chain) -> None:
        """Add the divergence of theta grad g - u g, for one position axis.

        Forming that flux first takes fewer sweeps than two Kronecker products would. Its values on
        the faces are one-sided, and the penalty of `_friction` makes up for a downwind side.
        """
        *drifts, variance = self._product.factors
        for k, (v, drift) in enumerate(zip(self._axes, drifts, strict=True), start=1):
            minus_gradient, minus_divergence = gradient(
                self._degree, v.length, v.periodic, (True, True)
            )
            slope = chain.temporary()
            minus_flux = chain.temporary()
            chain.apply({k: minus_gradient}, SOURCE, slope)
            chain.apply({0: variance}, slope, minus_flux)
            chain.apply({0: drift}, SOURCE, minus_flux)
            chain.apply({k: minus_divergence}, minus_flux, TARGET)

    def _friction(self, v: Axis) -> Factor:
        """Return the factor of d(v g)/dv, with the Lax-Friedrichs flux."""
        speed = profile(-Formula.variable(v.name) / v.length, v)
        return flux(self._degree, speed, penalty=v.reach / v.length, periodic=v.periodic)

    def _drift(self, direction: int, _: float) -> float:
        return self._product.peaks[direction]

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        self._product.bind(subdomain)
        self._moments = Moments(subdomain, self._positions)
        self.set_cells(subdomain.space)

    def set_cells(self, space: Space) -> None:
        """Take the cells in velocity, which bound the spectrum, from `space`."""
        self._states = LocalStates(self._axes, space)
        levels = space.finest[self._positions :]
        self._cell_densities = np.array(
            [2**n / v.length for n, v in zip(levels, self._axes, strict=True)]
        )

    def decay(
        self, workspace: Workspace, g: int, forcing: int | None, spare: Sequence[int],
        times: Floats, bath: Callable[[], Floats],
    ) -> None:  # fmt: skip
        """Let the vector `g` decay for these `times` while it gains `forcing`. Collective.

        Args:
            g: The index of the departure in the workspace.
            forcing: The index of the vector that is added evenly over the time, if there is one.
            spare: The indices of `spares` vectors to work in.
            times: The time in units of tau: one number, or its values at the rate's points.
            bath: Returns the drifts u and the variance theta at the rate's points. Collective.
        """
        vectors = workspace.vectors
        slope = spare[0]
        values = self.prepare(times, bath)
        if values is None:
            if forcing is not None:
                vectors[g] += vectors[forcing]
            return
        apply = self.application(workspace, spare)
        substeps, reach, coefficients = series_in_substeps(values)
        for _ in range(substeps):  # each adds s phi_1(s L) (L g + forcing), for s = 1 / substeps
            apply(g, slope, 1 / substeps, 0.0, 0.0)  # slope = L g / substeps
            if forcing is not None:
                mix(vectors[slope], 1.0, vectors[slope], 1 / substeps, vectors[forcing])
            change = sum_series(
                workspace, apply, 1 / substeps, reach, coefficients, [slope], spare[1:3]
            )
            vectors[g] += vectors[change]

    def prepare(self, times: Floats, bath: Callable[[], Floats]) -> Range | None:
        """Set up the operator for these arguments of `decay`, and return its range. Collective.

        The result is None if no time passes, or if the solution has blown up, which the time loop
        reports.
        """
        time = self._rate.peak(times)
        if is_negligible(time):
            self.time = 0.0
            return None
        values = self._set_coefficients(time, bath())
        if self._rate.varies:
            shares = np.broadcast_to(times / time, self._rate.values.shape)
            (root,) = self._rate.factors(np.sqrt(shares)[None])
            values = values.scaled(self._rate.hold(root) ** 2)
        return values if 0 < sum(values) < math.inf else None

    def application(self, workspace: Workspace, spare: Sequence[int]) -> Application:
        """Return the operator that `prepare` has set up, given the `spare` vectors of `decay`."""
        if self._rate.varies:
            return partial(_between_roots, workspace, spare[3:])
        return partial(workspace.apply, 0)

    def own_bath(self, states: Sequence[Floats]) -> Floats:
        """Return the `bath` of `decay` for the mean of some states of the species. Collective."""
        grid = self._moments.position_grid
        produced = sum(self._moments.produced(f[None], self._states.weights) for f in states)
        ghosted = grid.share(grid.collect(np.asarray(produced / len(states))))
        cells = self._rate.points.cells
        # The drifts and the variance, without the density and the padding.
        return self._states(cells.sample(ghosted))[0][:, :-1, : len(cells.rule)].swapaxes(0, 1)

    def _set_coefficients(self, time: float, bath: Floats) -> Range:
        """Set T u and T theta, and return the operator's range. Collective."""
        points = self._rate.points
        count = len(self._axes)
        functions = points.project_ghosted(time * bath)
        # An undershoot of the projection must not turn the diffusion backwards.
        to_the_edges = points.cells.sample(functions[count:], to_the_edges=True)
        minus_coldest, undershoot = self._rate.largest([-bath[count], -to_the_edges])
        coldest = -minus_coldest
        self._rate.grid.part.add_constant(functions[count], max(undershoot, 0))
        self._product.set(functions)
        self.time = time
        *drifts, diffusion = self._product.peaks
        reaches = time * np.array([v.reach for v in self._axes])
        speeds = reaches + drifts  # bounds on T |v - u|
        # The diffusion and the penalty on jumps set the reach, and the drift sets the height.
        p = self._degree + 1
        bound = gradient_bound(self._degree)
        densities = self._cell_densities
        reach = _MARGIN * diffusion * bound * float(densities @ densities)
        reach += p * (p + 1) * float((reaches + self._penalties * np.array(drifts)) @ densities)
        opening = math.hypot(*speeds) / math.sqrt(abs(time * coldest))
        return Range(time, reach, opening, _CENTRAL * math.sqrt(bound) * float(speeds @ densities))


def _between_roots(
    workspace: Workspace, spare: Sequence[int], source: int, target: int, scale: float,
    shift: float, keep: float,
) -> None:  # fmt: skip
    """The `Application` of a L a, where L is the workspace's first operator and a is its last."""
    inner, outer = spare
    workspace.apply(-1, source, inner)
    workspace.apply(0, inner, outer)
    workspace.apply(-1, outer, target, scale, keep=keep)
    if shift:
        workspace.combine(target, [(shift, source)], keep=1.0)

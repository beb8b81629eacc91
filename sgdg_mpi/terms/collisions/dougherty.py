"""Dougherty's operator, div_v((v - u) g + theta grad_v g), on the departure g from equilibrium.

g has no mass, momentum or energy, and gains none whatever u and theta are. So they may be
approximate: they are projected on the grid of positions, and multiply the sweeps as a field does.

Where the rate varies, the operator L acts for a time T a(x)^2, with 0 <= a <= 1. It is applied as
a (T L) a, which is dissipative on any grid however sharply a changes, and vanishes with a. The
product of a^2 with each coefficient would be neither.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.exponential import Application, graded, series, sum_series
from sgdg_mpi.sweeps.factors import Factor, flux, gradient_bound, second_derivative
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace, mix
from sgdg_mpi.terms.coefficients import profile
from sgdg_mpi.terms.collisions.equilibria import LocalStates
from sgdg_mpi.terms.collisions.rates import CollisionRate
from sgdg_mpi.terms.coupling import Multiplication

# Of tau, the longest time over which every mode has its own rate: with one velocity axis, where
# only the slowest matters near the fluid limit, and with more.
_FOLLOWED = 0.1, 1 / 3
_LAYER = 6.0  # times tau: the same at the start, where the departure may be large
_TOLERANCE = 1e-5  # of the series, relative to the change that it makes
_LARGEST_TERM = 12.0  # the logarithm of a series' largest term, whose round-off stays
_MARGIN = 1.2  # on the peaks of the coefficients, which are sampled


def followed(rate: Floats, since: float, duration: float, velocities: int) -> Floats:
    """The time, in units of tau, for which the faster modes are to decay at their own rates.

    The cost grows as its root. In a step longer than tau, g is of the order of tau and follows the
    flow at once, so it falls to 0: then all modes take the slowest's rate.
    """
    time, longest = duration * rate, _FOLLOWED[velocities > 1]
    most = np.maximum((1 - time) * longest / (1 - longest), 3 * (_LAYER - since * rate - time))
    return np.asarray(np.clip(most, 0, time))


class FasterModes:
    """The decay of one species' departure under the operator. `schedule` has its sweeps."""

    def __init__(self, problem: Problem, species: Species, rate: CollisionRate) -> None:
        self._rate, self._first, self._degree = rate, problem.positions, problem.grid.degree
        self._axes = species.axes[problem.positions :]
        count, degree = len(self._axes), self._degree
        axes = [*enumerate(self._axes, self._first)]
        self._product = Multiplication(problem, count + 1, 1)  # by the time times each u, and theta
        self._time, self._speeds = 0.0, np.zeros(count)
        self.spares = 3 + 2 * rate.varies  # the vectors that `decay` works in
        drifts = [(k, flux(degree, 1 / v.length, 0.0, v.periodic)) for k, v in axes]
        spreading = [{k: second_derivative(degree, v.length, v.periodic, True)} for k, v in axes]
        chain = Chain()
        self._product.extend(chain, drifts, [spreading])
        for i, (k, v) in enumerate(axes):
            jumps = flux(degree, 0.0, 1 / v.length, v.periodic)
            chain.add(Kronecker({k: jumps}, partial(self._speed, i)))
            chain.add(Kronecker({k: self._friction(v)}, lambda _: self._time))
        self.schedule = Schedule(chain)

    def _friction(self, v: Axis) -> Factor:
        speed = profile(-Formula.variable(v.name) / v.length, v)
        return flux(self._degree, speed, 0.0, v.periodic)

    def _speed(self, direction: int, _: float) -> float:
        return float(self._speeds[direction])

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        self._product.bind(subdomain)
        self._moments = Moments(subdomain, self._first)
        self._states = LocalStates(self._axes, subdomain.space)
        levels = subdomain.space.finest[self._first :]
        self._densities = np.array(
            [2**n / v.length for n, v in zip(levels, self._axes, strict=True)]
        )

    def decay(
        self, workspace: Workspace, g: int, forcing: int | None, spare: Sequence[int], times: Floats,
        states: Sequence[Floats],
    ) -> None:  # fmt: skip
        """Let the vector `g` decay for these `times` while it gains `forcing`. Collective.

        The drift and the variance are those of the mean of `states`.
        """
        vectors = workspace.vectors
        slope = spare[0]
        time = float(times.max())
        reach, ellipse = self._couple(time, states) if time else (0.0, 0.0)
        if not 0 < reach + ellipse < math.inf:  # or it is a blow-up, which is reported as that
            if forcing is not None:
                vectors[g] += vectors[forcing]
            return
        apply: Application = partial(workspace.apply, 0)
        if self._rate.varies:
            (root,) = self._rate.factors(np.sqrt(times / time)[None])
            peak = self._rate.hold(root)
            reach *= peak**2
            apply = partial(_between_roots, workspace, spare[3:])
        pieces = math.ceil(reach / 2 * (math.cosh(ellipse) - 1) / _LARGEST_TERM) or 1
        reach = graded(reach / pieces)
        coefficients = series(reach, _TOLERANCE, 1, graded(ellipse))
        for _ in range(pieces):
            apply(g, slope, 1 / pieces, 0.0, 0.0)
            if forcing is not None:
                mix(vectors[slope], 1.0, vectors[slope], 1 / pieces, vectors[forcing])
            change = sum_series(
                workspace, apply, 1 / pieces, reach, coefficients, [slope], spare[1:3]
            )
            vectors[g] += vectors[change]

    def _couple(self, time: float, states: Sequence[Floats]) -> tuple[float, float]:
        """Set the coefficients, and give the `reach` and the `ellipse` of the eigenvalues."""
        cells, position_grid, count = self._rate.cells, self._moments.position_grid, len(self._axes)
        own = sum(self._moments.own(f[None], self._states.weights) for f in states) / len(states)
        kept = position_grid.collect(np.asarray(own))
        moments = position_grid.share(kept) if position_grid.is_whole else position_grid.whole(kept)
        local = self._states(cells, moments)[0][:, : count + 1, : len(cells.rule)]
        coldest = float(local[:, count].min())
        functions = cells.project(time * local)
        # An undershoot of the projection must not turn the diffusion backwards.
        functions[count, 0, 0] -= min(cells.sample(functions[count : count + 1], True).min(), 0)
        self._product.set(functions.take(position_grid.ghosted, axis=1))
        peaks, self._time = np.array(self._product.peaks), time
        self._speeds = peaks[:count] + self._time * np.array([v.reach for v in self._axes])
        return self._spectrum(float(peaks[count]), coldest)

    def _spectrum(self, diffusion: float, coldest: float) -> tuple[float, float]:
        """A wave number k has the eigenvalue i k speed - k^2 theta time, and the penalty adds."""
        p, bound = self._degree + 1, gradient_bound(self._degree)
        reach = _MARGIN * diffusion * bound * float(self._densities @ self._densities)
        reach += p * (p + 1) * float(self._speeds @ self._densities)
        k = math.sqrt(bound) * self._densities.max() * np.geomspace(1e-3, 1, 24)
        z = self._time * (len(self._axes) / 2 - coldest * k * k) + 1j * k * self._speeds.max()
        return reach, float(
            np.arccosh(1 + 2 * (np.maximum(z.real, -reach) + 1j * z.imag) / reach).real.max()
        )


def _between_roots(
    workspace: Workspace, spare: Sequence[int], source: int, target: int, scale: float, shift: float,
    keep: float,
) -> None:  # fmt: skip
    """The `Application` of a L a, where L is the bench's first operator and a its last."""
    inner, outer = spare
    workspace.apply(-1, source, inner)
    workspace.apply(0, inner, outer)
    workspace.apply(-1, outer, target, scale, keep=keep)
    if shift:
        workspace.combine(target, [(shift, source)], keep=1.0)

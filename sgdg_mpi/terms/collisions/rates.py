"""The rate of collisions, 1 / tau, and the multiplication by functions of it.

The collision integrator multiplies the departure from equilibrium by weights such as
exp(-dt / tau). `CollisionRate` hides whether those are numbers or, for a tau that varies, functions
of position that need sweeps. `target`, `source` and `spare` are indices of a workspace's vectors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.products.point_values import PointValues
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.coupling import PositionProduct
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.observed.moments import Sample

_MAX_RATE = 1e100  # the cap on the rate, for a tau that touches 0 between the points checked
# A split step multiplies the departure by a factor that may be negative, down to -`OVERSHOOT`. The
# Crank-Nicolson factor reaches that floor in a step of `MOST_STEP_TAUS` times tau.
OVERSHOOT = 0.8
MOST_STEP_TAUS = 2 * (1 + OVERSHOOT) / (1 - OVERSHOOT)
_INITIAL_LAYER = 5.0  # in units of tau: only after this time may a split step overshoot
# How far the projection of the factor w of a `Lapse` may leave the range from -1 to 1:
_MAX_EXCESS = 0.1  # above 1, if the lapse's degree is 1
_ROUND_OFF = 1e-11  # below -1


class Lapse(NamedTuple):
    """The fraction q(x) of the departure from equilibrium that decays in some time.

    It lies in the range 0 <= q <= `most`. The projection of a q that changes sharply leaves that
    range, by several times the range's length on a sparse grid, and the departure would grow. So
    the fraction is applied as

        q = most (1 + sin(n arcsin(w))) / 2,

    a polynomial of odd `degree` n in the multiplication by a `factor` w(x). That stays in range
    while |w| <= 1, and n is the least for which the projection of w does. Mostly it is 1. For a
    constant rate, the factor is q itself.
    """

    factor: Floats
    degree: int
    most: float


def rate_at(rate: Formula, /, **points: Floats) -> Floats:
    """Return the values of a rate of collisions at `points`, made finite and not negative."""
    return np.asarray(np.maximum(np.fmin(rate(**points), _MAX_RATE), 0.0))


def local_rate(feedback: Feedback, rate: LocalFunction, sample: Sample, time: float) -> Floats:
    """Return the values of a rate that may use the solution, made finite and not negative."""
    key = rate, time if feedback.walls.fluxes else None
    if key not in sample.known:
        values = rate(sample, feedback.walls.variables(time), largest=math.inf)
        sample.known[key] = np.minimum(np.maximum(values, 0), _MAX_RATE)
    return sample.known[key]


def split_decay(rates: Floats, since: float, duration: float, taus: Floats | None = None) -> Floats:
    """Return the factor by which a split step multiplies a departure that decays at these rates.

    Let z = rate * duration. Decay by exp(-z) adds a numerical viscosity, as if tau were at least
    duration / 2. The Crank-Nicolson factor (2 - z) / (2 + z) adds none, as lattice Boltzmann
    schemes show. But that factor overshoots, and would keep an initial departure ringing. So we
    blend from the first factor to the second between t = 5 tau and 10 tau. `taus` is the time
    `since` in units of tau, if that differs from its product with the `rates`.
    """
    z = duration * rates
    late = np.clip((since * rates if taus is None else taus) / _INITIAL_LAYER - 1, 0, 1)
    trapezoidal = np.maximum((2 - z) / (2 + z), -OVERSHOOT)
    return np.asarray((1 - late) * np.exp(-z) + late * trapezoidal)


class CollisionRate:
    """The rate of collisions 1 / tau, which may vary with the position.

    The functions of the rate are formed at Gauss points, of which each rank has its share.

    Args:
        rate: The given formula, or None if the caller sets the `values`.

    Attributes:
        varies: Whether the rate may vary with the position.
        schedules: If so, the sweeps of a multiplication by a function of position. They must be
            the last operator of any workspace that is passed to these methods.
        values: After `bind`, the rate at the `points`, or one number.
    """

    def __init__(self, problem: Problem, rate: Formula | None) -> None:
        self._problem = problem
        self._rate = rate
        self.varies = rate is None or rate.number is None
        self.schedules: list[Schedule] = []
        if self.varies:
            self._product = PositionProduct(problem)
            self.schedules.append(self._product.schedule)

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        self._comm = subdomain.comm
        self.grid = subdomain.position_grid(self._problem.positions)
        self.__dict__.pop("points", None)  # forget those of the old grid
        coordinates = {}
        if self.varies:
            self._product.bind(subdomain)
            coordinates = self.points.points
        if self._rate is None:
            self.values = np.zeros((len(self.points.cells), len(self.points.cells.rule)))
        else:
            self.values = rate_at(self._rate, **coordinates)

    @cached_property
    def points(self) -> PointValues:
        """This rank's share of the Gauss points of the position grid."""
        return PointValues(self.grid, self._problem.axes[: self._problem.positions])

    def largest(self, values: Sequence[Floats | Mask]) -> list[float]:
        """Return the largest value in the box of each of some functions at points. Collective.

        A NaN counts as infinite, since ranks could disagree on a maximum that includes one.
        """
        own = [each.max() if each.size else -math.inf for each in values]
        return [*self._comm.max(np.fmin(own, np.inf)).tolist()]

    def peak(self, values: Floats | Mask) -> float:
        """Return the largest value in the box of a function that is not negative. Collective."""
        return max(self.largest([values])[0], 0.0) if values.ndim else float(values)

    def factors(self, functions: Floats) -> Floats:
        """Project functions of the rate on the position grid, for `combine` or `hold`. Collective.

        Each of the `functions` has values at the `points`, or is a number, which it then stays.
        """
        return self.points.project_ghosted(functions) if functions.ndim > 1 else functions

    def hold(self, factor: Floats) -> float:
        """Make the workspace's last operator multiply by `factor`, and return the factor's peak."""
        return self._product.hold(factor)

    def combine(
        self,
        workspace: Workspace,
        target: int,
        factors: Floats,
        sources: Sequence[int],
        keep: float = 0.0,
    ) -> None:
        """Set `target` to `keep` times itself plus the vectors `sources` times their `factors`."""
        if factors.ndim == 1:
            workspace.combine(target, [*zip(factors.tolist(), sources, strict=True)], keep)
            return
        for i, (factor, source) in enumerate(zip(factors, sources, strict=True)):
            self.hold(factor)
            workspace.apply(-1, source, target, keep=1.0 if i else keep)

    def lapses(self, shares: Floats, most: float = 1.0, are_alike: bool = False) -> list[Lapse]:
        """Return the `Lapse` for each q in `shares`, which lies from 0 to `most`. Collective.

        Each of the `shares` has the shape of `values`. If they `are_alike`, all get one degree.
        """
        if shares.ndim == 1:
            return [Lapse(share, 1, most) for share in shares]
        centred = np.clip(2 * np.nan_to_num(shares) / most - 1, -1, 1)
        found: dict[int, Lapse] = {}
        degree = 1
        while len(found) < len(shares):
            projected = self.factors(np.sin(np.arcsin(centred) / degree) if degree > 1 else centred)
            sampled = self.points.cells.sample(projected, to_the_edges=True)
            top = 1 + _MAX_EXCESS * (degree == 1)
            is_outside = ((sampled < -1 - _ROUND_OFF) | (sampled > top)).any(axis=(0, 2))
            is_outside &= not self._comm.is_dry_run  # whose exchanges bring no values
            on_any_rank = self._comm.max(is_outside | (are_alike and is_outside.any()))
            for i in np.flatnonzero(on_any_rank == 0).tolist():
                found.setdefault(i, Lapse(projected[i], degree, most))
            degree += 2
        return [found[i] for i in range(len(shares))]

    def take_away(
        self, workspace: Workspace, target: int, source: int, lapse: Lapse, shift: float, spare: int
    ) -> None:
        """Set the vector `target` to (shift - q) times `source`, for the fraction q of `lapse`."""
        if not lapse.factor.ndim:
            workspace.combine(target, [(shift - float(lapse.factor), source)])
            return
        self.hold(lapse.factor)
        half = lapse.most / 2
        if lapse.degree == 1:
            workspace.apply(-1, source, target, -half, shift - half)
            return
        # Chebyshev's recurrence leaves T_n(w) source in the target, for an odd n.
        latest, earlier = target, spare
        workspace.apply(-1, source, latest)
        workspace.vectors[earlier][:] = workspace.vectors[source]
        for _ in range(lapse.degree - 1):
            workspace.apply(-1, latest, earlier, 2.0, keep=-1.0)
            latest, earlier = earlier, latest
        sign = (-1) ** (lapse.degree // 2)  # sin(n arcsin(w)) = sign T_n(w)
        workspace.combine(target, [(shift - half, source)], keep=-sign * half)

"""The rate of collisions, 1 / tau, and the multiplication by functions of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from sgdg_mpi.approximation.cells import Cells
from sgdg_mpi.approximation.element_parts import peak_points
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.bench import Bench
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.factors import identity
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.coupling import Multiplication

_FASTEST = 1e100  # for a tau that touches 0 between the points at which it was checked


def rate_at(rate: Formula, /, **points: Floats) -> Floats:
    """The values of a rate of collisions, made finite and not negative."""
    return np.asarray(np.maximum(np.fmin(rate(**points), _FASTEST), 0.0))


class CollisionRate:
    """1 / tau. After `bind`, `values` has it at the points of `cells`, or as one number.

    If it varies, the last operator of any bench that it works on must be that of its `schedules`.
    """

    def __init__(self, problem: Problem, rate: Formula) -> None:
        self._problem = problem
        self._rate = rate
        self.varies = rate.number is None
        self.schedules: list[Schedule] = []
        if self.varies:
            self._product, chain = Multiplication(problem, 1), Chain()
            self._product.extend(chain, [(problem.positions, identity(problem.grid.degree))], [])
            self.schedules.append(Schedule(chain))

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        self.shadow = subdomain.shadow(self._problem.positions)
        self.__dict__.pop("cells", None)
        points = {}
        if self.varies:
            self._product.bind(subdomain)
            points = self.cells.points(self._problem.axes[: self._problem.positions])
        self.values = rate_at(self._rate, **points)

    @cached_property
    def cells(self) -> Cells:
        """Those of the whole shadow."""
        space = self.shadow.space
        return Cells(space, np.arange(len(space)), space)

    def _limited(self, values: Floats, guide: Floats, ceiling: float) -> Floats:
        """Functions on the `cells`, each scaled towards its mean on a cell by one common factor.

        The factor is the largest, up to 1, that keeps the projection of `guide` on the cell between
        0 and `ceiling`. A rate that jumps inside a cell would else project to negative values, at
        which a departure grows. Linear relations among the functions are kept.
        """
        cells = self.cells
        mean = guide @ cells.rule
        degree = self._problem.grid.degree
        projected = guide @ _resampling(degree, cells.order, self._problem.positions)
        below = mean - projected.min(axis=1)
        above = projected.max(axis=1) - mean
        factor = np.ones_like(mean)
        for excursion, room in ((below, np.maximum(mean, 0)), (above, ceiling - mean)):
            is_over = excursion > room
            factor[is_over] = np.minimum(factor[is_over], room[is_over] / excursion[is_over])
        means = (values @ cells.rule)[..., None]
        return np.asarray(means + factor[:, None, None] * (values - means))

    def factors(self, functions: Floats, guide: Floats, ceiling: float = np.inf) -> Floats:
        """Prepare `functions` of the rate for `combine`. The other two are as in `_limited`."""
        if not self.varies:
            return functions
        values = self._limited(functions.swapaxes(0, 1), guide, ceiling)
        return self.cells.project(values).take(self.shadow.used, axis=1)

    def combine(self, bench: Bench, target: int, factors: Floats, sources: Sequence[int]) -> None:
        """Set `target` to the sum of the vectors `sources`, each times one of the `factors`."""
        if not self.varies:
            bench.combine(target, [*zip(factors.tolist(), sources, strict=True)])
            return
        for i, (factor, source) in enumerate(zip(factors, sources, strict=True)):
            self.hold(factor)
            bench.apply(-1, source, target, keep=float(i > 0))

    def hold(self, factor: Floats) -> float:
        """Let the last operator of the bench multiply by this factor, and give its peak."""
        self._product.set(factor[None])
        return self._product.peaks[0]


@cache
def _resampling(degree: int, order: int, dimensions: int) -> Floats:
    """From values at a cell's Gauss points to their projection, there and out to its edges."""
    points, weights = legendre.gauss(order)
    checked = np.concatenate([points, peak_points(degree)])
    line = (weights[:, None] * legendre.values(degree, points)) @ legendre.values(degree, checked).T
    matrix: Floats = np.ones((1, 1))
    for _ in range(dimensions):
        matrix = np.kron(matrix, line).astype(np.float64)
    return matrix

"""The rate of collisions, 1 / tau, and the multiplication by functions of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.cells import Cells
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.bench import Bench, mix
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.factors import identity
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.coupling import Multiplication

_SHORTEST = 1e-100  # a tau that touches 0 between the points at which it was checked


class CollisionRate:
    """1 / tau. After `bind`, `values` has it at the points of `cells`, or as one number.

    If it varies, the last operator of any bench that it works on must be that of its `schedules`.
    """

    def __init__(self, problem: Problem, tau: Formula) -> None:
        self._problem, self._tau, self.varies = problem, tau, tau.number is None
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
        self.values: Floats = 1 / np.fmax(self._tau(**points), _SHORTEST)

    @cached_property
    def cells(self) -> Cells:
        """Those of the whole shadow."""
        space = self.shadow.space
        return Cells(space, np.arange(len(space)), space)

    def project(self, values: Floats) -> Floats:
        """Functions on the elements that this rank uses, from their values on the `cells`."""
        return self.cells.project(values).take(self.shadow.used, axis=1)

    def combine(self, bench: Bench, target: int, terms: Sequence[tuple[Floats, int]]) -> None:
        """Set `target` to the sum of one or two vectors, each times a function of the rate."""
        if not self.varies:
            (a, first), (b, second), *_ = *terms, (np.zeros(()), terms[0][1])
            vectors = bench.vectors
            mix(vectors[target], float(a), vectors[first], float(b), vectors[second])
            return
        functions = self.project(np.stack([values for values, _ in terms], axis=1))
        for i, (function, (_, source)) in enumerate(zip(functions, terms, strict=True)):
            self._product.set(function[None])
            bench.apply(-1, source, target, keep=float(i > 0))

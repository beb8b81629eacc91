"""Coefficients that are functions of position, computed from the solution at every stage."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import Factor
from sgdg_mpi.sweeps.field_product import Compound, FieldProduct
from sgdg_mpi.sweeps.line_product import LineProduct

_MOMENTS = 4.0  # sweeps, for an element at level 0 in velocity


class Multiplication:
    """The sweeps that multiply by some functions of position, which may change at any time.

    The functions live on `space`, the part of the grid's shadow that this rank uses. After `set`,
    `values` are their coefficients there and `peaks` their largest moduli anywhere. For upwinding,
    which needs a single position axis, `moduli` multiply by their moduli. The last `compound` of
    the components go with operators of several sweeps.
    """

    def __init__(
        self, problem: Problem, components: int, compound: int = 0, upwind: bool = False
    ) -> None:
        degree, self.positions = problem.grid.degree, problem.positions
        self.peaks: Sequence[float] = [0.0] * components
        self._product = None
        self._lines: list[LineProduct] = []
        self.moduli: list[LineProduct] = []
        if self.positions > 1:
            self._product = FieldProduct(degree, self.positions, components, compound)
        else:
            self._lines = [LineProduct(degree) for _ in range(components)]
            if upwind:
                self.moduli = [LineProduct(degree, modulus=True) for _ in range(components)]

    def extend(
        self, chain: Chain, derivatives: Sequence[tuple[int, Factor]], compounds: Sequence[Compound]
    ) -> None:
        """Add the sum of each component times its derivative, given with its axis, or compound."""
        if self._product:
            self._product.extend(chain, derivatives, compounds)
            return
        operators = [*([{axis: derivative}] for axis, derivative in derivatives), *compounds]
        for line, products in zip(self._lines, operators, strict=True):
            for factors in products:
                chain.add(Kronecker({0: line.factor, **factors}))

    def work(self, space: Space) -> Floats:
        """The cost per element of one `extend` beyond its sweeps, in units of a sweep."""
        moments = _MOMENTS * ~space.nodes[:, self.positions :].any(axis=1)
        return np.asarray(moments + (self._product.work(space) if self._product else 0.0))

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        position_grid = subdomain.position_grid(self.positions)
        self._comm, self.space, self._is_whole = (
            subdomain.comm,
            position_grid.part,
            position_grid.is_whole,
        )
        if self._product:
            self._product.bind(subdomain)

    def set(self, values: Floats) -> None:
        """Multiply by these functions, (components, elements, p^positions). Collective."""
        self.values = values
        if self._product:
            peaks = self._product.update(values)
            self.peaks = peaks if self._is_whole else self._comm.max(peaks).tolist()
            return
        self.peaks = [line.update(self.space, values[c]) for c, line in enumerate(self._lines)]
        for c, modulus in enumerate(self.moduli):
            modulus.update(self.space, values[c])


class Coupling(Multiplication):
    """A force that is computed from the solution. Several terms may share one.

    Its first `electric` components are along the leading velocity axes. The others are those of a
    magnetic field, in the directions `magnetic`.
    """

    def __init__(self, problem: Problem, electric: int, magnetic: Sequence[int] = ()) -> None:
        super().__init__(problem, electric + len(magnetic), len(magnetic), problem.flux == "upwind")
        self.electric, self.magnetic = electric, magnetic

    @abstractmethod
    def compute(self, f: Floats, register: int) -> Floats:
        """The components on `space`, for the state `f` in a register."""

    def refresh(self, f: Floats, register: int) -> None:
        """Let the sweeps multiply by the force of this state. Collective."""
        self.set(self.compute(f, register))

"""Coefficients that are functions of position, computed from the solution at every stage.

`Multiplication` builds the sweeps of sum_c g_c(x) A_c f once, for fixed operators A_c in velocity.
The functions g_c, called *components*, can then be replaced at any time. `Coupling` is the case in
which the components are those of the fields E and B.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import Factor, identity
from sgdg_mpi.sweeps.field_product import Compound, FieldProduct
from sgdg_mpi.sweeps.line_product import LineProduct
from sgdg_mpi.sweeps.schedule import Schedule

# The cost of the velocity moments, in sweeps, for an element at level 0 in velocity.
_MOMENTS_WORK = 4.0


class Coupled(Protocol):
    """A coefficient that depends on the solution, and that the time scheme keeps up to date."""

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid, after the field has. This does not communicate."""

    def refresh(self, f: Floats, register: int) -> None:
        """Take the values of the state `f`, whose field has been solved for. Collective."""


class Multiplication:
    """The sweeps that multiply by some functions of position, which may change at any time.

    Attributes:
        space: The elements of the position grid that this rank needs, its ghosts included.
        values: After `set`, the functions' coefficients on `space`.
        peaks: After `set`, each function's largest modulus in the whole box.
        moduli: The multiplication by each |g_c|, for the upwind flux. The list is empty unless
            `upwind` is set and there is a single position axis.
    """

    def __init__(
        self, problem: Problem, components: int, compound: int = 0, upwind: bool = False
    ) -> None:
        """Allow for `components` functions, of which the last `compound` multiply `compounds`."""
        degree = problem.grid.degree
        self.positions = problem.positions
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

    @property
    def factors(self) -> list[Factor]:
        """With one position axis, the multiplication by each component. Otherwise empty."""
        return [line.factor for line in self._lines]

    def extend(
        self, chain: Chain, derivatives: Sequence[tuple[int, Factor]], compounds: Sequence[Compound]
    ) -> None:
        """Add the sum over the components of each component times its operator.

        The leading components' operators are `derivatives`, each an axis with a 1D factor. The
        operators of the others are `compounds`, each a sum of Kronecker products.
        """
        if self._product:
            self._product.extend(chain, derivatives, compounds)
            return
        operators = [*([{axis: derivative}] for axis, derivative in derivatives), *compounds]
        for line, products in zip(self._lines, operators, strict=True):
            for factors in products:
                chain.add(Kronecker({0: line.factor, **factors}))

    def work(self, space: Space) -> Floats:
        """Return the cost per element of one `extend` beyond its sweeps, in units of a sweep."""
        moments = _MOMENTS_WORK * ~space.nodes[:, self.positions :].any(axis=1)
        return np.asarray(moments + (self._product.work(space) if self._product else 0.0))

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        position_grid = subdomain.position_grid(self.positions)
        self._comm = subdomain.comm
        self.space = position_grid.part
        self._is_whole = position_grid.is_whole
        if self._product:
            self._product.bind(subdomain)

    def set(self, values: Floats) -> None:
        """Make the sweeps multiply by the functions with these coefficients. Collective.

        The shape is (components, elements of `space`, (degree + 1)^positions).
        """
        self.values = values
        if self._product:
            peaks = self._product.update(values)
        else:
            peaks = [line.update(self.space, values[c]) for c, line in enumerate(self._lines)]
        self.peaks = peaks if self._is_whole else self._comm.max(peaks).tolist()
        for c, modulus in enumerate(self.moduli):
            modulus.update(self.space, values[c])


class Coupling(Multiplication):
    """A force that is computed from the solution. Several terms may share one.

    Its first `electric` components are along the leading velocity axes. The others are those of a
    magnetic field, in the directions `magnetic`.
    """

    def __init__(self, problem: Problem, electric: int, magnetic: Sequence[int] = ()) -> None:
        super().__init__(problem, electric + len(magnetic), len(magnetic), problem.flux == "upwind")
        self.electric = electric
        self.magnetic = magnetic

    @abstractmethod
    def compute(self, f: Floats, register: int) -> Floats:
        """Return the components for the state `f`, in the shape that `set` takes.

        `register` is the index of `f` among the time scheme's copies of the state.
        """

    def refresh(self, f: Floats, register: int) -> None:
        """Let the sweeps multiply by the force of this state. Collective."""
        self.set(self.compute(f, register))


class PositionProduct(Multiplication):
    """The multiplication of a state by one function of position, with the sweeps of `schedule`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, components=1)
        chain = Chain()
        self.extend(chain, [(problem.positions, identity(problem.grid.degree))], [])
        self.schedule = Schedule(chain)

    def hold(self, function: Floats) -> float:
        """Multiply by this function on the ghosted elements, and return its peak. Collective."""
        self.set(function[None])
        return self.peaks[0]

"""What a term becomes once it is discretised."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.config.products import Product
from sgdg_mpi.operators.chain import Chain, Scale
from sgdg_mpi.operators.factors import Factor, Profile, multiplication
from sgdg_mpi.operators.mesh import Mesh

# Adds `scale` times a term, at `time`, to `target`: (source, target, scale, time).
Addition = Callable[[Floats, Floats, float, float], None]


@dataclass(frozen=True)
class Pace:
    """What limits the time step.

    `speeds` are by axis, and `growth` bounds how fast they may rise during the step. A flow that
    `varies` may have places where only its penalty acts. `rate` bounds the other eigenvalues, and
    `sampling` is the number of steps per unit time that it takes to follow the term accurately.
    """

    speeds: Mapping[int, float] = field(default_factory=dict)
    growth: Mapping[int, float] = field(default_factory=dict)
    varies: bool = False
    rate: float = 0.0
    sampling: float = 0.0


class Process:
    """A term of one species' equation. It outlives the meshes of an adaptive run."""

    stored_vectors = 0  # what `bind` holds, in units of the state

    def extend(self, chain: Chain) -> None:
        """Add the term's sweeps."""

    def bind(self, mesh: Mesh) -> list[Addition]:
        """What else there is to add at each stage, on this mesh."""
        return []

    def pace(self, since: float, until: float) -> Pace:
        """The limits on any step from the present state, between these two times."""
        return Pace()


class GivenProcess(Process):
    """One whose coefficients are given formulas, so that its pace holds from stop to stop."""

    _known: tuple[tuple[float, float], Pace] | None = None

    def pace(self, since: float, until: float) -> Pace:
        if self._known is None or self._known[0] != (since, until):
            self._known = (since, until), self.sample_pace(since, until)
        return self._known[1]

    @abstractmethod
    def sample_pace(self, since: float, until: float) -> Pace:
        """The limits, from the formulas."""


def profile(formula: Formula, axis: Axis) -> Profile:
    """A formula of one axis, as a function on the unit interval."""
    return lambda unit: formula(**{axis.name: axis.lower + axis.length * unit})


def by_variable(product: Product) -> dict[str, Formula]:
    """The factors of a product whose factors have one variable each."""
    return {min(factor.names): factor for factor in product.factors}


def scale_of(formula: Formula) -> Scale:
    """A formula of t at most, as the scale of a Kronecker product."""
    if formula.number is not None:
        return formula.number
    return lambda time: float(formula(t=np.float64(time)))


def multiplications(degree: int, product: Product, axes: Sequence[Axis]) -> dict[int, Factor]:
    """The spatial factors of a product, by axis."""
    factors = by_variable(product)
    return {
        i: multiplication(degree, profile(factors[axis.name], axis))
        for i, axis in enumerate(axes)
        if axis.name in factors
    }


def time_factor(product: Product) -> Formula:
    """What is left of a product without its spatial factors."""
    return product.coefficient * by_variable(product).get("t", Formula.constant(1))

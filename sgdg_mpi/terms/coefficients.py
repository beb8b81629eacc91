"""The factors of a given coefficient, as the 1D operators and scales of a Kronecker product.

A *given* coefficient is one that the input prescribes. It is separated into a sum of *products*,
each a number times functions of one variable each. A product's function of each axis becomes a
`Multiplier`, which builds that axis's 1D operator. Its number times its function of t becomes the
*scale*, the scalar in front of the Kronecker product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sgdg_mpi.approximation.separation import low_rank
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.chain import Scale
from sgdg_mpi.sweeps.factors import Factor, Profile
from sgdg_mpi.terms.magnitudes import Peak, timeline_of


@dataclass(frozen=True)
class Coefficient:
    """A given function of the `axes` and of t up to `end`, as a sum of `products`.

    `key` names the coefficient in the input. `timeline` says when and how quickly it changes.
    """

    formula: Formula
    key: str
    axes: Sequence[Axis]
    end: float
    products: Sequence[Product]
    timeline: Timeline

    @staticmethod
    def of(problem: Problem, species: Species, formula: Formula, key: str) -> Coefficient | None:
        """Return the coefficient that the input gives at `key`, unless that is 0."""
        if not separate(formula):
            return None
        axes = species.axes
        end = problem.time.end
        products = low_rank.products(formula, axes, end, problem.separation_tolerance)
        return Coefficient(formula, key, axes, end, products, timeline_of(formula, axes, end))

    def extremes(self, products: Sequence[Product] | None = None) -> tuple[float, float]:
        """Return the least and greatest value in the run: of the coefficient, or of `products`."""
        peak = Peak(self.products if products is None else products, self.axes)
        return peak.extremes(self.timeline, since=0, until=self.end)

    @cached_property
    def greatest(self) -> float:
        """The largest modulus in the run."""
        return max(map(abs, self.extremes()))


@dataclass(frozen=True)
class Multiplier:
    """A function of one axis to multiply by, integrated on 2^`quadrature` cells or more."""

    degree: int
    formula: Formula
    axis: Axis
    is_linear: bool
    quadrature: int

    def factor(self) -> Factor:
        """Return the 1D operator that multiplies by the function."""
        function = profile(self.formula, self.axis)
        return factors.multiplication(self.degree, function, self.is_linear, self.quadrature)

    def mean_weights(self, mesh: Mesh) -> Floats:
        """Return the weights for the mean of u times the function.

        The shape is (nodes, degree + 1). A node is an index in the 1D hierarchy of `mesh`.
        """
        return _mean_weights(self, mesh)


@lru_cache(maxsize=1024)  # an adaptive run asks again for every new grid
def _mean_weights(multiplier: Multiplier, mesh: Mesh) -> Floats:
    function = profile(multiplier.formula, multiplier.axis)
    return factors.mean_weights(multiplier.degree, function, mesh, multiplier.quadrature)


def multipliers(
    degree: int, product: Product, axes: Sequence[Axis], quadrature: int = 0
) -> dict[int, Multiplier]:
    """Return the spatial factors of a product, by axis."""
    found = {}
    formulas = by_variable(product)
    for index, axis in enumerate(axes):
        if formula := formulas.get(axis.name):
            is_linear = factors.is_linear(degree, profile(formula, axis))
            found[index] = Multiplier(degree, formula, axis, is_linear, quadrature)
    return found


def profile(formula: Formula, axis: Axis) -> Profile:
    """Return a formula of one axis as a function on the unit interval."""
    return lambda unit: formula(**{axis.name: axis.lower + axis.length * unit})


def number_or_profile(formula: Formula, axis: Axis) -> float | Profile:
    """Return the formula's value if it is constant, and else its `profile`."""
    return profile(formula, axis) if formula.number is None else formula.number


def by_variable(product: Product) -> dict[str, Formula]:
    """Return a product's factors by their variable. Each factor must have exactly one."""
    return {min(factor.names): factor for factor in product.factors}


def scale_of(formula: Formula) -> Scale:
    """Return a formula that is constant or depends on t alone, as a Kronecker product's scale."""
    if formula.number is not None:
        return formula.number
    return lambda time: float(formula(t=np.float64(time)))


def time_factor(product: Product) -> Formula:
    """Return what is left of a product without its spatial factors."""
    return product.coefficient * by_variable(product).get("t", Formula.constant(1))


def modulus(product: Product) -> Product:
    """Return the absolute value of a product, factor by factor."""
    return Product(abs(product.coefficient), tuple(map(abs, product.factors)))


def on_face(products: Sequence[Product], axis: Axis, side: int) -> list[Product]:
    """Return the limits of products at one end of an axis, as products of the other variables."""
    found = []
    for product in products:
        own, rest = split_off(product, axis.name)
        value = factors.end_values(number_or_profile(own, axis))[side]
        found.append(Product(value * rest.coefficient, rest.factors))
    return found


def split_off(product: Product, name: str) -> tuple[Formula, Product]:
    """Return the factor of one variable, which may be 1, and the product of all the rest."""
    rest = tuple(factor for factor in product.factors if name not in factor.names)
    return by_variable(product).get(name, Formula.constant(1)), Product(product.coefficient, rest)

"""The DG form of a separable flux, and the mass that this flux carries out of the box.

A `FluxProduct` describes one Kronecker product of that form. Advection, Robin conditions and the
boundary penalty of diffusion are all built from such products. A `side` is 0 for the lower end of
an axis, and 1 for the upper end.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.functionals.faces import FaceIntegral
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import constant
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Kronecker, Scale
from sgdg_mpi.sweeps.factors import end_values, flux
from sgdg_mpi.terms.coefficients import (
    Multiplier,
    multipliers,
    number_or_profile,
    scale_of,
    time_factor,
)
from sgdg_mpi.terms.discrete import Outflow
from sgdg_mpi.terms.magnitudes import Peak

# A weight on a face of the box is integrated on at least 2^this cells of an axis. They are many so
# that the outflow's weight agrees with the accurate projection of the inflow.
FACE_QUADRATURE = 12


@dataclass(frozen=True)
class FluxProduct:
    """A flux along one axis, times functions of the other axes, times a function of time.

    The flux is speed {u} + penalty [u] / 2, where {u} is the mean and [u] the jump at a face.

    Attributes:
        index: The index of `axis` among the box's axes.
        speed, penalty: Formulas that are constant or depend on that axis alone.
        ends: The penalty at the lower and at the upper end of the axis.
        jumps: Whether the penalty is discontinuous anywhere.
        across: The factors along the other axes, by their index.
        timed: The factor that depends on t: a formula, or a `Peak`, which gives the largest speed
            at each time.
    """

    degree: int
    index: int
    axis: Axis
    speed: Formula
    penalty: Formula
    ends: tuple[float, float]
    jumps: bool
    across: Mapping[int, Multiplier]
    timed: Formula | Peak

    def kronecker(self) -> Kronecker:
        """Return the product as an operator, with a 1D factor for each axis that it acts on."""
        axis = self.axis
        factors = {index: multiplier.factor() for index, multiplier in self.across.items()}
        speed, penalty = (number_or_profile(each, axis) for each in (self.speed, self.penalty))
        ends = None if axis.periodic else self.ends
        factors[self.index] = flux(self.degree, speed, penalty, axis.periodic, ends, self.jumps)
        return Kronecker(factors, self.scale())

    def scale(self) -> Scale:
        """Return the factor that depends on t, divided by the length of the axis."""
        timed = self.timed
        length = self.axis.length
        if isinstance(timed, Formula):
            return scale_of(timed / length)
        return timed(0) / length if timed.is_steady else lambda t: timed(t) / length

    @cached_property
    def outward(self) -> tuple[float, float]:
        """The weight of the inner value in the outward flux at each end."""
        lower, upper = end_values(number_or_profile(self.speed, self.axis))
        return (self.ends[0] - lower) / 2, (self.ends[1] + upper) / 2


def face_penalties(
    degree: int, axes: Sequence[Axis], index: int, side: int, weight: Sequence[Product]
) -> list[FluxProduct]:
    """Return the products of the outward flux `weight` * u through one end of the axis `index`.

    `weight` is a sum of products in the other axes and t.
    """
    zero = Formula.constant(0)
    ends = (0.0, 2.0) if side else (2.0, 0.0)  # 2, since the flux has penalty / 2
    found = []
    for product in weight:
        across = multipliers(degree, product, axes, FACE_QUADRATURE)
        timed = time_factor(product)
        found.append(
            FluxProduct(
                degree, index, axes[index], speed=zero, penalty=zero, ends=ends, jumps=False,
                across=across, timed=timed,
            )
        )  # fmt: skip
    return found


def outflows(products: Sequence[FluxProduct], side: int, subdomain: Subdomain) -> Iterator[Outflow]:
    """Yield a function that measures the products' flux through one end, if they have any.

    The function changes no array, since the sweeps already apply this flux.
    """
    if active := [product for product in products if product.outward[side]]:
        yield _outflow(active, side, subdomain)


def _outflow(products: Sequence[FluxProduct], side: int, subdomain: Subdomain) -> Outflow:
    """Return a function for this rank's share of the mean of u times the weights on one end."""
    across = sorted({index for product in products for index in product.across})
    integral = FaceIntegral(subdomain, products[0].index, (1 - side, side), across)
    face = integral.space
    p = subdomain.space.degree + 1
    steady = np.zeros((len(face), face.element_size))
    time_dependent = []
    for product in products:
        weights = np.full((len(face), 1), product.outward[side])
        for index, nodes in zip(across, face.nodes.T, strict=True):
            mesh = subdomain.space.mesh(index)
            if index in product.across:
                line = product.across[index].mean_weights(mesh)[nodes]
            else:  # the coefficients of the constant 1
                line = constant(mesh.cells, p, mesh.patches)[nodes]
            # The tensor product with this axis's p coefficients, on each element of the face.
            weights = np.repeat(weights, p, axis=1) * np.tile(line, weights.shape[1])
        scale = product.scale()
        if callable(scale):
            time_dependent.append((scale, weights))
        else:
            steady += scale * weights

    def measure(source: Floats, _: Floats, __: float, time: float) -> float:
        weights = steady
        for scale, shape in time_dependent:
            weights = weights + scale(time) * shape
        return integral(source, weights)

    return measure

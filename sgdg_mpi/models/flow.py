"""-d(a u)/dx for a given velocity a, which is a sum of products of 1D functions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.config.products import Product
from sgdg_mpi.models.process import (
    Addition,
    GivenProcess,
    Pace,
    by_variable,
    multiplications,
    profile,
    scale_of,
    time_factor,
)
from sgdg_mpi.models.sampling import Peak, follow
from sgdg_mpi.models.source import FaceSource
from sgdg_mpi.operators import low_rank
from sgdg_mpi.operators.chain import Chain, Kronecker
from sgdg_mpi.operators.factors import flux
from sgdg_mpi.operators.mesh import Mesh


def _modulus(product: Product) -> Product:
    return Product(abs(product.coefficient), tuple(map(abs, product.factors)))


class GivenFlow(GivenProcess):
    """The flux is a {u} + penalty [u] / 2.

    Lax-Friedrichs takes the largest |a| on the box for the penalty. Upwinding takes |a| itself, for
    each product on its own.
    """

    def __init__(
        self, problem: Problem, axes: Sequence[Axis], index: int, velocity: Formula
    ) -> None:
        self._degree, self._axes, self._index = problem.grid.degree, axes, index
        self._axis, self._velocity = axes[index], velocity
        tolerance = problem.separation_tolerance
        self._products = low_rank.products(velocity, axes, problem.time.end, tolerance)
        moduli = [_modulus(product) for product in self._products]
        self._upwind = problem.flux == "upwind" or not velocity.names
        self._peak = Peak(moduli if self._upwind else self._products, axes)
        self._faces: list[FaceSource] = []
        if self._axis.boundary == "inflow" and problem.inflow is not None:
            self._faces = list(self._inflow(problem.inflow, moduli))
        self._driving = [velocity, *(face.formula for face in self._faces)]

    def extend(self, chain: Chain) -> None:
        degree, axis, index = self._degree, self._axis, self._index

        def add(product: Product, speed: float, penalty: float) -> None:
            """The factor along the flow's own axis goes into the flux."""
            own = by_variable(product).get(axis.name)
            rest = Product(1.0, tuple(f for f in product.factors if f is not own))
            factors = multiplications(degree, rest, self._axes)
            factors[index] = flux(
                degree,
                profile(speed * own, axis) if own and speed else speed,
                profile(penalty * abs(own), axis) if own and penalty else penalty,
                axis.periodic,
            )
            chain.add(Kronecker(factors, scale_of(time_factor(product) / axis.length)))

        for product in self._products:
            if not self._upwind:
                add(product, 1.0, 0.0)
            elif product.formula.names <= {axis.name}:  # speed and penalty share one sweep
                add(product, 1.0, 1.0 if product.coefficient > 0 else -1.0)
            else:
                add(product, 1.0, 0.0)
                add(_modulus(product), 0.0, 1.0)
        if not self._upwind:
            peak = self._peak
            scale = peak(0) / axis.length if peak.is_steady else lambda t: peak(t) / axis.length
            chain.add(Kronecker({index: flux(degree, 0.0, 1.0, axis.periodic)}, scale))

    def _inflow(self, outside: Formula, moduli: list[Product]) -> Iterator[FaceSource]:
        """The outside value's share of the flux, (penalty +- a) / 2, enters at each end."""
        axis = self._axis
        penalty = sum((product.formula for product in moduli), Formula.constant(0))
        for end, (position, sign) in enumerate([(axis.lower, 1), (axis.upper, -1)]):
            weight = sign * self._velocity + (penalty if self._upwind else 0)
            parts = [(weight * outside, None), *([] if self._upwind else [(outside, self._peak)])]
            for formula, scale in parts:
                on_face = formula.substitute(**{axis.name: position}) / (2 * axis.length)
                yield FaceSource(on_face, self._axes, self._index, end, scale)

    def bind(self, mesh: Mesh) -> list[Addition]:
        return [addition for face in self._faces for addition in face.bind(mesh)]

    def sample_pace(self, since: float, until: float) -> Pace:
        times, rates = zip(
            *(follow(f, self._axes, since, until) for f in self._driving), strict=True
        )
        speeds = {self._index: self._peak.over(times[0])}
        return Pace(speeds, varies=bool(self._velocity.names), sampling=max(rates))

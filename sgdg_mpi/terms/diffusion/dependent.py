"""Diffusion whose coefficient uses the solution.

The coefficient must be a sum of products a(x) b(v), with a >= 0 and b >= 0. Let R be the
multiplication by the projection of sqrt(a), and G the local DG gradient. One product then gives

    R L_b R             along a velocity, where L_b is the diffusion with the given coefficient b,
    -G^T R b R G        along a position.

Both are symmetric and never positive, on any grid. The projection of a itself could undershoot 0,
and would then make the diffusion run backwards. `DiffusionTerm` adds this operator to the given
one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.boundaries.conditions import conditions_at_ends
from sgdg_mpi.terms.coefficients import Coefficient
from sgdg_mpi.terms.coupling import PositionProduct
from sgdg_mpi.terms.dependent.explicit import timelines_of
from sgdg_mpi.terms.dependent.reaction import multiplication_by, separate_products
from sgdg_mpi.terms.diffusion.local_dg import AxisDiffusion, diffusion_schedules
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction

_MARGIN = 1.2  # the safety factor on the peak of a, which is only sampled


@dataclass
class _Product:
    """One product a(x) b(v) of the coefficient along the axis `index`.

    Attributes:
        along_velocity: The diffusion L_b, if the axis is a velocity.
        unit_rate: The fastest rate of decay for a = 1, on the latest grid.
    """

    index: int
    amplitude: LocalFunction
    shape: Coefficient
    along_velocity: AxisDiffusion | None
    unit_rate: float = 0.0


class DependentDiffusion:
    """One species' diffusion along the axes of `formulas`, which has each key and coefficient.

    Attributes:
        functions: The amplitudes a of all the products.
        open_axis: A velocity axis through whose ends the species diffuses, if there is one.
        cells: The largest number of finest cells along any of the axes.
    """

    def __init__(
        self, problem: Problem, species: Species, formulas: Mapping[int, tuple[str, Formula]],
        feedback: Feedback,
    ) -> None:  # fmt: skip
        self._problem = problem
        self._axes = species.axes
        self.feedback = feedback
        self._products = [
            product
            for index, (key, formula) in formulas.items()
            for product in _products(problem, species, index, key, formula)
        ]
        self.functions = [product.amplitude for product in self._products]
        self.timelines = [
            t for each in formulas.values() for t in timelines_of(problem, species, *each)
        ]
        is_open = (p for p in self._products if p.along_velocity and p.along_velocity.is_open)
        self.open_axis = next((product.index for product in is_open), None)
        self.cells = 1

    @cached_property
    def _roots(self) -> list[PositionProduct]:
        return [PositionProduct(self._problem) for _ in self._products]

    def schedules(self) -> list[list[Schedule]]:
        """Return the operators that each product applies in turn."""
        degree = self._problem.grid.degree
        found = []
        for product, root in zip(self._products, self._roots, strict=True):
            if product.along_velocity:
                found.append(
                    [root.schedule, *diffusion_schedules([product.along_velocity]), root.schedule]
                )
                continue
            axis = self._axes[product.index]
            chains = Chain(), Chain()
            derivatives = factors.gradient(degree, axis.length, axis.periodic, closed=(True, True))
            for chain, derivative in zip(chains, derivatives, strict=True):
                chain.add(Kronecker({product.index: derivative}))
            first, last = map(Schedule, chains)
            shape = multiplication_by(product.shape, degree)
            found.append([first, root.schedule, shape, root.schedule, last])
        return found

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        for root in self._roots:
            root.bind(subdomain)

    def set_cells(self, space: Space) -> None:
        """Bound the rates by the cells of `space`."""
        counts = [space.mesh(product.index).cells for product in self._products]
        self.cells = max(counts, default=1)
        for product, cells in zip(self._products, counts, strict=True):
            if product.along_velocity:
                product.along_velocity.cells = cells
                product.unit_rate = product.along_velocity.fastest_rate()
            else:
                density = cells / self._axes[product.index].length
                bound = factors.gradient_bound(space.degree)
                product.unit_rate = product.shape.greatest * bound * density**2

    def _amplitudes(self, time: float) -> Floats:
        return np.maximum([self.feedback.values(each, time) for each in self.functions], 0)

    def freeze(self, time: float) -> None:
        """Take the coefficient of the present moments at `time`, for a whole step. Collective."""
        self._frozen = self._amplitudes(time)
        self._frozen_roots = self.feedback.moments.points.project_ghosted(np.sqrt(self._frozen))
        self.hold_frozen()

    def hold_frozen(self) -> None:
        """Make the sweeps use the frozen coefficient. Collective."""
        self._hold(self._frozen_roots)

    def hold_present(self, time: float, dt: float) -> None:
        """Make the sweeps use the coefficient of a stage, in a step of length `dt`. Collective."""
        triples = zip(self._products, self._amplitudes(time), self._frozen, strict=True)
        followed = [
            self.feedback.followed(product.amplitude.key, present, frozen, product.unit_rate, dt)
            for product, present, frozen in triples
        ]
        self._hold(self.feedback.moments.points.project_ghosted(np.sqrt(followed)))

    def _hold(self, roots: Floats) -> None:
        for product, root in zip(self._roots, roots, strict=True):
            product.hold(root)

    def fastest_rate(self) -> float:
        """Return an upper bound on the rates of decay, for the coefficient that the sweeps use."""
        pairs = zip(self._products, self._roots, strict=True)
        rate = _MARGIN * sum(product.unit_rate * root.peaks[0] ** 2 for product, root in pairs)
        return rate if np.isfinite(rate) else 0.0  # a blow-up is reported as that


def apply_in_turn(
    workspace: Workspace, operators: Sequence[int], source: int, target: int, scale: float,
    spare: Sequence[int],
) -> None:  # fmt: skip
    """Add to `target` the product of the workspace's `operators`, applied to `scale` `source`."""
    for count, operator in enumerate(operators[:-1]):
        workspace.apply(operator, source, spare[count % 2])
        source = spare[count % 2]
    workspace.apply(operators[-1], source, target, scale, keep=1.0)


def _products(
    problem: Problem, species: Species, index: int, key: str, formula: Formula
) -> Iterator[_Product]:
    axis = species.axes[index]
    is_velocity = index >= problem.positions
    if "inflow" in axis.ends or ("zero" in axis.ends and not is_velocity):
        allowed = "zero, reflecting or periodic" if is_velocity else "reflecting or periodic"
        raise problem.refuse(
            key, f"uses the solution, so the ends of {axis.name} must be {allowed}"
        )
    with problem.blaming(key):
        products = separate_products(problem, species, formula)
    for each in products:
        if not (shape := Coefficient.of(problem, species, each.shape, key)):
            continue
        least, greatest = shape.extremes()
        amplitude = each.amplitude
        if greatest <= 0:
            amplitude = -amplitude
            shape = Coefficient.of(problem, species, -each.shape, key) or shape
        elif least < -problem.separation_tolerance * greatest:
            cause = (
                "uses the solution, so each of its functions of the velocities must keep one sign"
            )
            raise problem.refuse(key, cause)
        along = None
        if is_velocity:
            conditions = conditions_at_ends(problem, species, index, None, shape)
            along = AxisDiffusion(problem, species, index, shape, conditions)
        yield _Product(index, LocalFunction(problem, key, amplitude), shape, along)

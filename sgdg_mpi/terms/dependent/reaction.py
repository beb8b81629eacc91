"""A reaction r f whose rate uses the solution, such as the loss of a gas that is ionised.

The rate must be a sum of products a(x) b(v). Each multiplies f first by its fixed shape b, and then
by its amplitude a, which is projected on the position grid.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.by_velocity import LocalProduct, local_products
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace, mix
from sgdg_mpi.terms.coefficients import Coefficient, multipliers
from sgdg_mpi.terms.coupling import PositionProduct
from sgdg_mpi.terms.dependent.explicit import Amplitude, ExplicitTerm
from sgdg_mpi.terms.discrete import Addition, Watched
from sgdg_mpi.terms.observed.feedback import Feedback

_WORK = 6.0  # of one product, in sweeps
_SOURCE, _SHAPED, _TOTAL = range(3)  # the vectors of the workspace


def separate_products(problem: Problem, species: Species, formula: Formula) -> list[LocalProduct]:
    """Return the products a(x) b(v) of a formula, or raise a `FormulaError` if it has others."""
    names = [v.name for v in species.axes[problem.positions :]]
    products = local_products(formula, names)
    for factor in (factor for each in products for factor in each.mixed):
        raise FormulaError(
            f"joins {listed(sorted(factor.names))} in one factor: with the solution in it, this "
            "key must be a sum of products, each of a function of the velocities and a function "
            "of all the rest"
        )
    return products


def multiplication_by(shape: Coefficient, degree: int) -> Schedule:
    """Return the sweeps that multiply by a function of the velocities."""
    chain = Chain()
    for product in shape.products:
        along = multipliers(degree, product, shape.axes)
        chain.add(Kronecker({k: each.factor() for k, each in along.items()}, product.coefficient))
    return Schedule(chain)


class DependentReaction(ExplicitTerm):
    """The discrete term r f, for a rate `formula` of the solution."""

    stored_vectors = 5

    def __init__(
        self, problem: Problem, species: Species, key: str, formula: Formula, feedback: Feedback
    ) -> None:
        super().__init__(problem, species, key, formula, feedback)
        self.is_fixed = False
        self._problem = problem
        self._products = [
            (Amplitude(problem, key, each.amplitude), shape)
            for each in separate_products(problem, species, formula)
            if (shape := Coefficient.of(problem, species, each.shape, key))
        ]
        self._extremes = [shape.extremes() for _, shape in self._products]
        self.functions = [amplitude for amplitude, _ in self._products]
        self.watched = [
            Watched(amplitude.whole, amplitude.moments) for amplitude, _ in self._products
        ]

    def work(self, space: Space) -> float:
        return _WORK * len(self._products)

    def rates(self, time: float, peaks: Mapping[int, float]) -> tuple[float, float]:
        feedback = self.feedback
        response = decay = 0.0
        for (amplitude, shape), extremes in zip(self._products, self._extremes, strict=True):
            rates = np.multiply.outer(extremes, feedback.values(amplitude.whole, time))
            change = feedback.sensitivity(amplitude.whole, time, peaks, per_density=False)
            response += max(float(rates.max(initial=0)), shape.greatest * change)
            decay -= float(rates.min(initial=0))
        return response, decay

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        feedback = self.feedback
        moments = feedback.moments
        multiply = PositionProduct(self._problem)
        multiply.bind(subdomain)
        shapes = [multiplication_by(shape, subdomain.space.degree) for _, shape in self._products]
        workspace = Workspace(subdomain, 3, [*shapes, multiply.schedule])
        amplitudes = [
            (a, a.factors_at(moments.points.cells, moments.grid.part)) for a, _ in self._products
        ]

        def add(source: Floats, target: Floats, scale: float, time: float) -> None:
            others = feedback.walls.variables(time)
            values = [each(moments.present, {**others, **given}) for each, given in amplitudes]
            workspace.vectors[_SOURCE][:] = source
            for index, amplitude in enumerate(moments.points.project_ghosted(np.array(values))):
                multiply.hold(amplitude)
                workspace.apply(index, _SOURCE, _SHAPED)
                workspace.apply(-1, _SHAPED, _TOTAL, keep=float(index > 0))
            mix(target, 1.0, target, scale, workspace.vectors[_TOTAL])

        return [add] if self._products else []

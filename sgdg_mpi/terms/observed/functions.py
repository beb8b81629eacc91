"""A formula of the solution, and its values at points.

Wherever f is poorly resolved, its density may dip below 0. A formula gets that density as it is, so
that a term which is linear in the density stays linear, and conserves what it should. Only at a
point where the result is not finite is the formula tried again, with a density just above 0. If
that fails too, the run stops.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.terms.observed.moments import Sample

_LEAST_DENSITY = 1e-100
_LARGEST_VALUE = 1e50  # a larger one comes from a division by `_LEAST_DENSITY`

Variables = Mapping[str, ArrayLike]  # the values of some variables at a sample's points


class LocalFunction:
    """A `formula` of the positions, t and the solution, from the input's `key`.

    Attributes:
        observed: The quantities of the solution that the formula uses, by their variables.
        moments: Those of them that are functions of position.
        fault: The first place at which this rank has found the formula not to be finite.
    """

    def __init__(self, problem: Problem, key: str, formula: Formula) -> None:
        self.key = key
        self.formula = formula
        self.observed = problem.observed(formula)
        self.moments = {name: each for name, each in self.observed.items() if not each.is_flux}
        self.fault: str | None = None

    def variables(self, sample: Sample, others: Variables) -> dict[str, ArrayLike]:
        """Return the values of the formula's variables, of which `others` has t and the fluxes."""
        found: dict[str, ArrayLike] = {**sample.coordinates}
        for name, observable in self.moments.items():
            assert observable.species is not None
            found[name] = sample.gases[observable.species][observable]
        return found | {**others}

    def __call__(
        self, sample: Sample, others: Variables, largest: float = _LARGEST_VALUE
    ) -> Floats:
        """Return the values at the points of a `sample`. Any that is not finite becomes 0."""
        return self.evaluate(self.variables(sample, others), sample.shape, largest)

    def evaluate(
        self, variables: Variables, shape: Sequence[int], largest: float = _LARGEST_VALUE
    ) -> Floats:
        """Return the values in an array of this `shape`. One above `largest` is not finite."""
        values = np.empty(shape)
        with np.errstate(all="ignore"):
            values[...] = self.formula(**variables)
            if not values.size or abs(values).max() <= largest:
                return values
            positive = {
                name: np.maximum(variables[name], _LEAST_DENSITY)
                for name, observable in self.moments.items()
                if observable.kind == "density"
            }
            again = self.formula(**{**variables, **positive})
        values = np.where(abs(values) <= largest, values, again)
        is_bad = ~(abs(values) <= largest)
        if is_bad.any():
            self._blame(variables, shape, int(is_bad.argmax()))
            values[is_bad] = 0
        return values

    def _blame(self, variables: Variables, shape: Sequence[int], index: int) -> None:
        """Record a point at which the formula is not finite, unless the solution has blown up."""
        names = self.formula.names | {"x", "y", "z"}
        there = {
            name: float(np.broadcast_to(values, shape).flat[index])
            for name, values in variables.items()
            if name in names
        }
        if self.fault is None and np.isfinite([*there.values()]).all():
            self.fault = f"{self.key} is not finite where {describe(there)}"


def describe(values: Mapping[str, float]) -> str:
    """Return the values of some variables as text, such as "x = 2, density of ions = 0"."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())

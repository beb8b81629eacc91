"""The terms that are neither sweeps nor shifts, such as sources, set up on one grid.

To *bind* a term is to set it up on this rank's elements. That gives the term's *parts*: functions
that each update one species. A Runge-Kutta scheme's parts add the term to a stage, and the split
scheme's parts advance f in place. Both schemes call them through `BoundTerms.apply`, which also
measures the energy that they put in from outside.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.stiff_terms import StiffTerms
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.power import Power
from sgdg_mpi.terms.tableau import Tableau

Part = TypeVar("Part")


class BoundTerms(Generic[Part]):
    """The equations on this rank's part of a grid, apart from the sweeps and the shifts.

    Building it moves the field and the couplings to the grid, and does not communicate.

    Attributes:
        power: This rank's share of the power of the external forcing.
        stiff_terms: The integrators of the stiff terms.
        volumes: The volume of each species' box, (species, 1), which turns a mean into a mass.
    """

    def __init__(
        self,
        equations: Equations,
        subdomain: Subdomain,
        parts_of: Callable[[DiscreteTerm], Iterable[Part]],
        registers: int = 1,
        tableau: Tableau | None = None,
    ) -> None:
        """Bind the terms.

        Args:
            parts_of: Binds one term, and returns its parts.
            registers: The number of copies of the state that the scheme holds.
            tableau: The exponential Runge-Kutta scheme of the stiff terms. Split steps have none.
        """
        equations.field.bind(subdomain, registers)
        for coupling in equations.couplings:
            coupling.bind(subdomain)
        self._parts = [
            (species, part, term.is_external)
            for species, terms in enumerate(equations.terms)
            for term in terms
            for part in parts_of(term)
        ]
        self.power = Power(equations.drivers, subdomain)
        self.stiff_terms = StiffTerms(equations.stiff_terms, subdomain, tableau)
        self.volumes = np.array([[volume(species.axes)] for species in equations.problem.species])

    def apply(self, f: Floats, call: Callable[[Part, int], None], order: int = 1) -> float:
        """Do `call(part, species)` for each part, which changes that species of `f`.

        An `order` of -1 takes the parts backwards. Returns this rank's share of the kinetic energy
        that the external terms have added.
        """
        added = 0.0
        for species, part, is_external in self._parts[::order]:
            if is_external:
                before = self.power.energy(species, f[species])
                call(part, species)
                added += self.power.energy(species, f[species]) - before
            else:
                call(part, species)
        return added

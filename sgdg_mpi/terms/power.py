"""The rate at which given fields, sources and reactions put energy into a plasma.

The particles' share is an integral against f. The field's share is the change of its energy plus
the work J . E that it does on the particles: but for charges, currents and voltages from outside,
those two cancel. So it is counted only where there are such.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem, Species, volume
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.models.definitions import Flow, Reaction, Term, common_terms
from sgdg_mpi.models.vlasov import given_electric_field
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discretise import formula_of
from sgdg_mpi.terms.source import Projection


def kinetic_energy(species: Species, positions: int) -> Formula:
    """That of one particle."""
    squares = [Formula.variable(v.name) ** 2 for v in species.axes[positions:]]
    return species.mass / 2 * combine("+", squares)


class ExternalForcing:
    """What acts on a plasma from outside, on no particular grid.

    Each of the `weights` is a species, a function whose integral against it is a power, and whether
    that is a polynomial in the velocities which level 0 holds. `feeds_field` says whether the
    field's share counts.
    """

    def __init__(
        self, problem: Problem, extra_terms: Sequence[Term], field: FieldModel, moves_charge: bool
    ) -> None:
        self.problem, self.field = problem, field
        is_open = moves_charge or bool(problem.electrodes) or problem.neutralize_current
        self.feeds_field = problem.field != "none" and is_open
        self.weights: list[tuple[int, Projection, bool]] = []
        for s, species in enumerate(problem.species if problem.velocities else ()):
            speeds = [Formula.variable(v.name) for v in species.axes[problem.positions :]]
            names = {v.name for v in species.axes[problem.positions :]}
            parts = [species.charge * speeds[i] * e for i, e in given_electric_field(problem)]
            is_plain = True
            for term in [*common_terms(problem, species), *extra_terms]:
                if isinstance(term, Flow) and term.axis in names:
                    given = formula_of(problem, term.velocity, species)
                    parts.append(species.mass * Formula.variable(term.axis) * given)
                    is_plain &= not given.names & names
                elif isinstance(term, Reaction) and problem.time.scheme != "split":
                    given = formula_of(problem, term.rate, species)
                    parts.append(kinetic_energy(species, problem.positions) * given)
                    is_plain &= not given.names & names and problem.grid.degree > 1
            if parts:
                self.weights.append((s, Projection(combine("+", parts), species.axes), is_plain))

    @property
    def stored_vectors(self) -> int:
        """The number of arrays that it needs of the size of a species' state."""
        return sum(weight.stored for _, weight, is_plain in self.weights if not is_plain)


class Power:
    """This rank's share of the `ExternalForcing`' power. It never communicates."""

    def __init__(self, drivers: ExternalForcing, subdomain: Subdomain) -> None:
        self._drivers, self._part, problem = drivers, subdomain.part, drivers.problem
        self.exists = bool(drivers.weights) or drivers.feeds_field
        self._volumes = [volume(species.axes) for species in problem.species]
        self._means, self._energies = [], dict[int, tuple[Integers, Floats]]()
        for s, weight, is_plain in drivers.weights:
            moments = np.flatnonzero(~self._part.nodes[:, problem.positions :].any(axis=1))
            elements = moments if is_plain else slice(None)
            self._means.append((s, elements, weight.against(self._part.part(elements))))

    def __call__(self, f: Floats, time: float) -> float:
        """The power for the state `f`, with the latest field. It leaves out what adds in place."""
        power = sum(self._volumes[s] * mean(f[s][some], time) for s, some, mean in self._means)
        return power + (self._drivers.field.power(f) if self._drivers.feeds_field else 0.0)

    def energy(self, s: int, g: Floats) -> float:
        """This rank's share of the kinetic energy of one species, which measures what is added."""
        problem, nodes = self._drivers.problem, self._part.nodes
        if not problem.velocities:
            return 0.0
        if s not in self._energies:
            species, count = problem.species[s], problem.positions
            on_axes = ~nodes[:, :count].any(axis=1) & (np.count_nonzero(nodes, axis=1) < 2)
            felt = np.flatnonzero(on_axes)
            weights = project(kinetic_energy(species, count), species.axes, self._part.part(felt))
            self._energies[s] = felt, self._volumes[s] * weights
        felt, weights = self._energies[s]
        return float(np.vdot(weights, g[felt]))

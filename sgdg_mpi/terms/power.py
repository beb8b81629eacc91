"""The rate at which given fields, sources and reactions put energy into a plasma.

The time schemes integrate this power, so that the energy budget can allow for external work.

The power into the particles is an integral against f. The power into the field is
d/dt (field energy) + J . E. Those two summands cancel unless charges, currents or voltages come
from outside, so the field's power is counted only then.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.models.definitions import Flow, GivenAcceleration, Reaction, Term
from sgdg_mpi.models.vlasov import particle_energy
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discretise import formula_of
from sgdg_mpi.terms.projection import Projection


class ExternalForcing:
    """What acts on a plasma from outside, on no particular grid.

    Attributes:
        weights: Tuples (species index, w, is_plain). The power is the integral of w f. If
            `is_plain`, w is a polynomial in the velocities of so low a degree that the integral
            needs only the elements at level 0 in velocity.
        feeds_field: Whether the power into the field is counted.
    """

    def __init__(
        self,
        problem: Problem,
        terms: Sequence[Sequence[Term]],
        field: FieldState | None,
        moves_charge: bool,
        reacts_in_place: bool,
    ) -> None:
        """Find the weights of the `terms`, which are listed by species.

        `moves_charge` says that the charge density also changes by something other than free
        streaming, such as a source. With `reacts_in_place`, the energy of a reaction is measured
        as the reaction acts, and needs no weight.
        """
        self.problem = problem
        self.field = field
        is_open = moves_charge or bool(problem.electrodes) or problem.neutralize_current
        self.feeds_field = field is not None and is_open and bool(problem.velocities)
        self.weights: list[tuple[int, Projection, bool]] = []
        for s, species in enumerate(problem.species if problem.velocities else ()):
            names = [v.name for v in species.axes[problem.positions :]]
            parts = []
            is_plain = True
            for term in terms[s]:
                match term:
                    case GivenAcceleration(ratio, direction, component):
                        speed = Formula.variable(names[direction])
                        parts.append(species.mass * ratio * speed * component)
                    case Flow(axis, acceleration) if axis in names:
                        given = formula_of(problem, acceleration, species)
                        parts.append(species.mass * Formula.variable(axis) * given)
                        is_plain &= given.names.isdisjoint(names)
                    case Reaction(rate) if not reacts_in_place:
                        # The summands that use the solution are measured as they act.
                        given, _ = species.summands(formula_of(problem, rate, species, True))
                        parts.append(particle_energy(species, problem.positions) * given)
                        is_plain &= given.names.isdisjoint(names) and problem.grid.degree > 1
            if parts:
                self.weights.append((s, Projection(combine("+", parts), species.axes), is_plain))

    @property
    def stored_vectors(self) -> int:
        """The memory that the weights take, in units of one species' state."""
        return sum(weight.stored for _, weight, is_plain in self.weights if not is_plain)


class Power:
    """This rank's share of the power of an `ExternalForcing`. It never communicates."""

    def __init__(self, drivers: ExternalForcing, subdomain: Subdomain) -> None:
        problem = drivers.problem
        self._drivers = drivers
        self._part = subdomain.part
        self.exists = bool(drivers.weights) or drivers.feeds_field
        self._volumes = [volume(species.axes) for species in problem.species]
        self._means = []
        self._energies: dict[int, tuple[Integers, Floats]] = {}
        for s, weight, is_plain in drivers.weights:
            moments = np.flatnonzero(~self._part.nodes[:, problem.positions :].any(axis=1))
            elements = moments if is_plain else slice(None)
            self._means.append((s, elements, weight.against(self._part.part(elements))))

    def __call__(self, f: Floats, time: float) -> float:
        """Return the power for the latest field and the state `f`, which is indexed by species.

        This omits the terms marked `is_external`, such as sources. The caller measures their work
        as the change in `energy`.
        """
        power = sum(self._volumes[s] * mean(f[s][some], time) for s, some, mean in self._means)
        field = self._drivers.field
        return power + (field.power(f) if field and self._drivers.feeds_field else 0.0)

    def energy(self, s: int, g: Floats) -> float:
        """Return this rank's share of the kinetic energy of the species `s`, whose state is `g`."""
        problem = self._drivers.problem
        nodes = self._part.local_nodes
        if not problem.velocities:
            return 0.0
        if s not in self._energies:
            species = problem.species[s]
            count = problem.positions
            # The energy is a sum of functions of one velocity each, so few elements hold it.
            on_axes = ~nodes[:, :count].any(axis=1) & (np.count_nonzero(nodes, axis=1) < 2)
            felt = np.flatnonzero(on_axes)
            weights = project(particle_energy(species, count), species.axes, self._part.part(felt))
            self._energies[s] = felt, self._volumes[s] * weights
        felt, weights = self._energies[s]
        return float(np.vdot(weights, g[felt]))

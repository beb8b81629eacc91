"""Presents one rank's share of a running problem as a `Solution`, like a loaded snapshot.

So probes and fields.h5 compute a density or a temperature with the same code as `sgdg_mpi.load`.

Every `Function` that a `LiveSolution` returns is a *share*: the function on this rank's elements
alone. The ranks' shares have no element in common, so their values add up, and so do their squared
norms. A `Derived` quantity is not linear: add up the values of its parts, and then apply its rule.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.fields.poisson import PoissonSolver
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.output.quantity import Derived, Function, Quantity
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.scatter import IndexMap, Scatter
from sgdg_mpi.parallel.subdomain import Subdomain


def summed_values(
    quantity: Quantity, sample: Callable[[Function], ArrayLike], total: Callable[[Floats], Floats]
) -> Floats:
    """Return the values of a quantity of a `LiveSolution`. Collective.

    Args:
        sample: Returns the values of this rank's share of a function.
        total: Adds up such values over the ranks.
    """
    if isinstance(quantity, Derived):
        parts = [summed_values(part, sample, total) for part in quantity._parts]
        return np.asarray(quantity._rule(*parts))
    assert isinstance(quantity, Function)
    return total(np.asarray(sample(quantity)))


class _Collectives(NamedTuple):
    """What a `LiveSolution` needs the other ranks for.

    Attributes:
        norms: Each species' norm over all ranks.
        moment: Returns a velocity moment, given the species' index and the power of each velocity.
        potential: Returns the potential's coefficients on the position elements that the rank owns.
    """

    comm: Communicator
    norms: Floats
    moment: Callable[[int, tuple[int, ...]], Function]
    potential: Callable[[], Floats]


class LiveSolution(Solution):
    """A `Solution` that holds only this rank's elements of f, of the moments and of the fields.

    Asking for a moment, a field or the potential is collective. `chosen` is the index of the
    species that the view is restricted to, if any. In the methods, `place` is the index of a
    species, and `places` are indices among the velocity axes.
    """

    def __init__(
        self, problem: Problem, state: State, collectives: _Collectives, chosen: int | None = None
    ) -> None:
        super().__init__(problem, state, chosen)
        self._collectives = collectives

    def perturbation(self) -> Function:
        raise NotImplementedError("the mean of f reaches patches that this rank does not hold")

    def potential(self) -> Function:
        assert self._state.electric_field
        space = self._state.electric_field.space
        axes = self._axes[: self._problem.positions]
        scale = self._field_scale() * max(axis.length for axis in axes)
        return Function("potential", self.time, axes, space, self._collectives.potential(), scale)

    def _of_species(self, place: int) -> LiveSolution:
        return LiveSolution(self._problem, self._state, self._collectives, place)

    def _norm(self, place: int) -> float:
        return float(self._collectives.norms[place])

    def _field_norm(self, field: Expansion) -> float:
        return float(np.sqrt(self._collectives.comm.sum(super()._field_norm(field) ** 2)))

    def _velocity_moment(self, *places: int) -> Function:
        powers = tuple(places.count(velocity) for velocity in range(len(self._velocities)))
        return self._collectives.moment(self._place, powers)


class Viewer:
    """Makes a `LiveSolution` of each state on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._problem = problem
        self._integrators: dict[tuple[bool, ...], _Integrator] = {}  # by their `reads_wavelets`
        self._poisson: PoissonSolver | None = None  # if the run has a solver of another kind

    @cached_property
    def position_part(self) -> Space:
        """The elements of this rank's share of a function of position."""
        if not self._problem.velocities:
            return self.subdomain.part
        grid = self.subdomain.position_grid(self._problem.positions)
        return grid.space.part(grid.owned)

    def __call__(self, f: Floats, field: FieldModel, time: float) -> LiveSolution:
        """Return a view of `f` and the present field, valid until either changes. Collective."""
        subdomain = self.subdomain
        stored = StoredField()
        if field.state:
            stored = field.state.as_stored(self.position_part, self._held(field.state.owned))
        state = State(
            time, 0, subdomain.part, subdomain.elements, f, stored.electric, {}, stored.magnetic
        )
        norms = np.sqrt(subdomain.comm.sum([np.vdot(each, each) for each in f]))
        moment = cache(partial(self._moment, f, norms, time))
        potential = cache(partial(self._potential, f, field.state))
        collectives = _Collectives(subdomain.comm, norms, moment, potential)
        return LiveSolution(self._problem, state, collectives)

    def _held(self, owned: Floats) -> Floats:
        """Move functions from the owned position elements to the `position_part`. Collective."""
        if self._problem.velocities:
            return owned
        return self.subdomain.position_grid(self._problem.positions).to_producers(owned).copy()

    def _potential(self, f: Floats, field: FieldState | None) -> Floats:
        """Return the potential of Poisson's equation, as a loaded snapshot does. Collective."""
        assert field
        if field.shielding:
            return np.asarray(self._held(field.shielding.latest[None])[0])
        if type(field.solver) is PoissonSolver:
            self._poisson = field.solver
        elif self._poisson is None:
            self._poisson = PoissonSolver(self._problem, field.walls)
            self._poisson.bind(self.subdomain)
        return np.asarray(self._held(self._poisson.potential(field.charge(f)))[0])

    def _moment(
        self, f: Floats, norms: Floats, time: float, s: int, powers: tuple[int, ...]
    ) -> Function:
        """Return this rank's share of a velocity moment of the species `s`. Collective.

        The moment is the integral of f v_1^powers[0] v_2^powers[1] ... over the velocities. `f` has
        the shape (species, this rank's elements, p^d).
        """
        positions = self._problem.positions
        axes = self._problem.species[s].axes
        reads_wavelets = tuple(power > self._problem.grid.degree for power in powers)
        if reads_wavelets not in self._integrators:
            self._integrators[reads_wavelets] = _Integrator(self.subdomain, reads_wavelets)
        coefficients = self._integrators[reads_wavelets](f[s], axes[positions:], powers)
        # About the norm that the moment would have if nothing cancelled, to tell it from round-off.
        scale = float(norms[s])
        for velocity, power in zip(axes[positions:], powers, strict=True):
            scale *= velocity.length * max(-velocity.lower, velocity.upper) ** power
        return Function("moment", time, axes[:positions], self.position_part, coefficients, scale)


class _Integrator:
    """Takes velocity moments, and adds the ranks' terms on the owners of the position elements.

    Wavelets are orthogonal to the powers of v up to the degree. `reads_wavelets` says of each
    velocity whether its power is higher, so that the elements above level 0 contribute too.
    """

    def __init__(self, subdomain: Subdomain, reads_wavelets: tuple[bool, ...]) -> None:
        space = subdomain.space
        comm = subdomain.comm
        positions = space.dimensions - len(reads_wavelets)
        grid = subdomain.position_grid(positions)
        self._degree = space.degree
        self._finest = space.finest[positions:]
        self._size = grid.space.element_size

        # The elements that contribute, on all ranks of this rank's patches.
        is_orthogonal = (space.nodes[:, positions:] > 0) & ~np.array(reads_wavelets)
        elements = np.flatnonzero(~is_orthogonal.any(axis=1))
        targets = grid.space.find(space.nodes[elements, :positions])
        ranks = subdomain.partition.owners[elements]
        holders = IndexMap.of_pairs(targets, ranks, comm.size)
        self._scatter = Scatter(comm, grid.owners, holders, not subdomain.atlas.teams.any_shared)

        is_own = ranks == comm.rank
        self._elements = subdomain.elements.searchsorted(elements[is_own])
        self._nodes = space.nodes[elements[is_own], positions:]
        self._held = holders.of(comm.rank)  # the position elements to which this rank contributes
        self._rows = self._held.searchsorted(targets[is_own])

    def __call__(self, g: Floats, velocities: tuple[Axis, ...], powers: tuple[int, ...]) -> Floats:
        """Return a moment of one species, `g`, on the owned position elements. Collective."""
        factors = [
            moment_weights(self._degree, finest, v.lower, v.upper, power)[nodes]
            for v, power, finest, nodes in zip(
                velocities, powers, self._finest, self._nodes.T, strict=True
            )
        ]
        weights = reduce(_row_products, factors)  # (elements, p^velocities)
        blocks = g[self._elements].reshape(len(weights), self._size, weights.shape[1])
        terms = np.zeros((len(self._held), self._size))
        np.add.at(terms, self._rows, (blocks @ weights[..., None])[..., 0])
        return np.asarray(self._scatter.back(terms[None])[0])


def _row_products(a: Floats, b: Floats) -> Floats:
    """Return the Kronecker product of each row of `a` with the same row of `b`."""
    return (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1])

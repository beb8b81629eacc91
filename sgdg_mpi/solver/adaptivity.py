"""Chooses the elements that an adaptive run needs.

`Solver` shows an `Adapter` the state before each step, after its substeps and after the step. Each
time, the adapter returns the `Space` (the set of elements) to go on with, in the rank's own
patches. If the grid does not change in any patch, that is the subdomain's own `space` on every
rank. This class serves the Runge-Kutta schemes, whose step is one substep, and `split.widening`
extends it. The state `f` is this rank's coefficients, of shape (species, elements, p^d). A *key* is
an element's nodes packed into one integer. The *budget* is `grid.adapt.max_coefficients`.

An element's *weight* is the norm of its coefficients divided by the solution's norm. A small wave
on a large background would weigh nothing. So the perturbation, f minus its mean over the positions,
is weighed too, against `_WAVE_FACTOR` times its own norm. The larger of the two weights counts.

Electromagnetic waves (*light* in the code) can travel where there are no particles, so Maxwell's
field is weighed in the same way, by its energy. The field's weights refine the positions alone. The
forces and rates that the input prescribes have weights too: see `solver.required`.

With patches, the mean over the positions is weighed as a whole, and not patch by patch. If one
patch resolved that mean in velocity and the next did not, the jump would swamp a small wave. So an
element at level 0 in position is kept in all patches or in none, wherever the mean matters.

An element on a reflecting wall comes with its mirror image in velocity, into which its particles
flow.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from sgdg_mpi.approximation.functionals.children import estimated_squares
from sgdg_mpi.approximation.functionals.moments import element_squares
from sgdg_mpi.approximation.functionals.spread import Spread, spread_of
from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.config.problem import Adaptivity, Problem, volume
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, regular_space
from sgdg_mpi.grid.space import Space, among, encode, unique_keys
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.solver.migrating import Migrator
from sgdg_mpi.solver.required import RequiredElements
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.terms.equations import Equations

# Which elements of low weight may be dropped. "harmless" keeps those at level 0 in velocity, which
# carry the density, if the problem has a field or a potential.
Drop = Literal["any", "harmless", "none"]

# A step is redone if an element that lacks a child weighs more than this many tolerances.
_REDO_WEIGHT = 3.0
_KEEP_WEIGHT = 0.1  # an element is dropped below this fraction of the tolerance
_WAVE_FACTOR = 10.0  # a wave is resolved to this many times the tolerance, relative to its own norm
_NOISE = 1e-12  # nothing below this fraction of the solution's norm is refined
_NOISE_OF_POTENTIAL = 1e-11  # the same for a shielded potential, which an iteration finds
_LOOSENING = 2**0.25  # the factor by which the tolerance rises while a grid is over its budget
# The largest number of coefficients of the grid that `first_space` tiles, unless that would leave
# a patch with fewer than the second number.
_FIRST_COEFFICIENTS = 1 << 19
_FIRST_IN_A_PATCH = 1 << 15


def first_space(problem: Problem) -> Space:
    """Return one patch of a modest regular grid, on which the search for the first grid starts."""
    grid = problem.grid
    budget = grid.adapt.max_coefficients if grid.adapt else None
    most = max(_FIRST_COEFFICIENTS // grid.patch_count, _FIRST_IN_A_PATCH)
    if budget:
        most = min(most, budget // grid.patch_count)
    size = len(problem.species) * (grid.degree + 1) ** len(problem.axes)
    fitting = [
        n for n in range(grid.level + 1) if count_elements(grid.max_levels, n) * size <= most
    ]
    return regular_space(grid.degree, grid.max_levels, max(fitting, default=0))


class Adapter:
    """Chooses each next grid, for steps so short that the solution moves by less than a cell.

    Attributes:
        loosenings: How often the budget of coefficients has raised the tolerance.
        substeps_per_check: How many substeps the solver takes between calls of `after_substep`.
        refine_threshold: The squared norms above which the next `Stepper.take` reports missing
            elements: those that a shift would have filled. Only `SplitAdapter` sets it.
        migrator: Chooses the partition of each new grid.
        required: Finds the elements that the given functions need.
        shielded_field: The field, if electrons shield it, so that the grid must follow it too.
    """

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        self._problem = problem = equations.problem
        self.settings = settings
        self._light = equations.field.law.light
        field = equations.field.state
        # Such a potential varies over a Debye length even where f does not, as at a wall.
        self.shielded_field = field if problem.is_shielded and problem.permittivity else None
        has_energy = problem.field_kind.exists or problem.potential is not None
        self._keeps_density = has_energy and bool(problem.velocities)
        self._periodic = [axis.periodic for axis in problem.axes]
        count = problem.positions
        # Each reflecting wall's axis and side, and the velocity axis that it reverses.
        self._mirrors = [
            (k, side, count + k)
            for k, axis in enumerate(problem.axes[:count])
            for side in range(2)
            if axis.ends[side] == "reflecting"
        ]
        self._species = len(problem.species)
        self.loosenings = 0
        self.substeps_per_check = 1
        self.migrator = Migrator(equations, settings.imbalance)
        self.required = RequiredElements(equations, settings)
        self.refine_threshold: Floats | None = None
        self._frontier: tuple[Space, Mask] | None = None
        # The velocity elements whose mean matters beside the perturbation, as in `Spread.keys`.
        self._common_keys = np.zeros(0, dtype=np.int64)

    @property
    def tolerance(self) -> float:
        """The tolerance in force: the input's, as loosened to meet the budget."""
        return float(self.settings.tolerance * _LOOSENING**self.loosenings)

    def store(self, subdomain: Subdomain) -> dict[str, Floats]:
        """Return the adapter's part of a snapshot."""
        return {"loosenings": np.array([float(self.loosenings)]), **self.migrator.store(subdomain)}

    def restore(self, memory: Mapping[str, Floats]) -> Teams | None:
        """Read back what `store` gave. Return the stored teams, if they suit the ranks."""
        self.loosenings = int(memory.get("loosenings", np.zeros(1))[0])
        return self.migrator.restore(memory)

    def before_step(self, subdomain: Subdomain, f: Floats, step: int) -> Space:
        """Return the space on which to take the next step, after `step` steps. Collective."""
        if step and step % self.settings.every == 0:
            return self.choose(subdomain, f, drop="harmless")
        return subdomain.space

    def after_substep(
        self, subdomain: Subdomain, f: Floats, missing: Sequence[MissingElements]
    ) -> Space:
        """Return the present space, or a wider one on which to redo the substep. Collective."""
        if self._is_outrun(subdomain, f):
            return self.choose(subdomain, f, drop="none")
        return subdomain.space

    def after_step(self, subdomain: Subdomain, f: Floats, step: int, substeps: int) -> Space:
        """Return the space to move to after step number `step`, of so many substeps. Collective."""
        return subdomain.space

    def choose(self, subdomain: Subdomain, f: Floats, drop: Drop, at_start: bool = False) -> Space:
        """Return the next space, within the budget if any space is. Collective.

        An element above the tolerance gets its children and neighbours. `at_start` says that
        there is no field yet, so the input's `initial_field` is weighed in its place.
        """
        weights = self._weights(subdomain, f)
        of_field = self._field_weights(subdomain, f, at_start)
        nodes = subdomain.part.nodes
        patches = subdomain.space.patches
        levels = self._problem.grid.max_levels
        periodic = self._periodic
        count = self._problem.positions
        in_space = [level if axis < count else 0 for axis, level in enumerate(levels)]

        def wanted(tolerance: float) -> list[Integers]:
            ahead = refinement.around(nodes[weights > tolerance], levels, periodic, patches)
            for_field = refinement.around(nodes[of_field > tolerance], in_space, periodic, patches)
            kept = subdomain.part.keys[np.maximum(weights, of_field) > _KEEP_WEIGHT * tolerance]
            return [kept, encode(ahead, patches), encode(for_field, patches)]

        return self._within_budget(subdomain, wanted, drop)

    def _within_budget(
        self, subdomain: Subdomain, wanted: Callable[[float], list[Integers]], drop: Drop
    ) -> Space:
        """Return the space of all ranks' wanted elements, raising the tolerance until it fits.

        `wanted(tolerance)` returns arrays of this rank's keys. The required elements, those that
        `drop` protects, and all ancestors and mirror images are added. Collective.
        """
        budget = self.settings.max_coefficients
        part = subdomain.part
        must_stay = np.full(len(part), drop == "none")
        if drop == "harmless" and self._keeps_density:
            # The elements at level 0 in velocity hold the fields' energy.
            must_stay |= ~part.nodes[:, self._problem.positions :].any(axis=1)
        if drop != "none":  # try a tighter tolerance again
            self.loosenings = max(self.loosenings - 1, 0)
        given_keys, given_weights = self.required.weighed_keys()
        while True:
            required = given_keys[given_weights > self.tolerance]
            key_lists = [part.keys[must_stay], required, *wanted(self.tolerance)]
            space = self._closed(subdomain, unique_keys(np.concatenate(key_lists)))
            elements, is_changed = _compared(subdomain, space)
            fits = budget is None or elements * space.element_size * self._species <= budget
            is_loosest = self.tolerance * _KEEP_WEIGHT > 1
            if fits or is_loosest:
                return space if is_changed else subdomain.space
            self.loosenings += 1

    def _closed(self, subdomain: Subdomain, wanted: Integers) -> Space:
        """Return the smallest valid grid that has the keys which any rank wants. Collective.

        The result covers this rank's patches, but the `wanted` keys may lie in any patch.
        """
        old = subdomain.space
        comm = subdomain.comm
        if old.patch_count == 1:
            keys = np.concatenate(comm.allgather(wanted))
        else:
            rows, ranks = subdomain.atlas.teams.members(wanted >> old.patch_shift)
            keys = comm.deliver(ranks, wanted[rows, None])[1][:, 0]
        keys = np.append(keys, old.keys[old.coarsest])
        space = old.with_keys(refinement.with_ancestors(keys, old.dimensions, old.patches))
        space = refinement.with_images(space, self._mirrors)
        if old.patch_count > 1 and self._problem.velocities:
            in_patch = space.local_keys
            common = comm.union(in_patch[among(in_patch, self._common_keys)])
            common = refinement.with_ancestors(common, old.dimensions, old.patches)
            everywhere = np.add.outer(old.keys[old.coarsest], common)
            space = old.with_keys(unique_keys(np.append(space.keys, everywhere)))
            space = refinement.with_images(space, self._mirrors)
        return space

    def _is_outrun(self, subdomain: Subdomain, f: Floats) -> bool:
        """Whether an element that lacks a child is far above the tolerance. Collective."""
        lacking = self._lacking(subdomain)
        count = self._problem.positions
        weights = self._weights(subdomain, f)[lacking.any(axis=1)]
        of_field = self._field_weights(subdomain, f, at_start=False)[lacking[:, :count].any(axis=1)]
        largest = max(weights.max(initial=0), of_field.max(initial=0))
        return bool(subdomain.comm.max(largest) > _REDO_WEIGHT * self.tolerance)

    def _lacking(self, subdomain: Subdomain) -> Mask:
        """Return where a child is absent though the level caps allow it: (own elements, axes)."""
        if self._frontier is None or self._frontier[0] is not subdomain.part:
            lacking = refinement.lacks_children(subdomain.space, self._problem.grid.max_levels)
            self._frontier = subdomain.part, lacking[subdomain.elements]
        return self._frontier[1]

    def _weights(self, subdomain: Subdomain, f: Floats) -> Floats:
        """Return the weight of each of this rank's elements. Collective."""
        positions = self._problem.positions
        spread = spread_of(subdomain, f, positions)
        squares = element_squares(subdomain.part, f, positions, spread)
        scales = self._scales(subdomain, squares)
        if spread and self._problem.velocities:
            of_mean = self._weigh_mean(subdomain, spread, scales)[:, spread.rows]
            squares[0][:, spread.elements] = np.maximum(squares[0][:, spread.elements], of_mean)
        return np.asarray(np.sqrt((squares / scales).max(axis=(0, 1))))

    def _weigh_mean(self, subdomain: Subdomain, spread: Spread, scales: Floats) -> Floats:
        """Return the mean's squared norm on each velocity element, and note where the mean matters.

        The result has the shape (species, keys), and `scales` is the result of `_scales`.
        """
        squares = subdomain.space.patch_count * np.square(spread.means).sum(axis=2)
        matters = squares > scales[1] * (_KEEP_WEIGHT * self.tolerance) ** 2
        self._common_keys = spread.keys[matters.any(axis=0)]
        return np.asarray(squares)

    def _field_weights(self, subdomain: Subdomain, f: Floats, at_start: bool) -> Floats:
        """Return each element's weight for the light or the potential, at level 0 in velocity."""
        problem = self._problem
        if self.shielded_field and not at_start:
            return self._potential_weights(subdomain, self.shielded_field)[:, 0]
        weights = np.zeros(len(subdomain.part))
        if self._light is None:
            return weights
        waves = self._light.to_resolve(subdomain, at_start)
        count = problem.positions
        position_grid = subdomain.position_grid(count)
        # The position elements whose phase-space element at level 0 in velocity is on this rank.
        produced = position_grid.space.part(position_grid.produced)
        spread = spread_of(subdomain, waves, count, produced)
        squares = element_squares(produced, waves, count, spread).sum(1, keepdims=True)
        # Round-off in the charge rho makes a field of up to that fraction of rho L / eps, for the
        # box's length L. A field below that floor is not refined.
        longest = max(axis.length for axis in problem.axes[:count])
        charges = [s.charge * volume(s.axes[count:]) for s in problem.species]
        charge_squared = sum(q * q * np.vdot(g, g) for q, g in zip(charges, f, strict=True))
        field_squared = subdomain.comm.sum(charge_squared) * (longest / problem.permittivity) ** 2
        floor_squared = field_squared * (_NOISE / self.settings.tolerance) ** 2
        shares = squares / np.maximum(self._scales(subdomain, squares), floor_squared)
        places = subdomain.elements.searchsorted(position_grid.roots)
        weights[places] = np.sqrt(shares.max(axis=(0, 1)))
        return weights

    def _potential_weights(self, subdomain: Subdomain, field: FieldState) -> Floats:
        """Return the weights of a shielded potential, relative to its variation. Collective.

        The result has the shape (elements, 1 + positions): an element's own weight, and then the
        estimate of a child's along each axis. E would not do in place of the potential. Every small
        jump of the density has a layer of E, which would be refined down to the Debye length.
        """
        assert field.shielding
        count = self._problem.positions
        produced = field.space.part(field.grid.produced)
        phi = field.grid.to_producers(field.shielding.latest[None]).copy()
        mean = float(subdomain.comm.sum(produced.mean(phi[0])))
        produced.add_constant(phi[0], -mean)
        squares = estimated_squares(produced, phi, count, spread=None)[0, 0]
        electrons = self._problem.electrons
        size = abs(mean) + (electrons.temperature / abs(electrons.charge) if electrons else 0.0)
        floor = (size * _NOISE_OF_POTENTIAL / self.settings.tolerance) ** 2 + 1e-300
        weights = np.zeros((len(subdomain.part), 1 + count))
        places = subdomain.elements.searchsorted(field.grid.roots)
        weights[places] = np.sqrt(squares / max(subdomain.comm.sum(squares[:, 0].sum()), floor))
        return weights

    def _scales(self, subdomain: Subdomain, squares: Floats) -> Floats:
        """Return the squared norms that `squares`, (2, species, elements), are weighed against.

        The result has the shape (2, species, 1). In both arrays the first index is 0 for the
        function itself, and 1 for its perturbation. Collective.
        """
        squared_norms = subdomain.comm.sum(squares.sum(axis=2, keepdims=True)) + 1e-300
        # Against this floor, an element of `_NOISE` times the function's norm weighs one tolerance.
        floor_squared = squared_norms[0] * (_NOISE / self.settings.tolerance) ** 2
        squared_norms[1] = np.maximum(_WAVE_FACTOR**2 * squared_norms[1], floor_squared)
        return squared_norms


def _compared(subdomain: Subdomain, space: Space) -> tuple[int, bool]:
    """Return the size of the grid with `space` in this rank's patches, and whether it is new."""
    is_changed = not np.array_equal(space.keys, subdomain.space.keys)
    if space.patch_count == 1:
        return len(space), is_changed
    led = np.count_nonzero(subdomain.atlas.teams.first[space.patch_of] == subdomain.comm.rank)
    elements, changes = subdomain.comm.sum([int(led), int(is_changed)])
    return int(elements), bool(changes)

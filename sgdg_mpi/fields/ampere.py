"""Ampere's law, eps E_t = -J, starting from a field that obeys Gauss's law.

With `LightWaves`, which adds the curl terms, it becomes Maxwell's equations. The *driven* field is
the part that is advanced in time: all of the field in `Ampere`, and only the part that the charge
does not fix in `AmpereAndGauss`. It has one copy for each *register* of the time scheme (see
`sweeps.stage`): a numbered copy of the state, of which 0 is the solution.

`fields.registry` builds these laws, and `fields.law` describes their methods. A field is an array
(components, position elements, element size), with E before B. In a stage it takes this route:

1. The current is gathered on each patch's *home* (see `fields.homes`), from the ranks that
   *produce* it by integrating f. Without light waves, rank 0 is the home of all patches.
2. The home updates the driven field, and scatters it to the ranks that *own* the position elements.
3. The owners send ghosts to the ranks whose sweeps read the field (see `parallel.position_grid`).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.homes import Homes
from sgdg_mpi.fields.law import FieldLaw
from sgdg_mpi.fields.light import LightWaves
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.sweeps.stage import Stage

# Entries of a snapshot:
_NEUTRALIZED = "neutralized_current"
_DRIVEN = "driven_field"

# `migrate` does not warn of an error in Gauss's law below this fraction of the field's norm, since
# the discretisation alone may cause that much.
_GAUSS_TOLERANCE = 0.01
# Updating one coefficient of the field takes as long as sweeping this many coefficients.
_UPDATE_COST = 2.0


def ampere(state: FieldState, light: LightWaves | None = None) -> FieldLaw:
    """Return `Ampere`, or `AmpereAndGauss` if the current alone would not preserve Gauss's law."""
    if state.has_other_charge or state.problem.time.is_split:
        return AmpereAndGauss(state, light)
    return Ampere(state, light)


class Ampere(FieldLaw):
    """The field that the current drives. It takes the same stages as the distribution functions.

    The homes advance the field and hold its registers. On other ranks the registers are empty.
    """

    def __init__(self, state: FieldState, light: LightWaves | None) -> None:
        self._state = state
        self.light = light
        self._neutralize = state.problem.neutralize_current
        self._neutralized_current = np.zeros(state.electric)  # the mean current that is left out
        # During a stage, these wait for the new field: on the owned elements, and with ghosts.
        self._wait_for_owned: Callable[[], Floats]
        self._wait_for_ghosts: Callable[[], Floats] | None = None

    def work_of_leaders(self, space: Space) -> Floats | float:
        positions = len(self._state.axes)
        # The number of coefficients of one component, on each patch of the position grid.
        is_in_grid = ~space.nodes[:, positions:].any(axis=1)
        values = (space.degree + 1) ** positions * np.add.reduceat(is_in_grid * 1, space.coarsest)
        light_sweeps = self.light.sweeps if self.light else 0
        sweeps = _UPDATE_COST * len(self._state.components) + light_sweeps
        return np.asarray(sweeps * values / space.element_size)

    def bind(self, registers: int) -> None:
        self._registers = registers

    def _allocate(self) -> None:
        """Find the homes on the present grid, and give them registers of 0. Collective."""
        state = self._state
        self._homes = homes = Homes(state.grid, state.comm, is_spread=bool(self.light))
        self._owners = homes.owners
        shape = len(state.components), len(homes.space), homes.space.element_size
        self._driven = list(np.zeros((self._registers, *shape)))
        if self.light:
            self.light.bind(homes, self._driven)

    def solve(self, f: Floats) -> None:
        """Do nothing, since the current drives the whole field."""

    def start(self, f: Floats, earlier: tuple[Problem, StoredField] | None) -> None:
        self._allocate()
        if earlier is None:
            self._start_with(f, self._initial_field())
            return
        state = self._state
        problem, stored = earlier
        # If the earlier run had light waves, they replace this input's `initial_field`.
        is_electromagnetic = problem.field_kind.is_electromagnetic
        added_field = np.zeros_like(state.owned) if is_electromagnetic else self._initial_field()
        if problem.field_kind.is_current_driven:
            # Keep the part of the earlier field that no charge could make.
            old = np.zeros_like(added_field)
            for name, values in zip(problem.field_components, stored.coefficients, strict=True):
                if name in state.components:
                    old[state.components.index(name)] = values[state.grid.owned]
            added_field += old - state.curl_free(old)
        self._start_with(f, added_field)
        if self._neutralize and problem.neutralize_current:
            left_out = stored.memory[_NEUTRALIZED][: state.electric] * problem.permittivity
            self._neutralized_current[: len(left_out)] = left_out / state.problem.permittivity

    def _initial_field(self) -> Floats:
        """Return what the input adds to the field of Gauss's law, on the owned elements."""
        state = self._state
        if not self.light:
            return np.zeros_like(state.owned)
        with state.comm.together():
            return self.light.initial_field(state.space.part(state.grid.owned))

    def _start_with(self, f: Floats, added_field: Floats) -> None:
        """Set the field to that of Gauss's law plus `added_field`, on the owned elements."""
        state = self._state
        state.set(state.gauss(f) + added_field)
        self._driven[0][:] = self._owners.back(state.owned)
        if self._neutralize:
            self._neutralized_current = state.mean_current(f)

    def memory(self) -> Mapping[str, Floats]:
        return {_NEUTRALIZED: self._neutralized_current}

    def local_state(self) -> StoredField:
        stored = self._state.as_stored(self._homes.space, self._driven[0].copy())
        return stored.with_memory({_NEUTRALIZED: self._neutralized_current})

    def restore(self, f: Floats, stored: StoredField) -> None:
        self._load(stored, stored.coefficients)
        self._state.set(self._owners.out(self._driven[0]))

    def _load(self, stored: StoredField, driven: Floats) -> None:
        """Copy `driven`, which lives on the stored field's elements, into register 0."""
        assert stored.electric is not None
        self._neutralized_current = np.array(stored.memory[_NEUTRALIZED])
        self._allocate()
        self._homes.take(stored.electric.space, driven, self._driven[0])

    def mirror(self) -> None:
        self._neutralized_current = -self._neutralized_current
        self._driven[0][self._state.electric :] *= -1  # B, if there is one

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        self._advance(f, stage)
        # If rank 0 is the only owner, the field goes straight on, and no rank waits for it later.
        grid = self._state.grid
        if grid.is_whole:
            self._wait_for_ghosts = grid.start_sharing(self._wait_for_owned())
        else:
            self._wait_for_ghosts = None

    def end_stage(self, f: Floats, stage: Stage) -> None:
        state = self._state
        if self._wait_for_ghosts:
            state.owned = self._wait_for_owned()
            state.values = self._wait_for_ghosts()
        else:
            state.set(self._wait_for_owned())

    def _advance(self, f: Floats, stage: Stage) -> None:
        """Compute the stage's target on the homes, and start sending it to the owners."""
        current = self._current(f)
        if len(self._homes.space):
            electric = self._state.electric
            base, source, target = (self._driven[i][:electric] for i in stage.registers)
            # target = keep * base + shift * source - scale * current
            specialise("mix")(target, stage.keep, base, stage.shift, source, -stage.scale, current)
        if self.light:
            self.light.complete(stage)
        self._wait_for_owned = self._owners.start(self._driven[stage.target], back=False)

    def _current(self, f: Floats) -> Floats:
        """Return, on the homes, the current that drives the field, divided by the permittivity."""
        return self._neutralized(self._gathered_current(f))

    def _neutralized(self, current: Floats) -> Floats:
        """Take the neutralized mean out of a `current` on the homes, in place."""
        if self._neutralize:
            self._homes.space.add_constant(current, -self._neutralized_current)
        return current

    def _gathered_current(self, f: Floats) -> Floats:
        return self._homes.producers.back(self._state.produced_current(f))


class AmpereAndGauss(Ampere):
    """Ampere's law for the mean and the transverse part of E, and Gauss's law for the rest.

    Ampere's law preserves Gauss's law only if J accounts for every change of the charge. That fails
    if there are sources, and in a split step, which samples J at only a few instants. Here the
    registers hold only the driven part of the field, and the rest is solved for from the charge.
    """

    def __init__(self, state: FieldState, light: LightWaves | None) -> None:
        super().__init__(state, light)
        self.takes_split_steps = light is None  # `drive` does not apply the curl terms

    def solve(self, f: Floats) -> None:
        self._state.set(self._owners.out(self._driven[0]) + self._state.gauss(f))

    def drive(self, f: Floats, duration: float) -> None:
        self._driven[0] -= duration * self._current(f)

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        self._advance(f, stage)

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self._state.set(self._wait_for_owned() + self._state.gauss(f))

    def _gathered_current(self, f: Floats) -> Floats:
        state = self._state
        current = state.grid.collect(state.produced_current(f))
        return self._owners.back(current - state.curl_free(current))

    def _start_with(self, f: Floats, added_field: Floats) -> None:
        super()._start_with(f, added_field)
        self._driven[0][:] = self._owners.back(added_field)

    def memory(self) -> Mapping[str, Floats]:
        driven = self._state.grid.on_leaders(self._owners.out(self._driven[0]))
        return {**super().memory(), _DRIVEN: driven}

    def local_state(self) -> StoredField:
        return super().local_state().with_memory({_DRIVEN: self._driven[0].copy()})

    def restore(self, f: Floats, stored: StoredField) -> None:
        if _DRIVEN in stored.memory:
            self._load(stored, stored.memory[_DRIVEN])
            self.solve(f)
        else:  # the snapshot has the whole field, which `migrate` takes apart
            super().restore(f, stored)

    def migrate(self, f: Floats, stored: StoredField) -> str | None:
        if _DRIVEN in stored.memory:
            return None
        state = self._state
        # What Gauss's law leaves of the field is driven, and should have no divergence.
        rest = state.owned - state.gauss(f)
        excess = state.curl_free(rest)
        self._driven[0][:] = self._owners.back(rest - excess)
        self.solve(f)
        error_squared, field_squared = state.comm.sum(
            [np.vdot(each, each) for each in (excess, state.owned)]
        )
        fraction = math.sqrt(error_squared / (error_squared + field_squared + 1e-300))
        if fraction < _GAUSS_TOLERANCE:
            return None
        if not state.has_other_charge:
            return f"the snapshot's field is {fraction:.0%} off Gauss's law, and is corrected now"
        return (
            f"the snapshot's field is {fraction:.0%} off Gauss's law, since release 1.0.0 left out "
            "the charge of sources: it is corrected now, but the run so far was wrong, "
            "so start afresh"
        )

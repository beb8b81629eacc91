"""Ampere's law with no magnetic field: eps E_t = -J, starting from Gauss's law."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.model import StoredField
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.scatter import IndexMap, Scatter
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage

_NEUTRALIZED, _DRIVEN = "neutralized_current", "driven_field"
_NEGLIGIBLE = 0.01  # of the field: a grid's own error in Gauss's law may be this large
_UPDATE = 2.0  # a value of the field takes as long as this many coefficients of a sweep


class Ampere(ElectricField):
    """The field that the current drives. It takes the same stages as the distribution functions.

    Rank 0 advances it, and holds its registers. On the other ranks those have no elements.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._neutralize = problem.neutralize_current
        self._neutralized = np.zeros(self.electric)  # the mean current that is left out
        self._arrival: Callable[[], Floats]  # waits for the new field at its keepers
        self._shared: Callable[[], Floats] | None = None  # and at its users

    def work_of_rank_0(self, space: Space) -> float:
        count = len(self._axes)
        values = (space.degree + 1) ** count * (~space.nodes[:, count:].any(axis=1)).sum()
        return float(self._sweeps_of_a_stage * values / space.element_size)

    @property
    def _sweeps_of_a_stage(self) -> float:
        """What rank 0 does in a stage, in sweeps of one function of position."""
        return _UPDATE * len(self.components)

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        super().bind(subdomain, registers)
        position_grid = self._position_grid
        self._with_owners, self._with_keepers = (
            Scatter(self._comm, np.zeros_like(ranks), IndexMap.by(ranks))
            for ranks in (position_grid.producers, position_grid.owners)
        )
        self._driven = self._registers(registers)

    def _registers(self, count: int) -> list[Floats]:
        """So many fields of zeros."""
        shape = len(self.components), len(self.space) * (self._comm.rank == 0)
        return [*np.zeros((count, *shape, self.space.element_size))]

    def _given(self) -> Floats:
        """What the initial field has besides that of Gauss's law, on the kept elements."""
        return np.zeros_like(self._kept)

    def start(self, f: Floats) -> None:
        self._start_with(f, self._given())

    def take_over(self, f: Floats, problem: Problem, stored: StoredField) -> None:
        given = np.zeros_like(self._kept) if problem.field == "maxwell" else self._given()
        if problem.field in ("ampere", "maxwell"):
            old = np.zeros_like(given)
            for name, values in zip(problem.field_components, stored.coefficients, strict=True):
                if name in self.components:
                    old[self.components.index(name)] = values[self._position_grid.owned]
            given += old - self._curl_free(old)
        self._start_with(f, given)
        if self._neutralize and problem.neutralize_current:
            left_out = stored.memory[_NEUTRALIZED][: self.electric] * problem.permittivity
            self._neutralized[: len(left_out)] = left_out / self._permittivity

    def _start_with(self, f: Floats, given: Floats) -> None:
        """Set the field of Gauss's law plus `given`, which is on the kept elements."""
        self._set(self._gauss(f) + given)
        self._driven[0][:] = self._with_keepers.back(self._kept)
        if self._neutralize:
            means = self._moments.own(f, self._current_weights)[:, : self._own_means, 0]
            self._neutralized = self._comm.sum(means.sum(axis=1))

    def store(self) -> StoredField:
        stored = super().store()
        return replace(stored, memory={**stored.memory, _NEUTRALIZED: self._neutralized})

    def local_state(self) -> StoredField:
        stored = self._stored(self._driven[0].copy())
        return replace(stored, memory={_NEUTRALIZED: self._neutralized})

    def restore(self, f: Floats, stored: StoredField) -> None:
        self._load(stored, stored.coefficients)
        self._set(self._with_keepers.out(self._driven[0]))

    def _load(self, stored: StoredField, driven: Floats) -> None:
        """Take over the driven field, which lives on the stored one's elements."""
        assert stored.electric is not None
        self._neutralized = np.array(stored.memory[_NEUTRALIZED])
        if self._comm.rank == 0:
            places = self.space.find(stored.electric.space.nodes)
            self._driven[0][:, places[places >= 0]] = driven[:, places >= 0]

    def mirror(self) -> None:
        self._neutralized = -self._neutralized

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        self._advance(f, stage)
        # If rank 0 is the only keeper, the field goes straight on, and no rank waits for it later.
        position_grid = self._position_grid
        self._shared = (
            position_grid.start_sharing(self._arrival()) if position_grid.is_whole else None
        )

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self._kept = self._arrival()
        self.values = self._shared() if self._shared else self._position_grid.share(self._kept)

    def _advance(self, f: Floats, stage: Stage) -> None:
        current = self._current(f)
        if self._comm.rank == 0:
            self._update(stage, current)
        self._arrival = self._with_keepers.start(self._driven[stage.target], back=False)

    def _update(self, stage: Stage, current: Floats) -> None:
        """On rank 0, compute the stage's target."""
        base, source, target = (self._driven[i][: self.electric] for i in stage.registers)
        specialise("mix")(target, stage.keep, base, stage.shift, source, -stage.scale, current)

    def uniform_part(self) -> tuple[float, float]:
        means = self._kept[:, : int(0 in self._position_grid.owned[:1]), 0]
        mean, whole = self._comm.sum([np.vdot(each, each) for each in (means, self._kept)])
        return math.sqrt(mean), math.sqrt(whole)

    def _current(self, f: Floats) -> Floats:
        """On rank 0, the current that drives the field, over the permittivity."""
        current = self._gathered_current(f)
        if self._neutralize and self._comm.rank == 0:
            current[:, 0, 0] -= self._neutralized
        return current

    def _gathered_current(self, f: Floats) -> Floats:
        return self._with_owners.back(self._moments.own(f, self._current_weights))


class AmpereAndGauss(Ampere):
    """Ampere's law for the mean and the transverse part of E, and Gauss's for the rest.

    Ampere's law alone keeps Gauss's only if J accounts for every change of the charge. It does not
    with `other_charge`, nor in a split step, which sees J at a few instants.
    """

    def __init__(self, problem: Problem, other_charge: bool) -> None:
        super().__init__(problem)
        self._other_charge = other_charge

    def _start_with(self, f: Floats, given: Floats) -> None:
        super()._start_with(f, given)
        self._driven[0][:] = self._with_keepers.back(given)

    def store(self) -> StoredField:
        stored, driven = super().store(), self._comm.broadcast(self._driven[0].copy())
        return replace(stored, memory={**stored.memory, _DRIVEN: driven})

    def local_state(self) -> StoredField:
        stored = super().local_state()
        return replace(stored, memory={**stored.memory, _DRIVEN: self._driven[0].copy()})

    def restore(self, f: Floats, stored: StoredField) -> None:
        if _DRIVEN in stored.memory:
            self._load(stored, stored.memory[_DRIVEN])
            self.solve(f)
        else:
            super().restore(f, stored)

    def migrate(self, f: Floats, stored: StoredField) -> str | None:
        if _DRIVEN in stored.memory:
            return None
        rest = self._kept - self._gauss(f)
        excess = self._curl_free(rest)
        self._driven[0][:] = self._with_keepers.back(rest - excess)
        self.solve(f)
        wrong, right = self._comm.sum([np.vdot(each, each) for each in (excess, self._kept)])
        share = math.sqrt(wrong / (wrong + right + 1e-300))
        if share < _NEGLIGIBLE:
            return None
        if not self._other_charge:
            return f"the snapshot's field is {share:.0%} off Gauss's law, and is corrected now"
        return (
            f"the snapshot's field is {share:.0%} off Gauss's law, since release 1.0.0 left out "
            "the charge of sources: it is corrected now, but the run so far was wrong, "
            "so start afresh"
        )

    def solve(self, f: Floats) -> None:
        self._set(self._with_keepers.out(self._driven[0]) + self._gauss(f))

    def drive(self, f: Floats, duration: float) -> None:
        self._driven[0] -= duration * self._current(f)

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        self._advance(f, stage)

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self._set(self._arrival() + self._gauss(f))

    def _gathered_current(self, f: Floats) -> Floats:
        current = self._moments.kept(f, self._current_weights)
        return self._with_keepers.back(current - self._curl_free(current))

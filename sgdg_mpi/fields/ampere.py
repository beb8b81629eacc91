"""Ampere's law with no magnetic field: eps E_t = -J, starting from Gauss's law."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.model import StoredField
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage

_OF_CHARGE = "field_of_charge"
_NEGLIGIBLE = 0.01  # of the field: a grid's own error in Gauss's law may be this large


class Ampere(ElectricField):
    """The field that the current drives. It takes the same stages as the distribution functions."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._neutralize = problem.neutralize_current
        self._neutralized = np.zeros(problem.positions)  # the mean current that is left out

    def start(self, f: Floats) -> None:
        super().start(f)
        if self._neutralize:
            self._neutralized = self._moments(f, self._current_weights)[:, 0, 0]

    def store(self) -> StoredField:
        return replace(super().store(), memory={"neutralized_current": self._neutralized})

    def restore(self, f: Floats, stored: StoredField) -> None:
        super().restore(f, stored)
        self._neutralized = np.array(stored.memory["neutralized_current"])

    def mirror(self) -> None:
        self._neutralized = -self._neutralized

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        current = self._current(f)
        if self._comm.rank == 0:
            base, source, current = self._driven(stage, current)
            self.values[stage.target] = (
                stage.keep * base + stage.shift * source - stage.scale * current
            )
        self._request = self._comm.start_broadcast(self.values[stage.target])

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self._comm.wait(self._request)

    def uniform_part(self) -> tuple[float, float]:
        values = self.values[0]
        return math.hypot(*values[:, 0, 0]), float(np.linalg.norm(values))

    def _current(self, f: Floats) -> Floats:
        """The current over the permittivity, less what is neutralised. Right on rank 0 only."""
        current = self._moments.on_root(f, self._current_weights)
        if self._neutralize:
            current[:, 0, 0] -= self._neutralized
        return current

    def _driven(self, stage: Stage, current: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of the base field, the source field and the current that obey Ampere's law."""
        return self.values[stage.base], self.values[stage.source], current


class AmpereAndGauss(Ampere):
    """Ampere's law for the mean and the transverse part of E, and Gauss's for the rest.

    Ampere's law alone keeps Gauss's only if J accounts for every change of the charge. It does not
    with `other_charge`, nor in a split step, which sees J at a few instants.
    """

    def __init__(self, problem: Problem, other_charge: bool) -> None:
        super().__init__(problem)
        self._other_charge = other_charge

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        super().bind(subdomain, registers)
        self._of_charge = np.zeros_like(self.values)

    def start(self, f: Floats) -> None:
        super().start(f)
        self._of_charge[0] = self.values[0]

    def store(self) -> StoredField:
        stored = super().store()
        return replace(stored, memory={**stored.memory, _OF_CHARGE: self._of_charge[0].copy()})

    def restore(self, f: Floats, stored: StoredField) -> None:
        assert stored.electric is not None
        if np.array_equal(self.space.keys, stored.electric.space.keys):
            super().restore(f, stored)
            known = _OF_CHARGE in stored.memory
            self._of_charge[0] = stored.memory[_OF_CHARGE] if known else self._gauss(f)
            return
        # On another grid the same charge has a slightly different field.
        self._of_charge[0] = self._gauss(f)
        driven = stored.electric.coefficients - stored.memory[_OF_CHARGE]
        super().restore(f, replace(stored, electric=replace(stored.electric, coefficients=driven)))
        self.values[0] += self._of_charge[0]

    def amend(self, stored: StoredField) -> str | None:
        if _OF_CHARGE in stored.memory:
            return None
        excess = self.values[0] - self._of_charge[0]
        if self._comm.rank == 0:
            excess[:] = self._spectral.curl_free(excess)
        self._comm.wait(self._comm.start_broadcast(excess))
        self.values[0] -= excess
        share = np.linalg.norm(excess) / (np.linalg.norm([self.values[0], excess]) + 1e-300)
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
        self.values[0] -= self._of_charge[0]
        self._of_charge[0] = self._gauss(f)
        self.values[0] += self._of_charge[0]

    def drive(self, f: Floats, duration: float) -> None:
        current = self._current(f)
        if self._comm.rank == 0:
            self.values[0] -= duration * (current - self._spectral.curl_free(current))
        self._comm.wait(self._comm.start_broadcast(self.values[0]))

    def end_stage(self, f: Floats, stage: Stage) -> None:
        super().end_stage(f, stage)
        self._of_charge[stage.target] = self._gauss(f)
        self.values[stage.target] += self._of_charge[stage.target]

    def _driven(self, stage: Stage, current: Floats) -> tuple[Floats, Floats, Floats]:
        base, source = (self.values[i] - self._of_charge[i] for i in (stage.base, stage.source))
        return base, source, current - self._spectral.curl_free(current)

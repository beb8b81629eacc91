"""A self-consistent field as the solver sees it: a law, walls, and the state that the law sets.

`fields.registry` builds the `FieldModel`. The *law* says how the field follows the particles, such
as by Poisson's equation or by Ampere's law. The *walls* hold the electric boundary values, and the
*state* holds the latest coefficients of E and B.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.background import BACKGROUND
from sgdg_mpi.fields.elliptic.fourier import Amplitudes
from sgdg_mpi.fields.law import FieldLaw
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.fields.walls import Walls
from sgdg_mpi.parallel.subdomain import Subdomain

MODES = range(1, 5)  # the Fourier modes of Ex whose amplitudes are diagnostics
_LEAST_AMPLITUDE = 1e-300  # keeps the logarithm of an absent mode finite


@dataclass(frozen=True)
class FieldDiagnostics:
    """A field's columns of diagnostics. The `energies` are part of the total energy."""

    energies: dict[str, float]
    others: dict[str, float]

    @classmethod
    def of(cls, energy: float, gauss_error: float, amplitudes: list[float]) -> FieldDiagnostics:
        """Return the columns that every field has, with an amplitude for each of the `MODES`."""
        modes = {
            f"log_fourier_{n}": math.log10(max(amplitude, _LEAST_AMPLITUDE))
            for n, amplitude in zip(MODES, amplitudes, strict=True)
        }
        return cls({"field_energy": energy}, {"gauss_error": gauss_error} | modes)


@final
class FieldModel:
    """The parts of a field, and the operations that involve more than one of them.

    A time scheme advances the field through `law` and `walls`. The force reads `state`, which holds
    the elliptic solver, and is None for `field: none`. A method that takes `f`, this rank's part of
    the distribution functions, is collective.
    """

    def __init__(self, law: FieldLaw, walls: Walls, state: FieldState | None) -> None:
        self.law = law
        self.walls = walls
        self.state = state
        self._amplitudes: Amplitudes | None = None

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        """Move to another grid. This does not communicate, and `start` or `restore` must follow.

        `registers` is the number of copies of the solution that the time scheme works on.
        """
        if self.state:
            self.walls.bind(subdomain, registers)
            self.state.bind(subdomain)
            self.law.bind(registers)
            self._amplitudes = None

    def start(self, f: Floats, earlier: tuple[Problem, StoredField] | None = None) -> None:
        """Set the field of the initial data. `earlier` is as in `FieldLaw.start`."""
        if earlier:
            problem, stored = earlier
            self.walls.take_over(problem, stored.memory)
        self.law.start(f, earlier)

    def store(self) -> StoredField:
        """Return a copy of the present field on the patches that this rank leads. Collective."""
        state = self.state
        if state is None:
            return StoredField()
        stored = state.as_stored(state.grid.led, state.grid.on_leaders(state.owned))
        if state.background is not None:
            stored = stored.with_memory({BACKGROUND: state.grid.on_leaders(state.background)[0]})
        return stored.with_memory({**self.law.memory(), **self.walls.memory()})

    def local_state(self) -> StoredField:
        """Return what this rank needs to `restore` the field. This does not communicate."""
        return self.law.local_state().with_memory(self.walls.memory())

    def restore(self, f: Floats, stored: StoredField) -> None:
        """Set the field after `bind`, from the result of `store` or `local_state` on any grid."""
        self.walls.restore(stored.memory)
        self.law.restore(f, stored)

    def begin_step(self, f: Floats) -> None:
        """Measure the field's rates of change and the plasma frequency, which limit the step."""
        if self.state:
            self.state.measure(f, self.law.light.rates() if self.law.light else None)

    def on_own_elements(self) -> Floats | None:
        """Copy the field, if any, on the position elements whose moments this rank computes."""
        return self.state.on_produced() if self.state else None

    def uniform_part(self) -> tuple[float, float]:
        """Return the norms of a spurious mean field and of the whole field, or zeros. Collective.

        Both norms are root mean squares over the box.

        Only Ampere's law without light waves can have a spurious mean field. In Maxwell's
        equations, the uniform E that a mean current drives is physical.
        """
        state = self.state
        if state is None or self.law.light or not state.problem.field_kind.is_current_driven:
            return 0.0, 0.0
        means = state.owned_means()
        mean, whole = state.comm.sum([np.vdot(each, each) for each in (means, state.owned)])
        return math.sqrt(mean), math.sqrt(whole)

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        """Return the diagnostics of the present field, which are the same on every rank."""
        state = self.state
        if state is None:
            return FieldDiagnostics.of(energy=0.0, gauss_error=0.0, amplitudes=[0.0] * len(MODES))
        columns = self._electric_columns(state, f)
        if len(state.components) > state.electric:
            magnetic_energy, div_b_error = _magnetic_diagnostics(state)
            columns.energies["magnetic_energy"] = magnetic_energy
            columns.others["div_b_error"] = div_b_error
        if state.shielding:
            density = state.shielding.electron_energy()
            columns.energies["electron_energy"] = volume(state.axes) * density
        if self.walls.exist:
            means = state.comm.sum(state.owned_means())
            for axis, mean in zip(state.axes, means, strict=True):
                if not axis.periodic:
                    columns.others[f"voltage_{axis.name}"] = 0.0 - axis.length * float(mean)
        return columns

    def _electric_columns(self, state: FieldState, f: Floats) -> FieldDiagnostics:
        if self._amplitudes is None:
            self._amplitudes = Amplitudes(state.space.part(state.grid.owned), MODES)
        box_volume = volume(state.axes)
        electric = state.owned[: state.electric]
        excess = state.curl_free(electric - state.gauss(f)[: state.electric])
        modes = self._amplitudes(electric[0]).view(np.float64)  # real and imaginary parts in turn
        sums = state.comm.sum([np.vdot(electric, electric), np.vdot(excess, excess), *modes])
        return FieldDiagnostics.of(
            energy=state.problem.permittivity * box_volume * float(sums[0]) / 2,
            gauss_error=math.sqrt(box_volume * sums[1]),
            amplitudes=np.hypot(sums[2::2], sums[3::2]).tolist(),
        )


def _magnetic_diagnostics(state: FieldState) -> tuple[float, float]:
    """Return the magnetic energy, and the norm of the part of B that has a divergence."""
    problem = state.problem
    box_volume = volume(state.axes)
    magnetic = state.owned[state.electric :]
    # Unless Bx is among them, no component varies along its own direction.
    excess = state.curl_free(magnetic) if len(magnetic) == 3 else magnetic[:0]
    squared, excess_squared = state.comm.sum([np.vdot(each, each) for each in (magnetic, excess)])
    energy = problem.permittivity * problem.light_speed**2 * box_volume * float(squared) / 2
    return energy, math.sqrt(box_volume * excess_squared)

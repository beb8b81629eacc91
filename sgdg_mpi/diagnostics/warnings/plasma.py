"""The scales of a plasma, and what the model assumes about it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.integrals import integrals
from sgdg_mpi.parallel.subdomain import Subdomain

_FEEBLE = 30.0  # Debye lengths over the box, past which the field changes no wave by 3e-5
_CHARGED = 0.1  # of the charge of either sign
_NOISE = 1e-6  # of the charge or the thermal current, as the cut-off and the projection leave


@dataclass(frozen=True)
class Plasma:
    """A plasma's bulk quantities, as means over the box and sums over the species.

    `gross_charge` counts every sign as plus.
    """

    problem: Problem
    density: float
    charge: float
    gross_charge: float
    current: float
    gross_current: float
    frequency: float
    debye_length: float
    energy: float
    speed: float  # the highest root mean square speed of a species

    @classmethod
    def of(cls, problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> Plasma:
        """The plasma of the state `f`. Collective."""
        positions, size = problem.positions, volume(problem.axes[: problem.positions])
        density = charge = gross = gross_current = squared = shielding = energy = speed = 0.0
        current = [0.0] * (problem.velocities if problem.field == "maxwell" else positions)
        for species, g in zip(problem.species, f, strict=True):
            mean = {k: v / size for k, v in integrals(problem, species, subdomain, g, time).items()}
            n, q, m, kinetic = mean["mass"], species.charge, species.mass, mean["kinetic_energy"]
            fluxes = [value / m for name, value in mean.items() if name.startswith("momentum")]
            density, charge, gross = density + abs(n), charge + q * n, gross + abs(q * n)
            current = [j + q * flux for j, flux in zip(current, fluxes, strict=False)]
            if n > 0:
                drift = math.hypot(*fluxes) / n
                temperature = (2 * kinetic / n - m * drift * drift) / len(fluxes)
                strength = q * n / problem.permittivity * q
                squared, energy = squared + strength / m, energy + abs(kinetic)
                shielding += strength / temperature if temperature > 0 else math.inf
                typical = math.sqrt(2 * abs(kinetic) / (m * n))
                gross_current, speed = gross_current + abs(q) * n * typical, max(speed, typical)
        length = shielding**-0.5 if shielding else math.inf
        totals = density, charge, gross, math.hypot(*current), gross_current
        return cls(problem, *totals, math.sqrt(squared), length, energy, speed)

    @property
    def is_neutralised(self) -> bool:
        """Whether the background is the default of a periodic box, which cancels any net charge."""
        return not self.problem.electrodes and self.problem.background is None

    def notes(self) -> Iterator[str]:
        """The opening lines of a run."""
        problem = self.problem
        yield (
            f"plasma frequency {self.frequency:.4g}, Debye length {self.debye_length:.4g}, "
            f"permittivity {problem.permittivity:.4g}"
        )
        is_charged = abs(self.charge) > _NOISE * self.gross_charge
        if is_charged and problem.electrodes and problem.background is None:
            yield f"the mean charge density is {self.charge:.4g}, and there is no background"
        elif is_charged and self.is_neutralised:
            yield f"assuming a uniform background of charge density {-self.charge:.4g}"
        is_left_in = problem.field != "poisson" and not problem.neutralize_current
        if is_left_in and self.current > _NOISE * self.gross_current:
            yield (
                f"the mean current, {self.current:.4g}, drives a uniform oscillation of E: "
                "neutralize_current takes it out"
            )

    def warnings(self) -> Iterator[tuple[str, str]]:
        """The signs of a mistake in charges or units, each as a topic and a message."""
        problem = self.problem
        longest = max(axis.length for axis in problem.axes[: problem.positions])
        is_feeble = self.density and self.debye_length > _FEEBLE * longest
        if is_feeble and not (problem.initial_field or problem.electrodes or problem.background):
            yield (
                "units/field",
                f"the Debye length is {self.debye_length / longest:.3g} times the box, so the "
                "self-consistent field cannot matter: check the charges and the permittivity "
                "(8.854e-12 in SI units), or set field: none",
            )
        if problem.field == "maxwell" and self.speed > problem.light_speed:
            yield (
                "units/light",
                f"the particles' typical speed, {self.speed:.3g}, is above that of light, "
                f"{problem.light_speed:.3g}, and the equations are not relativistic: "
                "set light_speed in the units of the velocities",
            )
        is_charged = self.is_neutralised and abs(self.charge) > _CHARGED * self.gross_charge
        if len(problem.species) > 1 and is_charged:
            charges = ", ".join(f"{s.name} {s.charge:g}" for s in problem.species)
            hint = " (electrons need charge: -1)" * all(s.charge >= 0 for s in problem.species)
            yield (
                "neutrality",
                f"the species are far from neutral (their charges are: {charges}), so a uniform "
                f"background of charge density {-self.charge:.4g} is assumed: if that is not "
                f"meant, check each density and charge{hint}",
            )

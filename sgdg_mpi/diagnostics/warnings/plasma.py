"""The scales of a plasma, for a run's opening lines and for warnings of wrong units or charges.

`Monitor` makes a `Plasma` of a state, and reports its `notes` and `warnings`. The *background* is
a fixed charge density that is added to that of the species.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.integrals import integrals
from sgdg_mpi.parallel.subdomain import Subdomain

# The run warns if (Debye length) / (longest side of the box) is above this. The field's relative
# effect on a wave, 1 / (k * Debye length)^2, is then below 3e-5 for every k that fits the box.
_MAX_DEBYE_RATIO = 30.0
# A plasma is far from neutral if |net charge| is above this fraction of the gross charge.
_MAX_NET_CHARGE_FRACTION = 0.1
# Under the default field, the run warns if the mean current is above this fraction of the gross
# one.
_MAX_NET_CURRENT_FRACTION = 0.01
# A net charge or current below this fraction of the gross one counts as 0. Truncating the velocity
# range and projecting f on the grid can cause an error of that size.
_NOISE_FRACTION = 1e-6


@dataclass(frozen=True)
class Plasma:
    """A plasma's bulk quantities, as means over the box and sums over the species.

    Attributes:
        density: The sum of |n|, for each species' mean number density n.
        charge: The net charge density: the sum of q n.
        gross_charge: The sum of |q n|.
        current: The modulus of the mean current.
        gross_current: The sum of |q| n times the root mean square speed.
        frequency: The plasma frequency, sqrt(sum of q^2 n / (epsilon m)).
        debye_length: 1 / sqrt(sum of q^2 n / (epsilon T)).
            Under gravity these two are sqrt(4 pi G rho), and the Jeans length over 2 pi.
        energy: The density of kinetic energy.
        speed: The highest root mean square speed of a species.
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
    speed: float

    @classmethod
    def of(cls, problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> Plasma:
        """Return the bulk quantities of the state `f`. Collective."""
        positions = problem.positions
        box_volume = volume(problem.axes[:positions])
        density = charge = gross_charge = gross_current = energy = speed = 0.0
        frequency_squared = 0.0
        shielding = 0.0  # 1 / (Debye length)^2
        directions = problem.velocities if problem.field_kind.is_electromagnetic else positions
        current = [0.0] * directions
        for species, g in zip(problem.species, f, strict=True):
            totals = integrals(problem, species, subdomain, g, time)
            mean = {name: total / box_volume for name, total in totals.items()}
            n = mean["mass"]
            q = species.charge
            m = species.mass
            kinetic = mean["kinetic_energy"]
            fluxes = [value / m for name, value in mean.items() if name.startswith("momentum")]
            density += abs(n)
            charge += q * n
            gross_charge += abs(q * n)
            current = [j + q * flux for j, flux in zip(current, fluxes, strict=False)]
            if n > 0:
                drift = math.hypot(*fluxes) / n
                # kinetic = n (m drift^2 + d T) / 2, in d velocity dimensions.
                temperature = (2 * kinetic / n - m * drift * drift) / len(fluxes)
                strength = abs(q * n / problem.charge_unit * q)  # q^2 n / epsilon
                frequency_squared += strength / m
                energy += abs(kinetic)
                shielding += strength / temperature if temperature > 0 else math.inf
                rms_speed = math.sqrt(2 * abs(kinetic) / (m * n))
                gross_current += abs(q) * n * rms_speed
                speed = max(speed, rms_speed)
        if problem.electrons:
            shielding += problem.electrons.response / problem.charge_unit
        return cls(
            problem,
            density=density,
            charge=charge,
            gross_charge=gross_charge,
            current=math.hypot(*current),
            gross_current=gross_current,
            frequency=math.sqrt(frequency_squared),
            debye_length=shielding**-0.5 if shielding else math.inf,
            energy=energy,
            speed=speed,
        )

    @property
    def is_neutralised(self) -> bool:
        """Whether the background is the default of a periodic box, which cancels any net charge."""
        problem = self.problem
        return not (problem.electrodes or problem.electrons) and problem.background is None

    def notes(self) -> Iterator[str]:
        """Yield the opening lines of a run."""
        if self.problem.field_kind.is_gravity:
            return self._notes_on_gravity()
        return self._notes_on_ions() if self.problem.electrons else self._notes_on_charges()

    def _notes_on_gravity(self) -> Iterator[str]:
        constant = -1 / (4 * math.pi * self.problem.permittivity)
        yield (
            f"mean mass density {self.charge:.4g}, Jeans frequency {self.frequency:.4g}, Jeans "
            f"length {2 * math.pi * self.debye_length:.4g}, gravitational constant {constant:.4g}"
        )
        if self.is_neutralised:
            yield "in a periodic box, the mean mass density makes no field"

    def _notes_on_ions(self) -> Iterator[str]:
        problem = self.problem
        assert problem.electrons
        electrons = problem.electrons
        kind = "linear Boltzmann" if electrons.is_linear else "Boltzmann"
        scales = "quasi-neutral"
        if problem.permittivity:
            length = math.sqrt(problem.permittivity / electrons.response)
            scales = f"Debye length {length:.4g}, mean ion plasma frequency {self.frequency:.4g}"
        if self.gross_charge:  # c_s^2 = (T / |q|) (sum of q^2 n / m) / (sum of |q| n), of cold ions
            volts = electrons.temperature / abs(electrons.charge)
            speed = self.frequency * math.sqrt(problem.charge_unit * volts / self.gross_charge)
            scales += f", sound speed {speed:.4g}"
        yield f"{kind} electrons: {scales}"

    def _notes_on_charges(self) -> Iterator[str]:
        problem = self.problem
        yield (
            f"plasma frequency {self.frequency:.4g}, Debye length {self.debye_length:.4g}, "
            f"permittivity {problem.permittivity:.4g}"
        )
        has_net_charge = abs(self.charge) > _NOISE_FRACTION * self.gross_charge
        if has_net_charge and problem.electrodes and problem.background is None:
            yield f"the mean charge density is {self.charge:.4g}, and there is no background"
        elif has_net_charge and self.is_neutralised:
            yield f"assuming a uniform background of charge density {-self.charge:.4g}"
        if self._drives_mean_field(_NOISE_FRACTION) and not self._is_mean_field_unasked:
            poisson = (
                "" if problem.field_kind.is_electromagnetic else "field: poisson has none, and "
            )
            yield (
                f"the mean current, {self.current:.4g}, drives a uniform oscillation of E: "
                f"{poisson}neutralize_current keeps the current up by doing work"
            )

    def _drives_mean_field(self, fraction: float) -> bool:
        """Return whether Ampère's law sees a mean current above this fraction of the gross one."""
        problem = self.problem
        sees_current = problem.field_kind.is_current_driven and not problem.neutralize_current
        return sees_current and self.current > fraction * self.gross_current

    @property
    def _is_mean_field_unasked(self) -> bool:
        """Whether a large uniform field will arise, only because the input names no field."""
        is_named = ("field",) in self.problem.places
        return not is_named and self._drives_mean_field(_MAX_NET_CURRENT_FRACTION)

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Yield (subject, message) for each sign of a mistake in the charges or the units."""
        problem = self.problem
        longest = max(axis.length for axis in problem.axes[: problem.positions])
        is_field_negligible = self.density and self.debye_length > _MAX_DEBYE_RATIO * longest
        if problem.field_kind.is_gravity:
            if is_field_negligible and not (problem.electrodes or problem.background):
                ratio = 2 * math.pi * self.debye_length / longest
                yield (
                    "units/field",
                    f"the Jeans length is {ratio:.3g} times the box, so self-gravity cannot "
                    "matter: check the masses and gravitational_constant, or set field: none",
                )
            return
        if is_field_negligible and not (
            problem.initial_field or problem.electrodes or problem.background
        ):
            yield (
                "units/field",
                f"the Debye length is {self.debye_length / longest:.3g} times the box, so the "
                "self-consistent field cannot matter: check the charges and the permittivity "
                "(8.854e-12 in SI units), or set field: none",
            )
        if problem.field_kind.is_electromagnetic and self.speed > problem.light_speed:
            yield (
                "units/light",
                f"the particles' typical speed, {self.speed:.3g}, is above that of light, "
                f"{problem.light_speed:.3g}, and the equations are not relativistic: "
                "set light_speed in the units of the velocities",
            )
        if self._is_mean_field_unasked:
            yield (
                "mean current/initial",
                f"under the default field: ampere, the mean current of {self.current:.4g} drives a "
                "uniform oscillation of E, which turns the drift back and forth: for a lasting "
                "drift set field: poisson, or if this is meant, field: ampere",
            )
        is_far_from_neutral = abs(self.charge) > _MAX_NET_CHARGE_FRACTION * self.gross_charge
        if len(problem.species) > 1 and self.is_neutralised and is_far_from_neutral:
            charges = ", ".join(f"{s.name} {s.charge:g}" for s in problem.species)
            has_no_negative = all(s.charge >= 0 for s in problem.species)
            hint = " (electrons need charge: -1)" if has_no_negative else ""
            yield (
                "neutrality",
                f"the species are far from neutral (their charges are: {charges}), so a uniform "
                f"background of charge density {-self.charge:.4g} is assumed: if that is not "
                f"meant, check each density and charge{hint}",
            )

"""The names by which a formula uses the solution, such as `density` or `temperature_ions`.

An *observable* is a velocity moment of one species, or that species' flux through one wall. A name
without a suffix is that of the species whose equation the formula stands in. One formula may serve
several species, so `Problem.resolve` later replaces each name by a variable such as "density of
ions". No formula can spell that variable, and messages quote it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["density", "drift", "temperature", "particle_flux", "incident_flux"]

KEYS = "rate, tau, reaction, diffusion, source and inflow"  # whose formulas may use observables


@dataclass(frozen=True)
class Observable:
    """A quantity of the solution.

    Attributes:
        kind: The `particle_flux` is net and outward. The `incident_flux` is its outward part.
        species: The species' index, or None for the species whose formula it is.
        axis: The direction of a drift, or the position axis that a wall ends.
        side: 0 for a wall at the lower end, and 1 for one at the upper end.
    """

    kind: Kind
    species: int | None = None
    axis: int = 0
    side: int = 0

    @property
    def is_flux(self) -> bool:
        """Whether this is a number for a whole wall, and not a function of position."""
        return self.kind in ("particle_flux", "incident_flux")

    @property
    def stem(self) -> str:
        """The name without a species."""
        if self.is_flux:
            return f"{self.kind}_{'xyz'[self.axis]}_{('lower', 'upper')[self.side]}"
        return f"drift_{'xyz'[self.axis]}" if self.kind == "drift" else self.kind


def observables(
    species: Sequence[str], positions: int, velocities: int, taken: Collection[str]
) -> dict[str, Observable]:
    """Return the observables by name, with the variables of `variable_of` too.

    The names in `taken` are those of axes, constants and profiles, which keep their meaning.
    """
    found = {}
    for own in _of_one_species(min(positions, 3), min(velocities, 3)):
        found[own.stem] = own
        for index, name in enumerate(species):
            other = replace(own, species=index)
            found[f"{own.stem}_{name}"] = found[variable_of(own, name)] = other
    return {name: each for name, each in found.items() if name not in taken}


def variable_of(observable: Observable, species: str) -> str:
    """Return the variable that stands for an observable of the named species."""
    return f"{observable.stem} of {species}"


def spelt(names: Iterable[str]) -> list[str]:
    """Return those of the names that a formula can spell."""
    return [name for name in names if name.isidentifier()]


def _of_one_species(positions: int, velocities: int) -> Iterator[Observable]:
    if not velocities:
        return
    yield Observable("density")
    yield Observable("temperature")
    yield from (Observable("drift", axis=axis) for axis in range(velocities))
    for axis in range(positions):
        for side in range(2):
            yield Observable("particle_flux", axis=axis, side=side)
            yield Observable("incident_flux", axis=axis, side=side)

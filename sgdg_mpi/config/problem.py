"""A checked problem: what every other package reads in place of the user's file."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sgdg_mpi.config.faults import Key, Place, locate
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula

Boundary = Literal["periodic", "zero", "inflow"]


@dataclass(frozen=True)
class Axis:
    """One direction of the box."""

    name: str
    lower: float
    upper: float
    boundary: Boundary

    @property
    def length(self) -> float:
        return self.upper - self.lower

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def ranges_of(axes: Iterable[Axis]) -> dict[str, tuple[float, float]]:
    """The two ends of each axis, by its name."""
    return {axis.name: (axis.lower, axis.upper) for axis in axes}


def volume(axes: Iterable[Axis]) -> float:
    """The volume of the box that these axes span."""
    return math.prod(axis.length for axis in axes)


@dataclass(frozen=True)
class Adaptivity:
    """The settings by which an adaptive grid follows the solution."""

    tolerance: float
    max_coefficients: int | None
    every: int  # steps between two regriddings
    imbalance: float  # elements migrate once the largest rank cost over the mean passes this


@dataclass(frozen=True)
class Grid:
    """The discrete space. `max_levels` has one entry per axis, none above `level`."""

    degree: int
    level: int
    kind: Literal["sparse", "full"]
    max_levels: tuple[int, ...]
    adapt: Adaptivity | None


@dataclass(frozen=True)
class Time:
    """The length of the run and the rule for its step."""

    end: float
    scheme: Literal["rk3", "rk4", "split"]
    order: int | None
    cfl: float | None
    exponent: float
    step: float | None
    max_step: float | None
    reverse_at: float | None
    wall_limit: float | None


@dataclass(frozen=True)
class Output:
    """Where and how often results are written."""

    directory: Path
    diagnostics_every: float | None
    snapshot_every: float | None


@dataclass(frozen=True)
class Relaxation:
    """Collisions that relax f, in the time `tau`, to a Maxwellian of temperature `theta`."""

    tau: float
    theta: float


@dataclass(frozen=True)
class Species:
    """One unknown function on its own box. A transport problem has exactly one."""

    name: str
    axes: tuple[Axis, ...]
    initial: Formula
    charge: float
    mass: float
    collisions: Relaxation | None


@dataclass(frozen=True)
class Problem:
    """Everything that defines a run.

    Axes and species stand in an order that does not depend on the order of the input's keys:
    Vlasov axes as x, y, z, vx, vy, vz, and all else by name.
    """

    model: Literal["transport", "vlasov"]
    axes: tuple[Axis, ...]
    positions: int  # the leading axes that are positions: all of them, for transport
    species: tuple[Species, ...]
    grid: Grid
    flux: Literal["lax-friedrichs", "upwind"]
    time: Time
    output: Output
    normalize: bool
    exact: Formula | None
    source: Formula | None
    inflow: Formula | None
    velocity: Mapping[str, Formula]
    separation_tolerance: float
    field: Literal["ampere", "poisson", "none"]
    potential: Formula | None
    external_field: Mapping[str, Formula]  # by position axis
    neutralize_current: bool
    permittivity: float
    resolved: Mapping[str, Any]  # plain data that reads back to this problem
    places: Mapping[Key, Place] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    # Each term that a script adds, as its name and its arguments; `None` if that is not on record.
    extra_terms: tuple[tuple[str, ...], ...] | None = None

    @property
    def formulas(self) -> dict[str, Formula]:
        """Every formula, by its dotted key."""
        found = {name: getattr(self, name) for name in ("exact", "source", "inflow", "potential")}
        for section in ("velocity", "external_field"):
            found |= {f"{section}.{axis}": each for axis, each in getattr(self, section).items()}
        for species in self.species:
            prefix = f"species.{species.name}." * ("species" in self.resolved)
            found[f"{prefix}initial"] = species.initial
        return {key: formula for key, formula in found.items() if formula is not None}

    def refuse(self, key: str, message: str) -> InputError:
        """The error for a fault found later at this dotted key, with its file and line."""
        path = tuple(key.split("."))
        if "species" not in self.resolved and path[0] == "species" and len(path) > 2:
            path = path[2:]  # the one implicit species is written at the top level
        return InputError(locate(self.places, path).describe(path, message))

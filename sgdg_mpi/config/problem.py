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

# Here `reflecting` is the mirror of a Vlasov position alone. On any other axis, the input's word
# `reflecting` makes a `closed` end, which nothing crosses. An `influx` end has an `Influx`.
Boundary = Literal["periodic", "zero", "inflow", "reflecting", "closed", "influx"]
Wall = tuple[int, int]  # a position's index, and the side: 0 for its lower end, 1 for its upper

SIDES = ("lower", "upper")
OWN_FORMULAS = ("source", "reaction", "inflow")  # which a species may have in place of the shared
IN_PHASE_SPACE = ("f", "delta_f")  # the quantities that depend on the velocities
DIRECTIONS = ("x", "y", "z")
FIELD_SECTIONS = ("external_field", "external_magnetic_field", "initial_field")


def magnetic_directions(velocities: int) -> tuple[str, ...]:
    """The components of B that turn a velocity within so many velocity axes."""
    return {2: DIRECTIONS[2:], 3: DIRECTIONS}.get(velocities, ())


def maxwell_components(velocities: int) -> tuple[str, ...]:
    """The components of E and then of B that go with so many velocity axes, such as "Bz"."""
    electric = (f"E{direction}" for direction in DIRECTIONS[:velocities])
    return *electric, *(f"B{direction}" for direction in magnetic_directions(velocities))


@dataclass(frozen=True)
class Axis:
    """One direction of the box. Its `boundary` is a pair only if the two ends differ."""

    name: str
    lower: float
    upper: float
    boundary: Boundary | tuple[Boundary, Boundary]

    @property
    def ends(self) -> tuple[Boundary, Boundary]:
        """The boundary at the lower end, and at the upper."""
        return (self.boundary, self.boundary) if isinstance(self.boundary, str) else self.boundary

    def end(self, side: int) -> float:
        """The coordinate of the lower end, side 0, or of the upper."""
        return self.upper if side else self.lower

    @property
    def length(self) -> float:
        return self.upper - self.lower

    @property
    def reach(self) -> float:
        """The largest modulus on the axis."""
        return max(-self.lower, self.upper)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def entry(data: Any, key: Iterable[str]) -> Any:
    """What plain data holds at a key, which names the items of a pair by their `SIDES`."""
    for name in key:
        data = data[SIDES.index(name) if isinstance(data, list) else name]
    return data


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

    @property
    def is_thinned(self) -> bool:
        """Whether the bound on the sum of the levels leaves out any block that the caps allow."""
        return self.kind == "sparse" and not self.adapt and sum(self.max_levels) > self.level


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
    fields_every: float | None = None
    fields: tuple[str, ...] = ()  # none for the default
    fields_points: Mapping[str, int] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Probe:
    """A column that holds a `quantity` at one place, of one species unless it is the field's."""

    quantity: str
    species: str | None
    at: Mapping[str, float]


@dataclass(frozen=True)
class Collisions:
    """Collisions of a species with itself, or for `relaxation` with a bath of temperature `theta`.

    `rate` = 1 / `tau` is a formula of the positions, and may be 0 at some. `key` is the section
    of the input, and `given` names the one of the two that the section holds. A species whose rate
    is the number 0 has no `Collisions`.
    """

    kind: Literal["relaxation", "bgk", "dougherty"]
    tau: Formula
    theta: float | None
    key: str
    rate: Formula
    given: Literal["tau", "rate"]

    @property
    def as_given(self) -> Formula:
        """The formula that the input holds: `tau` or `rate`."""
        return self.rate if self.given == "rate" else self.tau


@dataclass(frozen=True)
class Electrode:
    """The electric condition on one wall. Its `value` is a formula of t, and 0 if it floats."""

    kind: Literal["potential", "field", "floating"]
    value: Formula
    key: str


@dataclass(frozen=True)
class Influx:
    """The Robin condition on one end: the whole flux into the box is `influx` - `transfer` * u.

    Both are formulas of the axes and t, and `key` is the section of the input that gives them.
    """

    influx: Formula
    transfer: Formula
    key: str


@dataclass(frozen=True)
class Species:
    """One unknown function on its own box. A transport problem has exactly one.

    Its collisions and `OWN_FORMULAS` are the problem's, unless it has its own.
    """

    name: str
    axes: tuple[Axis, ...]
    initial: Formula
    charge: float
    mass: float
    collisions: Collisions | None
    source: Formula | None = None
    reaction: Formula | None = None
    inflow: Formula | None = None

    def outside(self, index: int, side: int) -> Formula | None:
        """The value beyond one end of an axis, if anything flows in there."""
        axis = self.axes[index]
        if self.inflow is None or axis.ends[side] != "inflow":
            return None
        return self.inflow.substitute(**{axis.name: axis.end(side)})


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
    integrals: Mapping[str, Formula]
    probes: Mapping[str, Probe]
    normalize: bool
    exact: Formula | None
    diffusion: Mapping[str, Formula]
    velocity: Mapping[str, Formula]
    separation_tolerance: float
    field: Literal["ampere", "poisson", "maxwell", "none"]
    electrodes: Mapping[Wall, Electrode]
    influxes: Mapping[Wall, Influx]
    background: Formula | None
    potential: Formula | None
    external_field: Mapping[str, Formula]  # by direction
    external_magnetic_field: Mapping[str, Formula]  # by direction
    initial_field: Mapping[str, Formula]  # by component
    light_speed: float
    neutralize_current: bool
    permittivity: float
    resolved: Mapping[str, Any]  # plain data that reads back to this problem
    places: Mapping[Key, Place] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    # Each term that a script adds, as its name and its arguments; `None` if that is not on record.
    extra_terms: tuple[tuple[str, ...], ...] | None = None

    @property
    def velocities(self) -> int:
        """The number of velocity axes."""
        return len(self.axes) - self.positions

    @property
    def has_closed_velocities(self) -> bool:
        """Whether any species has a velocity axis with a closed end."""
        return any("closed" in v.ends for s in self.species for v in s.axes[self.positions :])

    @property
    def has_influx(self) -> bool:
        """Whether a given flux enters through any end."""
        return any(end.influx.number != 0 for end in self.influxes.values())

    @property
    def field_components(self) -> tuple[str, ...]:
        """The components of the self-consistent E, and then of B, that can differ from 0."""
        if self.field != "maxwell":
            return tuple(f"E{x}" for x in DIRECTIONS[: self.positions] if self.field != "none")
        has_bx = self.positions > 1 or "Bx" in self.initial_field  # or else it has no curl to feel
        return tuple(c for c in maxwell_components(self.velocities) if c != "Bx" or has_bx)

    @property
    def field_quantities(self) -> tuple[str, ...]:
        """The names of what can be shown of the self-consistent field."""
        names = ["_".join(name) for name in self.field_components]
        return (*names, "potential") if names else ()

    @property
    def species_quantities(self) -> tuple[str, ...]:
        """The names of what can be shown of each species."""
        if self.model != "vlasov":
            return ("u",)
        vectors, directions = ("current", "temperature", "heat_flux"), DIRECTIONS[: self.velocities]
        along = (f"{name}_{direction}" for name in vectors for direction in directions)
        return (*IN_PHASE_SPACE, "density", "temperature", *along)

    @property
    def formulas(self) -> dict[str, Formula]:
        """Every formula of the equation, and `exact`, by its dotted key."""
        names = "exact", "potential", "background"
        found = {name: getattr(self, name) for name in names}
        found |= {e.key: e.value for e in self.electrodes.values() if e.kind != "floating"}
        for end in self.influxes.values():
            found |= {f"{end.key}.influx": end.influx, f"{end.key}.transfer": end.transfer}
        for section in ("velocity", "diffusion", *FIELD_SECTIONS):
            found |= {f"{section}.{axis}": each for axis, each in getattr(self, section).items()}
        for species in self.species:
            prefix = f"species.{species.name}." * ("species" in self.resolved)
            found[f"{prefix}initial"] = species.initial
            found |= {self.key_of(species, name): getattr(species, name) for name in OWN_FORMULAS}
            if (collisions := species.collisions) and collisions.rate.number is None:
                found[f"{collisions.key}.{collisions.given}"] = collisions.as_given
        return {key: formula for key, formula in found.items() if formula is not None}

    def key_of(self, species: Species, name: str) -> str:
        """The dotted key that gives a species its `initial`, or one of the `OWN_FORMULAS`."""
        is_own = name in self.resolved.get("species", {}).get(species.name, {})
        return f"species.{species.name}." * is_own + name

    def refuse(self, key: str, message: str) -> InputError:
        """The error for a fault found later at this dotted key, with its file and line."""
        path = tuple(key.split("."))
        if "species" not in self.resolved and path[0] == "species" and len(path) > 2:
            path = path[2:]  # the one implicit species is written at the top level
        return InputError(locate(self.places, path).describe(path, message))

"""The checked problem, which every other package reads in place of the user's file.

These frozen dataclasses hold parsed formulas, and have the defaults filled in. Most attributes are
named for the input's keys, which `schema` describes.

The *box* is the domain: the product of the axes' ranges. Each axis has two *ends*, and a *wall* is
an end of a position axis that is not periodic.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sgdg_mpi.config.faults import Key, Place, locate
from sgdg_mpi.config.kinds import (
    FIELD_KINDS,
    FieldKind,
)
from sgdg_mpi.config.observables import Observable, variable_of
from sgdg_mpi.errors import FormulaError, InputError
from sgdg_mpi.formulas.dependence import by_dependence
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.functions import Function

# Nothing flows in at a `zero` end, and the species' formula `inflow` does at an `inflow` end.
# Here `reflecting` is specular reflection, which only a Vlasov position has. On any other axis,
# the input's word `reflecting` makes a `closed` end, which nothing crosses. An `influx` end has a
# Robin condition, described by an `Influx`.
Boundary = Literal["periodic", "zero", "inflow", "reflecting", "closed", "influx"]
Wall = tuple[int, int]  # a position's index, and the side: 0 for its lower end, 1 for its upper

SIDES = ("lower", "upper")
OWN_FORMULAS = ("source", "reaction", "inflow")  # a species' own formula replaces the shared one
IN_PHASE_SPACE = ("f", "delta_f")  # the quantities that depend on the velocities
DIRECTIONS = ("x", "y", "z")
FIELD_SECTIONS = ("external_field", "external_magnetic_field", "initial_field")


def magnetic_directions(velocities: int) -> tuple[str, ...]:
    """Return the directions of B whose force v x B stays within that many velocity axes."""
    return {2: DIRECTIONS[2:], 3: DIRECTIONS}.get(velocities, ())


def maxwell_components(velocities: int) -> tuple[str, ...]:
    """Return the components of E and then B, such as "Bz", for that many velocity axes."""
    electric = (f"E{direction}" for direction in DIRECTIONS[:velocities])
    return *electric, *(f"B{direction}" for direction in magnetic_directions(velocities))


@dataclass(frozen=True)
class Axis:
    """One axis of the box. Its `boundary` is a pair (lower, upper) only if the two ends differ."""

    name: str
    lower: float
    upper: float
    boundary: Boundary | tuple[Boundary, Boundary]

    @property
    def ends(self) -> tuple[Boundary, Boundary]:
        """The boundary at the lower end, and at the upper."""
        return (self.boundary, self.boundary) if isinstance(self.boundary, str) else self.boundary

    def end(self, side: int) -> float:
        """Return the coordinate of the lower end for side 0, or of the upper end for side 1."""
        return self.upper if side else self.lower

    @property
    def length(self) -> float:
        return self.upper - self.lower

    @property
    def reach(self) -> float:
        """The largest |coordinate| on the axis: for a velocity, the largest speed."""
        return max(-self.lower, self.upper)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def entry(data: Any, key: Iterable[str]) -> Any:
    """Return the value at `key` in nested plain data. In a pair, "lower" and "upper" are keys."""
    for name in key:
        data = data[SIDES.index(name) if isinstance(data, list) else name]
    return data


def ranges_of(axes: Iterable[Axis]) -> dict[str, tuple[float, float]]:
    """Return (lower, upper) for each axis, by its name."""
    return {axis.name: (axis.lower, axis.upper) for axis in axes}


def volume(axes: Iterable[Axis]) -> float:
    """Return the volume of the box that these axes span."""
    return math.prod(axis.length for axis in axes)


@dataclass(frozen=True)
class Adaptivity:
    """The settings by which an adaptive grid follows the solution.

    Attributes:
        tolerance: An element is refined above this fraction of the solution's norm.
        max_coefficients: If given, the tolerance is loosened to keep to this many coefficients.
        every: The number of steps between two regriddings.
        imbalance: Elements migrate once (largest cost of a rank) / (mean cost) exceeds this.
    """

    tolerance: float
    max_coefficients: int | None
    every: int
    imbalance: float


@dataclass(frozen=True)
class Grid:
    """The discrete space.

    `max_levels` has each axis's finest level, which is at most `level`. `patches` has the number of
    patches along each axis. Levels count within a patch.
    """

    degree: int
    level: int
    kind: Literal["sparse", "full"]
    max_levels: tuple[int, ...]
    adapt: Adaptivity | None
    patches: tuple[int, ...]

    @property
    def patch_count(self) -> int:
        """The number of patches in the box."""
        return math.prod(self.patches)

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells of the finest allowed level, along each whole axis."""
        return tuple(n << level for n, level in zip(self.patches, self.max_levels, strict=True))

    @property
    def is_thinned(self) -> bool:
        """Whether this is a non-adaptive sparse grid that is smaller than the full grid.

        It is smaller if sum(levels) <= `level` excludes some levels that `max_levels` allows.
        """
        return self.kind == "sparse" and not self.adapt and sum(self.max_levels) > self.level


@dataclass(frozen=True)
class Time:
    """The length of the run and the choice of its step.

    Attributes:
        end: The final time.
        scheme: Runge-Kutta of order 3 or 4, or operator splitting.
        order: The order of the splitting, or None to take the cheaper of the orders 2 and 4.
        cfl: If given, dt = cfl / sum(c / h^exponent), for the speeds c and the cell widths h.
        exponent: The exponent in that formula.
        step: A fixed dt, if given.
        max_step: An upper limit on dt, if given.
        reverse_at: The time at which the velocities and B are mirrored, if given.
        wall_limit: The seconds of wall clock before which the run stops with a snapshot, if given.
    """

    end: float
    scheme: Literal["rk3", "rk4", "split"]
    order: int | None
    cfl: float | None
    exponent: float
    step: float | None
    max_step: float | None
    reverse_at: float | None
    wall_limit: float | None

    @property
    def is_split(self) -> bool:
        """Whether the scheme takes the terms one after another, and not together in stages."""
        return not self.stages

    @property
    def stages(self) -> int:
        """The number of Runge-Kutta stages in a step, or 0 for split steps."""
        return {"rk3": 3, "rk4": 5, "split": 0}[self.scheme]


@dataclass(frozen=True)
class Output:
    """Where and how often results are written. The intervals are in simulated time."""

    directory: Path
    diagnostics_every: float | None
    snapshot_every: float | None
    fields_every: float | None = None
    fields: tuple[str, ...] = ()  # the quantities in fields.h5; empty for the default ones
    # The number of sample points in fields.h5, for each axis whose default the input replaces.
    fields_points: Mapping[str, int] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Probe:
    """A column of the diagnostics, which holds a `quantity` at the point `at`, by axis name.

    `species` is None for a quantity of the field, and may be None if there is only one species.
    """

    quantity: str
    species: str | None
    at: Mapping[str, float]


@dataclass(frozen=True)
class Collisions:
    """Collisions of a species with itself, with another species, or with a heat bath.

    A species whose own rate is the number 0 has no `Collisions`.

    Attributes:
        kind: The collision operator.
        tau: The collision time, 1 / rate.
        theta: The temperature of the bath, for `relaxation`.
        key: The dotted key of the input's section.
        rate: The collision frequency, a formula of the positions and of the observables. It may
            vanish locally.
        given: Which of `tau` and `rate` the section holds.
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
class Pair:
    """Two species that collide with each other, given by their indices.

    Attributes:
        forward: The collisions of the `first` species with the `second`.
        backward: Those of the second with the first. If the input gives none, their rate makes
            m n rate equal for the two species.
    """

    first: int
    second: int
    forward: Collisions
    backward: Collisions | None

    @property
    def given(self) -> tuple[Collisions, ...]:
        """The one or two sections that the input has."""
        return (self.forward, self.backward) if self.backward else (self.forward,)


@dataclass(frozen=True)
class Electrode:
    """The electric condition on one wall.

    Attributes:
        kind: Whether the potential is given, the field is given, or the wall floats.
        value: The given potential or field, as a formula of t. It is 0 for a floating wall.
        key: The dotted key of the condition in the input.
    """

    kind: Literal["potential", "field", "floating"]
    value: Formula
    key: str


@dataclass(frozen=True)
class Influx:
    """The Robin condition on one end: the total flux into the box is `influx` - `transfer` * u.

    Both are formulas of the axes and t, and `key` is the section of the input that gives them.
    """

    influx: Formula
    transfer: Formula
    key: str


@dataclass(frozen=True)
class Species:
    """One unknown function on its own box. A transport problem has exactly one.

    `collisions`, `source`, `reaction` and `inflow` are the species' own if the input gives it any,
    and otherwise the shared ones.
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
        """Return the inflow value at one end of axis `index`, or None if nothing flows in there.

        The value lacks the summands of `inflow` that use the solution.
        """
        axis = self.axes[index]
        if self.inflow is None or axis.ends[side] != "inflow":
            return None
        given, dependent = self.summands(self.inflow)
        if dependent.number != 0 and given.number == 0:
            return None
        return given.substitute(**{axis.name: axis.end(side)})

    def summands(self, formula: Formula) -> tuple[Formula, Formula]:
        """Return (given, dependent), whose sum is `formula`. Only the second uses the solution."""
        return by_dependence(formula, formula.names - {"t", *(axis.name for axis in self.axes)})


@dataclass(frozen=True)
class Electrons:
    """Boltzmann electrons, with the keys of `boltzmann_electrons`.

    `response` is q^2 n0 / T at the largest n0, which is the permittivity / (Debye length)^2.
    """

    density: Formula
    temperature: float
    charge: float
    is_linear: bool
    response: float


@dataclass(frozen=True)
class Problem:
    """Everything that defines a run.

    Axes and species stand in an order that does not depend on the order of the input's keys: Vlasov
    axes as x, y, z, vx, vy, vz, and all else by name.

    Attributes that are not listed here hold the input's key of the same name.

    Attributes:
        axes: The axes of `domain`. A species may replace the velocity axes by its own.
        positions: The number of leading axes that are positions. For transport, all axes are.
        integrals: The formulas of `output.integrals`, by the name of their column.
        probes: The probes of `output.probes`, by the name of their column.
        electrodes: The electric condition on each wall that has one.
        influxes: The Robin condition on each end that has one.
        velocity: The given part of each velocity, which is its value at E = 0.
        mobility: The factor of each component of E in each velocity, by (axis, component's axis).
        permittivity: Under gravity, -1 / (4 pi G). Each species' charge is then its mass, so that
            the equations of electrostatics are those of gravity.
        electrons: The Boltzmann electrons, if any.
        resolved: The input as plain data, with its defaults, which reads back to this problem.
        places: The file and the line of each key, for the messages of `refuse`.
        extra_terms: The name and the arguments of each term that a script adds, or None if these
            are not on record.
        profiles: The trees of the profiles, for the formulas of extra terms: see `vocabulary`.
        left_out: The dotted keys that the input leaves to the solver: see `left_out`.
        pairs: The species that collide with each other.
        observables: The quantities of the solution that formulas may use, by their variables.
    """

    model: str
    axes: tuple[Axis, ...]
    positions: int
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
    field: str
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
    resolved: Mapping[str, Any]
    places: Mapping[Key, Place] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    extra_terms: tuple[tuple[str, ...], ...] | None = None
    profiles: Mapping[str, Formula] = dataclasses.field(default_factory=dict)
    left_out: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)
    mobility: Mapping[tuple[str, str], Formula] = dataclasses.field(default_factory=dict)
    electrons: Electrons | None = None
    screening: float = 0.0
    pairs: tuple[Pair, ...] = ()
    observables: Mapping[str, Observable] = dataclasses.field(default_factory=dict, repr=False)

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
    def field_kind(self) -> FieldKind:
        """What the self-consistent field can do."""
        return FIELD_KINDS[self.field]

    @property
    def is_shielded(self) -> bool:
        """Whether Poisson's equation has a charge that depends on the potential."""
        return bool(self.electrons or self.screening)

    @property
    def main_column(self) -> str:
        """The column of the diagnostics that a study takes by default."""
        if not (self.field_kind.exists and self.velocities):  # a flow may conserve its energy
            return "enstrophy"
        return "field_energy" if self.permittivity else "electron_energy"

    @property
    def charge_unit(self) -> float:
        """The number by which the field solvers divide each charge: the permittivity, unless 0.

        A quasi-neutral plasma takes the permittivity that its electrons give to the longest wave.
        """
        if self.permittivity or not self.electrons:
            return self.permittivity
        longest = max(axis.length for axis in self.axes[: self.positions])
        return self.electrons.response * (longest / (2 * math.pi)) ** 2

    @property
    def field_components(self) -> tuple[str, ...]:
        """The components of the self-consistent E, and then of B, that can differ from 0."""
        if not self.field_kind.exists:
            return ()
        if not self.field_kind.is_electromagnetic:
            return tuple(f"E{x.name}" for x in self.axes[: self.positions])
        # With one position axis, curl E has no x component, so Bx keeps its initial value.
        has_bx = self.positions > 1 or "Bx" in self.initial_field
        return tuple(c for c in maxwell_components(self.velocities) if c != "Bx" or has_bx)

    @property
    def field_quantities(self) -> tuple[str, ...]:
        """The names of the self-consistent field's quantities that can be output, such as "E_x"."""
        names = [f"{name[0]}_{name[1:]}" for name in self.field_components]
        return (*names, "potential") if names else ()

    @property
    def species_quantities(self) -> tuple[str, ...]:
        """The names of each species' quantities that can be output, such as "density"."""
        if not self.velocities:
            return ("u",)
        vectors = ("current", "temperature", "heat_flux")
        directions = DIRECTIONS[: self.velocities]
        along = (f"{name}_{direction}" for name in vectors for direction in directions)
        return (*IN_PHASE_SPACE, "density", "temperature", *along)

    @property
    def formulas(self) -> dict[str, Formula]:
        """Every formula of the equation, and `exact`, by its dotted key."""
        names = "exact", "potential", "background"
        found = {name: getattr(self, name) for name in names}
        found["boltzmann_electrons.density"] = self.electrons and self.electrons.density
        found |= {e.key: e.value for e in self.electrodes.values() if e.kind != "floating"}
        for end in self.influxes.values():
            found |= {f"{end.key}.influx": end.influx, f"{end.key}.transfer": end.transfer}
        for section in ("velocity", "diffusion", *FIELD_SECTIONS):
            found |= {f"{section}.{axis}": each for axis, each in getattr(self, section).items()}
        for species in self.species:
            prefix = f"species.{species.name}." if "species" in self.resolved else ""
            found[f"{prefix}initial"] = species.initial
            found |= {self.key_of(species, name): getattr(species, name) for name in OWN_FORMULAS}
            for collisions in self.collisions_of(species):
                if collisions.rate.number is None:
                    found[f"{collisions.key}.{collisions.given}"] = collisions.as_given
        return {key: formula for key, formula in found.items() if formula is not None}

    @property
    def functions(self) -> list[Function]:
        """The Python functions in all the formulas, in an order that is the same on every rank."""
        formulas = *self.formulas.values(), *self.integrals.values(), *self.profiles.values()
        formulas += (*self.mobility.values(),)
        return [function for formula in formulas for function in formula.functions]

    def collisions_of(self, species: Species) -> list[Collisions]:
        """Return the collisions that change a species: its own, and both sides of its pairs."""
        index = self.species.index(species)
        pairs = (pair for pair in self.pairs if index in (pair.first, pair.second))
        return [*filter(None, [species.collisions]), *(s for pair in pairs for s in pair.given)]

    def observed(self, formula: Formula) -> dict[str, Observable]:
        """Return the quantities of the solution that a formula uses, by their variables."""
        return {n: self.observables[n] for n in sorted(formula.names & self.observables.keys())}

    def resolve(self, formula: Formula, species: Species) -> Formula:
        """Return a formula of one species' equation, with every observable's species named."""
        variables = {}
        for name, observable in self.observed(formula).items():
            owner = species if observable.species is None else self.species[observable.species]
            variables[name] = Formula.variable(variable_of(observable, owner.name))
        return formula.substitute(**variables)

    def key_of(self, species: Species, name: str) -> str:
        """Return the dotted key that gives a species its `initial`, or one of `OWN_FORMULAS`."""
        is_own = name in self.resolved.get("species", {}).get(species.name, {})
        return f"species.{species.name}.{name}" if is_own else name

    def key_of_range(self, species: Species, axis: Axis) -> str:
        """Return the dotted key that gives a species its range along an axis."""
        own_axes = self.resolved.get("species", {}).get(species.name, {}).get("domain", {})
        key = f"domain.{axis.name}.range"
        return f"species.{species.name}.{key}" if axis.name in own_axes else key

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Turn a `FormulaError` within the block into the error of `refuse`."""
        try:
            yield
        except FormulaError as error:
            raise self.refuse(key, str(error)) from None

    def refuse(self, key: str, message: str) -> InputError:
        """Return an error, for the caller to raise, that blames a dotted key such as "grid.level".

        This serves for mistakes found after reading. The error cites the key's file and line.
        """
        path = tuple(key.split("."))
        if "species" not in self.resolved and path[0] == "species" and len(path) > 2:
            path = path[2:]  # the one implicit species is written at the top level
        return InputError(locate(self.places, path).describe(path, message))

"""Every key of the input. The reader and the JSON Schema both follow these classes.

`Input` is the top level. A line `name: Type = key(description, default)` declares one key, which is
required if it has no default. The type is annotated with a `Kind` from `values`, which reads the
key's value. Pydantic only holds the fields and writes the JSON Schema: `sections` validates.

The docstrings of the `Section` classes and the descriptions of the keys are shown to users, in the
output of the `schema` command.
"""

from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field

from sgdg_mpi.config.faults import Key
from sgdg_mpi.config.kinds import (
    FIELD_KINDS,
    MODEL_KINDS,
)
from sgdg_mpi.config.values import (
    AtEachEnd,
    Choice,
    Directory,
    Duration,
    Electrode,
    EndCondition,
    Expression,
    Flag,
    Interval,
    Names,
    Number,
    NumberOrFormula,
    Registered,
    Spot,
)

Real = Annotated[float, Number()]
Positive = Annotated[float, Number(low=0, strict=True)]
NotNegative = Annotated[float, Number(low=0)]
Tolerance = Annotated[float, Number(low=0, high=1, strict=True)]
Count = Annotated[int, Number(low=1, whole=True)]
MOST_PATCHES = 1 << 20  # in the whole box: every rank holds a table of them
Level = Annotated[int, Number(low=0, high=20, whole=True)]
Switch = Annotated[bool, Flag()]
Function = Annotated[Any, Expression()]
Boundaries = Annotated[Any, AtEachEnd(EndCondition())]


def key(description: str, default: Any = ...) -> Any:
    """Return a field of the schema, which is required unless it has a `default`."""
    return Field(default, description=description)


class Section(BaseModel):
    """A group of keys, which takes no others."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


class Axis(Section):
    """One axis: its range and its boundaries."""

    range: Annotated[list[float], Interval()] = key("The two ends.")
    boundary: Boundaries | None = key(
        "What lies outside, or [lower, upper]. The default is periodic, and zero for a velocity.",
        None,
    )

    @property
    def ends(self) -> list[Any]:
        """The kind of boundary at the lower end, and at the upper."""
        return ["influx" if isinstance(end, dict) else end for end in _pair(self.boundary)]

    @property
    def influxes(self) -> dict[int, dict[str, Any]]:
        """The `influx` and `transfer` of each Robin end, by side: 0 for lower, 1 for upper."""
        return {side: end for side, end in enumerate(_pair(self.boundary)) if isinstance(end, dict)}

    @property
    def electrodes(self) -> list[tuple[str, Any]]:
        """The kind and the value of each end's electric condition, if it has any."""
        return []


class SharedAxis(Axis):
    """One axis of the domain, which as a position may have conditions on the field too."""

    electric: Annotated[Any, AtEachEnd(Electrode())] | None = key(
        "With poisson, on walls: [lower, upper], each a potential, a field or floating.", None
    )

    @property
    def electrodes(self) -> list[tuple[str, Any]]:
        pair = _pair(self.electric) if self.electric else []
        # An end is the word "floating", or a section with one entry: {kind: value}.
        return [(end, None) if isinstance(end, str) else next(iter(end.items())) for end in pair]


def _pair(value: Any) -> list[Any]:
    """Return [lower, upper], from a pair or from one value that holds at both ends."""
    return value if isinstance(value, list) else [value, value]


class Adapt(Section):
    """How the grid adapts to the solution during the run."""

    tolerance: Tolerance | None = key(
        "Refines an element above this share of the solution's norm.", None
    )
    max_coefficients: Count | None = key("Past this size the tolerance is loosened.", None)
    every: Count = key("Steps between two regriddings.", 12)
    imbalance: Annotated[float, Number(low=1)] = key(
        "Elements migrate once the largest rank cost over the mean passes this.", 1.05
    )


class Grid(Section):
    """The discrete space: the polynomial degree and the levels of the grid."""

    degree: Annotated[int, Number(low=1, high=5, whole=True)] | None = key(
        "The polynomial degree, k. The default is 3.", None
    )
    level: Level | None = key("The finest level, N. Without it, the grid is adaptive.", None)
    kind: Annotated[str, Choice("sparse", "full")] | None = key(
        "The default is sparse: the levels sum to at most N.", None
    )
    max_level: dict[str, Level] = key("Caps the level of single axes.", {})
    patches: dict[str, Annotated[int, Number(low=1, high=MOST_PATCHES, whole=True)]] = key(
        "Cuts a position axis into equal patches, each with levels of its own.", {}
    )
    adapt: Adapt | None = key("Adapts the grid to the solution.", None)


class Time(Section):
    """The length of the run and the rule for its time step."""

    end: Annotated[float, Number(low=0)] = key("The final time.")
    scheme: Annotated[str, Choice("rk3", "rk4", "split", "auto")] | None = key(
        "Runge-Kutta, or for Vlasov large split steps. The default is rk3, or auto without grid.",
        None,
    )
    order: Annotated[int, Number(low=2, high=4, whole=True)] | None = key(
        "With split: 2 or 4. The default is whichever is cheaper.", None
    )
    cfl: Positive | None = key("Sets dt = cfl / sum(c / h^exponent).", None)
    exponent: Positive | None = key("The exponent in the rule of cfl. The default is 1.", None)
    step: Positive | None = key("A fixed dt.", None)
    max_step: Positive | None = key("No step is longer than this.", None)
    reverse_at: Positive | None = key("Vlasov: mirrors the velocities and B at this time.", None)
    wall_limit: Annotated[float, Duration()] | None = key(
        "Seconds or HH:MM:SS. The run stops with a snapshot before then.", None
    )


class Output(Section):
    """Where and how often results are written."""

    directory: Annotated[str, Directory()] | None = key(
        "The default is out/ plus the input's stem.", None
    )
    diagnostics_every: Positive | None = key("Simulated time between rows of diagnostics.", None)
    snapshot_every: Positive | None = key("Simulated time between snapshots.", None)
    fields_every: Positive | None = key("Simulated time between the records of fields.h5.", None)
    fields: Annotated[list[str], Names()] | None = key(
        "Its quantities. The default is the density, the current and the fields.", None
    )
    fields_points: dict[str, Annotated[int, Number(low=1, high=1 << 20, whole=True)]] = key(
        "Its number of points along single axes, rounded up to a power of 2 in each patch.", {}
    )
    integrals: dict[str, Function] = key("Columns: each formula's integral against f.", {})
    probes: dict[str, Annotated[Any, Spot()]] = key("Columns: a quantity at a place.", {})


class Collisions(Section):
    """Collisions, which take the distribution towards a Maxwellian."""

    kind: Annotated[str, Choice("relaxation", "bgk", "dougherty", "lenard-bernstein")] = key(
        "The collision operator. The last two are the same.", "relaxation"
    )
    tau: Annotated[Any, NumberOrFormula(may_be_zero=False)] | None = key(
        "The collision time, of the positions and the solution. Give this or rate.", None
    )
    rate: Annotated[Any, NumberOrFormula(may_be_zero=True)] | None = key(
        "The collision frequency, 1 / tau, which may be 0. Give this or tau.", None
    )
    theta: Positive | None = key("With relaxation: the temperature. The default is 1.", None)


class Partner(Section):
    """Collisions with another species, which take both towards one drift and temperature."""

    kind: Annotated[str, Choice("bgk", "dougherty", "lenard-bernstein")] = key(
        "The collision operator. The last two are the same."
    )
    tau: Annotated[Any, NumberOrFormula(may_be_zero=False)] | None = key(
        "The collision time of this species. Give this or rate.", None
    )
    rate: Annotated[Any, NumberOrFormula(may_be_zero=True)] | None = key(
        "The collision frequency of this species, 1 / tau. Give this or tau.", None
    )


class BoltzmannElectrons(Section):
    """Electrons without inertia, whose density is n0 exp(-q phi / T)."""

    density: Function = key("n0, which may depend on the positions.")
    temperature: Positive = key("T.")
    charge: Real = key("q.", -1.0)
    linear: Switch = key("Keeps only the first order in phi.", False)


class Species(Section):
    """One species of particles in a Vlasov problem."""

    charge: Real = key("The charge of a particle.", 1.0)
    mass: Positive = key("The mass of a particle.", 1.0)
    initial: Function = key("The distribution at t = 0.")
    domain: dict[str, Axis] = key("Velocity axes that replace those of the problem.", {})
    collisions: Collisions | None = key("Replaces the collisions of the problem.", None)
    collides_with: dict[str, Partner] = key("Collisions with other species, by name.", {})
    source: Function | None = key("The right-hand side of its equation.", None)
    reaction: Function | None = key("Replaces the reaction of the problem.", None)
    inflow: Function | None = key("Its value outside an inflow boundary. The default is 0.", None)


class Input(Section):
    """An input of sgdg-mpi. Every number may be a formula of constants."""

    model: Annotated[str, Registered(MODEL_KINDS)] = key("The equation.")
    field: Annotated[str, Registered(FIELD_KINDS)] | None = key(
        "The self-consistent field. The default is ampere, and none for transport.", None
    )
    constants: dict[str, Real] = key("Names for numbers. One may use another.", {})
    profiles: dict[str, Function] = key("Names for formulas of the axes, t and the solution.", {})
    domain: dict[str, SharedAxis] = key("The axes, by name.")
    grid: Grid | None = key("The discrete space. The default is adaptive.", None)
    flux: Annotated[str, Choice("lax-friedrichs", "upwind")] = key(
        "The numerical flux.", "lax-friedrichs"
    )
    velocity: dict[str, Function] = key("Transport: the flow along each axis.", {})
    initial: Function | None = key("The solution at t = 0.", None)
    normalize: Switch = key("Scales the initial mass to 1.", False)
    exact: Function | None = key("The true solution, for l2_error.", None)
    source: Function | None = key("The right-hand side of the equation.", None)
    reaction: Function | None = key("Adds this rate times the solution.", None)
    diffusion: dict[str, Function] = key("The coefficient of diffusion along each axis.", {})
    inflow: Function | None = key("The value outside an inflow boundary.", None)
    species: dict[str, Species] = key("Vlasov: the species, by name.", {})
    collisions: Collisions | None = key("Vlasov: the collisions of every species.", None)
    background: Function | None = key(
        "A fixed charge density. The default neutralises a periodic box, and else is 0.", None
    )
    boltzmann_electrons: BoltzmannElectrons | None = key(
        "With poisson: electrons that follow the potential at once.", None
    )
    gravitational_constant: Positive | None = key("With gravity: G. The default is 1.", None)
    screening: NotNegative | None = key(
        "Transport: adds this times phi to -permittivity laplace(phi).", None
    )
    potential: Function | None = key("Vlasov: adds minus its gradient to E.", None)
    external_field: dict[str, Function] = key("Vlasov: adds to E, by direction.", {})
    external_magnetic_field: dict[str, Function] = key("Vlasov: adds to B, by direction.", {})
    initial_field: dict[str, Function] = key(
        "With maxwell: Ex to Bz at t = 0, besides the field of Gauss's law.", {}
    )
    light_speed: Positive | None = key("With maxwell: the speed of light. The default is 1.", None)
    neutralize_current: Switch = key(
        "Vlasov: takes the initial mean current out of Ampere's law.", False
    )
    permittivity: NotNegative | None = key(
        "That of the vacuum, by default 1. With boltzmann_electrons, 0 is quasi-neutrality.", None
    )
    separation_tolerance: Tolerance = key(
        "The relative error allowed where a formula is split into products numerically.", 1e-10
    )
    time: Time = key("The length of the run and its step.")
    output: Output | None = key("Where and how often results are written.", None)


def shape(section: type[Section], name: str) -> Any:
    """Return what the key `name` of a section holds.

    The result is a `Kind` for a value, or a `Section` class for a section. For a table whose keys
    are the user's own names, it is a list whose one item says what each entry holds.
    """
    field = section.model_fields[name]
    return field.metadata[0] if field.metadata else _shape(field.annotation)


def _shape(annotation: Any) -> Any:
    """Return the `shape` of a type annotation. `X | None` has the shape of X."""
    arguments = get_args(annotation)
    if get_origin(annotation) is dict:
        return [_shape(arguments[1])]
    if get_origin(annotation) is Annotated:
        return arguments[1]
    return _shape(arguments[0]) if arguments else annotation


def holds_names(path: Key) -> bool:
    """Return whether the keys directly under `path` are the user's own names."""
    held: Any = Input
    for name in path:
        if isinstance(held, list):
            held = held[0]
        elif isinstance(held, type) and issubclass(held, Section) and name in held.model_fields:
            held = shape(held, name)
        else:
            return False
    return isinstance(held, list)


def dotted_keys(held: Any = Input, prefix: str = "") -> list[str]:
    """Return every key of the input in dotted form, with `*` for a name that the user picks."""
    if isinstance(held, list):
        return dotted_keys(held[0], f"{prefix}.*")
    if isinstance(held, type) and issubclass(held, Section):
        inner = (dotted_keys(shape(held, name), f"{prefix}.{name}") for name in held.model_fields)
        return [dotted for group in inner for dotted in group]
    return [prefix[1:]]


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of an input, for editors."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | Input.model_json_schema() | {"title": "sgdg-mpi input"}

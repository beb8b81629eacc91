"""Builds a `Problem` from the sections of an input.

`reader` calls `read_formulas` first, even on an input with faults (mistakes), so that the formulas'
own faults are reported too. It calls `assemble` only if there is no fault.

The argument `given` is the input as the user wrote it, with its formulas still unparsed. A `Key` is
the path to one value of the input, such as ("species", "ions", "initial"). A *box* is the set of
axes, with their ranges, on which one species lives.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, cast

from sgdg_mpi.config import problem, schema
from sgdg_mpi.config.callables import Absent
from sgdg_mpi.config.collision_rules import collision_sections
from sgdg_mpi.config.faults import Key
from sgdg_mpi.config.formula_reader import SAMPLES, Allowed, FormulaReader
from sgdg_mpi.config.kinds import (
    field_kind,
    is_kinetic,
    is_transport,
)
from sgdg_mpi.config.observables import Observable, observables
from sgdg_mpi.config.rules import positions
from sgdg_mpi.config.sections import as_data
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample

# Formulas of all the axes, which may stand at the top level or under a species.
_SPECIES_FORMULAS = ("initial", *problem.OWN_FORMULAS)
_DENSITY = "boltzmann_electrons", "density"
# The two formulas of an end with a Robin condition, and the values that each may take.
_INFLUX_FORMULAS: dict[str, Allowed] = {"influx": "finite", "transfer": "not negative"}
_RATE_FORMULAS: dict[str, Allowed] = {"tau": "time", "rate": "not negative"}


def observables_of(given: schema.Input) -> dict[str, Observable]:
    """Return the quantities of the solution that the input's formulas may use, by name."""
    count = len(positions(given))
    taken = {*given.domain, *given.constants, *given.profiles}
    return observables([*given.species] or ["f"], count, len(given.domain) - count, taken)


def _may_observe(key: Key) -> bool:
    """Return whether the formula at `key` is a diffusion, a source, a reaction or an inflow."""
    return key[2 if key[0] == "species" else 0] in ("diffusion", *problem.OWN_FORMULAS)


def read_formulas(given: schema.Input, reader: FormulaReader) -> dict[Key, Formula]:
    """Return every valid formula of the input, by its key. The reader records the faults."""
    if not given.domain:
        return {}
    position_axes = {name: given.domain[name] for name in positions(given)}
    boxes = {name: _box(given, species) for name, species in given.species.items() if species}
    box = next(iter(boxes.values()), given.domain)  # shared formulas use the first species' box
    reader.read_profiles(given.profiles, box)
    # An invalid mass has been reported, and any number may stand for it.
    masses = {name: given.species[name].mass or 1.0 for name in boxes}

    def masses_at(key: Key) -> list[float]:
        """Return the masses of the species that the formula at `key` serves."""
        return [masses[key[1]]] if key[0] == "species" else [*masses.values()] or [1.0]

    # The key, the value and the axes of each formula that may use t and take any finite value.
    written: list[tuple[Key, Any, Mapping[str, schema.Axis]]] = []
    for name in (*_SPECIES_FORMULAS, "exact"):
        written.append(((name,), getattr(given, name), box))
    for species_name, species_box in boxes.items():
        for name in _SPECIES_FORMULAS:
            value = getattr(given.species[species_name], name)
            written.append((("species", species_name, name), value, species_box))
    for key, _, value in _electrodes(given).values():
        written.append((key, value, {}))
    for name, value in given.diffusion.items():
        written.append((("diffusion", name), value, box))
    written.append((("potential",), given.potential, position_axes))
    if given.output:
        for name, value in given.output.integrals.items():
            written.append((("output", "integrals", name), value, box))
    for section in problem.FIELD_SECTIONS:
        for name, value in getattr(given, section).items():
            written.append(((section, name), value, position_axes))
    formulas = {
        key: reader.read(key, value, axes, masses_at(key), may_observe=_may_observe(key))
        for key, value, axes in written
    }

    has_own_field = is_transport(given.model) and field_kind(given.field).exists
    components = [f"E_{name}" for name in given.domain if has_own_field]
    for name, value in given.velocity.items():
        formulas |= reader.read_linear(("velocity", name), value, box, components)
    if electrons := given.boltzmann_electrons:
        # A quasi-neutral potential is the logarithm of n / n0.
        bound: Allowed = "positive" if given.permittivity == 0 else "not negative"
        formulas[_DENSITY] = reader.read(
            _DENSITY, electrons.density, position_axes, is_steady=True, allowed=bound
        )
    for key, collisions in collision_sections(given).items():
        for name, allowed in _RATE_FORMULAS.items():
            formulas[*key, name] = reader.read(
                (*key, name), getattr(collisions, name), position_axes, is_steady=True,
                allowed=allowed, may_observe=True,
            )  # fmt: skip
    for key, end in _influxes(given).values():
        for name, allowed in _INFLUX_FORMULAS.items():
            formulas[*key, name] = reader.read((*key, name), end[name], box, allowed=allowed)
    formulas[("background",)] = reader.read(
        ("background",), given.background, position_axes, is_steady=True
    )
    return {key: formula for key, formula in formulas.items() if formula is not None}


def assemble(
    given: schema.Input,
    formulas: Mapping[Key, Formula],
    reader: FormulaReader,
    left_out: frozenset[str],
) -> problem.Problem:
    """Return the `Problem` of an input that has no fault, given its `read_formulas`.

    `left_out` has the keys whose values in `given` are provisional.
    """
    grid = given.grid
    time = given.time
    output = given.output
    assert output and output.directory
    assert grid and grid.degree and grid.level is not None
    resolved = as_data(given)
    if is_transport(given.model):
        del resolved["neutralize_current"]
    # A Python function cannot be stored as YAML, so store the text of its `callables.Note`.
    for key, text in reader.notes.items():
        problem.entry(resolved, key[:-1])[key[-1]] = text

    def by_name(section: str) -> dict[str, Formula]:
        return {n: formulas[section, n] for n in getattr(given, section)}

    return problem.Problem(
        model=given.model,
        axes=_axes(given, given.domain),
        positions=len(positions(given)),
        species=_species(given, formulas),
        grid=problem.Grid(
            degree=grid.degree,
            level=grid.level,
            kind=cast(Any, grid.kind),
            max_levels=tuple(
                min(grid.max_level.get(name, grid.level), grid.level) for name in given.domain
            ),
            patches=tuple(grid.patches.get(name, 1) for name in given.domain),
            adapt=problem.Adaptivity(**vars(grid.adapt)) if grid.adapt else None,
        ),
        flux=cast(Any, given.flux),
        time=problem.Time(**cast(Any, vars(time) | {"exponent": time.exponent or 1.0})),
        output=problem.Output(
            directory=_expand_user(output.directory),
            diagnostics_every=output.diagnostics_every,
            snapshot_every=output.snapshot_every,
            fields_every=output.fields_every,
            fields=tuple(output.fields or ()),
            fields_points=output.fields_points,
        ),
        integrals={name: formulas["output", "integrals", name] for name in output.integrals},
        probes={name: _probe(**probe) for name, probe in output.probes.items()},
        normalize=given.normalize,
        exact=formulas.get(("exact",)),
        diffusion=by_name("diffusion"),
        velocity=by_name("velocity"),
        separation_tolerance=given.separation_tolerance,
        field=given.field or "none",
        electrodes={
            wall: problem.Electrode(kind, formulas.get(key, Formula.constant(0)), ".".join(key))
            for wall, (key, kind, _) in _electrodes(given).items()
        },
        influxes={
            wall: problem.Influx(
                formulas[*key, "influx"], formulas[*key, "transfer"], ".".join(key)
            )
            for wall, (key, _) in _influxes(given).items()
        },
        background=formulas.get(("background",)),
        potential=formulas.get(("potential",)),
        external_field=by_name("external_field"),
        external_magnetic_field=by_name("external_magnetic_field"),
        initial_field=by_name("initial_field"),
        light_speed=given.light_speed or 1.0,
        neutralize_current=given.neutralize_current,
        permittivity=_permittivity(given),
        resolved=resolved,
        places=reader.faults.places,
        profiles=reader.vocabulary.profiles,
        left_out=left_out,
        mobility={
            (key[1], key[2].removeprefix("E_")): formula
            for key, formula in formulas.items()
            if key[0] == "velocity" and len(key) == 3
        },
        electrons=_electrons(given, formulas),
        screening=given.screening or 0.0,
        pairs=_pairs(given, formulas),
        observables=observables_of(given),
    )


def _permittivity(given: schema.Input) -> float:
    if field_kind(given.field).is_gravity:
        return -1 / (4 * math.pi * (given.gravitational_constant or 1.0))
    return 1.0 if given.permittivity is None else given.permittivity


def _electrons(given: schema.Input, formulas: Mapping[Key, Formula]) -> problem.Electrons | None:
    if not (section := given.boltzmann_electrons):
        return None
    density = formulas[_DENSITY]
    # A snapshot lacks a Python function. It can still be opened, which needs no solve.
    peak = 1.0
    if not any(isinstance(function, Absent) for function in density.functions):
        ranges = {name: given.domain[name].range for name in positions(given)}
        peak = float(finite(density, **sample(ranges, SAMPLES)).max())
    response = section.charge**2 * peak / section.temperature
    return problem.Electrons(density, section.temperature, section.charge, section.linear, response)


def _probe(quantity: str, species: str | None = None, **at: float) -> problem.Probe:
    return problem.Probe(quantity, species, at)


def _expand_user(directory: str) -> Path:
    """Return the path with a leading ~ expanded."""
    try:
        return Path(directory).expanduser()
    except (RuntimeError, ValueError):  # no such user: like a shell, keep the name
        return Path(directory)


def _box(given: schema.Input, species: schema.Species) -> dict[str, schema.Axis]:
    """Return the axes of one species: the shared ones, except those that it replaces."""
    return {name: species.domain.get(name, axis) for name, axis in given.domain.items()}


def _axes(given: schema.Input, box: Mapping[str, schema.Axis]) -> tuple[problem.Axis, ...]:
    """Convert the axes of the schema to those of the problem."""
    axes = []
    for name, axis in box.items():
        ends = axis.ends
        # Only a Vlasov position has mirror walls. Elsewhere "reflecting" means a closed end.
        if not is_kinetic(given.model) or name not in positions(given):
            ends = ["closed" if end == "reflecting" else end for end in ends]
        lower, upper = ends
        boundary = lower if lower == upper else (lower, upper)
        axes.append(problem.Axis(name, axis.range[0], axis.range[1], boundary))
    return tuple(axes)


def _electrodes(given: schema.Input) -> dict[problem.Wall, tuple[Key, Any, Any]]:
    """Return (key, kind, unparsed value) of each electric condition, by (axis index, side)."""
    return {
        (index, side): (("domain", name, "electric", problem.SIDES[side], kind), kind, value)
        for index, (name, axis) in enumerate(given.domain.items())
        for side, (kind, value) in enumerate(axis.electrodes if axis else ())
    }


def _influxes(given: schema.Input) -> dict[problem.Wall, tuple[Key, dict[str, Any]]]:
    """Return (key, {"influx": g, "transfer": h}) of each Robin end, by (axis index, side)."""
    return {
        (index, side): (("domain", name, "boundary", problem.SIDES[side]), section)
        for index, (name, axis) in enumerate(given.domain.items())
        for side, section in (axis.influxes if axis else {}).items()
    }


def _collisions(
    section: schema.Collisions | schema.Partner, key: Key, formulas: Mapping[Key, Formula]
) -> problem.Collisions:
    """Return the collisions of the section at `key`."""
    given: Literal["tau", "rate"] = "tau" if section.rate is None else "rate"
    written = formulas[*key, given]
    return problem.Collisions(
        kind=cast(Any, section.kind),
        tau=written if given == "tau" else 1 / written,
        theta=section.theta if isinstance(section, schema.Collisions) else None,
        key=".".join(key),
        rate=written if given == "rate" else 1 / written,
        given=given,
    )


def _pairs(given: schema.Input, formulas: Mapping[Key, Formula]) -> tuple[problem.Pair, ...]:
    """Return the pairs of species that collide, without those whose rates are all 0."""
    names = list(given.species)
    sides = {
        (names.index(name), names.index(other)): _collisions(
            section, ("species", name, "collides_with", other), formulas
        )
        for name, species in given.species.items()
        for other, section in species.collides_with.items()
    }
    pairs = [
        problem.Pair(first, second, forward, backward=sides.get((second, first)))
        for (first, second), forward in sorted(sides.items())
        if first < second or (second, first) not in sides
    ]
    return tuple(pair for pair in pairs if any(side.rate.number != 0 for side in pair.given))


def _species(given: schema.Input, formulas: Mapping[Key, Formula]) -> tuple[problem.Species, ...]:
    """Return the species. An input that lists none has one: f for Vlasov, u for transport."""
    implicit = {"f" if is_kinetic(given.model) else "u": schema.Species.model_construct()}
    result = []
    for name, species in (given.species or implicit).items():
        key = ("species", name, "collisions") if species.collisions else ("collisions",)
        section = species.collisions or given.collisions
        collisions = _collisions(section, key, formulas) if section else None
        initial_key = ("species", name, "initial") if given.species else ("initial",)
        own_or_shared = {
            own: formulas.get(("species", name, own), formulas.get((own,)))
            for own in problem.OWN_FORMULAS
        }
        result.append(
            problem.Species(
                name=name,
                axes=_axes(given, _box(given, species)),
                initial=formulas[initial_key],
                charge=species.mass if field_kind(given.field).is_gravity else species.charge,
                mass=species.mass,
                collisions=collisions if collisions and collisions.rate.number != 0 else None,
                **own_or_shared,
            )
        )
    return tuple(result)

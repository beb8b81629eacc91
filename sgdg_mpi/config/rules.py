"""Fills in the defaults that depend on other keys, and checks the keys against each other.

`reader` calls `complete`, which changes the input in place, and then `check`, which records each
mistake (*fault*) in `faults`, under a key such as ("time", "step").

`given` is the input as the user wrote it, read into the sections of `schema`. These rules run even
if some of its values are invalid. An invalid value or section is None here whatever its annotation
says, which is why sections are tested before they are used. `faults.touches(key)` tells a rule to
skip a key that an earlier fault has made unusable.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from sgdg_mpi.config.boundary_rules import all_axes, check_boundaries, check_symmetric
from sgdg_mpi.config.closure_rules import check_closures, check_transport_field
from sgdg_mpi.config.collision_rules import check_collisions, complete_collisions
from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.field_rules import check_fields, check_flux
from sgdg_mpi.config.kinds import (
    is_kinetic,
    is_transport,
)
from sgdg_mpi.config.names import check_name
from sgdg_mpi.config.problem import DIRECTIONS, FIELD_SECTIONS
from sgdg_mpi.config.schema import MOST_PATCHES, Input
from sgdg_mpi.formulas.hints import suggest

MAX_AXES = 6
MAX_SPECIES = 32
VELOCITIES = ("v", "vx", "vy", "vz")

_VLASOV_ONLY = (
    *("species", "collisions", "potential", "boltzmann_electrons", *FIELD_SECTIONS),
    *("neutralize_current", "gravitational_constant", "light_speed"),
)


def positions(given: Input) -> list[str]:
    """Return the names of the position axes, which for transport are all the axes."""
    return [name for name in given.domain if not is_kinetic(given.model) or name not in VELOCITIES]


def complete(given: Input) -> None:
    """Put the position axes first, and fill in the defaults that depend on other keys."""
    position_names = positions(given)
    # A name that is repeated keeps its first position in the dict.
    given.domain = {name: given.domain[name] for name in [*position_names, *given.domain]}
    for name, axis in given.domain.items():
        if axis:
            axis.boundary = axis.boundary or ("periodic" if name in position_names else "zero")
    for species in filter(None, given.species.values()):
        for name, own in species.domain.items():
            if own and (shared := given.domain.get(name)):
                own.boundary = own.boundary or shared.boundary
    if is_kinetic(given.model):
        given.field = given.field or ("poisson" if given.boltzmann_electrons else "ampere")
    complete_collisions(given)


def check(given: Input, faults: Faults) -> None:
    """Add a fault for each rule that the input violates."""
    _check_axes(given, faults)
    _check_time(given, faults)
    check_boundaries(given, positions(given), faults)
    _check_scheme(given, faults)
    _check_axis_names(("diffusion",), given.diffusion, [*given.domain], "an axis", faults)
    if is_transport(given.model):
        _check_transport(given, faults)
    elif is_kinetic(given.model):
        _check_phase_space(given, faults)
        check_fields(given, [n for n in positions(given) if n in DIRECTIONS], faults)
        check_closures(given, faults)
        _check_species(given, faults)
        check_collisions(given, faults)
        _check_reversal(given, faults)
        if given.velocity:
            faults.add(("velocity",), "is for model: transport; Vlasov has velocity axes")
    if given.initial is None and not given.species and not faults.touches("species"):
        faults.add_once(("initial",), "is missing")


def allows_split(given: Input) -> bool:
    """Return whether `time.scheme: split` would add no fault to a Vlasov input."""
    counts = []
    for scheme in ("rk3", "split"):
        trial = given.model_copy(update={"time": given.time.model_copy(update={"scheme": scheme})})
        faults = Faults()
        _check_scheme(trial, faults)
        check_flux(trial, len(positions(given)), faults)
        counts.append(len(faults.found))
    return counts[1] <= counts[0]


def _check_axis_names(
    key: Key, names: Iterable[str], axes: Sequence[str], noun: str, faults: Faults
) -> None:
    """Add a fault for each of the `names` under `key` that is not one of `axes`."""
    for name in names:
        if axes and name not in axes:
            hint = suggest(name, axes) or f" (use {', '.join(axes[:MAX_AXES])})"
            faults.add((*key, name), f"is not {noun} of the domain{hint}")


def _check_axes(given: Input, faults: Faults) -> None:
    """Check the number of axes, their names, and the axes that `grid` names."""
    if not 1 <= len(given.domain) <= MAX_AXES:
        faults.add_once(("domain",), f"must have 1 to {MAX_AXES} axes, not {len(given.domain)}")
    for name in given.domain:
        check_name(("domain", name), faults)
        if name in given.constants:
            faults.add(("constants", name), "is also the name of an axis")
    for name in given.profiles:
        check_name(("profiles", name), faults)
        if name in given.domain or name in given.constants:
            faults.add(("profiles", name), "is also the name of an axis or a constant")
    if given.grid:
        _check_axis_names(
            ("grid", "max_level"), given.grid.max_level, [*given.domain], "an axis", faults
        )
        _check_patches(given, faults)


def _check_patches(given: Input, faults: Faults) -> None:
    """Check the axes under `grid.patches`, and the number of patches in the box."""
    assert given.grid
    patches = {name: count for name, count in given.grid.patches.items() if count}
    key = ("grid", "patches")
    _check_axis_names(key, patches, [*given.domain], "an axis", faults)
    for name, count in patches.items():
        if count > 1 and name in given.domain and name not in positions(given):
            hint = f"raise grid.level, or grid.max_level.{name}"
            faults.add((*key, name), f"is a velocity, and only positions have patches: {hint}")
    if (total := math.prod(patches.values())) > MOST_PATCHES:
        hint = "take fewer, and a higher grid.level"
        faults.add(key, f"makes {total:,} patches, and the most is {MOST_PATCHES:,}: {hint}")


def _check_time(given: Input, faults: Faults) -> None:
    """Check that `time.step`, `time.cfl` and `time.exponent` fit together."""
    time = given.time
    if time and time.step and time.cfl:
        faults.add(("time", "step"), "cannot stand with time.cfl: remove one, or set it to null")
    elif time and time.exponent and not time.cfl and not faults.touches("time", "cfl"):
        faults.add(("time", "exponent"), "needs time.cfl, whose rule it belongs to")


def _check_scheme(given: Input, faults: Faults) -> None:
    """Check what `time.scheme: split` needs, and what it cannot do."""
    time = given.time
    alternative = "or use time.scheme: rk3 or rk4"
    if not time or faults.touches("time", "scheme"):
        return
    if time.scheme != "split":
        if time.order:
            faults.add(("time", "order"), f"needs time.scheme: split; {time.scheme} has its own")
        return
    if time.order == 3:
        faults.add(("time", "order"), "must be 2 or 4, not 3")
    if time.cfl:
        cause = "has no meaning for time.scheme: split, whose step does not depend on the cells"
        faults.add(("time", "cfl"), f"{cause}: remove it, or set time.step")
    if is_transport(given.model):
        faults.add(("time", "scheme"), "split is for model: vlasov: use rk3 or rk4")
        return
    if time.order == 4 and any("inflow" in axis.ends for axis in all_axes(given).values()):
        cause = "split steps of order 4 go backwards in time, which an inflow boundary cannot"
        faults.add(("time", "order"), f"{cause}: use order 2")
    for key, axis in all_axes(given).items():
        if "inflow" in axis.ends and key[-1] in VELOCITIES:
            cause = "time.scheme: split cannot take an inflow boundary on a velocity axis"
            faults.add(
                (*key, "boundary"), f"{cause}: make it zero, reflecting or periodic, {alternative}"
            )


def _check_transport(given: Input, faults: Faults) -> None:
    """Check the axes of `velocity`, and refuse the keys that only the Vlasov model has."""
    _check_axis_names(("velocity",), given.velocity, [*given.domain], "an axis", faults)
    used: list[Key] = [
        (name,) for name in _VLASOV_ONLY if getattr(given, name) not in (None, {}, False)
    ]
    check_transport_field(given, faults)
    if given.time and given.time.reverse_at:
        used.append(("time", "reverse_at"))
    for key in used:
        faults.add(key, "is for model: vlasov, not transport")


def _check_phase_space(given: Input, faults: Faults) -> None:
    """Check that the axes form a phase space, with at least as many velocities as positions."""
    unknown_names = [name for name in given.domain if name not in DIRECTIONS + VELOCITIES]
    for name in unknown_names:
        hint = suggest(name, DIRECTIONS + VELOCITIES)
        faults.add_once(("domain", name), f"Vlasov axes are x, y, z and vx, vy, vz{hint}")
    if unknown_names or not given.domain:
        return
    position_names = tuple(positions(given))
    velocity_names = tuple(given.domain)[len(position_names) :]
    if not position_names or position_names != DIRECTIONS[: len(position_names)]:
        cause = (
            f"the positions must be x, or x y, or x y z, not {' '.join(position_names) or 'none'}"
        )
    elif not velocity_names or velocity_names not in (
        ("v",),
        VELOCITIES[1 : len(velocity_names) + 1],
    ):
        choices = "v or vx, or vx vy, or vx vy vz"
        cause = f"the velocities must be {choices}, not {' '.join(velocity_names) or 'none'}"
    elif len(position_names) > len(velocity_names):
        found = f"{' '.join(position_names)} has {' '.join(velocity_names)}"
        cause = f"each position needs its velocity: {found}"
    else:
        return
    faults.add_once(("domain",), cause)


def _check_species(given: Input, faults: Faults) -> None:
    """Check the species' names and axes, and the top-level formulas that conflict with them."""
    if len(given.species) > MAX_SPECIES:
        faults.add(("species",), f"there are more than the limit of {MAX_SPECIES}")
        raise faults.error()
    velocity_names = [name for name in given.domain if name in VELOCITIES]
    for name, species in given.species.items():
        check_name(("species", name), faults, in_formulas=False)
        if species:
            _check_axis_names(
                ("species", name, "domain"),
                species.domain,
                velocity_names,
                "a velocity axis",
                faults,
            )
    if given.species and given.initial is not None:
        faults.add(("initial",), 'cannot stand with "species": each species has its own')
    for name in ("exact", "source", "inflow"):
        if getattr(given, name) is None:
            continue
        if len(given.species) > 1:
            cause = f"needs a single species, and there are {len(given.species)}"
            if name != "exact":
                cause += f": give each its own, as species.NAME.{name}"
            faults.add((name,), cause)
        elif any(getattr(species, name, None) is not None for species in given.species.values()):
            faults.add((name,), f"is not used, since the species has its own {name}")


def _check_reversal(given: Input, faults: Faults) -> None:
    """Check that `time.reverse_at`, which maps v to -v, has symmetric velocity ranges."""
    if not (given.time and given.time.reverse_at):
        return
    for key, axis in all_axes(given).items():
        if key[-1] in VELOCITIES:
            check_symmetric(key, axis, "time.reverse_at", faults)

"""Checks the keys of gravity, of Boltzmann electrons, and of a transport problem's own field.

`given` is the input as the user wrote it, in which an invalid value or section is None.
"""

from __future__ import annotations

from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.kinds import FieldKind, field_kind
from sgdg_mpi.config.schema import Input

_MOST_AXES = 3  # of the field solvers


def check_closures(given: Input, faults: Faults) -> None:
    """Add a fault for each rule that a Vlasov input violates."""
    if given.screening is not None:
        hint = "in a plasma, use boltzmann_electrons with linear: true"
        faults.add(("screening",), f"is for model: transport: {hint}")
    if faults.touches("field"):
        return
    has_electrons = given.boltzmann_electrons or faults.touches("boltzmann_electrons")
    if field_kind(given.field).is_gravity:
        if given.permittivity is not None:
            faults.add(("permittivity",), "has no part in gravity: set gravitational_constant")
        if given.external_magnetic_field:
            faults.add(("external_magnetic_field",), "needs charges, which gravity does not have")
    elif given.gravitational_constant:
        faults.add(("gravitational_constant",), f"needs field: gravity, not {given.field}")
    elif given.permittivity == 0 and not has_electrons:
        faults.add(("permittivity",), "must be above 0, unless there are boltzmann_electrons")
    if given.boltzmann_electrons:
        _check_electrons(given, faults)


def _check_electrons(given: Input, faults: Faults) -> None:
    """Check the field and the walls that go with Boltzmann electrons."""
    assert given.boltzmann_electrons
    if given.field != "poisson":
        faults.add(("boltzmann_electrons",), f"needs field: poisson, not {given.field}")
        return
    if given.boltzmann_electrons.charge == 0:
        faults.add(("boltzmann_electrons", "charge"), "must not be 0")
    for name, axis in given.domain.items():
        key = "domain", name, "electric"
        walls = axis.electrodes if axis else ()
        if given.permittivity == 0 and any(kind != "field" or not _is_zero(v) for kind, v in walls):
            cause = "a quasi-neutral plasma has no sheath to carry a wall's potential or field"
            faults.add(key, f"{cause}: write {{field: 0}}, or give a permittivity above 0")
        elif any(kind == "floating" for kind, _ in walls):
            cause = "boltzmann_electrons bring no current, so a floating wall would charge for ever"
            faults.add(key, f"{cause}: give it a potential")


def _is_zero(value: object) -> bool:
    """Return whether a wall's value is written as the number 0."""
    try:
        return isinstance(value, str | int | float) and float(value) == 0
    except ValueError:
        return False


def check_transport_field(given: Input, faults: Faults) -> None:
    """Add a fault for each rule of the field that a transport input violates."""
    if faults.touches("field"):
        return
    kind = field_kind(given.field)
    if not kind.exists:
        for name in ("background", "permittivity", "screening"):
            if getattr(given, name) is not None:
                faults.add((name,), "needs field: poisson")
        return
    if kind != FieldKind():
        faults.add(("field",), f"{given.field} is for model: vlasov: transport takes poisson")
        return
    if len(given.domain) > _MOST_AXES:
        faults.add(("field",), f"takes at most {_MOST_AXES} axes, not {len(given.domain)}")
    if given.screening and given.field != "poisson":
        faults.add(("screening",), f"needs field: poisson, not {given.field}")
    if given.permittivity == 0:
        faults.add(("permittivity",), "must be above 0 in model: transport")
    if given.flux == "upwind":
        cause = "upwind is not implemented for a flow that its own field drives"
        faults.add(("flux",), f"{cause}: use lax-friedrichs")
    for name, axis in given.domain.items():
        if given.screening and axis and any(kind == "floating" for kind, _ in axis.electrodes):
            cause = "a floating wall cannot count the charge that screening stands for"
            faults.add(("domain", name, "electric"), f"{cause}: give it a potential or a field")

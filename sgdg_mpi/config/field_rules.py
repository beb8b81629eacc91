"""Checks the keys of the electric and magnetic fields against the rest of a Vlasov input.

`given` is the input as the user wrote it, in which an invalid value or section is None.
"""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.kinds import (
    field_kind,
)
from sgdg_mpi.config.problem import DIRECTIONS, magnetic_directions, maxwell_components
from sgdg_mpi.config.schema import Input
from sgdg_mpi.formulas.hints import suggest


def check_fields(given: Input, positions: Sequence[str], faults: Faults) -> None:
    """Add a fault for each rule that is violated. `positions` names the position axes."""
    if not faults.touches("domain"):
        _check_components(given, len(given.domain) - len(positions), faults)
    if faults.touches("field"):
        return
    kind = field_kind(given.field)
    if given.neutralize_current and not kind.is_current_driven:
        faults.add(("neutralize_current",), f"needs field: ampere or maxwell, not {given.field}")
    for name in ("initial_field", "light_speed"):
        if getattr(given, name) and not kind.is_electromagnetic:
            faults.add((name,), f"needs field: maxwell, not {given.field}")
    if given.background is not None and not kind.exists:
        faults.add(("background",), "makes no field under field: none: use field: poisson")
    check_flux(given, len(positions), faults)


def check_flux(given: Input, positions: int, faults: Faults) -> None:
    """Check that the flux suits the forces and the scheme. `positions` counts the position axes."""
    is_split = bool(given.time and given.time.scheme == "split")
    if given.flux == "upwind":
        obstacle = _upwind_obstacle(given, positions, is_split)
        if obstacle:
            faults.add(("flux",), obstacle)


def _check_components(given: Input, velocities: int, faults: Faults) -> None:
    """Check that each prescribed field component acts along velocity axes that the domain has."""
    if field_kind(given.field).is_electromagnetic and velocities == 1:
        cause = f"{given.field} needs two or three velocity axes, since with one there is no B"
        faults.add(("field",), f"{cause}: add vy beside vx, or use field: ampere")
    # Each section, all the components that it knows, and those that can act in this domain.
    sections = [
        ("external_field", DIRECTIONS, DIRECTIONS[:velocities]),
        ("external_magnetic_field", DIRECTIONS, magnetic_directions(velocities)),
        ("initial_field", maxwell_components(3), maxwell_components(velocities)),
    ]
    for section, known, possible in sections:
        for name in getattr(given, section):
            if name not in known:
                hint = suggest(name, possible) or f" (use {', '.join(possible or known)})"
                faults.add((section, name), f"is not a component of the field{hint}")
            elif name not in possible:
                axes = _axes_for(section, name)
                cause = f"acts along a velocity that the domain lacks: it needs the axes {axes}"
                faults.add((section, name), cause)


def _axes_for(section: str, name: str) -> str:
    """Return, in words, the velocity axes that a component other than Ex needs."""
    is_magnetic = section == "external_magnetic_field" or name[0] == "B"
    return "vx and vy" if name[-1] == ("z" if is_magnetic else "y") else "vx, vy and vz"


def _upwind_obstacle(given: Input, positions: int, is_split: bool) -> str | None:
    """Return why the upwind flux cannot be used with these forces, or None if it can."""
    if field_kind(given.field).is_electromagnetic:
        return (
            f"upwind is not implemented for field: {given.field}, where it would split the flux by "
            "the sign of E + v x B, which is no product of 1D functions: use lax-friedrichs"
        )
    if field_kind(given.field).exists and positions > 1:
        return (
            f"upwind is not implemented for field: {given.field} in {positions} position "
            "dimensions, where it would split the flux by the sign of an E that is no product "
            "of 1D functions: use lax-friedrichs"
        )
    remedy = "use lax-friedrichs, or use time.scheme: rk3 or rk4"
    if is_split and given.external_magnetic_field:
        return f"time.scheme: split cannot upwind a magnetic force: {remedy}"
    if is_split and positions > 1 and (given.external_field or given.potential is not None):
        cause = "time.scheme: split cannot upwind a given field in several position dimensions"
        return f"{cause}: {remedy}"
    return None

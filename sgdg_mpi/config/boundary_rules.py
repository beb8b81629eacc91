"""Checks the boundary conditions: those of the solution, and those of the field on walls.

`rules.check` calls `check_boundaries`, which records each mistake (*fault*) in `faults` and raises
nothing. `given` is the input as the user wrote it, in which an invalid value or section is None.
`faults.touches(*key)` says that an earlier fault has made that key unusable, so a rule skips it.

A *wall* is an end of a position axis that is not periodic. Its electric condition, one of
`axis.electrodes`, prescribes the potential, prescribes the field, or lets the wall float.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.kinds import (
    field_kind,
    is_kinetic,
    is_transport,
)
from sgdg_mpi.config.schema import Axis, Input

_EXAMPLE = "such as electric: [{field: 0}, {potential: 0}]"


def all_axes(given: Input) -> dict[Key, Axis]:
    """Return the axes that some species lives on, by the keys at which they were written."""
    axes: dict[Key, Axis] = {}
    domains = {name: species.domain for name, species in given.species.items() if species}
    for name, own_axes in (domains or {"": {}}).items():
        for axis in given.domain:
            key = ("species", name, "domain", axis) if axis in own_axes else ("domain", axis)
            axes[key] = own_axes.get(axis, given.domain[axis])
    return {key: axis for key, axis in axes.items() if axis}


def check_boundaries(given: Input, positions: Sequence[str], faults: Faults) -> None:
    """Add a fault for each rule that is violated. `positions` names the position axes."""
    shared = {("domain", name): axis for name, axis in given.domain.items() if axis}
    for key, axis in (shared | all_axes(given)).items():
        is_vlasov_position = not is_transport(given.model) and key[-1] in positions
        if axis.ends.count("periodic") == 1:
            faults.add((*key, "boundary"), "must be periodic at both ends, or at neither")
        elif "influx" in axis.ends and is_kinetic(given.model):
            cause = "influx and transfer are for model: transport: use zero, inflow or reflecting"
            faults.add((*key, "boundary"), cause)
        elif "reflecting" in axis.ends and is_vlasov_position:
            _check_mirror(given, positions, key[-1], faults)
        if axis.electrodes and key[-1] not in positions:
            faults.add((*key, "electric"), "is for the walls of a position")
    _check_inflow(given, faults)
    if given.model and not faults.touches("field"):
        axes = {name: axis for name in positions if (axis := given.domain[name])}
        for name, axis in axes.items():
            _check_electric(given, name, axis, faults)
        if not faults.touches("domain"):
            walled = {name: axis for name, axis in axes.items() if axis.electrodes}
            _check_electrodes(walled, bool(given.boltzmann_electrons or given.screening), faults)


def check_symmetric(key: Key, axis: Axis, reason: str, faults: Faults) -> None:
    """Add a fault unless the axis's range is [-a, a]. `reason` names what needs that."""
    if axis.range and not math.isclose(-axis.range[0], axis.range[1], rel_tol=1e-14):
        faults.add((*key, "range"), f"must be symmetric about 0 for {reason}, not {axis.range}")


def _check_mirror(given: Input, positions: Sequence[str], name: str, faults: Faults) -> None:
    """Check that the velocity normal to a reflecting wall of `name` has a symmetric range."""
    index = len(positions) + positions.index(name)
    normal = list(given.domain)[index : index + 1]  # empty if the domain lacks that velocity
    for key, axis in all_axes(given).items():
        if key[-1] in normal:
            check_symmetric(key, axis, f"the reflecting wall of {name}", faults)


def _check_inflow(given: Input, faults: Faults) -> None:
    """Check that an `inflow` formula is given if, and only if, some boundary is inflow."""
    open_axes = [key for key, axis in all_axes(given).items() if "inflow" in axis.ends]
    written: dict[Key, object] = {("inflow",): given.inflow}
    for name, species in given.species.items():
        written["species", name, "inflow"] = species and species.inflow
    if any(faults.touches(*key) for key in written):
        return
    keys = [key for key, formula in written.items() if formula is not None]
    if open_axes and not keys:
        name = "species.NAME.inflow" if len(given.species) > 1 else "inflow"
        faults.add((*open_axes[0], "boundary"), f'is inflow, so the formula "{name}" is needed')
    elif not open_axes and not faults.touches("domain"):
        for key in keys:
            faults.add(key, "is not used: no axis has boundary: inflow")


def _check_electric(given: Input, name: str, axis: Axis, faults: Faults) -> None:
    """Check one position axis: walls take electric conditions only with Poisson's equation.

    Poisson's equation needs those conditions, and Ampère's and Maxwell's need a periodic axis.
    """
    key = ("domain", name)
    if faults.touches(*key, "boundary") or faults.touches(*key, "electric"):
        return
    kind = field_kind(given.field)
    if axis.boundary == "periodic":
        if axis.electrodes:
            cause = f"is for walls, and {name} is periodic: set domain.{name}.boundary"
            faults.add((*key, "electric"), cause)
    elif kind.is_current_driven and is_kinetic(given.model):
        faults.add(
            (*key, "boundary"),
            f"must be periodic for field: {given.field}: between walls use field: poisson, with "
            f"domain.{name}.electric, or field: none",
        )
    elif not kind.exists and axis.electrodes:
        faults.add((*key, "electric"), "makes no field under field: none: use field: poisson")
    elif kind.exists and not (kind.is_current_driven or axis.electrodes):
        cause = f"is missing: field: {given.field} needs a condition on each wall, {_EXAMPLE}"
        faults.add((*key, "electric"), cause)


def _check_electrodes(walled: Mapping[str, Axis], is_shielded: bool, faults: Faults) -> None:
    """Check that the electric conditions of all the walls can hold together.

    `walled` has the position axes that have such conditions, by name. If the field `is_shielded`,
    the electrons make up any charge that Gauss's law needs.
    """
    kinds = {name: [kind for kind, _ in axis.electrodes] for name, axis in walled.items()}
    is_charge_fixed = not (is_shielded or any("potential" in pair for pair in kinds.values()))
    for name, axis in walled.items():
        key = ("domain", name, "electric")
        conducting = [
            other for other, pair in kinds.items() if other != name and set(pair) != {"field"}
        ]
        is_open = [end != "reflecting" for end in axis.ends]  # particles cross such a wall
        if "floating" in kinds[name] and conducting:
            other = conducting[0]
            faults.add(
                key,
                f"a floating wall would touch a conducting wall of {other}, and so could not "
                f"have a potential of its own: give {other} a field, or make it periodic",
            )
        elif is_charge_fixed and ("field", True) in zip(kinds[name], is_open, strict=True):
            faults.add(
                key,
                "no wall has a given potential, so by Gauss's law the charge in the box must not "
                "change, but particles cross a wall whose field is given: make that wall "
                "floating, or give some wall a potential",
            )

"""Checks the `output` section: its intervals, names, probes and fields.

`reader` calls `check_outputs` on the input as the user wrote it (`given`), and `check_quantities`
once the `Problem` is built. Both record each mistake (*fault*) in `faults`.

A *probe* is a column of diagnostics.csv that holds one quantity at one point. The *fields* are the
functions of position, such as the density or E_x, that fields.h5 holds on a uniform lattice.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.names import check_name
from sgdg_mpi.config.problem import IN_PHASE_SPACE, Probe, Problem
from sgdg_mpi.config.schema import Input
from sgdg_mpi.formulas.hints import shorten, suggest

# The most outputs that each interval may give in one run.
MAX_OUTPUTS = {"diagnostics_every": 10**7, "snapshot_every": 10**6, "fields_every": 10**7}
MAX_FIELD_POINTS = 1 << 24  # the largest product of the counts in output.fields_points


def check_outputs(given: Input, faults: Faults) -> None:
    """Add a fault for each interval that gives too many outputs, and for each bad column name."""
    for name, most in MAX_OUTPUTS.items():
        every = getattr(given.output, name)
        end = given.time and given.time.end
        if every and end and end / every > most:
            faults.add(
                ("output", name),
                f"gives {end / every:.3g} outputs up to time.end, and the limit is {most:,}: "
                f"make it at least {1.005 * end / most:.3g}, or lower time.end",
            )
    for section in ("integrals", "probes"):
        for name in getattr(given.output, section):
            check_name(("output", section, name), faults, in_formulas=False)


def check_quantities(problem: Problem, faults: Faults) -> None:
    """Add a fault for each probe, or key of fields.h5, that asks for what the problem lacks."""
    for key, cause in _field_faults(problem):
        faults.add(("output", *key.split(".")), cause)
    for name, probe in problem.probes.items():
        if found := next(_probe_faults(problem, probe), None):
            faults.add(("output", "probes", name), found)


def _unknown(name: str, known: Sequence[str], noun: str) -> Iterator[str]:
    """Yield one message if `name` is not among the `known` names, and otherwise nothing."""
    if name not in known:
        yield f'there is no {noun} "{shorten(name)}"{suggest(name, known)}: use {", ".join(known)}'


def _field_faults(problem: Problem) -> Iterator[tuple[str, str]]:
    """Yield the key under `output`, and the message, of each fault in the keys of fields.h5."""
    output = problem.output
    positions = [axis.name for axis in problem.axes[: problem.positions]]
    quantities = [*problem.species_quantities, *problem.field_quantities]
    known = [name for name in quantities if name not in IN_PHASE_SPACE]
    for key in ("fields", "fields_points"):
        if getattr(output, key) and not output.fields_every:
            yield key, "needs output.fields_every"
    if output.fields_every and len(positions) > 3:
        yield "fields_every", "takes at most three position axes: use probes or integrals"
    for name in output.fields:
        for cause in _unknown(name, known, "function of position"):
            yield "fields", cause
    count = 1
    for axis, points in output.fields_points.items():
        for cause in _unknown(axis, positions, "position"):
            yield f"fields_points.{axis}", cause
        count *= points
    if count > MAX_FIELD_POINTS:
        yield "fields_points", f"gives {count:,} points, and the limit is {MAX_FIELD_POINTS:,}"


def _probe_faults(problem: Problem, probe: Probe) -> Iterator[str]:
    """Yield the message of each fault of a probe. Only the first one is reported."""
    species = {each.name: each for each in problem.species}
    known = [*problem.species_quantities, *problem.field_quantities]
    yield from _unknown(probe.quantity, known, "quantity")
    if probe.quantity in problem.field_quantities:
        if probe.species:
            yield f"{probe.quantity} belongs to no species"
    elif probe.species:
        yield from _unknown(probe.species, [*species], "species")
    elif len(species) > 1:
        yield f"needs a species for its {probe.quantity}: add species: {' or '.join(species)}"
    axes = species.get(probe.species or "", problem.species[0]).axes
    if probe.quantity not in IN_PHASE_SPACE:
        axes = axes[: problem.positions]
    for name in probe.at:
        yield from _unknown(name, [axis.name for axis in axes], f"axis of {probe.quantity} named")
    for axis in axes:
        x = probe.at.get(axis.name)
        if x is None:
            yield f"needs a value for {axis.name}"
        elif not (axis.periodic or axis.lower <= x <= axis.upper):
            yield f"{axis.name} = {x:g} is outside the range [{axis.lower:g}, {axis.upper:g}]"

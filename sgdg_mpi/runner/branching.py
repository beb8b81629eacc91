"""Begins a new run from the state and the time in a snapshot of another run (`--start-from`).

Unlike a resumed run, the new run may have another grid, other patches, other velocity ranges and
other physics. `Job` calls `branch` and hands the resulting `Start` to the solver, which projects
the stored solution on the new grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from sgdg_mpi.approximation.projection.reprojection import Stored, StoredPatches
from sgdg_mpi.arrays import Integers
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.runner.resume import Origin, refuse_all
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver.start import Start


def branch(problem: Problem, origin: Origin, fallback: Start, note: Callable[[str], None]) -> Start:
    """Return the `Start` that takes its states, fields and time from the snapshot `origin`.

    Species are matched by name, unless both problems have only one. A species that the snapshot
    lacks starts as `fallback` says. `note` receives lines for the user.

    Raises:
        InputError: The snapshot does not fit the problem.
    """
    old = origin.header.problem
    parts = origin.parts
    path = origin.path
    stored_index = {species.name: s for s, species in enumerate(old.species)}
    names = [species.name for species in problem.species]
    if len(stored_index) == len(names) == 1:
        stored_index = {names[0]: 0}
    faults = [problem.refuse(*each) for each in misfits(problem, old.axes, str(path))]
    if origin.number is not None:  # the snapshot lies in the new run's own directory
        message = f"holds {path}, which a new run would replace: choose another with --output"
        faults.append(problem.refuse("output.directory", message))
    if not stored_index.keys() & names:
        message = f"none has the name of one in {path}: {', '.join(s.name for s in old.species)}"
        faults.append(problem.refuse("species", message))
    refuse_all(problem, origin, faults)

    def load(s: int, patches: Integers) -> Stored:
        """Return the stored species `s` on some patches, with its coefficients still to be read."""
        state = parts.patches(patches)
        axes = old.species[s].axes
        return Stored(axes, state.space, lambda elements: parts.coefficients(state, elements)[s])

    def load_fields(patches: Integers) -> StoredField:
        state = parts.patches(patches)
        return StoredField(state.electric_field, state.magnetic_field, state.memory)

    states = {
        name: StoredPatches(old.species[s].axes, old.grid.patches, partial(load, s))
        for name, s in stored_index.items()
        if name in names
    }
    note(f"starting from {path}, at t = {parts.outline.time:g}")
    for name in sorted(stored_index.keys() ^ names):
        note(f"{name} is left out" if name in stored_index else f"{name} starts from its initial")
    return replace(
        fallback,
        states={**fallback.states, **states},
        time=Stops(problem).at(parts.outline.time).time,
        problem=old,
        fields=load_fields if parts.outline.electric_field else None,
    )


def misfits(problem: Problem, axes: Sequence[Axis], source: str) -> Iterator[tuple[str, str]]:
    """Yield (input key, cause) for each reason why a state on `axes` does not fit the problem.

    `source` names that state in the messages.
    """
    ours, theirs = (", ".join(axis.name for axis in each) for each in (problem.axes, axes))
    if ours.replace("vx", "v") != theirs.replace("vx", "v"):
        yield "domain", f"has the axes {ours}, and {source} has {theirs}"
        return
    for new, old in zip(problem.axes[: problem.positions], axes, strict=False):
        if math.hypot(new.lower - old.lower, new.upper - old.upper) > 1e-12 * old.length:
            yield (
                f"domain.{new.name}.range",
                f"must be [{old.lower:.15g}, {old.upper:.15g}], as in {source}: only a velocity's "
                "range may change",
            )

"""The grid on which a run starts, and the initial state there.

`Solver` calls `initial_grid`, `project_initial` and `start_field`, in that order. The initial
data are the input's formulas, or the coefficients in a `Start`, which may be on another grid,
with other patches. A rank loads only the stored patches that overlap its own.
`shortfalls` and `field_changes` yield (subject, message) warnings about taking over such data.
The state `f` is this rank's coefficients, of shape (species, elements, p^d).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.approximation.projection.reprojection import (
    Stored,
    StoredPatches,
    overlapping,
    reproject,
)
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.compatibility import changed_initial_field
from sgdg_mpi.config.problem import Problem, ranges_of, volume
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.grid.regular import level_sum, regular_space
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.dealing import atlas_of, deal, deal_copies
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.solver.adaptivity import Adapter, Drop, first_space
from sgdg_mpi.solver.migrating import with_elements

# The run warns if the first grid leaves out more than these fractions of a state in `Start`.
_MASS_TOLERANCE = 1e-4
_NORM_TOLERANCE = 0.01
_CHUNK_SIZE = 1 << 21  # coefficients that are read at a time


@dataclass(frozen=True)
class Start:
    """What a new run starts from, in place of its input's formulas.

    It has `states` for some species, by name. If it goes on from another run, it has that run's
    `time` and `problem` too, and if that run had a field, `fields` returns it on some ascending
    patches.
    """

    states: Mapping[str, StoredPatches] = field(default_factory=dict)
    time: float = 0.0
    problem: Problem | None = None
    fields: Callable[[Integers], StoredField] | None = None


FROM_FORMULAS = Start()


def initial_grid(
    problem: Problem, comm: Communicator, adapter: Adapter | None, start: Start = FROM_FORMULAS
) -> Atlas:
    """Return the first grid: the regular one, or one that is adapted to the initial data.

    The elements are dealt to the ranks by their number, and not yet by their cost. Collective.
    """
    settings = problem.grid
    if adapter is None:
        patch = regular_space(settings.degree, settings.max_levels, level_sum(settings))
        return deal_copies(patch, settings.patches, comm.size, None, comm)
    grid = _inherited(problem, start, comm)
    drop: Drop = "none" if grid and not adapter.settings.max_coefficients else "any"
    grid = grid or deal_copies(first_space(problem), settings.patches, comm.size, None, comm)
    for _ in range(sum(settings.max_levels) + 1):  # a budget may make two grids take turns
        subdomain = Subdomain(grid, comm)
        f = np.empty((len(problem.species), len(subdomain.part), subdomain.space.element_size))
        project_initial(problem, subdomain, f, start)
        space = adapter.choose(subdomain, f, drop, at_start=True)
        grid = deal(with_elements(subdomain, space), comm.size, None, comm)
        if space is subdomain.space:
            break
    return grid


def _inherited(problem: Problem, start: Start, comm: Communicator) -> Atlas | None:
    """Return the grid of the elements of `start.states` that lie within the level caps.

    Returns None unless every species has a state, on the same box and patches as in `problem`.
    Collective.
    """
    grid = problem.grid
    for species in problem.species:
        state = start.states.get(species.name)
        if state is None or ranges_of(state.axes) != ranges_of(species.axes):
            return None
        if state.patches != grid.patches:
            return None
    teams = Teams.dealt(grid.patches, comm.size)
    keys = []
    with comm.together():
        for species in problem.species:
            old = start.states[species.name].load(teams.patches_of(comm.listed_ranks)).space
            keys.append(old.keys[(old.levels <= grid.max_levels).all(axis=1)])
    space = Space(grid.degree, len(problem.axes), unique_keys(np.concatenate(keys)), grid.patches)
    with_leaders = Partition(space, teams.first[space.patch_of], comm.size)
    return deal(atlas_of(teams, with_leaders, comm), comm.size, None, comm)


def project_initial(
    problem: Problem, subdomain: Subdomain, f: Floats, start: Start = FROM_FORMULAS
) -> None:
    """Overwrite `f` with this rank's part of the initial state. Collective."""
    with subdomain.comm.together():
        for species, g in zip(problem.species, f, strict=True):
            if state := start.states.get(species.name):
                stored = state.load(overlapping(state.patches, subdomain.part))
                g[:] = reproject(stored, species.axes, subdomain.part)
            else:
                project(species.initial.substitute(t=0.0), species.axes, subdomain.part, out=g)
    for species, g, square, mean in zip(problem.species, f, *_sums(subdomain, f), strict=True):
        key = f"species.{species.name}.initial"
        if not np.isfinite(square):
            raise problem.refuse(key, "is NaN, infinite or too large somewhere in the domain")
        if problem.normalize and not (start.problem and species.name in start.states):
            if abs(mean) <= 1e-12 * np.sqrt(square):
                raise problem.refuse("normalize", f"the initial mass of {species.name} is zero")
            g /= mean * volume(species.axes)


def _sums(subdomain: Subdomain, f: Floats) -> tuple[Floats, Floats]:
    """Return each species' mean square and mean. Collective."""
    means = subdomain.part.mean(f)
    return subdomain.comm.sum([np.vdot(g, g) for g in f]), subdomain.comm.sum(means)


def start_field(
    problem: Problem, start: Start, subdomain: Subdomain, f: Floats, model: FieldModel
) -> None:
    """Set the field that belongs to the initial state. Collective."""
    model.walls.set_time(start.time)
    if not (start.problem and start.fields):
        model.start(f)
        return
    axes = problem.axes[: problem.positions]
    space = subdomain.position_grid(problem.positions).space
    with subdomain.comm.together():
        fields = start.fields(overlapping(start.problem.grid.patches[: len(axes)], space))
        assert fields.electric
        old = fields.electric.space
        each = (Stored(axes, old, values.__getitem__) for values in fields.coefficients)
        moved = Expansion(space, np.array([reproject(stored, axes, space) for stored in each]))
    # `moved` holds all the components, so B comes along in the place of E.
    model.start(f, (start.problem, replace(fields, electric=moved, magnetic=None)))


def field_changes(problem: Problem, start: Start) -> Warnings:
    """Warn where the field that a run takes over is not what its input may seem to ask for."""
    if not (old := start.problem):
        return
    if old.field_kind.is_electromagnetic and not problem.field_kind.is_electromagnetic:
        yield (
            "start/B",
            f"the snapshot's B is left out, since field: {problem.field} has none: give any guide "
            "field as external_magnetic_field",
        )
    if old.field_kind.is_electromagnetic and (keys := changed_initial_field(old, problem)):
        yield (
            "start/initial_field",
            f"{listed(keys)} differs from the snapshot's input, but has no effect, since the "
            "snapshot's field takes its place: add external_field or external_magnetic_field",
        )
    for wall, electrode in problem.electrodes.items():
        before = old.electrodes.get(wall)
        if electrode.kind == "floating" and before and before.kind != "floating":
            key = electrode.key.rpartition(".")[0]
            yield f"start/{key}", f"{key} now floats, and starts uncharged, so the field jumps"


def shortfalls(problem: Problem, start: Start, subdomain: Subdomain, f: Floats) -> Warnings:
    """Warn of each of `start.states` of which the first grid holds too little. Collective."""
    comm = subdomain.comm
    for species, square, mean in zip(problem.species, *_sums(subdomain, f), strict=True):
        state = start.states.get(species.name)
        if state is None or (problem.normalize and not start.problem):
            continue
        old_square, old_mean = _stored_sums(state, comm)
        ratio = volume(species.axes) / volume(state.axes)
        # The relative change in mass, and the relative L2 norm of what the projection drops.
        lost = abs(old_mean - ratio * mean) / (abs(old_mean) + 1e-3 * old_square**0.5 + 1e-300)
        missed = max(old_square - ratio * square, 0) ** 0.5 / (old_square**0.5 + 1e-300)
        if lost > _MASS_TOLERANCE or missed > _NORM_TOLERANCE:
            yield (
                f"start/{species.name}",
                f"the first grid leaves out {missed:.1%} of the norm of the given {species.name}, "
                f"and {lost:.1e} of its mass: refine it, or widen its ranges",
            )


def _stored_sums(state: StoredPatches, comm: Communicator) -> tuple[float, float]:
    """Return a stored function's mean square and mean. Collective, and each rank reads a share."""
    teams = Teams.dealt(state.patches, comm.size)
    patches = teams.patches_of(comm.listed_ranks)
    square = 0.0
    mean = 0.0
    with comm.together():
        stored = state.load(patches)
        space = stored.space
        _, sizes = space.in_patches(patches)
        in_patch = np.arange(len(space)) - space.patch_of.searchsorted(space.patch_of)
        readers = teams.rank_at(space.patch_of, in_patch, sizes.repeat(sizes))
        share = np.flatnonzero(readers == comm.rank)
        for piece in np.array_split(share, len(share) * space.element_size // _CHUNK_SIZE + 1):
            values = stored.read(piece)
            square += float(np.vdot(values, values))
            mean += float(space.part(piece).mean(values))
    square, mean = comm.sum([square, mean]).tolist()
    return square, mean

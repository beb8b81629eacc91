"""Refuses a run whose outputs cannot fit on the disk, before any is written."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from sgdg_mpi.config import Problem
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.fields_file import field_keys, field_levels
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.memory import in_bytes

# Lower bounds, so that a run that would fit is not refused.
_FRAME_BYTES = 4096  # HDF5's own structures in one snapshot
_TRANSPORT_ROW_BYTES = 50  # one row of diagnostics, without velocity axes
_KINETIC_ROW_BYTES = 150  # one row of diagnostics, with velocity axes


def check_disk(
    problem: Problem,
    comm: Communicator,
    state: State,
    directory: RunDirectory,
    replaced: Sequence[Path],
) -> None:
    """Raise an `InputError` on all ranks if the run's outputs cannot fit. Collective.

    `Job` calls this with the launch's first `state`, and every later snapshot is taken to have the
    same size. `replaced` lists the files that the run will delete, which count as free space.
    """
    snapshot_bytes = _snapshot_bytes(problem, state, comm)
    with comm.together():
        if comm.rank == 0:
            _check(problem, state, snapshot_bytes, directory, replaced)


def _check(
    problem: Problem,
    state: State,
    snapshot_bytes: int,
    directory: RunDirectory,
    replaced: Sequence[Path],
) -> None:
    output = problem.output
    end = problem.time.end

    def count(every: float | None) -> int:
        """Return how many outputs are still to come at this interval, with the first and last."""
        between = math.ceil(end / every) - math.floor(state.time / every) - 1 if every else 0
        at_start = int(state.step == 0)
        at_end = int(end > state.time)
        return at_start + max(between, 0) + at_end

    snapshots = count(output.snapshot_every)
    rows = count(output.diagnostics_every)
    row_bytes = _KINETIC_ROW_BYTES if problem.velocities else _TRANSPORT_ROW_BYTES
    other_bytes = snapshots * snapshot_bytes + rows * row_bytes
    fields_bytes = 0
    if output.fields_every:
        # One double for each quantity and point, with 2^level points along each axis of a patch.
        points = problem.grid.patch_count << sum(field_levels(problem))
        record_bytes = 8 * len(field_keys(problem)) * points
        # Twice, since a new fields.h5 is written before the old one is removed.
        fields_bytes = 2 * count(output.fields_every) * record_bytes

    nearest_existing = next(path for path in directory.snapshot(0).parents if path.exists())
    disk = shutil.disk_usage(nearest_existing)
    free = disk.free + sum(path.stat().st_size for path in replaced)
    if not disk.total:  # some file systems give no figures
        return
    # fields.h5 is blamed if the outputs do not fit, and it is larger than all the others together.
    if fields_bytes > max(free - other_bytes, other_bytes):
        raise problem.refuse(
            "output.fields_every",
            f"fields.h5 needs {in_bytes(fields_bytes)} while it is written, and the disk of "
            f"{directory.name} has {in_bytes(free)} free: choose a longer interval, or fewer "
            "output.fields or output.fields_points",
        )
    needed = other_bytes + fields_bytes
    if needed > free:
        fewer = "a longer output.snapshot_every, " if output.snapshot_every else ""
        raise problem.refuse(
            "output.snapshot_every" if output.snapshot_every else "output.directory",
            f"{snapshots:,} snapshots of {in_bytes(snapshot_bytes)} and {rows:,} rows of "
            f"diagnostics need {in_bytes(needed)}, and the disk of {directory.name} has "
            f"{in_bytes(free)} free: choose {fewer}an earlier time.end or another directory",
        )


def _snapshot_bytes(problem: Problem, state: State, comm: Communicator) -> int:
    """Estimate a snapshot's size, from each rank's elements, species and fields. Collective."""
    space = state.space
    per_element = 4 * space.dimensions + len(problem.species) * (8 * space.element_size + 4)
    size = len(state.elements) * per_element
    size += sum(f.coefficients.nbytes for f in (state.electric_field, state.magnetic_field) if f)
    return _FRAME_BYTES + int(comm.sum(size))

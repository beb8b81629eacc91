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

_FRAME_BYTES = 4096  # at least, for HDF5's own structures
_ROW_BYTES = {"transport": 50, "vlasov": 150}  # at least


def check_disk(
    problem: Problem,
    comm: Communicator,
    state: State,
    directory: RunDirectory,
    replaced: Sequence[Path],
) -> None:
    """Raise on all ranks if snapshots the size of `state` cannot fit once `replaced` are gone."""
    with comm.together():
        if comm.rank == 0:
            _check(problem, state, directory, replaced)


def _check(
    problem: Problem, state: State, directory: RunDirectory, replaced: Sequence[Path]
) -> None:
    space, output, end = state.space, problem.output, problem.time.end

    def count(every: float | None) -> int:
        between = math.ceil(end / every) - math.floor(state.time / every) - 1 if every else 0
        return max(between, 0) + (state.step == 0) + (end > state.time)

    size = _FRAME_BYTES + 4 * space.nodes.size
    size += len(problem.species) * (8 * space.dofs + 4 * len(space))
    size += sum(f.coefficients.nbytes for f in (state.electric_field, state.magnetic_field) if f)
    snapshots, rows = count(output.snapshot_every), count(output.diagnostics_every)
    needed = snapshots * size + rows * _ROW_BYTES[problem.model]
    if output.fields_every:  # a new file is written before the old one goes
        record = 8 * len(field_keys(problem)) << sum(field_levels(problem))
        of_fields = 2 * count(output.fields_every) * record
    else:
        of_fields = 0
    disk = shutil.disk_usage(next(path for path in directory.snapshot(0).parents if path.exists()))
    free = disk.free + sum(path.stat().st_size for path in replaced)
    if disk.total and of_fields > max(free - needed, needed):
        raise problem.refuse(
            "output.fields_every",
            f"fields.h5 needs {in_bytes(of_fields)} while it is written, and the disk of "
            f"{directory.name} has {in_bytes(free)} free: choose a longer interval, or fewer "
            "output.fields or output.fields_points",
        )
    if disk.total and (needed := needed + of_fields) > free:  # some file systems give no figures
        fewer = "a longer output.snapshot_every, " * bool(output.snapshot_every)
        raise problem.refuse(
            "output.snapshot_every" if output.snapshot_every else "output.directory",
            f"{snapshots:,} snapshots of {in_bytes(size)} and {rows:,} rows of diagnostics need "
            f"{in_bytes(needed)}, and the disk of {directory.name} has {in_bytes(free)} free: "
            f"choose {fewer}an earlier time.end or another directory",
        )

"""Writes a snapshot: rank 0 lays out the file, and every rank writes one long run per species.

A rank's own elements may lie all over the file, so the ranks first redistribute them.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from sgdg_mpi.errors import writing
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.snapshots.layout import Holes, lay_out
from sgdg_mpi.output.snapshots.reader import element_checksums
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.files import Draft, drafting
from sgdg_mpi.parallel.mpi.stretches import join_on_root, stretches


def write_snapshot(comm: Communicator, path: Path, text: str, state: State) -> None:
    """Store `state` and its resolved input `text` at `path`, atomically. Collective."""
    with writing(path), drafting(comm, path) as draft:
        with comm.together():
            holes = _write_frame(draft, text, state) if comm.rank == 0 else Holes(0, 0)
        holes = comm.broadcast(holes)
        for species in range(len(state.coefficients)):
            _write_species(comm, draft, holes, state, species)


def _write_frame(draft: Draft, text: str, state: State) -> Holes:
    frame, holes = lay_out(text, state)
    for offset, data in frame:
        draft.write(offset, data)
    return holes


def _write_species(
    comm: Communicator, draft: Draft, holes: Holes, state: State, species: int
) -> None:
    count, row_bytes = len(state.space), 8 * state.space.element_size
    before, parts = species * count, []
    for first, values in stretches(comm, count, state.elements, state.coefficients[species]):
        with comm.together():
            rows = np.ascontiguousarray(values, "<f8")
            parts.append(element_checksums(rows))
            offset = holes.coefficients + row_bytes * (before + first)
            draft.write(offset, rows.reshape(-1).view(np.uint8).data)
    # A rank's checksums are too few to be worth a write of their own.
    checksums = join_on_root(comm, np.concatenate(parts).view(np.uint8))
    with comm.together():
        draft.write(holes.checksums + 4 * before, checksums.data)

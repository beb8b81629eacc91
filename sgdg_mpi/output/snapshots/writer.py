"""Writes a snapshot in parallel.

Rank 0 writes the HDF5 structure, with holes for the coefficients and their checksums. A rank's own
elements may lie all over the file, so the ranks redistribute them, and each rank then writes one
long contiguous range per species.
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
    """Write all of the file but the holes, and return the holes' offsets. For rank 0 only."""
    frame, holes = lay_out(text, state)
    for offset, data in frame:
        draft.write(offset, data)
    return holes


def _write_species(
    comm: Communicator, draft: Draft, holes: Holes, state: State, species: int
) -> None:
    """Write one species' coefficients and their checksums into the holes. Collective."""
    count = len(state.space)
    row_bytes = 8 * state.space.element_size
    before = species * count  # the rows of the earlier species
    own_checksums = []
    for first, values in stretches(comm, count, state.elements, state.coefficients[species]):
        with comm.together():
            rows = np.ascontiguousarray(values, "<f8")
            own_checksums.append(element_checksums(rows))
            offset = holes.coefficients + row_bytes * (before + first)
            draft.write(offset, rows.reshape(-1).view(np.uint8).data)
    # A rank's checksums are too few to be worth a write of their own.
    checksums = join_on_root(comm, np.concatenate(own_checksums).view(np.uint8))
    with comm.together():
        draft.write(holes.checksums + 4 * before, checksums.data)

"""Writes a snapshot: rank 0 lays out the file, and every rank writes its own elements."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from sgdg_mpi.grid.space import runs
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.errors import writing
from sgdg_mpi.output.snapshot import element_checksums
from sgdg_mpi.output.snapshot_layout import Holes, lay_out
from sgdg_mpi.parallel.files import Piece, write_together
from sgdg_mpi.parallel.team import Team


def write_snapshot(team: Team, path: Path, text: str, state: State) -> None:
    """Store `state` and its resolved input `text` at `path`, atomically. Collective."""
    with team.together():
        frame, holes = lay_out(text, state) if team.rank == 0 else ([], Holes(0, 0))
    with writing(path):
        write_together(team, path, chain(frame, _own_pieces(state, team.broadcast(holes))))


def _own_pieces(state: State, holes: Holes) -> Iterator[Piece]:
    for species, values in enumerate(state.coefficients):
        for here, there in runs(state.elements):
            rows = np.ascontiguousarray(values[here], "<f8")
            first = species * len(state.space) + there.start
            yield holes.checksums + 4 * first, element_checksums(rows).tobytes()
            yield holes.coefficients + rows[0].nbytes * first, rows.data.cast("B")

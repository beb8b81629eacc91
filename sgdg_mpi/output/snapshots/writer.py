"""Writes a snapshot in parallel.

Rank 0 writes the HDF5 structure, with holes for the coefficients and their checksums. A rank's own
elements may lie all over the file, so the ranks redistribute them, and each rank then writes one
long contiguous range per species.

With patches, the lists of elements and the fields are holes too. Each patch's leader fills in that
patch (see `patchwise`), so no rank holds more of the grid than a table of the patches.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.errors import writing
from sgdg_mpi.grid.space import Space, among, runs
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.snapshots import patchwise
from sgdg_mpi.output.snapshots.layout import Hole, lay_out
from sgdg_mpi.output.snapshots.reader import FORMAT, element_checksums
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.files import Draft, drafting
from sgdg_mpi.parallel.mpi.stretches import join_on_root, stretches

# Rank 0 writes the checksums of up to this many elements, since a rank's own would be too few to be
# worth a write.
_MOST_JOINED = 1 << 20

Arrays = dict[str, NDArray[Any]]  # by their paths in the file


def write_snapshot(comm: Communicator, path: Path, text: str, state: State) -> None:
    """Store `state` and its resolved input `text` at `path`, atomically. Collective."""
    space = state.space
    is_patched = space.patch_count > 1
    # A patch's leader is the rank that has its coarsest element.
    led = space.patch_of[space.coarsest[among(space.coarsest, state.elements)]]
    listed = space.part(space.in_patches(led)[0]) if is_patched else space
    arrays = _arrays(text, state, listed if is_patched or comm.rank == 0 else space.part(slice(0)))
    own_patches: Arrays = {}
    sizes = np.array([len(space)])
    if is_patched:
        own_patches = {name: arrays.pop(name) for name in patchwise.SIZES_OF if name in arrays}
        arrays |= _patch_tables(comm, state, listed, own_patches)
        sizes = arrays[patchwise.GRID_SIZES]
    count = int(sizes.sum())
    holes = {
        "checksums": Hole((len(state.coefficients), count), "<u4"),
        "coefficients": Hole((len(state.coefficients), count, space.element_size), "<f8"),
    }
    for name, array in own_patches.items():
        shape = list(array.shape)
        shape[max(array.ndim - 2, 0)] = int(arrays[patchwise.SIZES_OF[name]].sum())
        holes[name] = Hole(tuple(shape), array.dtype.str)

    with writing(path), drafting(comm, path) as draft:
        offsets: dict[str, int] = {}
        with comm.together():
            if comm.rank == 0:
                frame, offsets = lay_out(_attributes(state), arrays, holes)
                for offset, data in frame:
                    draft.write(offset, data)
        offsets = comm.broadcast(offsets)
        with comm.together():
            for name, array in own_patches.items():
                _write_patches(draft, offsets[name], array, led, arrays[patchwise.SIZES_OF[name]])
        rows = patchwise.file_rows(sizes, space.patch_of)[state.elements]
        for species, coefficients in enumerate(state.coefficients):
            _write_species(comm, draft, offsets, species * count, count, rows, coefficients)


def _attributes(state: State) -> dict[str, Any]:
    """Return the file's attributes. A grid without patches keeps to version 1 of the format."""
    attributes = {
        "format": np.bytes_(FORMAT),
        "format_version": 1,
        "time": float(state.time),
        "step": int(state.step),
        "degree": state.space.degree,
    }
    if state.space.patch_count > 1:
        attributes |= {"format_version": 2, "patches": np.array(state.space.patches)}
    return attributes


def _arrays(text: str, state: State, listed: Space) -> Arrays:
    """Return all arrays but the coefficients of f, with the elements of `listed`."""
    arrays: Arrays = {"input": np.array(text.encode()), "elements": listed.nodes.astype("<u4")}
    for name in ("electric_field", "magnetic_field"):
        if (field := getattr(state, name)) is not None:
            arrays[f"{name}/elements"] = field.space.nodes.astype("<u4")
            arrays[f"{name}/coefficients"] = np.asarray(field.coefficients, "<f8")
    for name, values in sorted(state.memory.items()):
        arrays[f"memory/{name}"] = np.asarray(values, "<f8")
    return arrays


def _patch_tables(comm: Communicator, state: State, listed: Space, own_patches: Arrays) -> Arrays:
    """Return the tables of the patches' sizes and checksums, from all leaders. Collective."""
    spaces = {patchwise.GRID_SIZES: listed}
    if state.electric_field:
        spaces[patchwise.FIELD_SIZES] = state.electric_field.space
    count = listed.patch_count
    tables = {name: np.bincount(each.patch_of, minlength=count) for name, each in spaces.items()}
    led = listed.patch_of[listed.coarsest]
    for name, array in own_patches.items():
        checksums = np.zeros(count, dtype=np.int64)
        checksums[led] = patchwise.patch_checksums(array, tables[patchwise.SIZES_OF[name]][led])
        tables[patchwise.checksums_path(name)] = checksums
    return {name: comm.sum(table).astype("<i8") for name, table in tables.items()}


def _write_patches(
    draft: Draft, offset: int, array: NDArray[Any], patches: Integers, sizes: Integers
) -> None:
    """Write the rows of some `patches` into the hole at `offset`. `sizes` is for all patches."""
    rows = patchwise.file_rows(sizes, patches.repeat(sizes[patches]))
    for component, values in enumerate(patchwise.as_rows(array)):
        row_bytes = values.shape[1] * values.itemsize
        for in_memory, in_file in runs(rows):
            start = offset + row_bytes * (component * int(sizes.sum()) + in_file.start)
            draft.write(start, values[in_memory].tobytes())


def _write_species(
    comm: Communicator, draft: Draft, offsets: dict[str, int], before: int, count: int,
    rows: Integers, coefficients: Floats,
) -> None:  # fmt: skip
    """Write one species' coefficients and their checksums into the holes. Collective.

    Args:
        before: The number of rows of the earlier species.
        count: The number of rows of this species, on all ranks.
        rows: The row of each of this rank's elements.
    """
    row_bytes = 8 * coefficients.shape[1]
    own_checksums = []
    firsts = []
    for first, values in stretches(comm, count, rows, coefficients):
        with comm.together():
            stretch = np.ascontiguousarray(values, "<f8")
            own_checksums.append(element_checksums(stretch))
            firsts.append(first)
            offset = offsets["coefficients"] + row_bytes * (before + first)
            draft.write(offset, stretch.reshape(-1).view(np.uint8).data)
    checksums = np.concatenate(own_checksums).view(np.uint8)
    if count <= _MOST_JOINED:
        checksums = join_on_root(comm, checksums)
    with comm.together():
        draft.write(offsets["checksums"] + 4 * (before + firsts[0]), checksums.data)

"""Lays out a snapshot's HDF5 file in memory, leaving holes for the ranks to fill.

The *holes* are the byte ranges of the coefficients and of their checksums. HDF5 itself never
touches the disk: it would want a lock, and it does not survive a failed write.
"""

from __future__ import annotations

import io
import zlib
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sgdg_mpi import __version__
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.snapshots.reader import FORMAT, VERSION
from sgdg_mpi.parallel.mpi.files import Piece


@dataclass(frozen=True)
class Holes:
    """The byte offsets in the file of the two arrays that the ranks write together.

    Attributes:
        checksums: The offset of the uint32 array of shape (species, elements).
        coefficients: The offset of the float64 array of shape (species, elements, element size).
    """

    checksums: int
    coefficients: int


def lay_out(text: str, state: State) -> tuple[list[Piece], Holes]:
    """Return the bytes of the snapshot of `state`, except for the holes, and the holes' offsets.

    `text` is the resolved input. The bytes come as (offset, data) pairs.
    """
    space = state.space
    image = _Image()
    # From the file format of HDF5 1.8 on, the library checksums its own structures.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(
            format=np.bytes_(FORMAT),
            format_version=VERSION,
            written_by=np.bytes_(f"sgdg-mpi {__version__}"),
            time=float(state.time),
            step=int(state.step),
            degree=space.degree,
        )
        _store(file, "input", np.array(text.encode()))
        _store(file, "elements", space.nodes.astype("<u4"))
        for name in ("electric_field", "magnetic_field"):
            field = getattr(state, name)
            if field is not None:
                _store(file, f"{name}/elements", field.space.nodes.astype("<u4"))
                _store(file, f"{name}/coefficients", np.asarray(field.coefficients, "<f8"))
        memory = file.create_group("memory")
        for name, values in sorted(state.memory.items()):
            _store(memory, name, np.asarray(values, "<f8"))
        shape = len(state.coefficients), len(space)
        holes = Holes(
            _reserve(file, "checksums", shape, "<u4"),
            _reserve(file, "coefficients", (*shape, space.element_size), "<f8"),
        )
    checksum_bytes = 4 * shape[0] * shape[1]
    coefficient_bytes = 8 * shape[0] * space.dofs
    return image.outside_holes(holes, checksum_bytes, coefficient_bytes), holes


def _store(group: Any, name: str, array: NDArray[Any]) -> None:
    """Write an array as a dataset, with its CRC-32 as an attribute."""
    dataset = group.create_dataset(name, data=array, track_times=False)
    dataset.attrs["crc32"] = np.uint32(zlib.crc32(array.tobytes()))


def _reserve(file: Any, name: str, shape: tuple[int, ...], dtype: str) -> int:
    """Allocate a contiguous dataset without writing to it, and return its offset in the file."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    datatype = h5py.h5t.py_create(np.dtype(dtype))
    dataspace = h5py.h5s.create_simple(shape)
    dataset = h5py.h5d.create(file.id, name.encode(), datatype, dataspace, properties)
    return int(dataset.get_offset())


class _Image(io.RawIOBase):
    """A file in memory that stores only what was written and where, so a hole costs nothing."""

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = offset + origins[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self._pieces.append((self._position, piece))
        self._size = max(self._size, self.seek(len(piece), io.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        memoryview(buffer).cast("B")[:] = self._read_range(
            self._position, self._position + len(buffer)
        )
        self._position += len(buffer)
        return len(buffer)

    def outside_holes(
        self, holes: Holes, checksum_bytes: int, coefficient_bytes: int
    ) -> list[Piece]:
        """Return the (offset, data) of the file before, between and after the two holes."""
        gaps = sorted([(holes.checksums, checksum_bytes), (holes.coefficients, coefficient_bytes)])
        starts = [0, *(offset + length for offset, length in gaps)]
        stops = [*(offset for offset, _ in gaps), self._size]
        return [(a, self._read_range(a, b)) for a, b in zip(starts, stops, strict=True) if a < b]

    def _read_range(self, start: int, stop: int) -> memoryview:
        """Return the bytes from `start` to `stop`, as last written. Unwritten bytes are 0."""
        found = memoryview(bytearray(stop - start))
        for offset, piece in self._pieces:
            low, high = max(offset, start), min(offset + len(piece), stop)
            if low < high:
                found[low - start : high - start] = memoryview(piece)[low - offset : high - offset]
        return found

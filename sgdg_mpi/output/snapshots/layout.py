"""Lays out a snapshot's HDF5 file in memory, leaving holes for the ranks to fill.

A *hole* is the byte range of an array that the ranks write together, such as the coefficients. HDF5
itself never touches the disk: it would want a lock, and it does not survive a failed write.
"""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from sgdg_mpi import __version__
from sgdg_mpi.parallel.mpi.files import Piece


class Hole(NamedTuple):
    """The shape and the type of an array that the ranks write together."""

    shape: tuple[int, ...]
    dtype: str


def lay_out(
    attributes: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], holes: Mapping[str, Hole]
) -> tuple[list[Piece], dict[str, int]]:
    """Return the bytes of a snapshot except for the `holes`, and the holes' offsets in the file.

    The `arrays` and the `holes` are given by their paths in the file. The bytes come as (offset,
    data) pairs.
    """
    image = _Image()
    # From the file format of HDF5 1.8 on, the library checksums its own structures.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(attributes, written_by=np.bytes_(f"sgdg-mpi {__version__}"))
        file.create_group("memory")
        for name, array in arrays.items():
            _store(file, name, array)
        offsets = {name: _reserve(file, name, *hole) for name, hole in holes.items()}
    gaps = [
        (offsets[name], math.prod(hole.shape) * np.dtype(hole.dtype).itemsize)
        for name, hole in holes.items()
    ]
    return image.outside(gaps), offsets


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
    folder, _, leaf = name.rpartition("/")
    group = file.require_group(folder) if folder else file
    dataset = h5py.h5d.create(group.id, leaf.encode(), datatype, dataspace, properties)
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

    def outside(self, gaps: list[tuple[int, int]]) -> list[Piece]:
        """Return the (offset, data) of the file around the `gaps`, each an offset and a length."""
        gaps = sorted(gaps)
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

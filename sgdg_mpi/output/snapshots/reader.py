"""Reads snapshots, with no MPI. docs/outputs.md describes the format.

A snapshot is an HDF5 file with the run's input, the nodes of its elements, their coefficients, the
fields, and a group `memory` of small arrays that the solver needs on resuming. Every array that is
read is checked against a stored CRC-32. Damage raises `DamagedSnapshotError`, and any other reason
that a snapshot cannot be read raises `SnapshotError`.
"""

from __future__ import annotations

import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config import Problem, read_stored
from sgdg_mpi.errors import DamagedSnapshotError, InputError, SnapshotError
from sgdg_mpi.grid.space import Space, encode, runs
from sgdg_mpi.grid.state import Expansion, State

FORMAT = b"sgdg-mpi snapshot"
VERSION = 1
_CHUNK_BYTES = 1 << 24  # how much `check_share` reads at a time


@dataclass(frozen=True)
class Header:
    """A snapshot's problem, time, step, and number of coefficients of all species together."""

    problem: Problem
    time: float
    step: int
    dofs: int


def list_snapshots(directory: str | os.PathLike[str]) -> list[Path]:
    """Return the snapshots in a run's directory or in its `snapshots/`, oldest first, if any."""
    folder = Path(directory, "snapshots")
    folder = folder if folder.is_dir() else folder.parent
    found = [path for path in folder.glob("*.h5") if re.fullmatch("[0-9]{6,}", path.stem)]
    return sorted(found, key=lambda path: int(path.stem))


def element_checksums(coefficients: Floats) -> NDArray[np.uint32]:
    """Return the CRC-32 of each row of a C-ordered array of shape (elements, element size).

    With a checksum for each element, a rank can verify just the elements that it reads.
    """
    return np.fromiter(map(zlib.crc32, coefficients), "<u4", len(coefficients))


def read_header(path: str | os.PathLike[str]) -> Header:
    """Read the problem, time, step and size of a snapshot, without its coefficients."""
    with _opened(path) as file:
        text = _array(file, "input").tobytes().decode()
        shape = _dataset(file, "coefficients").shape
        time = float(file.attrs["time"])
        step = int(file.attrs["step"])
        layout = shape[0], int(file.attrs["degree"]), _dataset(file, "elements").shape[1]
    try:
        problem = read_stored(text)
    except InputError as error:
        raise SnapshotError(f"{path}: the input stored in it cannot be read:\n{error}") from error
    if layout != (len(problem.species), problem.grid.degree, len(problem.axes)):
        raise DamagedSnapshotError(f"{path} is damaged: its coefficients do not fit its input")
    return Header(problem, time, step, int(np.prod(shape)))


def read_state(path: str | os.PathLike[str], part: ArrayLike | None = None) -> State:
    """Read the state in a snapshot.

    `part` has the ascending indices of the elements whose coefficients to read: by default, all.
    The list of elements and the fields are always read whole.
    """
    with _opened(path) as file:
        degree = int(file.attrs["degree"])
        space = _space(file, degree)
        if _dataset(file, "coefficients").shape[1:] != (len(space), space.element_size):
            raise ValueError("its coefficients do not fit its elements")
        elements = np.arange(len(space)) if part is None else np.asarray(part, dtype=np.int64)
        memory = _member(file, "memory")
        return State(
            time=float(file.attrs["time"]),
            step=int(file.attrs["step"]),
            space=space,
            elements=elements,
            coefficients=_coefficients(file, elements),
            electric_field=_field(file, "electric_field", degree),
            magnetic_field=_field(file, "magnetic_field", degree),
            memory={name: _array(memory, name) for name in memory},
        )


def read_part(path: str | os.PathLike[str], known: State, part: ArrayLike) -> State:
    """Return the same as `read_state(path, part)`, but read only the coefficients.

    All else is taken from `known`, which is any part of the same state.
    """
    elements = np.asarray(part, dtype=np.int64)
    with _opened(path) as file:
        return replace(known, elements=elements, coefficients=_coefficients(file, elements))


def read_snapshot(path: str | os.PathLike[str]) -> tuple[Problem, State]:
    """Read the problem and the whole state in a snapshot, verifying their checksums."""
    return read_header(path).problem, read_state(path)


def check_share(path: Path, share: int, shares: int) -> None:
    """Verify the coefficients' checksums in part number `share` of `shares` equal parts.

    The part is read in small chunks. Damage raises a `DamagedSnapshotError`.
    """
    with _opened(path) as file:
        species, elements, size = _dataset(file, "coefficients").shape
        start = elements * share // shares
        stop = elements * (share + 1) // shares
        stride = max(1, _CHUNK_BYTES // (8 * species * size))
        for first in range(start, stop, stride):
            _coefficients(file, np.arange(first, min(first + stride, stop)))


class _Unbuffered(io.FileIO):
    """A file that reads only the bytes that are asked for.

    A buffered Python file reads a whole block of the file system, which on Lustre is megabytes.
    """

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer`. One system call may stop short, as at 2 GB, and h5py would not notice."""
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view):
            count = super().readinto(view[done:])
            if not count:
                break
            done += count
        return done


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Open a snapshot, turning any failure into a `SnapshotError`.

    HDF5 reads through a Python file, and so takes no lock: shared disks often refuse one.
    """
    try:
        with _Unbuffered(path) as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise SnapshotError(f"{path} is not a snapshot of sgdg-mpi")
            version = int(file.attrs["format_version"])
            if version > VERSION:
                raise SnapshotError(
                    f"{path} has format version {version}, and this sgdg-mpi reads up to "
                    f"{VERSION}: install a later release"
                )
            yield file
    except (SnapshotError, MemoryError):
        raise
    except Exception as error:  # h5py reports damage with errors of many types
        if isinstance(error, OSError) and error.errno:
            raise SnapshotError(f"cannot read {path}: {error.strerror}") from error
        raise DamagedSnapshotError(f"{path} is damaged: {_in_plain_words(error)}") from error


def _in_plain_words(error: Exception) -> str:
    """Return an error's message, with HDF5's two commonest ones reworded for the user."""
    text = str(error.args[0]) if error.args else type(error).__name__
    if "truncated file" in text:
        return "it is cut short"
    return "it is not an HDF5 file" if "signature not found" in text else text


def _member(group: Any, name: str) -> Any:
    """Return a member of a group. It must be a hard link: others may lead out of the file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f'it does not hold "{name}"')
    return group[name]


def _dataset(group: Any, name: str) -> Any:
    """Return a dataset, which must be a plain contiguous array that is stored inside the file.

    For any other kind of dataset, HDF5 might open other files, or load a filter's code.
    """
    dataset = _member(group, name)
    is_contiguous = dataset.id.get_create_plist().get_layout() == h5py.h5d.CONTIGUOUS
    is_plain = is_contiguous and not dataset.external and dataset.dtype.kind in "fiuS"
    if not is_plain or dataset.nbytes > dataset.id.get_storage_size():
        raise ValueError(f'"{name}" is not a plain array')
    return dataset


def _array(group: Any, name: str) -> NDArray[Any]:
    """Read a whole dataset, and verify it against its attribute `crc32`."""
    dataset = _dataset(group, name)
    array: NDArray[Any] = dataset[...]
    if zlib.crc32(array.tobytes()) != dataset.attrs["crc32"]:
        raise ValueError(f'the checksum of "{dataset.name[1:]}" is wrong')
    return array


def _space(group: Any, degree: int) -> Space:
    """Read the space whose elements a group lists. They must be in the order of their keys."""
    nodes = _array(group, "elements").astype(np.int64)
    keys = encode(nodes)
    if np.any(keys[1:] <= keys[:-1]):
        raise ValueError("its elements are out of order")
    return Space(degree, nodes.shape[1], keys)


def _field(file: Any, name: str, degree: int) -> Expansion | None:
    """Read the electric or the magnetic field, or return None if the snapshot has none."""
    if name not in file:
        return None
    group = _member(file, name)
    return Expansion(_space(group, degree), _array(group, "coefficients"))


def _coefficients(file: Any, elements: Integers) -> Floats:
    """Read and verify some elements' coefficients, of shape (species, elements, element size)."""
    coefficients, checksums = _dataset(file, "coefficients"), _dataset(file, "checksums")
    values = np.empty((len(coefficients), len(elements), coefficients.shape[2]))
    for in_memory, in_file in runs(elements):
        coefficients.read_direct(values, np.s_[:, in_file], np.s_[:, in_memory])
        for species, stored in zip(values[:, in_memory], checksums[:, in_file], strict=True):
            wrong = np.flatnonzero(element_checksums(species) != stored)
            if len(wrong):
                raise ValueError(f"the checksum of element {in_file.start + wrong[0]} is wrong")
    return values

"""Reads snapshots, with no MPI. docs/outputs.md describes the format."""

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
_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True)
class Header:
    """A snapshot's problem, time, step and size."""

    problem: Problem
    time: float
    step: int
    dofs: int


def list_snapshots(directory: str | os.PathLike[str]) -> list[Path]:
    """The snapshots of a run's directory or of its `snapshots/`, oldest first. It may be empty."""
    folder = Path(directory, "snapshots")
    folder = folder if folder.is_dir() else folder.parent
    found = [path for path in folder.glob("*.h5") if re.fullmatch("[0-9]{6,}", path.stem)]
    return sorted(found, key=lambda path: int(path.stem))


def element_checksums(coefficients: Floats) -> NDArray[np.uint32]:
    """One CRC-32 per row of a C-ordered array, so that any run of elements can be checked."""
    return np.fromiter(map(zlib.crc32, coefficients), "<u4", len(coefficients))


def read_header(path: str | os.PathLike[str]) -> Header:
    """The problem, time and size of a snapshot, without its coefficients."""
    with _opened(path) as file:
        text = _array(file, "input").tobytes().decode()
        shape = _dataset(file, "coefficients").shape
        time, step = float(file.attrs["time"]), int(file.attrs["step"])
        layout = shape[0], int(file.attrs["degree"]), _dataset(file, "elements").shape[1]
    try:
        problem = read_stored(text)
    except InputError as error:
        raise SnapshotError(f"{path}: the input stored in it cannot be read:\n{error}") from error
    if layout != (len(problem.species), problem.grid.degree, len(problem.axes)):
        raise DamagedSnapshotError(f"{path} is damaged: its coefficients do not fit its input")
    return Header(problem, time, step, int(np.prod(shape)))


def read_state(path: str | os.PathLike[str], part: ArrayLike | None = None) -> State:
    """The state in a snapshot, with all its elements or those at the ascending places `part`."""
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
    """What `read_state` gives, reading only coefficients: `known` is any part of the same state."""
    elements = np.asarray(part, dtype=np.int64)
    with _opened(path) as file:
        return replace(known, elements=elements, coefficients=_coefficients(file, elements))


def read_snapshot(path: str | os.PathLike[str]) -> tuple[Problem, State]:
    """The problem and the state in a snapshot. Whatever is read is checked."""
    return read_header(path).problem, read_state(path)


def check_share(path: Path, share: int, shares: int) -> None:
    """Verify the checksums of one of `shares` equal parts of the coefficients, in small pieces."""
    with _opened(path) as file:
        species, elements, size = _dataset(file, "coefficients").shape
        start, stop = elements * share // shares, elements * (share + 1) // shares
        stride = max(1, _CHUNK_BYTES // (8 * species * size))
        for first in range(start, stop, stride):
            _coefficients(file, np.arange(first, min(first + stride, stop)))


class _Unbuffered(io.FileIO):
    """A file that reads only what is asked. Python's buffer is a block: on Lustre, megabytes."""

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer`. One system call may stop short, as at 2 GB, and h5py would not notice."""
        view, done = memoryview(buffer).cast("B"), 0
        while done < len(view) and (count := super().readinto(view[done:])):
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
            if (version := int(file.attrs["format_version"])) > VERSION:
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
    text = str(error.args[0]) if error.args else type(error).__name__
    if "truncated file" in text:
        return "it is cut short"
    return "it is not an HDF5 file" if "signature not found" in text else text


def _member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f'it does not hold "{name}"')
    return group[name]


def _dataset(group: Any, name: str) -> Any:
    """A dataset, which must be plain numbers inside the file.

    For any other, HDF5 would open other files, or load a filter's code.
    """
    dataset = _member(group, name)
    if (
        dataset.id.get_create_plist().get_layout() != h5py.h5d.CONTIGUOUS
        or dataset.external
        or dataset.dtype.kind not in "fiuS"
        or dataset.nbytes > dataset.id.get_storage_size()
    ):
        raise ValueError(f'"{name}" is not a plain array')
    return dataset


def _array(group: Any, name: str) -> NDArray[Any]:
    dataset = _dataset(group, name)
    array: NDArray[Any] = dataset[...]
    if zlib.crc32(array.tobytes()) != dataset.attrs["crc32"]:
        raise ValueError(f'the checksum of "{dataset.name[1:]}" is wrong')
    return array


def _space(group: Any, degree: int) -> Space:
    nodes = _array(group, "elements").astype(np.int64)
    keys = encode(nodes)
    if np.any(keys[1:] <= keys[:-1]):
        raise ValueError("its elements are out of order")
    return Space(degree, nodes.shape[1], keys)


def _field(file: Any, name: str, degree: int) -> Expansion | None:
    if name not in file:
        return None
    group = _member(file, name)
    return Expansion(_space(group, degree), _array(group, "coefficients"))


def _coefficients(file: Any, elements: Integers) -> Floats:
    coefficients, checksums = _dataset(file, "coefficients"), _dataset(file, "checksums")
    values = np.empty((len(coefficients), len(elements), coefficients.shape[2]))
    for here, there in runs(elements):
        coefficients.read_direct(values, np.s_[:, there], np.s_[:, here])
        for species, stored in zip(values[:, here], checksums[:, there], strict=True):
            if len(wrong := np.flatnonzero(element_checksums(species) != stored)):
                raise ValueError(f"the checksum of element {there.start + wrong[0]} is wrong")
    return values

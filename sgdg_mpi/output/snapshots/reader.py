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
from functools import partial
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
from sgdg_mpi.output.snapshots import patchwise

FORMAT = b"sgdg-mpi snapshot"
VERSION = 2  # the latest version of the format, which only a grid with patches needs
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


def read_state(
    path: str | os.PathLike[str], part: ArrayLike | None = None, patches: ArrayLike | None = None
) -> State:
    """Read the state in a snapshot.

    Args:
        part: The ascending indices in the state's space of the elements whose coefficients to
            read: by default, all.
        patches: The ascending patches whose elements and fields to read: by default, all. A grid of
            one patch is always read whole.
    """
    with _opened(path) as file:
        read = partial(_any_array, file, patches)
        degree = int(file.attrs["degree"])
        shape = tuple(np.ravel(file.attrs.get("patches", [])).astype(np.int64).tolist())
        space = _space(read("elements"), degree, shape)
        count = int(_patch_sizes(file).sum())
        if _dataset(file, "coefficients").shape[1:] != (count, space.element_size):
            raise ValueError("its coefficients do not fit its elements")
        elements = np.arange(len(space)) if part is None else np.asarray(part, dtype=np.int64)

        def field(name: str) -> Expansion | None:
            if name not in file:
                return None
            nodes = read(f"{name}/elements")
            field_space = _space(nodes, degree, shape[: nodes.shape[1]])
            return Expansion(field_space, read(f"{name}/coefficients"))

        return State(
            time=float(file.attrs["time"]),
            step=int(file.attrs["step"]),
            space=space,
            elements=elements,
            coefficients=_coefficients(file, _rows(file, space, elements)),
            electric_field=field("electric_field"),
            magnetic_field=field("magnetic_field"),
            memory={name: read(f"memory/{name}") for name in _member(file, "memory")},
        )


def read_part(path: str | os.PathLike[str], known: State, part: ArrayLike) -> State:
    """Return `known`, a state from the same snapshot, with the coefficients of `part` instead."""
    elements = np.asarray(part, dtype=np.int64)
    with _opened(path) as file:
        coefficients = _coefficients(file, _rows(file, known.space, elements))
        return replace(known, elements=elements, coefficients=coefficients)


@dataclass(frozen=True)
class Parts:
    """A snapshot from which each rank reads only its own patches: the solver's `Restart`.

    Attributes:
        outline: The state without coefficients, and without any patches unless it has only one.
        patch_sizes: The number of elements in each patch.
    """

    path: Path
    outline: State
    patch_sizes: Integers

    @classmethod
    def of(cls, path: Path) -> Parts:
        """Read the outline of the snapshot at `path`."""
        with _opened(path) as file:
            sizes = _patch_sizes(file)
        return cls(path, read_state(path, part=[], patches=[]), sizes)

    def patches(self, patches: Integers) -> State:
        """Return the state on these ascending patches, without the coefficients of f."""
        if len(self.patch_sizes) == 1:
            return self.outline
        return read_state(self.path, part=[], patches=patches)

    def coefficients(self, state: State, elements: Integers) -> Floats:
        """Return f on some `elements` of a state that `patches` has returned."""
        return read_part(self.path, state, elements).coefficients


def read_snapshot(path: str | os.PathLike[str]) -> tuple[Problem, State]:
    """Read the problem and the whole state in a snapshot, verifying their checksums."""
    return read_header(path).problem, read_state(path)


def check_share(path: Path, share: int, shares: int) -> None:
    """Verify the checksums in part number `share` of `shares` equal parts.

    The part is read in small chunks. Damage raises a `DamagedSnapshotError`.
    """
    with _opened(path) as file:
        attributes = set(file.attrs)
        species, elements, size = _dataset(file, "coefficients").shape
        start = elements * share // shares
        stop = elements * (share + 1) // shares
        stride = max(1, _CHUNK_BYTES // (8 * species * size))
        for first in range(start, stop, stride):
            _coefficients(file, np.arange(first, min(first + stride, stop)))
        patches = np.array_split(np.arange(len(_patch_sizes(file))), shares)[share]
    if "patches" in attributes:
        read_state(path, part=[], patches=patches)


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
    """Return a member by its path, through hard links only: others may lead out of the file."""
    for step in name.split("/"):
        if not isinstance(group.get(step, getlink=True), h5py.HardLink):
            raise ValueError(f'it does not hold "{step}"')
        group = group[step]
    return group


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


def _any_array(file: Any, patches: ArrayLike | None, name: str) -> NDArray[Any]:
    """Read and verify an array: whole, or only some `patches` if it is stored patch by patch."""
    if "patches" not in file.attrs or name not in patchwise.SIZES_OF:
        return _array(file, name)
    sizes = _array(file, patchwise.SIZES_OF[name])
    chosen = np.arange(len(sizes)) if patches is None else np.asarray(patches, dtype=np.int64)
    dataset = _dataset(file, name)
    axis = max(dataset.ndim - 2, 0)
    if sizes.sum() != dataset.shape[axis]:
        raise ValueError(f'"{name}" does not fit its patches')
    spans = [span for _, span in runs(patchwise.file_rows(sizes, chosen.repeat(sizes[chosen])))]
    pieces = [dataset[(*[slice(None)] * axis, span)] for span in spans or [slice(0, 0)]]
    array = np.concatenate(pieces, axis)
    stored = _array(file, patchwise.checksums_path(name))[chosen]
    if not np.array_equal(patchwise.patch_checksums(array, sizes[chosen]), stored):
        raise ValueError(f'the checksum of "{name}" is wrong')
    return array


def _patch_sizes(file: Any) -> Integers:
    """Return the number of elements in each patch."""
    if "patches" in file.attrs:
        return _array(file, patchwise.GRID_SIZES)
    return np.array([len(_dataset(file, "elements"))])


def _rows(file: Any, space: Space, elements: Integers) -> Integers:
    """Return the rows in the file of some `elements` of a space of whole patches."""
    if space.patch_count == 1:
        return elements
    return patchwise.file_rows(_patch_sizes(file), space.patch_of)[elements]


def _space(nodes: NDArray[Any], degree: int, patches: tuple[int, ...]) -> Space:
    """Return the space of the stored elements `nodes`, which must be in the order of their keys."""
    keys = encode(nodes.astype(np.int64), patches)
    if np.any(keys[1:] <= keys[:-1]):
        raise ValueError("its elements are out of order")
    return Space(degree, nodes.shape[1], keys, patches)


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

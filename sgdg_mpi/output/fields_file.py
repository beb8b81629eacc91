"""fields.h5: functions of position on a uniform grid, at many times.

HDF5 cannot append so that a kill, or a reader, never meets half a change. So records gather in
memory, and now and then a new file with all of them takes the old one's place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

import h5py
import numpy as np

from sgdg_mpi import __version__
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.output.export.hdf5 import drafted
from sgdg_mpi.output.quantity import time_name

NAME = "fields.h5"
FORMAT = "sgdg-mpi fields"

_MOST_LEVELS = {1: 8, 2: 7, 3: 5}  # by the number of axes, unless the input asks for more
_PATIENCE = 100  # times as long as the last writing took, until the next
_MOST_HELD = 1 << 25  # values


def field_keys(problem: Problem) -> dict[str, tuple[str, str]]:
    """Each variable's quantity and species, by its name. The field's species is empty."""
    known = [*problem.species_quantities, *problem.field_quantities]
    usual = [key for key in known if key.startswith(("u", "density", "current", "E_", "B_"))]
    variables = {}
    for key in problem.output.fields or usual:
        is_own = len(problem.species) > 1 and key not in problem.field_quantities
        for species in [each.name for each in problem.species] if is_own else [""]:
            variables[f"{key}_{species}" if species else key] = key, species
    return variables


def field_levels(problem: Problem) -> list[int]:
    """Along each position axis, the base-2 logarithm of the number of points."""
    most, asked = 1 << _MOST_LEVELS[problem.positions], problem.output.fields_points
    each = zip(problem.axes[: problem.positions], problem.grid.max_levels, strict=False)
    held = {axis.name: min(max((problem.grid.degree + 1) << n, 32), most) for axis, n in each}
    return [(asked.get(name, count) - 1).bit_length() for name, count in held.items()]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, read with no lock. Raises `OSError` unless a run has written it."""
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        if file.attrs.get("format") != FORMAT:
            raise OSError(f"{path} was not written by sgdg-mpi")
        yield file


def is_fields_file(path: Path) -> bool:
    with suppress(OSError), opened(path):
        return True
    return False


class FieldsFile:
    """The writer of the file, on rank 0. Each variable has the dimensions (time, ..., y, x)."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self._path, self._keys = path, field_keys(problem)
        self._axes = problem.axes[: problem.positions]
        self._coordinates = {
            axis.name: axis.lower + axis.length * (np.arange(1 << m) + 0.5) / (1 << m)
            for axis, m in zip(self._axes, field_levels(problem), strict=True)
        }
        self._shape = tuple(len(x) for x in self._coordinates.values())[::-1]
        self._clock, self._size = time_name(self._coordinates), int(np.prod(self._shape))
        self._source, self._count = path, 0  # a file, and how many of its records are kept
        self._held: list[list[Floats]] = []
        self._due = 0.0

    def go_on_from(self, source: Path, time: float) -> bool:
        """Keep the records of `source` before `time`, if it has this layout. Says if it has."""
        with suppress(OSError, KeyError), opened(source) as file:
            if {*file} == {self._clock, *self._coordinates, *self._keys} and all(
                np.array_equal(file[axis], x) for axis, x in self._coordinates.items()
            ):
                self._source, self._count = source, int((file[self._clock][:] < time).sum())
                return True
        return False

    def append(self, time: float, values: Sequence[Floats]) -> None:
        """Add a record: each variable's values, with the first axis slowest."""
        self._held.append([np.array(time), *(each.T for each in values)])
        if perf_counter() > self._due or len(self._held) * len(values) * self._size > _MOST_HELD:
            self.write()

    def flush(self) -> None:
        """Put all records on the disk."""
        if self._held:
            self.write()

    def write(self) -> None:
        """Replace the file."""
        start, count = perf_counter(), self._count + len(self._held)
        names = [self._clock, *self._keys]
        with drafted(self._path, sync=True) as draft:
            self._lay_out(draft.file, count)
            if self._count:
                with opened(self._source) as old:
                    stride = max(_MOST_HELD // 16 // self._size, 1)
                    for first in range(0, self._count, stride):
                        some = slice(first, min(first + stride, self._count))
                        for name in names:
                            draft.file[name][some] = old[name][some]
            for name, records in zip(names, zip(*self._held, strict=True), strict=False):
                draft.file[name][self._count :] = np.array(records)
        self._source, self._count, self._held = self._path, count, []
        self._due = perf_counter() + _PATIENCE * (perf_counter() - start)

    def _lay_out(self, file: h5py.File, count: int) -> None:
        file.attrs.update(format=FORMAT, source=f"sgdg-mpi {__version__}")
        file.create_dataset(self._clock, (count,), "f8").make_scale(self._clock)
        for axis in self._axes:
            points = file.create_dataset(axis.name, data=self._coordinates[axis.name])
            points.attrs.update(range=[axis.lower, axis.upper], periodic=int(axis.periodic))
            points.make_scale(axis.name)
        scales = [file[name] for name in (self._clock, *reversed(self._coordinates))]
        for name, (key, species) in self._keys.items():
            dataset = file.create_dataset(name, (count, *self._shape), "f8")
            dataset.attrs.update(quantity=key, species=species)
            for dimension, scale in zip(dataset.dims, scales, strict=True):
                dimension.attach_scale(scale)

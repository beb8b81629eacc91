"""fields.h5: functions of position on a uniform grid, at many times.

HDF5 cannot append so that a kill, or a reader, never meets half a change. So records gather in
memory, and now and then a new file with all of them takes the old one's place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import h5py
import numpy as np

from sgdg_mpi import __version__
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.output.counts import aliasing_message
from sgdg_mpi.output.export.hdf5 import drafted
from sgdg_mpi.output.quantity import time_name

NAME = "fields.h5"
FORMAT = "sgdg-mpi fields"

# By the number of axes: the base-2 logarithm of a record's points, unless the input asks for more.
_MOST_LEVELS = {1: 12, 2: 14, 3: 15}
_LEAST_POINTS = 32  # along an axis
_ALIASED = "aliased_along_"  # with an axis's name, a variable's attribute: since when
_PATIENCE = 100  # times as long as the last writing took, until the next
_MOST_HELD = 1 << 25  # values


class Record(NamedTuple):
    """Each variable's `values`, with the first axis slowest, in the order of `field_keys`.

    `points_needed` has an entry for each variable and axis whose points alias it.
    """

    values: list[Floats]
    points_needed: dict[tuple[str, str], int]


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
    held = [
        (max((problem.grid.degree + 1) << level, _LEAST_POINTS) - 1).bit_length()
        for level in problem.grid.max_levels[: problem.positions]
    ]
    while sum(held) > _MOST_LEVELS[problem.positions]:
        held[held.index(max(held))] -= 1
    asked = problem.output.fields_points
    return [
        (asked[axis.name] - 1).bit_length() if axis.name in asked else level
        for axis, level in zip(problem.axes, held, strict=False)
    ]


def aliased_since(variable: h5py.Dataset) -> dict[str, float]:
    """For each axis whose points alias a variable, the time of the first such record."""
    return {
        name.removeprefix(_ALIASED): float(time)
        for name, time in variable.attrs.items()
        if name.startswith(_ALIASED)
    }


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
    """The writer of the file, on rank 0. Each variable has the dimensions (time, ..., y, x).

    There are 2^level points along each axis, for each of the `levels`.
    """

    def __init__(self, problem: Problem, path: Path) -> None:
        self._path, self._keys = path, field_keys(problem)
        self._axes = problem.axes[: problem.positions]
        self._asked = problem.output.fields_points
        self.levels = tuple(field_levels(problem))
        self._clock = time_name([axis.name for axis in self._axes])
        self._source, self._count = path, 0  # a file, and how many of its records are kept
        self._held: list[list[Floats]] = []
        self._aliased: dict[str, dict[str, float]] = {name: {} for name in self._keys}
        self._due = 0.0

    @property
    def _size(self) -> int:
        return 1 << sum(self.levels)

    def _coordinates(self, levels: Sequence[int]) -> dict[str, Floats]:
        return {
            axis.name: axis.lower + axis.length * (np.arange(1 << m) + 0.5) / (1 << m)
            for axis, m in zip(self._axes, levels, strict=True)
        }

    def go_on_from(self, source: Path, time: float) -> bool:
        """Keep the records of `source` before `time`, if it has this layout. Says if it has.

        Along an axis for which the input asks for no number of points, the file's own stay.
        """
        with suppress(OSError, KeyError), opened(source) as file:
            levels = tuple(
                level if axis.name in self._asked else (len(file[axis.name]) - 1).bit_length()
                for axis, level in zip(self._axes, self.levels, strict=True)
            )
            coordinates = self._coordinates(levels)
            if {*file} != {self._clock, *coordinates, *self._keys}:
                return False
            if not all(np.array_equal(file[axis], x) for axis, x in coordinates.items()):
                return False
            self._source, self._count = source, int((file[self._clock][:] < time).sum())
            self.levels = levels
            for name in self._keys:
                marks = aliased_since(file[name]).items()
                self._aliased[name] = {axis: since for axis, since in marks if since < time}
            return True
        return False

    def append(self, time: float, record: Record) -> None:
        """Add the record of this time."""
        values = record.values
        self._held.append([np.array(time), *(each.T for each in values)])
        for name, axis in record.points_needed:
            self._aliased[name].setdefault(axis, time)
        if perf_counter() > self._due or len(self._held) * len(values) * self._size > _MOST_HELD:
            self.write()

    def warnings_of(self, record: Record) -> dict[str, str]:
        """A warning for each axis whose points alias a record. It names the worst variable."""
        messages = {}
        counts = {axis.name: 1 << m for axis, m in zip(self._axes, self.levels, strict=True)}
        for (name, axis), needed in sorted(record.points_needed.items(), key=lambda pair: pair[1]):
            remedy = f"set output.fields_points.{axis} to {needed} or more"
            messages[axis] = aliasing_message(f"{name} in {NAME}", axis, counts[axis], remedy)
        return messages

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
        coordinates = self._coordinates(self.levels)
        for axis in self._axes:
            points = file.create_dataset(axis.name, data=coordinates[axis.name])
            points.attrs.update(range=[axis.lower, axis.upper], periodic=int(axis.periodic))
            points.make_scale(axis.name)
        scales = [file[name] for name in (self._clock, *reversed(coordinates))]
        for name, (key, species) in self._keys.items():
            dataset = file.create_dataset(name, [len(scale) for scale in scales], "f8")
            dataset.attrs.update(quantity=key, species=species)
            for name_of_axis, since in self._aliased[name].items():
                dataset.attrs[_ALIASED + name_of_axis] = since
            for dimension, scale in zip(dataset.dims, scales, strict=True):
                dimension.attach_scale(scale)

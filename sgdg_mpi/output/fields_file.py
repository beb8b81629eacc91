"""Writes fields.h5: functions of position on a uniform grid, at many times.

The run's recorder, on rank 0, passes each `Record` to `FieldsFile.append`. `strips` reads the file.
A *variable* is one quantity of one species, or one component of a field. A variable is *aliased*
along an axis if it has waves that are too short for the points there.

A *record* is the samples of all the variables at one time. An HDF5 file cannot be appended to
atomically: a killed run could leave a change half made, and a reader could see one. So records
gather in memory, and now and then a new file with all the records replaces the old one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import h5py
import numpy as np

from sgdg_mpi import __version__
from sgdg_mpi.approximation.functionals.dyadic import thinned
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.output.counts import aliasing_message
from sgdg_mpi.output.export.hdf5 import drafted
from sgdg_mpi.output.quantity import time_name

NAME = "fields.h5"
FORMAT = "sgdg-mpi fields"

# For each number of position axes, log2 of the most points in a record. The input may ask for more,
# and every patch has at least one.
_MAX_TOTAL_LEVEL = {1: 12, 2: 14, 3: 15}
_MIN_POINTS = 32  # along an axis
# A variable's attribute such as `aliased_along_x` holds the time of its first aliased record.
_ALIASED_PREFIX = "aliased_along_"
# The pause after a write is this many times as long as the write, so writing costs about 1%.
_PAUSE_FACTOR = 100
# With more values than this in memory, the file is written without waiting for the pause to end.
_MAX_PENDING_VALUES = 1 << 25


class Record(NamedTuple):
    """The samples of all the variables at one time.

    Attributes:
        values: An array of shape (x, y, ...) for each variable, in the order of `field_keys`.
        points_needed: The number of points that would suffice, for each (variable, axis) that is
            aliased.
    """

    values: list[Floats]
    points_needed: dict[tuple[str, str], int]


def field_keys(problem: Problem) -> dict[str, tuple[str, str]]:
    """Return the (quantity, species) of each variable of the file, by the variable's name.

    The species is empty for a field, and where there is only one species.
    """
    known = [*problem.species_quantities, *problem.field_quantities]
    usual = [key for key in known if key.startswith(("u", "density", "current", "E_", "B_"))]
    variables = {}
    for key in problem.output.fields or usual:
        is_per_species = len(problem.species) > 1 and key not in problem.field_quantities
        names = [each.name for each in problem.species] if is_per_species else [""]
        for species in names:
            variables[f"{key}_{species}" if species else key] = key, species
    return variables


def field_levels(problem: Problem) -> list[int]:
    """Return log2 of the number of points along each position axis of one patch.

    By default an axis has a point for each coefficient of its finest 1D grid, and the longest axes
    are halved while a record is too large. `output.fields_points` overrides the default. Every
    count is rounded up to the axis's patches times a power of 2.
    """
    grid = problem.grid
    patches = grid.patches[: problem.positions]
    levels = [
        _level_for(max((grid.degree + 1) * cells, _MIN_POINTS), count)
        for cells, count in zip(grid.cells, patches, strict=False)
    ]
    levels = thinned(levels, patches, 1 << _MAX_TOTAL_LEVEL[problem.positions])
    asked = problem.output.fields_points
    return [
        _level_for(asked[axis.name], count) if axis.name in asked else level
        for axis, count, level in zip(problem.axes, patches, levels, strict=False)
    ]


def _level_for(points: int, patches: int) -> int:
    """Return the least level, from 0, for which patches * 2^level is at least `points`."""
    return (math.ceil(points / patches) - 1).bit_length()


def aliased_since(variable: h5py.Dataset) -> dict[str, float]:
    """Return the time of the first aliased record of a variable, for each axis that has one."""
    return {
        name.removeprefix(_ALIASED_PREFIX): float(time)
        for name, time in variable.attrs.items()
        if name.startswith(_ALIASED_PREFIX)
    }


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open the file for reading, with no lock. Raise `OSError` unless a run wrote the file."""
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        if file.attrs.get("format") != FORMAT:
            raise OSError(f"{path} was not written by sgdg-mpi")
        yield file


def is_fields_file(path: Path) -> bool:
    """Return whether `path` is a readable fields.h5 that a run wrote."""
    with suppress(OSError), opened(path):
        return True
    return False


class FieldsFile:
    """The writer of fields.h5, on rank 0. Each variable has the dimensions (time, ..., y, x).

    Attributes:
        levels: The base-2 logarithm of the number of points along each position axis of one patch.
    """

    def __init__(self, problem: Problem, path: Path) -> None:
        self._path = path
        self._keys = field_keys(problem)
        self._axes = problem.axes[: problem.positions]
        self._patches = problem.grid.patches[: problem.positions]
        self._asked_points = problem.output.fields_points
        self.levels = tuple(field_levels(problem))
        self._time_axis = time_name([axis.name for axis in self._axes])
        self._source = path  # the file that holds the earlier records
        self._stored_count = 0  # how many records of that file are kept
        self._pending: list[list[Floats]] = []  # [time, *variables] of each record not yet written
        self._aliased_since: dict[str, dict[str, float]] = {name: {} for name in self._keys}
        self._next_write = 0.0

    @property
    def _points_per_record(self) -> int:
        return math.prod(self._patches) << sum(self.levels)

    def _coordinates(self, levels: Sequence[int]) -> dict[str, Floats]:
        """Return the centres of 2^level equal cells in each patch, by the axis's name."""
        counts = [patches << m for patches, m in zip(self._patches, levels, strict=True)]
        return {
            axis.name: axis.lower + axis.length * (np.arange(count) + 0.5) / count
            for axis, count in zip(self._axes, counts, strict=True)
        }

    def go_on_from(self, source: Path, time: float) -> bool:
        """Keep the records of `source` before `time`, and return whether that is possible.

        It is possible if `source` has the same variables and coordinates. Along an axis for which
        the input asks for no number of points, the number in `source` is adopted.
        """
        with suppress(OSError, KeyError), opened(source) as file:
            levels = tuple(
                level
                if axis.name in self._asked_points
                else _level_for(len(file[axis.name]), count)
                for axis, count, level in zip(self._axes, self._patches, self.levels, strict=True)
            )
            coordinates = self._coordinates(levels)
            if {*file} != {self._time_axis, *coordinates, *self._keys}:
                return False
            if not all(np.array_equal(file[axis], x) for axis, x in coordinates.items()):
                return False
            self._source = source
            self._stored_count = int((file[self._time_axis][:] < time).sum())
            self.levels = levels
            for name in self._keys:
                marks = aliased_since(file[name]).items()
                self._aliased_since[name] = {axis: since for axis, since in marks if since < time}
            return True
        return False

    def append(self, time: float, record: Record) -> None:
        """Add the record of this time, and write the file if a write is due."""
        values = record.values
        self._pending.append([np.array(time), *(each.T for each in values)])
        for name, axis in record.points_needed:
            self._aliased_since[name].setdefault(axis, time)
        pending_values = len(self._pending) * len(values) * self._points_per_record
        if perf_counter() > self._next_write or pending_values > _MAX_PENDING_VALUES:
            self.write()

    def warnings_of(self, record: Record) -> dict[str, str]:
        """Return a warning for each axis that aliases a record, naming the worst variable."""
        messages = {}
        counts = {axis: len(x) for axis, x in self._coordinates(self.levels).items()}
        for (name, axis), needed in sorted(record.points_needed.items(), key=lambda pair: pair[1]):
            remedy = f"set output.fields_points.{axis} to {needed} or more"
            messages[axis] = aliasing_message(f"{name} in {NAME}", axis, counts[axis], remedy)
        return messages

    def flush(self) -> None:
        """Write the file, if any record is not yet on the disk."""
        if self._pending:
            self.write()

    def write(self) -> None:
        """Replace the file by one with the stored records and the pending ones."""
        start = perf_counter()
        count = self._stored_count + len(self._pending)
        names = [self._time_axis, *self._keys]
        with drafted(self._path, sync=True) as draft:
            self._lay_out(draft.file, count)
            if self._stored_count:
                self._copy_stored(draft.file, names)
            for name, records in zip(names, zip(*self._pending, strict=True), strict=False):
                draft.file[name][self._stored_count :] = np.array(records)
        self._source = self._path
        self._stored_count = count
        self._pending = []
        self._next_write = perf_counter() + _PAUSE_FACTOR * (perf_counter() - start)

    def _copy_stored(self, file: h5py.File, names: Sequence[str]) -> None:
        """Copy the kept records of the named datasets into `file`, a few records at a time."""
        with opened(self._source) as old:
            stride = max(_MAX_PENDING_VALUES // 16 // self._points_per_record, 1)
            for first in range(0, self._stored_count, stride):
                rows = slice(first, min(first + stride, self._stored_count))
                for name in names:
                    file[name][rows] = old[name][rows]

    def _lay_out(self, file: h5py.File, count: int) -> None:
        """Create the coordinates, and a dataset of `count` records for each variable."""
        file.attrs.update(format=FORMAT, source=f"sgdg-mpi {__version__}")
        file.create_dataset(self._time_axis, (count,), "f8").make_scale(self._time_axis)
        coordinates = self._coordinates(self.levels)
        for axis in self._axes:
            points = file.create_dataset(axis.name, data=coordinates[axis.name])
            points.attrs.update(range=[axis.lower, axis.upper], periodic=int(axis.periodic))
            points.make_scale(axis.name)
        scales = [file[name] for name in (self._time_axis, *reversed(coordinates))]
        for name, (key, species) in self._keys.items():
            dataset = file.create_dataset(name, [len(scale) for scale in scales], "f8")
            dataset.attrs.update(quantity=key, species=species)
            for name_of_axis, since in self._aliased_since[name].items():
                dataset.attrs[_ALIASED_PREFIX + name_of_axis] = since
            for dimension, scale in zip(dataset.dims, scales, strict=True):
                dimension.attach_scale(scale)

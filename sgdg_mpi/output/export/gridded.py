"""HDF5 with dimension scales, which xarray opens as it would a netCDF-4 file."""

from __future__ import annotations

from collections.abc import Sequence

import h5py

from sgdg_mpi import __version__
from sgdg_mpi.output.export.meshes import Mesh
from sgdg_mpi.output.quantity import time_name


def append(file: h5py.File, time: float, meshes: Sequence[Mesh]) -> None:
    """Add one time to the file. Each variable has the dimensions (time, ..., y, x)."""
    clock = time_name(axis for mesh in meshes for axis in mesh.coordinates)
    if clock not in file:
        _lay_out(file, clock, meshes)
    count = len(file[clock])
    for name, values in [(clock, time), *((mesh.name, mesh.values) for mesh in meshes)]:
        file[name].resize(count + 1, axis=0)
        file[name][count] = values


def _lay_out(file: h5py.File, clock: str, meshes: Sequence[Mesh]) -> None:
    file.attrs["source"] = f"sgdg-mpi {__version__}"
    file.create_dataset(clock, (0,), "f8", maxshape=(None,)).make_scale(clock)
    for mesh in meshes:
        for axis, points in mesh.coordinates.items():
            if axis not in file:
                file.create_dataset(axis, data=points).make_scale(axis)
        shape = mesh.values.shape
        chunks = (1,) * max(len(shape) - 1, 1) + shape[-2:]
        dataset = file.create_dataset(
            mesh.name, (0, *shape), "f8", maxshape=(None, *shape), chunks=chunks
        )
        dataset.attrs["long_name"] = mesh.view.description
        for dimension, axis in zip(dataset.dims, [clock, *reversed(mesh.coordinates)], strict=True):
            dimension.attach_scale(file[axis])

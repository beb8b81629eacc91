"""Writes HDF5 with dimension scales, which xarray opens as it would a netCDF-4 file."""

from __future__ import annotations

from collections.abc import Sequence

import h5py

from sgdg_mpi import __version__
from sgdg_mpi.output.export.meshes import Mesh
from sgdg_mpi.output.quantity import time_name


def append(file: h5py.File, time: float, meshes: Sequence[Mesh]) -> None:
    """Append the meshes of one time to the file. Each has the dimensions (time, ..., y, x)."""
    time_axis = time_name(axis for mesh in meshes for axis in mesh.coordinates)
    if time_axis not in file:
        _lay_out(file, time_axis, meshes)
    count = len(file[time_axis])
    for name, values in [(time_axis, time), *((mesh.name, mesh.values) for mesh in meshes)]:
        file[name].resize(count + 1, axis=0)
        file[name][count] = values


def _lay_out(file: h5py.File, time_axis: str, meshes: Sequence[Mesh]) -> None:
    """Create the coordinates, and for each mesh an empty dataset that can grow in time."""
    file.attrs["source"] = f"sgdg-mpi {__version__}"
    file.create_dataset(time_axis, (0,), "f8", maxshape=(None,)).make_scale(time_axis)
    for mesh in meshes:
        for axis, points in mesh.coordinates.items():
            if axis not in file:
                file.create_dataset(axis, data=points).make_scale(axis)
        shape = mesh.values.shape
        # A chunk is one line or plane at one time.
        chunks = (1,) * max(len(shape) - 1, 1) + shape[-2:]
        dataset = file.create_dataset(
            mesh.name, (0, *shape), "f8", maxshape=(None, *shape), chunks=chunks
        )
        dataset.attrs["long_name"] = mesh.view.description
        for dimension, axis in zip(
            dataset.dims, [time_axis, *reversed(mesh.coordinates)], strict=True
        ):
            dimension.attach_scale(file[axis])

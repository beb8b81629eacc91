"""Writes openPMD 1.1 as one HDF5 file, with a group for each snapshot, in the input's units.

`export.writer` calls `append` for each snapshot. A `Mesh` is a quantity sampled on a uniform grid.
*Iteration*, *record* and *component* are openPMD's words for a snapshot, a quantity, and one array
of that quantity.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import h5py
import numpy as np

from sgdg_mpi import __version__
from sgdg_mpi.output.export.meshes import Mesh, in_ascii

VECTORS = ("E", "B", "current")  # the quantities whose components share one record


def append(file: h5py.File, number: int, time: float, step: int, meshes: Sequence[Mesh]) -> None:
    """Append the meshes of one snapshot to the file, as the iteration `number`.

    The iteration's `dt` is the mean step so far, `time` / `step`.
    """
    if "data" not in file:
        _describe(file)
    iteration = file.create_group(f"data/{number}")
    iteration.attrs.update(time=float(time), dt=time / max(step, 1), timeUnitSI=1.0)
    records = iteration.create_group("meshes")
    for mesh in meshes:
        view = mesh.view
        vector, _, direction = view.key.partition("_")
        if vector in VECTORS:
            record = records.require_group(in_ascii(f"{vector}_{view.species}".rstrip("_")))
            component = record.create_dataset(direction, data=mesh.values)
        else:
            record = component = records.create_dataset(mesh.name, data=mesh.values)
        ends = np.array(list(view.quantity.axes.values()))
        lower, upper = ends[::-1].T  # in the reversed order of the mesh's values
        component.attrs.update(unitSI=1.0, position=np.full(len(lower), 0.5))
        record.attrs.update(
            geometry=_text("cartesian"),
            dataOrder=_text("C"),
            axisLabels=np.array([_text(axis) for axis in reversed(view.quantity.axes)]),
            gridSpacing=(upper - lower) / mesh.values.shape,
            gridGlobalOffset=np.ascontiguousarray(lower),
            gridUnitSI=1.0,
            unitDimension=np.zeros(7),
            timeOffset=0.0,
        )
        component.attrs["comment"] = _text(view.description)


def _describe(file: h5py.File) -> None:
    """Write the attributes of the file's root group."""
    texts = {
        "openPMD": "1.1.0",
        "basePath": "/data/%T/",
        "meshesPath": "meshes/",
        "iterationEncoding": "groupBased",
        "iterationFormat": "/data/%T/",
        "software": "sgdg-mpi",
        "softwareVersion": __version__,
        "date": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %z"),
        "comment": "All values are in the normalised units of the input.",
    }
    file.attrs.update({name: _text(text) for name, text in texts.items()})
    file.attrs["openPMDextension"] = np.uint32(0)


def _text(text: str) -> np.bytes_:
    """Return text as a fixed-length ASCII string, as the standard requires."""
    return np.bytes_(in_ascii(text))

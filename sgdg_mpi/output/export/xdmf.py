"""XDMF time series, which describe the gridded HDF5 file to ParaView and VisIt."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sgdg_mpi.output.export.meshes import Mesh

MAX_AXES = 3


def documents(data_file: str, times: Sequence[float], meshes: Sequence[Mesh]) -> dict[str, bytes]:
    """Return an XDMF document for each set of up to three axes, by a name such as `x_v`.

    `data_file` is the name of the gridded HDF5 file, which holds the `meshes` at all the `times`.
    """
    groups = defaultdict(list)
    for mesh in meshes:
        if len(mesh.coordinates) <= MAX_AXES:
            groups["_".join(mesh.coordinates)].append(mesh)
    return {axes: _document(data_file, times, group) for axes, group in groups.items()}


def _document(data_file: str, times: Sequence[float], meshes: Sequence[Mesh]) -> bytes:
    """Return the XML of a time series of meshes that all have the same axes."""
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    shape = meshes[0].values.shape
    # Always three axes: readers lay a 2D mesh in their y-z plane.
    padded = (1,) * (MAX_AXES - len(shape)) + shape
    for index, time in enumerate(times):
        grid = SubElement(series, "Grid", Name=f"snapshot {index}", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(float(time)))
        SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=_spaced(padded))
        geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
        for axis, points in meshes[0].coordinates.items():
            _add_data_item(geometry, points.shape, "HDF", f"{data_file}:/{axis}")
        for _ in range(MAX_AXES - len(shape)):
            _add_data_item(geometry, [1], "XML", "0")
        for mesh in meshes:
            attribute = SubElement(grid, "Attribute", Name=mesh.name, Center="Node")
            slab = SubElement(
                attribute, "DataItem", ItemType="HyperSlab", Dimensions=_spaced(padded)
            )
            # The hyperslab picks one time out of the dataset (time, ..., y, x).
            start = [index] + [0] * len(shape)
            stride = [1] * (len(shape) + 1)
            count = [1, *shape]
            _add_data_item(slab, [3, len(count)], "XML", _spaced(start + stride + count), "Int")
            _add_data_item(slab, [len(times), *shape], "HDF", f"{data_file}:/{mesh.name}")
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _add_data_item(
    parent: Element, shape: Sequence[int], form: str, text: str, kind: str = "Float"
) -> None:
    """Add a DataItem whose `text` is its numbers (`form` XML) or a dataset's path (`form` HDF)."""
    SubElement(
        parent, "DataItem", Dimensions=_spaced(shape), NumberType=kind, Precision="8", Format=form
    ).text = text


def _spaced(numbers: Sequence[int]) -> str:
    return " ".join(map(str, numbers))

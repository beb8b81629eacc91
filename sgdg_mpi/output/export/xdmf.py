"""XDMF time series, which describe the gridded HDF5 file to ParaView and VisIt."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sgdg_mpi.output.export.meshes import Mesh

MAX_AXES = 3


def documents(data_file: str, times: Sequence[float], meshes: Sequence[Mesh]) -> dict[str, bytes]:
    """One document for each set of axes that XDMF can hold, named after them: `x_v`."""
    groups = defaultdict(list)
    for mesh in meshes:
        if len(mesh.coordinates) <= MAX_AXES:
            groups["_".join(mesh.coordinates)].append(mesh)
    return {axes: _document(data_file, times, group) for axes, group in groups.items()}


def _document(data_file: str, times: Sequence[float], meshes: Sequence[Mesh]) -> bytes:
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
        SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=_words(padded))
        geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
        for axis, points in meshes[0].coordinates.items():
            _item(geometry, points.shape, "HDF", f"{data_file}:/{axis}")
        for _ in range(MAX_AXES - len(shape)):
            _item(geometry, [1], "XML", "0")
        for mesh in meshes:
            attribute = SubElement(grid, "Attribute", Name=mesh.name, Center="Node")
            slab = SubElement(
                attribute, "DataItem", ItemType="HyperSlab", Dimensions=_words(padded)
            )
            start, stride, count = [index] + [0] * len(shape), [1] * (len(shape) + 1), [1, *shape]
            _item(slab, [3, len(count)], "XML", _words(start + stride + count), "Int")
            _item(slab, [len(times), *shape], "HDF", f"{data_file}:/{mesh.name}")
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _item(parent: Element, shape: Sequence[int], form: str, text: str, kind: str = "Float") -> None:
    SubElement(
        parent, "DataItem", Dimensions=_words(shape), NumberType=kind, Precision="8", Format=form
    ).text = text


def _words(numbers: Sequence[int]) -> str:
    return " ".join(map(str, numbers))

"""One HDF5 file with an XDMF index. XDMF has no Lagrange cells, so cells are subdivided."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...checks.extras import import_extra
from ..drawing import Drawing, in_three_dimensions

_TOPOLOGIES = {
    "RefLine": "Polyline",
    "RefTri": "Triangle",
    "RefQuad": "Quadrilateral",
    "RefTet": "Tetrahedron",
    "RefHex": "Hexahedron",
}


class XdmfFormat:
    """meshio's writer puts the HDF5 file in the current folder, and the index only at the end."""

    ending = r"\.h5"

    def __init__(self, folder: Path, stem: str, drawing: Drawing) -> None:
        self.h5py = import_extra("h5py", "h5py", "Writing .xdmf")
        self.path, self.topology = folder / f"{stem}.h5", _TOPOLOGIES[drawing.refdom.__name__]
        self.points, self.cells = in_three_dimensions(drawing.x), drawing.small_cells
        self.root = Element("Xdmf", Version="3.0")
        domain = SubElement(self.root, "Domain")
        self.frames = SubElement(domain, "Grid", GridType="Collection", CollectionType="Temporal")

    def add(self, t: float, arrays: dict[str, np.ndarray]) -> None:
        frame = Element("Grid", Name="mesh", GridType="Uniform")
        SubElement(frame, "Time", Value=repr(t))
        count, corners = map(str, self.cells.shape)
        shape = {
            "TopologyType": self.topology,
            "NumberOfElements": count,
            "NodesPerElement": corners,
        }
        data = {
            "cells": (SubElement(frame, "Topology", shape), self.cells),
            "points": (SubElement(frame, "Geometry", GeometryType="XYZ"), self.points),
        }
        for number, (name, array) in enumerate(arrays.items()):
            kind = "Scalar" if array.ndim == 1 else "Vector"
            attribute = SubElement(frame, "Attribute", Name=name, AttributeType=kind, Center="Node")
            data[f"frames/{len(self.frames)}/{number}"] = attribute, array
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.h5py.File(self.path, "a") as file:
            for key, (parent, array) in data.items():
                if key.startswith("frames"):
                    file.pop(key, None)  # left by a write that failed
                if key not in file:
                    file[key] = array
                item = SubElement(parent, "DataItem", Format="HDF", Precision=str(array.itemsize))
                item.set("DataType", "Float" if array.dtype.kind == "f" else "Int")
                item.set("Dimensions", " ".join(map(str, array.shape)))
                item.text = f"{self.path.name}:/{key}"
        self.frames.append(frame)

    @staticmethod
    def data_files(root: Element) -> set[str]:
        return {(item.text or "").partition(":")[0] for item in root.iter("DataItem")}

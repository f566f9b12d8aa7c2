"""Write a series as one HDF5 file with an XDMF index.

XDMF has no Lagrange cells, so each cell is subdivided into first-order cells.
"""

import errno
import os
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
# XDMF's attribute type for each shape of the value at a point. Any other shape is a "Matrix".
_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}
_BOOKKEEPING = 2**14  # an upper bound on the bytes that HDF5 adds to each array


class XdmfFormat:
    """A series as one HDF5 file for all frames, in the folder of its .xdmf index.

    `root` is the XML of the index, and `ending` the pattern that follows the stem in the name of
    the data file. meshio's writer is not used, because it puts the HDF5 file in the current folder
    and writes the index only at the end.
    """

    ending = r"\.h5"

    def __init__(self, drawing: Drawing) -> None:
        self.h5py = import_extra("h5py", "h5py", "Writing .xdmf")
        self.topology = _TOPOLOGIES[drawing.refdom.__name__]
        self.points, self.cells = in_three_dimensions(drawing.x), drawing.small_cells
        self.root = Element("Xdmf", Version="3.0")
        domain = SubElement(self.root, "Domain")
        self.frames = SubElement(domain, "Grid", GridType="Collection", CollectionType="Temporal")

    def next_file(self, stem: str) -> str:
        """Return the name of the file that takes the next frame."""
        # VTK skips the first letter of a name if that letter is not ASCII.
        return f"{stem}.h5" if stem[0].isascii() else f"_{stem}.h5"

    def add(self, path: Path, t: float, arrays: dict[str, np.ndarray]) -> None:
        """Write the frame at time `t` to the data file `path`, and append it to `root`."""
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
            kind = _KINDS.get(array.shape[1:], "Matrix")
            attribute = SubElement(frame, "Attribute", Name=name, AttributeType=kind, Center="Node")
            data[f"frames/{len(self.frames)}/{number}"] = attribute, array
        for key, (parent, array) in data.items():
            item = SubElement(parent, "DataItem", Format="HDF", Precision=str(array.itemsize))
            item.set("DataType", "Float" if array.dtype.kind == "f" else "Int")
            is_matrix = parent.get("AttributeType") == "Matrix"  # VTK needs both of its axes
            item.set("Dimensions", " ".join(map(str, array.shape + (1,) * is_matrix)))
            item.text = f"{path.name}:/{key}"
        if is_begun := bool(len(self.frames) and path.exists()):
            del data["cells"], data["points"]
        self._store(
            path, {key: array for key, (_, array) in data.items()}, "a" if is_begun else "w"
        )
        self.frames.append(frame)

    def _store(self, path: Path, arrays: dict[str, np.ndarray], mode: str) -> None:
        # HDF5 does not survive a full disk: it can crash, or ruin the earlier frames.
        _require_room(path, sum(array.nbytes + _BOOKKEEPING for array in arrays.values()))
        with self.h5py.File(path, mode) as file:
            for key, array in arrays.items():
                file.pop(key, None)  # left by a write that was interrupted
                file[key] = array

    @staticmethod
    def data_files(root: Element) -> set[str]:
        """Return the names of the data files that the index `root` refers to."""
        return {(item.text or "").partition(":")[0] for item in root.iter("DataItem")}


def _require_room(path: Path, size: int) -> None:
    """Raise an `OSError` if the file cannot grow by `size` bytes. Its content is not changed."""
    with path.open("ab") as file:
        end = file.tell()
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # the file system cannot tell
                raise
        finally:
            file.truncate(end)

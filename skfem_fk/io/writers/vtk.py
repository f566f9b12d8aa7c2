"""VTK files with Lagrange cells, and the .pvd index that makes them a series."""

from html import escape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..drawing import Drawing, in_three_dimensions

# For each reference cell: meshio's names of the Lagrange cell and of the plain first-order cell.
_CELL_TYPES = {
    "RefLine": ("VTK_LAGRANGE_CURVE", "line"),
    "RefTri": ("VTK_LAGRANGE_TRIANGLE", "triangle"),
    "RefQuad": ("VTK_LAGRANGE_QUADRILATERAL", "quad"),
    "RefTet": ("VTK_LAGRANGE_TETRAHEDRON", "tetra"),
    "RefHex": ("VTK_LAGRANGE_HEXAHEDRON", "hexahedron"),
}


def write_vtu(path: Path, drawing: Drawing, arrays: dict[str, np.ndarray]) -> None:
    """Write one .vtu file with the cells of `drawing`, and the `arrays` as point data."""
    import meshio  # slow to import

    # meshio writes names as they are, and in the locale's encoding.
    escaped = {
        escape(name).encode("ascii", "xmlcharrefreplace").decode(): array
        for name, array in arrays.items()
    }
    cells = [(_CELL_TYPES[drawing.refdom.__name__][drawing.is_plain], drawing.cells)]
    meshio.vtu.write(path, meshio.Mesh(in_three_dimensions(drawing.x), cells, escaped))


class PvdFormat:
    """A series as one .vtu file per frame, in the folder of its .pvd index.

    `root` is the XML of the index, and `ending` the pattern that follows the stem in the name of a
    data file.
    """

    ending = r"_\d{4,}\.vtu"

    def __init__(self, drawing: Drawing) -> None:
        self.drawing = drawing
        self.root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        self.frames = ElementTree.SubElement(self.root, "Collection")

    def next_file(self, stem: str) -> str:
        """Return the name of the file that takes the next frame."""
        return f"{stem}_{len(self.frames):04d}.vtu"

    def add(self, path: Path, t: float, arrays: dict[str, np.ndarray]) -> None:
        """Write the frame at time `t` to the data file `path`, and append it to `root`."""
        write_vtu(path, self.drawing, arrays)
        ElementTree.SubElement(self.frames, "DataSet", timestep=repr(t), file=path.name)

    @staticmethod
    def data_files(root: ElementTree.Element) -> set[str]:
        """Return the names of the data files that the index `root` refers to."""
        return {frame.get("file", "") for frame in root.iter("DataSet")}

"""Read XDMF: one grid for the mesh, and perhaps others that tag some of its cells or facets.

FEniCSx writes its tags that way. meshio reads files of one grid, so it is given each in turn.
"""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import meshio
from meshio.xdmf.main import XdmfReader

from ..contents import Contents, wrong_format
from ..text import integer, require_count
from .arrays import contents_of
from .foreign import quietly

_ONE_MESH = "Open it in ParaView, apply Merge Blocks, and save it as .vtu"


def read(file: Path, content: bytes) -> Contents:
    """Return the nodes, cells and groups of an XDMF `file`, whose bytes are `content`."""
    try:
        root = ElementTree.fromstring(content.lstrip())
    except (ElementTree.ParseError, LookupError) as error:
        raise wrong_format(f"XDMF is XML, but: {error}") from error
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if not grids and root.find("Domain/Grid") is not None:
        raise ValueError(f"a collection of grids, such as a series, is not supported. {_ONE_MESH}")
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise wrong_format("XDMF files have a grid with a topology and a geometry")
    for grid in grids:
        own = grid.find("Geometry")
        if own is not None and _source(own) not in (_source(geometry), ""):
            raise ValueError(f"grids with points of their own are not supported. {_ONE_MESH}")

    for item in root.iterfind(".//DataItem[@Format='XML']"):
        claimed = math.prod(integer(each) for each in item.get("Dimensions", "").split())
        require_count(claimed, len(content), "numbers")

    contents = contents_of(*(_read_grid(file, grid, geometry) for grid in grids))
    contents.unread += [each.get("Name", "Set") for each in root.iter("Set")]
    others = (each for each in root.iter("Attribute") if each.get("Center") in ("Face", "Edge"))
    contents.unread += [each.get("Name", "Attribute") for each in others]
    return contents


def _source(geometry: Element) -> str:
    """Return the text that holds or locates the points; "" if it refers to another geometry."""
    return "" if "Reference" in geometry.attrib else "".join(geometry.itertext()).strip()


def _read_grid(file: Path, grid: Element, geometry: Element) -> meshio.Mesh:
    """Have meshio read one `grid` and its cell data, with the points of `geometry`."""
    root = Element("Xdmf")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    alone.append(geometry)
    for part in grid:
        is_cell_data = part.tag == "Attribute" and part.get("Center") == "Cell"
        is_names = part.tag == "Information" and "<map" in (part.text or "")
        if part.tag == "Topology":
            kind = part.attrib.pop("Type", None) or part.get("TopologyType", "")
            if "Mesh" in kind:
                raise ValueError(
                    "a structured grid is not supported. Build it with MeshHex.init_tensor or "
                    "MeshQuad.init_tensor"
                )
            part.set("TopologyType", kind.capitalize())  # writers differ, as in PolyLine
        if part.tag == "Topology" or is_cell_data or is_names:
            alone.append(part)
    if "Type" not in geometry.attrib:
        geometry.attrib.setdefault("GeometryType", "XYZ")
    with quietly(file):
        return XdmfReader(file).read_xdmf3(root)

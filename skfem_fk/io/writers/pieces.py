"""Write the parts that MPI ranks hold as the pieces of one series for ParaView.

Each rank writes a series of its own into a new folder beside the index. Only when all are complete
does the first rank write the index that names them, and remove the folder of an earlier one.
"""

import re
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

from skfem import CellBasis

from ...checks import ranks
from ..files import replacing, require_writable
from .series import Frame, save_series


def save_pieces(path: Path, basis: CellBasis, frames: Iterable[Frame], shared: bool) -> None:
    """Write this rank's `frames` as its piece of the series at `path`.

    All ranks must call this function. The arguments are as for `save_series`.
    """
    ranks.require_same("path", str(path))
    require_writable("path", path)
    frames, rank = list(frames), ranks.own_number()  # computing a gradient needs all ranks
    names = (f"{path.stem}_pieces{number if number > 1 else ''}" for number in count(1))
    unused = next(name for name in names if not path.with_name(name).exists())
    folder = path.with_name(ranks.joined([unused])[0])

    def write() -> None:
        save_series(own := folder / f"{rank}.pvd", basis, frames, shared)
        pieces = [each.attrib | {"part": str(rank)} for each in _data_sets(own)]
        own.unlink()
        pieces = ranks.joined(pieces)
        if rank == 0:
            _publish(path, folder, pieces)

    try:
        ranks.jointly(write)
    except Exception:  # all ranks have stopped writing, so the folder can be removed
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _publish(path: Path, folder: Path, pieces: list[dict[str, str]]) -> None:
    """Write the index at `path` that lists the `pieces` in `folder`.

    An earlier index is replaced, and its folder of pieces is deleted.
    """
    earlier = {each.get("file", "").partition("/")[0] for each in _data_sets(path)}
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for piece in sorted(pieces, key=lambda piece: float(piece["timestep"])):
        file = f"{folder.name}/{piece['file']}"
        ElementTree.SubElement(collection, "DataSet", piece, file=file)
    ElementTree.indent(root)
    with replacing(path) as draft:
        draft.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
    # An index may name any file, so delete only folders with a name that `save_pieces` gives.
    for name in filter(re.compile(re.escape(path.stem) + r"_pieces\d*").fullmatch, earlier):
        if name != folder.name:
            shutil.rmtree(path.with_name(name), ignore_errors=True)


def _data_sets(index: Path) -> list[ElementTree.Element]:
    """Return the DataSet elements of a .pvd file, or an empty list if it cannot be read."""
    try:
        return list(ElementTree.parse(index).iter("DataSet"))
    except (OSError, ElementTree.ParseError):
        return []

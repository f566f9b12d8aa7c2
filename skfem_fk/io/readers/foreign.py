"""Read the formats other than Gmsh's through meshio, and work round its traps."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from itertools import zip_longest
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from .gmsh import Block

_GROUP_NUMBERS = {
    "gmsh:physical",
    "medit:ref",
    "cell_tags",
    "nastran:ref",
    "su2:tag",
    "netgen:index",
}
# These readers wait for ever at the end of a file that is cut off. The flag is for binary mode.
_ENDLESS = {
    "ansys": True,
    "mdpa": True,
    "ply": True,
    "nastran": False,
    "off": False,
    "tecplot": False,
}


def read_foreign(file: Path, content: bytes) -> tuple[np.ndarray, list[Block], dict[str, Any]]:
    """Return the points, the cells, and the cell data in which scikit-fem stores its names."""
    try:
        # On a file that it cannot read, meshio prints the reason and calls sys.exit.
        with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
            data = _read(file, content)
    except ImportError as error:
        raise ImportError(f"Reading {file.suffix} needs: pip install {error.name}") from error
    except (Exception, SystemExit) as error:
        reason = " ".join(printed.getvalue().split()) or repr(error)
        raise ValueError(f"it is damaged, or not in the format of its suffix ({reason})") from error

    blocks = [Block(each.type, each.dim, each.data, []) for each in data.cells]
    names = {(int(v[1]), int(v[0])): name for name, v in data.field_data.items() if np.size(v) == 2}
    sets = _abaqus_sets(data, content) if file.suffix.lower() == ".inp" else data.cell_sets
    for index, whole in enumerate(list(blocks)):
        for name, members in sets.items():
            chosen = members[index] if index < len(members) else None
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                blocks.append(whole._replace(cells=whole.cells[chosen], groups=[name]))
        for key in data.cell_data.keys() & _GROUP_NUMBERS:
            tags = np.ravel(data.cell_data[key][index]).astype(int)
            for tag in np.unique(tags[tags != 0]).tolist():
                name = names.get((whole.dim, tag), str(tag))
                groups = getattr(data, "cell_tags", {}).get(tag) or [name]
                blocks.append(whole._replace(cells=whole.cells[tags == tag], groups=groups))
    encoded = {name: each for name, each in data.cell_data.items() if name.startswith("skfem:")}
    return data.points, blocks, encoded


def _read(file: Path, content: bytes) -> meshio.Mesh:
    formats = meshio.extension_to_filetypes.get(file.suffix.lower(), [])
    if "tetgen" in formats:
        for part in (file.with_suffix(".node"), file.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
                raise EOFError(f"{part.name} has no data")
    if b"$MeshFormat" in content[:4096]:
        return meshio.read(file, "gmsh")
    for name in _ENDLESS.keys() & formats:
        with io.BufferedReader(_FiniteFile(file)) as stream:
            text = None if _ENDLESS[name] else io.TextIOWrapper(stream, "utf-8")
            return meshio.read(text or stream, name)
    return meshio.read(file)


class _FiniteFile(io.FileIO):
    """A file that raises once its end has been ignored many times."""

    ends_met = 0

    def readinto(self, buffer: Any) -> Any:
        count = super().readinto(buffer)
        self.ends_met += not count
        if self.ends_met > 100:
            raise EOFError("it is cut off")
        return count


def _abaqus_sets(data: meshio.Mesh, content: bytes) -> dict[str, list[Any]]:
    """meshio gives the wrong cells to a set that heads a block of elements, or lists other sets."""
    text, sets = content.decode(errors="replace"), dict(data.cell_sets)
    headers = re.findall(r"(?im)^[ \t]*\*ELEMENT[ \t]*,.*", text)
    if sets and len(headers) != len(data.cells):
        raise ValueError("its sets cannot be followed through *INCLUDE. Save it as one file")
    named = [[each.strip() for each in re.findall(r"(?i)ELSET\s*=([^,]+)", h)] for h in headers]
    for name in {name for each in named for name in each}:
        sets[name] = [
            np.arange(len(block) * (name in each)) for block, each in zip(data.cells, named)
        ]
    for name, listed in re.findall(r"(?im)^[ \t]*\*ELSET.*ELSET\s*=([^,\n]+).*\n([^*]*)", text):
        if parts := [
            sets[each]
            for each in re.split(r"[,\s]+", listed)
            if each in sets and not each.isdigit()
        ]:
            sets[name.strip()] = [
                np.hstack(each) for each in zip_longest(*parts, fillvalue=np.empty(0, int))
            ]
    return sets

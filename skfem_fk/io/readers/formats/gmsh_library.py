"""Read further formats with Gmsh's own library, which converts them for the reader in `msh`.

Gmsh has one global state, can crash on a damaged file, and runs whatever it does not recognise as
a script, which may start programs. So it gets a process of its own, and a copy of the file under a
fixed name in an empty folder, only after the content has been checked.
"""

import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ....checks.extras import import_extra
from ..contents import Contents, damaged, wrong_format
from ..text import content_lines, decoded
from . import foreign, gmsh_worker, msh

# For each suffix of a user's file: the suffix under which Gmsh gets the file.
SUFFIXES = {
    ".unv": ".unv",
    ".cgns": ".cgns",
    **dict.fromkeys([".med", ".mmed", ".rmed"], ".med"),
    **dict.fromkeys([".bdf", ".nas", ".fem"], ".bdf"),
}
_SIGNATURES = {
    ".msh": rb"\$(MeshFormat|NOD)\s",
    ".unv": rb"\s*-1\s+\d+",
    ".bdf": rb"(?s:.*[\r\n])?GRID",
    ".med": rb"\x89HDF",
    ".cgns": rb"\x89HDF|....ADF Database",
}
_NASTRAN_CELL = re.compile(r"(?m)^C(?:TR[IA]|QUAD|SHEAR|PLST|TETRA|HEXA|PENTA|PYRA)[A-Z0-9]*\*?")
# Gmsh gets a time limit, since a damaged file can make it hang.
_PATIENCE = 20  # the seconds allowed for starting and for a small file
_SLOWEST_RATE = 2e5  # the bytes of the file for which one more second is allowed


def read_either_way(file: Path, content: bytes) -> Contents:
    """Return the contents of a file, read by meshio if possible, and otherwise by Gmsh.

    meshio is tried first because it needs no extra.
    """
    suffix = SUFFIXES[file.suffix.lower()]
    _require_signature(content, suffix)
    if suffix == ".bdf":
        _check_nastran(decoded(content))
    contents = None
    if b"CGNSLibraryVersion" not in content:  # meshio reads only the CGNS that it wrote itself
        with suppress(ValueError, ImportError):
            contents = foreign.read(file, content)
    contents = contents or read(content, suffix)
    if suffix == ".bdf":
        _check_nastran_cells(decoded(content), contents)
    return contents


def read(content: bytes, suffix: str) -> Contents:
    """Check the bytes of a file with this `suffix`, and return its contents as Gmsh reads them."""
    if suffix == ".msh":
        content = msh.checked(content)
    elif suffix in (".unv", ".bdf"):
        content = decoded(content).encode()
    _require_signature(content, suffix)
    if suffix == ".unv" and content.split()[-1] != b"-1":
        raise damaged("it is cut off")
    contents = _converted(content, suffix)
    contents.unread += foreign.names_in(content, suffix)
    if suffix == ".med":  # Gmsh keeps the spaces that names are padded with
        contents.unread = [name.strip() for name in contents.unread]
        for index, block in enumerate(contents.blocks):
            contents.blocks[index] = block._replace(groups=[name.strip() for name in block.groups])
    return contents


def _require_signature(content: bytes, suffix: str) -> None:
    if not re.match(_SIGNATURES[suffix], content):
        raise wrong_format(f"it does not begin as {suffix} files do")


def _converted(content: bytes, suffix: str) -> Contents:
    """Have Gmsh convert `content` in a subprocess, and return the contents of the result."""
    purpose = f"Reading this kind of {suffix} file"
    try:
        gmsh = import_extra("gmsh", "gmsh", purpose)
    except OSError as error:
        raise ImportError(
            f"{purpose} needs gmsh, which lacks a library of the system ({error}). On Debian, "
            "install libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1."
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, f"source{suffix}"), Path(folder, "target.msh")
        source.write_bytes(content)
        library = str(Path(str(gmsh.__file__)).absolute().parent)
        command = [sys.executable, "-I", gmsh_worker.__file__, library, source.name, target.name]
        patience = _PATIENCE + len(content) / _SLOWEST_RATE
        try:
            done = subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=patience
            )
        except subprocess.TimeoutExpired:
            raise damaged(f"Gmsh had not read it after {patience:.0f} s") from None
        if done.returncode or not target.exists():
            complaint = (content_lines(decoded(done.stderr), "#") or ["it crashed"])[-1]
            raise ValueError(
                f"Gmsh cannot read all of it ({complaint[:200]}). If it opens in the program that "
                "wrote it, save it from there in another format"
            )
        cautions = re.findall(r"Caution: ([^\r\n]*)", decoded(done.stdout))
        return replace(msh.read(target.read_bytes()), cautions=cautions)


def _check_nastran(text: str) -> None:
    """Refuse a Nastran file that is cut off, or has nodes in local coordinate systems.

    Both meshio and Gmsh would ignore these silently.
    """
    if re.search(r"(?m)^\s*BEGIN BULK", text) and "ENDDATA" not in text:
        raise damaged("it is cut off before ENDDATA")
    for line in re.findall(r"(?m)^GRID\b.*", text):
        line = line.expandtabs(8)
        fixed = line[24:40] if line.startswith("GRID*") else line[16:24]
        if ("".join(line.split(",")[2:3]) if "," in line else fixed).strip(" 0"):
            raise ValueError(
                "its nodes are in local coordinate systems, which are not supported. Export them "
                "in the basic system"
            )


def _check_nastran_cells(text: str, contents: Contents) -> None:
    """Raise if `contents` has fewer cells than the Nastran `text`, and warn of any INCLUDE.

    Both meshio and Gmsh skip the cards that they do not know.
    """
    cards = _NASTRAN_CELL.findall(text.partition("ENDDATA")[0])
    blocks = [block for block in contents.blocks if block.dim > 1 and not block.is_tag]
    if sum(len(block.cells) for block in blocks) < len(cards):
        raise ValueError(
            f"some of its {', '.join(sorted(set(cards)))} cards are not supported. Export it with "
            "CTRIA3, CQUAD4, CTETRA or CHEXA in the small-field format"
        )
    if re.search(r"(?mi)^INCLUDE\b", text):
        contents.cautions.append(
            "INCLUDE is not followed. If it has cells, join the files into one"
        )

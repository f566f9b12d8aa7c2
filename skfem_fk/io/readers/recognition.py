"""Recognise the format of a mesh file, and call its reader."""

import gzip
import zlib
from dataclasses import replace
from pathlib import Path

from .contents import Contents, damaged
from .formats import (
    abaqus,
    exodus,
    foreign,
    gmsh_library,
    graphics,
    medit,
    msh,
    netgen,
    su2,
    vtk,
    xdmf,
)
from .text import as_utf8, decoded

_TEXT_READERS = {".su2": su2.read, ".vol": netgen.read, ".mesh": medit.read}
_GEOMETRY_SUFFIXES = {".geo", ".step", ".stp", ".iges", ".igs", ".brep"}


def read(file: Path, content: bytes) -> Contents:
    """Return the `Contents` of a mesh `file`, whose bytes are `content`.

    The reader is chosen by the content where that is unmistakable, and otherwise by the suffix.
    """
    if file.suffix.lower() == ".gz":
        file, content = file.with_suffix(""), _unpacked(content)
    content, suffix = as_utf8(content), file.suffix.lower()
    if not content or content.isspace():
        raise ValueError("it is empty. Write the file again")
    if suffix in _GEOMETRY_SUFFIXES:
        raise ValueError(
            f"{suffix} files hold a geometry, not a mesh. Mesh it first, as with: gmsh -3 "
            f"{file.name}"
        )
    if msh.is_msh(content):
        if b'"skfem:' in content:  # scikit-fem stores its names as cell data, which meshio reads
            return foreign.read(file, content, "gmsh")
        found = msh.read(content) if msh.is_plain(content) else gmsh_library.read(content, ".msh")
        return replace(found, is_lenient=False)
    if suffix in exodus.SUFFIXES or content.startswith(exodus.CLASSIC):
        return exodus.read(content)
    if suffix in _TEXT_READERS:
        return _TEXT_READERS[suffix](decoded(content))
    if suffix == ".inp":
        text = decoded(content)
        return (
            abaqus.read(text, file) if abaqus.is_abaqus(text) else foreign.read_ucd(file, content)
        )
    if suffix == ".vtk":
        return vtk.read(content)
    if suffix in (".xdmf", ".xmf"):
        return xdmf.read(file, content)
    if suffix in graphics.SUFFIXES:
        return graphics.read(file, content)
    if suffix in gmsh_library.SUFFIXES:
        return gmsh_library.read_either_way(file, content)
    return foreign.read(file, content)


def _unpacked(content: bytes) -> bytes:
    """Return `content` decompressed if it is gzip data, and otherwise unchanged."""
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(f"gzip cannot unpack it ({error})") from error

"""Load a mesh with its names, or say why that cannot be done."""

import gzip
import zlib
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from skfem import Mesh

from ...checks.accuracy import warn_inaccurate
from ...spaces.walls import SIDE_NAMES
from ..files import as_path
from .building import build
from .contents import Contents, damaged
from .formats import abaqus, exodus, foreign, gmsh_library, medit, msh, netgen, su2, vtk, xdmf
from .text import as_utf8, decoded

_TEXT_READERS = {".su2": su2.read, ".vol": netgen.read, ".mesh": medit.read}
_GEOMETRY_SUFFIXES = {".geo", ".step", ".stp", ".iges", ".igs", ".brep"}
_MOST_NAMES_SHOWN = 10


def load_mesh(path: str | PathLike[str]) -> Mesh:
    """Load the mesh in a file, with all its cells and groups.

    Parameters
    ----------
    path
        A file of Gmsh, Abaqus, Exodus, SU2, Netgen, Medit, VTK or XDMF, or in another format that
        meshio or the ``gmsh`` extra reads. It may be compressed, as in ``box.vol.gz``.

    Returns
    -------
    skfem.Mesh
        Groups of cells are its ``subdomains``, and groups of facets its ``boundaries``. A group
        without a name is called by its number, as a string.

    Raises
    ------
    ValueError
        If the file is damaged, or holds something that one scikit-fem mesh cannot represent.
    ImportError
        If the format needs an extra that is not installed.

    Warns
    -----
    AccuracyWarning
        If a group cannot be read, or is neither cells nor facets.

    Examples
    --------
    >>> skfem.MeshTri().with_boundaries({"inlet": lambda x: x[0] == 0}).save("square.vtu")
    >>> mesh = fk.load_mesh("square.vtu")
    >>> mesh.nelements, list(mesh.boundaries)
    (2, ['inlet'])
    """
    file = as_path(path)
    content = file.read_bytes()
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused afterwards
            contents = _read(file, content)
        mesh, unread = build(contents)
    except (IndexError, KeyError, OverflowError) as error:
        reason = damaged("its parts do not fit together")
        raise ValueError(f"Cannot load the mesh in {path}: {reason}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot load the mesh in {path}: {error}.") from error
    for caution in contents.cautions:
        warn_inaccurate(f"In {path}, {caution}.")
    return _without(mesh, unread, path) if unread else mesh


def _read(file: Path, content: bytes) -> Contents:
    """Choose the reader by the content where that is unmistakable, and else by the suffix."""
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
    if suffix in gmsh_library.SUFFIXES:
        return gmsh_library.read_either_way(file, content)
    return foreign.read(file, content)


def _unpacked(content: bytes) -> bytes:
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(f"gzip cannot unpack it ({error})") from error


def _without(mesh: Mesh, unread: list[str], path: str | PathLike[str]) -> Mesh:
    """Warn of `unread` groups, and keep the sides of the bounding box from standing in for one.

    A boundary of the same name takes a side's place, so an empty one is enough.
    """
    shown = ", ".join(repr(name) for name in unread[:_MOST_NAMES_SHOWN])
    if len(unread) > _MOST_NAMES_SHOWN:
        shown += f" and {len(unread) - _MOST_NAMES_SHOWN} more"
    warn_inaccurate(
        f"In {path}, the groups {shown} were left out: they are neither cells nor facets of the "
        "mesh, or cannot be read from this format. Name what you need with mesh.with_boundaries "
        "or mesh.with_subdomains, or save the groups as cells and facets in Gmsh's format."
    )
    sides = {name for pair in SIDE_NAMES for name in pair}
    empty = {name: np.empty(0, np.int32) for name in unread if name.lower() in sides}
    return mesh.with_boundaries(empty) if empty else mesh

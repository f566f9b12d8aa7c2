"""Load a mesh with its named boundaries and subdomains, or say why that cannot be done."""

from os import PathLike

import numpy as np
from skfem import Mesh

from ...checks.accuracy import warn_inaccurate
from ...spaces.stated.boundaries import SIDE_NAMES
from ..files import as_path
from .contents import damaged

_MOST_NAMES_SHOWN = 10


def load_mesh(path: str | PathLike[str]) -> Mesh:
    """Load the mesh in a file, with all its cells and groups.

    Parameters
    ----------
    path
        A file of Gmsh, Abaqus, Exodus, SU2, Netgen, Medit, VTK, XDMF, STL, OBJ or PLY, or in
        another format that meshio or the ``gmsh`` extra reads. It may be compressed, as in
        ``box.vol.gz``.

    Returns
    -------
    skfem.Mesh
        Groups of cells are its ``subdomains``, and groups of facets its ``boundaries``. A group
        without a name is called by its number, as a string. Triangles that lie in no coordinate
        plane give a `MeshSurface`, and segments that lie along no axis a `MeshNetwork`.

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
    from .building import build  # these import meshio, which is slow
    from .recognition import read

    file = as_path(path)
    content = file.read_bytes()
    try:
        with np.errstate(all="ignore"):  # `build` refuses coordinates that are not finite
            contents = read(file, content)
        mesh, unread = build(contents)
    except (IndexError, KeyError, OverflowError) as error:
        reason = damaged("its parts do not fit together")
        raise ValueError(f"Cannot load the mesh in {path}: {reason}.") from error
    except ValueError as error:
        raise ValueError(
            f"Cannot load the mesh in {path}: {str(error).removesuffix('.')}."
        ) from error
    for caution in contents.cautions:
        warn_inaccurate(f"In {path}, {caution}.")
    return _without(mesh, unread, path) if unread else mesh


def _without(mesh: Mesh, unread: list[str], path: str | PathLike[str]) -> Mesh:
    """Warn of the `unread` groups, and return the mesh without them.

    If a group is named like a side of the bounding box, such as "left", that side must not silently
    stand in for it. A named boundary overrides a side, so the mesh gets an empty one.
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

"""Write states for ParaView, one frame at a time."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TypeAlias
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ...checks.arguments import real_number
from ...checks.types import PerAxis
from ...fields.components import Components
from ...fields.expression import Expression
from ...fields.sampling import coefficient_vector, sample
from ...geometry.facets import require_cell_basis
from ...geometry.stacked import unstacked
from ..drawing import Drawing, in_three_dimensions
from ..files import as_path, replacing
from .vtk import PvdFormat, write_vtu
from .xdmf import XdmfFormat

_INDEXED_FORMATS: dict[str, type[PvdFormat | XdmfFormat]] = {".pvd": PvdFormat, ".xdmf": XdmfFormat}

Frame: TypeAlias = tuple[float, ArrayLike, Mapping[str, PerAxis]]
"""A time, a coefficient vector, and further fields by name."""


class Series:
    """A time series on disk that is complete and readable after every frame.

    Parameters
    ----------
    path
        ``.pvd`` for VTK Lagrange cells, or ``.xdmf`` for one HDF5 file with subdivided cells. A
        ``.vtu`` holds the latest frame alone. Folders are created, and the first frame replaces
        an earlier series of that name.
    basis
        The basis of the states.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(1)))
    >>> series = fk.Series("out/u.pvd", space.basis)
    >>> for t, u in fk.steps(fk.Problem(space, alpha=0.5, initial=1), 1, fk.L1(3)):
    ...     series.write(t, u)
    >>> series
    Series('u.pvd', 3 frames)
    """

    def __init__(self, path: str | PathLike[str], basis: CellBasis) -> None:
        self._recording = _Recording(path, basis)
        self.path = self._recording.path

    def write(self, t: float, u: ArrayLike, fields: Mapping[str, PerAxis] | None = None) -> None:
        """Add the frame at time `t`.

        Parameters
        ----------
        t
            Later than that of the frame before.
        u
            A coefficient vector. It is named ``u``, or ``u_real`` and ``u_imag``. The
            sub-elements of a composite basis are ``u_0``, ``u_1`` and so on.
        fields
            Further fields by name, each a field or ``f(x, t)``; a tuple of them is a vector.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(1))
        >>> fk.Series("u.vtu", basis).write(0, basis.zeros(), {"height": lambda x: x[1]})
        """
        self._recording.add(t, u, named_fields(fields))
        self._recording.publish()

    def __repr__(self) -> str:
        return f"Series({self.path.name!r}, {len(self._recording.times)} frames)"


def save_series(
    path: str | PathLike[str], basis: CellBasis, frames: Iterable[Frame], shared: bool
) -> None:
    """Write all `frames`. An earlier series stays in place until the last of them is written."""
    recording = _Recording(path, basis, shared)
    replaces_earlier = recording.path.exists()
    try:
        for frame in frames:
            recording.add(*frame)
            if not replaces_earlier:
                recording.publish()
    except BaseException:
        if replaces_earlier:
            recording.discard()
        raise
    recording.publish()


def named_fields(fields: Mapping[str, PerAxis] | None) -> dict[str, PerAxis]:
    """Check the `fields` that a user gave, and return them as a new dict."""
    if not isinstance(fields, Mapping | None):
        raise TypeError(f"fields must be a dict such as {{'exact': f}}, not {fields!r:.60}.")
    for name in fields or {}:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"fields: a name must be printable text, not {name!r}.")
    return dict(fields or {})


class _Recording:
    """Frames go into data files as they are added, and into the index when they are published."""

    def __init__(self, path: str | PathLike[str], basis: CellBasis, shared: bool = False) -> None:
        self.path = as_path(path)
        suffix = self.path.suffix.lower()
        if suffix not in (*_INDEXED_FORMATS, ".vtu") or self.path.is_dir():
            raise ValueError(f"path must be a file that ends in .pvd, .xdmf or .vtu, not '{path}'.")
        self.drawing = Drawing(require_cell_basis(unstacked(basis), False), shared=shared)
        self.components = Components(basis)
        self.times: list[float] = []
        self.is_published = False
        # XDMF ends a file's name at the first colon, and a backslash may be taken for a slash.
        self.stem = re.sub(r"[:\\]|^\s", "_", self.path.stem)
        self.format: PvdFormat | XdmfFormat | None = None
        if kind := _INDEXED_FORMATS.get(suffix):
            self.format = kind(self.path.parent, self._free_stem(kind.ending), self.drawing)

    def add(self, t: float, u: ArrayLike, fields: Mapping[str, PerAxis]) -> None:
        t = real_number("t", t)
        if self.times and t <= self.times[-1]:
            raise ValueError(f"t must increase from frame to frame: {t} follows {self.times[-1]}.")
        u, names = coefficient_vector(u, self.components.basis), self.components.names
        arrays: dict[str, np.ndarray] = {}
        for name, own in zip(names or ["u"], np.split(u, len(names) or 1)):
            arrays |= self._named(name, self.drawing.values(own))
        for name, field in fields.items():
            values = self._sample(f"fields[{name!r}]", field, t)
            parts = (_real_parts if isinstance(field, tuple) else self._named)(name, values)
            if name == "u" or parts.keys() & arrays.keys():
                raise ValueError(f"fields: the name {name!r} is taken; choose another.")
            arrays |= parts
        if self.format:
            self.format.add(t, arrays)
        else:
            write_vtu(self.path, self.drawing, arrays)
        self.times.append(t)

    def publish(self) -> None:
        """Write the index, and delete the data files of the one that it replaces."""
        if not self.format:
            return
        root, outdated = self.format.root, set()
        if not self.is_published:
            with suppress(OSError, ElementTree.ParseError):
                outdated = self.format.data_files(ElementTree.parse(self.path).getroot())
        ElementTree.indent(root)
        with replacing(self.path) as draft:
            draft.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
        self.is_published = True
        if outdated:
            self._remove(outdated - self.format.data_files(root), self.format.ending)

    def discard(self) -> None:
        """Delete the data files of the frames so far."""
        if self.format:
            self._remove(self.format.data_files(self.format.root), self.format.ending)

    def _sample(self, name: str, field: PerAxis, t: float) -> np.ndarray:
        points = self.drawing.inner_nodes
        dim, size = len(self.drawing.x), self.drawing.basis.N
        if isinstance(field, tuple) or (
            isinstance(field, np.ndarray) and field.shape == (dim, size)
        ):
            if len(field) != dim:
                raise ValueError(f"{name} is a vector, and needs {dim} components.")
            return np.array([self._sample(name, part, t) for part in field])
        if self.components.names and getattr(field, "shape", ()) == (self.components.basis.N,):
            return np.array([self.drawing.values(u) for u, _ in self.components.basis.split(field)])
        values = (
            field.at(points) if isinstance(field, Expression) else sample(name, field, points, t)
        )
        return self.drawing.at_points(values)

    def _named(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Rows make a vector. Those of a composite basis make one array for each sub-element."""
        components = self.components
        if values.ndim == 1 or len(components.shapes) == 1 or len(values) != components.rows:
            return _real_parts(name, values)
        arrays: dict[str, np.ndarray] = {}
        for key, part in zip(components.keys, components.nested(values)):
            arrays |= _real_parts(f"{name}_{key}", part)
        return arrays

    def _free_stem(self, ending: str) -> str:
        """The files of an earlier series are not touched while its index still points to them."""
        stem, number = self.stem, 1
        while _files(self.path.parent, re.escape(stem) + ending):
            number += 1
            stem = f"{self.stem}.{number}"
        return stem

    def _remove(self, names: set[str], ending: str) -> None:
        """Delete those of `names` that are data files of a series of this name."""
        for name in names & _files(self.path.parent, re.escape(self.stem) + r"(\.\d+)?" + ending):
            (self.path.parent / name).unlink()


def _files(folder: Path, pattern: str) -> set[str]:
    return {file.name for file in folder.glob("*") if re.fullmatch(pattern, file.name)}


def _real_parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    if values.ndim > 1:
        values = in_three_dimensions(values.reshape(-1, values.shape[-1]))
    if np.iscomplexobj(values):
        return {f"{name}_real": values.real.copy(), f"{name}_imag": values.imag.copy()}
    return {name: values}

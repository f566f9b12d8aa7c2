"""Write states for ParaView, one frame at a time."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from os import PathLike
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ...checks.arguments import real_number
from ...fields.sampling import coefficient_vector, sample
from ...geometry.facets import require_cell_basis
from ..drawing import Drawing, in_three_dimensions
from ..files import as_path, replacing
from .vtk import PvdFormat, write_vtu
from .xdmf import XdmfFormat

_FORMATS: dict[str, Any] = {".pvd": PvdFormat, ".xdmf": XdmfFormat, ".vtu": None}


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
    """

    def __init__(self, path: str | PathLike[str], basis: CellBasis) -> None:
        self.path = as_path(path)
        if self.path.suffix.lower() not in _FORMATS or self.path.is_dir():
            raise ValueError(f"path must be a file that ends in .pvd, .xdmf or .vtu, not '{path}'.")
        self._drawing = Drawing(require_cell_basis(basis))
        self._times: list[float] = []
        self._publishes = True
        if kind := _FORMATS[self.path.suffix.lower()]:
            # XDMF ends a file's name at the first colon, and a backslash may be taken for a slash.
            self._stem, self._ending = re.sub(r"[:\\]|^\s", "_", self.path.stem), kind.ending
            # Files of an earlier series are not touched while its index still points to them.
            stems = (f"{self._stem}.{n}" if n > 1 else self._stem for n in count(1))
            stem = next(stem for stem in stems if not self._files(re.escape(stem)))
        self._format = kind and kind(self.path.parent, stem, self._drawing)

    def write(self, t: float, u: ArrayLike, fields: Mapping[str, Any] | None = None) -> None:
        """Add the frame at time `t`.

        Parameters
        ----------
        t
            Later than that of the frame before.
        u
            A coefficient vector. It is named ``u``, or ``u_real`` and ``u_imag``.
        fields
            Further fields by name, each a field or ``f(x, t)``; a tuple of them is a vector.
        """
        t = real_number("t", t)
        if self._times and t <= self._times[-1]:
            raise ValueError(f"t must increase from frame to frame: {t} follows {self._times[-1]}.")
        arrays = _real_parts("u", self._drawing.values(coefficient_vector(u, self._drawing.basis)))
        for name, field in named_fields(fields).items():
            parts = _real_parts(name, self._sample(f"fields[{name!r}]", field, t))
            if name == "u" or parts.keys() & arrays.keys():
                raise ValueError(f"fields: the name {name!r} is taken; choose another.")
            arrays |= parts
        if not self._format:
            write_vtu(self.path, self._drawing, arrays)
        else:
            self._format.add(t, arrays)
            if self._publishes:
                self._publish(first=not self._times)
        self._times.append(t)

    def __repr__(self) -> str:
        return f"Series({self.path.name!r}, {len(self._times)} frames)"

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Leave an earlier series in place until all frames of this one are written."""
        if not self._format or not self.path.exists():
            yield
            return
        self._publishes = False
        try:
            yield
        except BaseException:
            self._remove(self._format.data_files(self._format.root))
            raise
        self._publish(first=True)

    def _sample(self, name: str, field: Any, t: float) -> np.ndarray:
        points = self._drawing.inner_nodes
        dim, size = len(self._drawing.x), self._drawing.basis.N
        if isinstance(field, tuple) or getattr(field, "shape", ()) == (dim, size):
            if len(field) != dim:
                raise ValueError(f"{name} is a vector, and needs {dim} components.")
            return in_three_dimensions(np.array([self._sample(name, part, t) for part in field]))
        return np.broadcast_to(sample(name, field, points, t), points.shape).ravel()

    def _publish(self, first: bool) -> None:
        outdated = set()
        if first:
            with suppress(OSError, ElementTree.ParseError):
                outdated = self._format.data_files(ElementTree.parse(self.path).getroot())
        ElementTree.indent(self._format.root)
        with replacing(self.path) as draft:
            draft.write_bytes(
                ElementTree.tostring(self._format.root, "utf-8", xml_declaration=True)
            )
        if outdated:
            self._remove(outdated - self._format.data_files(self._format.root))

    def _remove(self, names: set[str]) -> None:
        """Delete those of `names` that are data files of a series of this name."""
        for name in names & self._files(re.escape(self._stem) + r"(\.\d+)?"):
            (self.path.parent / name).unlink()

    def _files(self, pattern: str) -> set[str]:
        names = (file.name for file in self.path.parent.glob("*"))
        return {name for name in names if re.fullmatch(pattern + self._ending, name)}


def named_fields(fields: Any) -> dict[str, Any]:
    if not isinstance(fields, Mapping | None):
        raise TypeError(f"fields must be a dict such as {{'exact': f}}, not {fields!r:.60}.")
    for name in fields or {}:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"fields: a name must be printable text, not {name!r}.")
    return dict(fields or {})


def _real_parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    if np.iscomplexobj(values):
        return {f"{name}_real": values.real.copy(), f"{name}_imag": values.imag.copy()}
    return {name: values}

"""Write states for ParaView, one frame at a time.

A series consists of data files and an index, which is the .pvd or .xdmf file that lists them.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from typing import TypeAlias
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ...checks.arguments import real_number
from ...checks.machine import ROUNDING
from ...checks.types import PerAxis
from ...fields.components import Components
from ...fields.expression import Expression
from ...fields.sampling import coefficient_vector, sample
from ...geometry.facets import require_cell_basis
from ...geometry.stacked import unstacked
from ..drawing import Drawing, in_three_dimensions
from ..files import Claim, as_path, claimed, writing
from .vtk import PvdFormat, write_vtu
from .xdmf import XdmfFormat

_INDEXED_FORMATS: dict[str, type[PvdFormat | XdmfFormat]] = {".pvd": PvdFormat, ".xdmf": XdmfFormat}
# The smallest difference that counts as a jump, relative to the range of a field. A smooth field
# differs far less between the `inner_nodes` of the cells that share a point.
_JUMP = 1e-6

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
            The time, which must be later than that of the previous frame.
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
        with self._recording.turn() as claim:
            self._recording.add(claim, t, u, named_fields(fields))
            self._recording.publish(claim)

    def __repr__(self) -> str:
        return f"Series({self.path.name!r}, {len(self._recording.times)} frames)"


def save_series(
    path: str | PathLike[str], basis: CellBasis, frames: Iterable[Frame], shared: bool
) -> None:
    """Write all `frames` to `path`, and keep an earlier series there until the last is written.

    With `shared`, neighbouring cells share their points. This is ignored if one of the further
    fields jumps between cells, since a point holds only one value.
    """
    recording = _Recording(path, basis, shared)
    frames = list(frames) if shared else frames
    if shared and any(recording.has_jump(t, fields) for t, _, fields in frames):
        recording.use(recording.apart)
    with recording.turn() as claim:
        replaces_earlier = recording.path.exists()
        try:
            for frame in frames:
                recording.add(claim, *frame)
                if not replaces_earlier:
                    recording.publish(claim)
            recording.publish(claim)
        except OSError:
            if not replaces_earlier:  # an incomplete series would keep the disk full
                recording.path.unlink(missing_ok=True)
            raise


def named_fields(fields: Mapping[str, PerAxis] | None) -> dict[str, PerAxis]:
    """Check the `fields` that a user gave, and return them as a new dict."""
    if not isinstance(fields, Mapping | None):
        raise TypeError(f"fields must be a dict such as {{'exact': f}}, not {fields!r:.60}.")
    for name in fields or {}:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"fields: a name must be printable text, not {name!r}.")
    return dict(fields or {})


class _Recording:
    """The writer behind `Series` and `save_series`, which works in two stages.

    `add` puts a frame into a data file, and `publish` lists the added frames in the index. Both
    must be called within a `turn`.
    """

    def __init__(self, path: str | PathLike[str], basis: CellBasis, shared: bool = False) -> None:
        self.path = as_path(path)
        suffix = self.path.suffix.lower()
        if suffix not in (*_INDEXED_FORMATS, ".vtu") or self.path.is_dir():
            raise ValueError(f"path must be a file that ends in .pvd, .xdmf or .vtu, not '{path}'.")
        self.kind = _INDEXED_FORMATS.get(suffix)
        self.use(Drawing(require_cell_basis(unstacked(basis), False), shared=shared))
        self.components = Components(basis)
        self.times: list[float] = []
        self.published = 0  # the number of frames in the index
        # XDMF ends a file's name at the first colon, and a backslash may be taken for a slash.
        self.stem = self.own_stem = re.sub(r"[:\\]|^\s", "_", self.path.stem)

    def use(self, drawing: Drawing) -> None:
        """Set the points and cells that are written. Call this before the first frame."""
        self.drawing, self.format = drawing, self.kind(drawing) if self.kind else None

    @cached_property
    def apart(self) -> Drawing:
        """A drawing of the same cells, in which each cell has points of its own."""
        drawing = Drawing(self.drawing.basis)
        drawing.is_plain = self.drawing.is_plain
        return drawing

    def has_jump(self, t: float, fields: Mapping[str, PerAxis]) -> bool:
        """Return whether the cells that share a point disagree on the value of a field there."""
        for name, field in fields.items():
            values = self._sample(f"fields[{name!r}]", field, t)
            shared = self.drawing.at_points(values)[..., self.drawing.cells]
            own = self.apart.at_points(values)[..., self.apart.cells]
            spread = np.abs(own - own[..., :1, :1]).max()
            if np.abs(own - shared).max() > _JUMP * spread + ROUNDING * np.abs(own).max():
                return True
        return False

    @contextmanager
    def turn(self) -> Iterator[Claim]:
        """Lock the path against other writers, and yield the `Claim` on it.

        Frames that have not been published when the block ends are dropped.
        """
        with claimed(self.path) as claim:
            self._sweep(claim)
            self._require_own_index()
            try:
                yield claim
            finally:
                del self.times[self.published :]
                if self.format:
                    del self.format.frames[self.published :]
                self._sweep(claim)

    def add(self, claim: Claim, t: float, u: ArrayLike, fields: Mapping[str, PerAxis]) -> None:
        """Write the coefficients `u` and the `fields` at time `t` into a data file."""
        t = real_number("t", t)
        if self.times and t <= self.times[-1]:
            raise ValueError(f"t must increase from frame to frame: {t} follows {self.times[-1]}.")
        u = coefficient_vector(u, self.components.basis)
        names = self.components.names
        arrays: dict[str, np.ndarray] = {}
        for name, own in zip(names or ["u"], np.split(u, len(names) or 1)):
            arrays |= self._named(name, self.drawing.values(own))
        for name, field in fields.items():
            values = self.drawing.at_points(self._sample(f"fields[{name!r}]", field, t))
            parts = (_real_parts if isinstance(field, tuple) else self._named)(name, values)
            if name == "u" or parts.keys() & arrays.keys():
                raise ValueError(f"fields: the name {name!r} is taken; choose another.")
            arrays |= parts
        if self.format:
            name = self._next_file(self.format)
            claim.note(name)
            with writing(self.path):
                self.format.add(self.path.with_name(name), t, arrays)
        else:
            with claim.replacing() as draft:
                write_vtu(draft, self.drawing, arrays)
        self.times.append(t)

    def publish(self, claim: Claim) -> None:
        """Write the index of all frames so far.

        If it replaces the index of another series, that series' data files are deleted at the end
        of the `turn`.
        """
        if self.format:
            if not self.published:
                claim.note(*self._indexed())
            ElementTree.indent(root := self.format.root)
            with claim.replacing() as draft:
                draft.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
        self.published = len(self.times)

    def _sample(self, name: str, field: PerAxis, t: float) -> np.ndarray:
        """Return a field at the nodes of each cell; a vector has a leading axis."""
        points = self.drawing.inner_nodes
        dim, size = len(self.drawing.x), self.drawing.basis.N
        if isinstance(field, tuple) or (
            isinstance(field, np.ndarray) and field.shape == (dim, size)
        ):
            if len(field) != dim:
                raise ValueError(f"{name} is a vector, and needs {dim} components.")
            return np.array([self._sample(name, part, t) for part in field])
        if self.components.names and getattr(field, "shape", ()) == (self.components.basis.N,):
            parts = self.components.basis.split(field)
            return np.array([self.drawing.nodes.interpolate(u) for u, _ in parts])
        values = (
            field.at(points) if isinstance(field, Expression) else sample(name, field, points, t)
        )
        return np.broadcast_to(values, (*values.shape[:-2], *points.shape))

    def _named(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return real arrays by name for `values`, shaped (points,) or (rows, points).

        Several rows make a vector. The rows of a composite basis make one array for each
        sub-element.
        """
        components = self.components
        if values.ndim == 1 or len(components.shapes) == 1 or len(values) != components.rows:
            return _real_parts(name, values)
        arrays: dict[str, np.ndarray] = {}
        for key, part in zip(components.keys, components.nested(values)):
            arrays |= _real_parts(f"{name}_{key}", part)
        return arrays

    def _next_file(self, kind: PvdFormat | XdmfFormat) -> str:
        """Return the name of the data file for the next frame.

        The first frame chooses a stem that no data file in the folder has yet.
        """
        number = 1
        while not self.times and self._files(re.escape(self.own_stem) + kind.ending):
            number += 1
            self.own_stem = f"{self.stem}.{number}"
        return kind.next_file(self.own_stem)

    def _indexed(self) -> set[str]:
        """Return the data files that the index on disk names."""
        assert self.format
        try:
            return self.format.data_files(ElementTree.parse(self.path).getroot())
        except (FileNotFoundError, PermissionError, ElementTree.ParseError):
            return set()

    def _require_own_index(self) -> None:
        """Raise if another series has replaced the index that this one published."""
        if not self.format or not self.published or not (indexed := self._indexed()):
            return
        if not indexed & self.format.data_files(self.format.root):
            raise RuntimeError(
                f"path {self.path} has been replaced by another series, and the frames of this "
                "one are gone. Give each Series a path of its own."
            )

    def _sweep(self, claim: Claim) -> None:
        """Delete the noted files that the index does not name, such as those of a killed save."""
        if self.format and claim.noted and (unused := claim.noted - self._indexed()):
            # An index may name any file, so delete only files that this series could have written.
            own = self._files(re.escape(self.stem) + r"(\.\d+)?" + self.format.ending)
            for name in unused & own:
                self.path.with_name(name).unlink(missing_ok=True)

    def _files(self, pattern: str) -> set[str]:
        """Return the names in the folder that match `pattern`, with or without a leading "_".

        `XdmfFormat.next_file` may add that underscore.
        """
        names = (file.name for file in self.path.parent.glob("*"))
        return set(filter(re.compile(f"_?{pattern}").fullmatch, names))


def _real_parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return `values` by name as one real array, or as two if they are complex.

    Vectors are transposed to (points, components), and padded to at least three components.
    """
    if values.ndim > 1:
        values = in_three_dimensions(values.reshape(-1, values.shape[-1]))
    if np.iscomplexobj(values):
        return {f"{name}_real": values.real.copy(), f"{name}_imag": values.imag.copy()}
    return {name: values}

"""The components of a vector or composite basis, or of several species.

Their values at the quadrature points are stacked as *rows*: one for each scalar, and one for each
axis of a vector. To a quadrature, every row is one more copy of the cells, so the solvers need not
know of components.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from skfem import CellBasis

from ..checks.types import Name
from ..geometry.evaluation import rows_in_cells
from ..geometry.points import Points
from .delta import Delta
from .sampling import evaluate, returned_values, sample


class Components:
    """The components of a `basis`, and the sampling of fields that are given by component.

    A scalar basis has no components. `shapes` holds the shape of one value of each sub-element,
    `rows` counts the scalars in all of them, and `names` are those of the species, if any.
    """

    def __init__(self, basis: CellBasis) -> None:
        self.basis, self.names = basis, getattr(basis, "names", ())
        self.shapes = [()] * len(self.names) or [field.shape[:-2] for field in basis.basis[0]]
        self.rows = sum(int(np.prod(shape)) for shape in self.shapes)
        self.is_scalar = self.shapes == [()]

    @cached_property
    def parts(self) -> "list[Components]":
        """The `Components` of each component; empty for a scalar or Raviart-Thomas element."""
        return [Components(each) for each in self.basis.split_bases() if each is not self.basis]

    @cached_property
    def unknowns(self) -> list[np.ndarray]:
        """For each part, the indices of its unknowns, in the order of its own basis."""
        return self.basis.split_indices()

    @property
    def keys(self) -> list[Name]:
        """The name or number by which the user picks each part."""
        return list(self.names or range(len(self.parts)))

    @property
    def spans(self) -> list[slice]:
        """For each component, its slice of the first axis of values at the quadrature points.

        That axis has one entry for each scalar field, and one for each axis of a vector field.
        """
        edges = np.cumsum([0, *(part.rows for part in self.parts)])
        return [slice(*pair) for pair in pairwise(edges)]

    @property
    def of_rows(self) -> np.ndarray:
        """The index of the component that each scalar field, or axis of a vector, belongs to."""
        return np.arange(len(self.parts)).repeat([part.rows for part in self.parts])

    def number(self, key: Name) -> int:
        """Return the index of the component that the user picks by `key`; raise if none has it."""
        if not self.parts:
            raise TypeError(
                f"The basis has the element {type(self.basis.elem).__name__}, which has no "
                "components to pick. The states are solution.u, and basis.interpolate reads one."
            )
        if not self._is_key(key):
            raise KeyError(f"{key!r} is no component; they are {self.keys}.")
        return self.keys.index(key)

    def require_one_field(self, reading: str) -> None:
        """Raise a `TypeError` unless the basis holds one field, scalar or vector, in its cells.

        `reading` is the name of the method that needs it, for the message.
        """
        if len(self.shapes) > 1:
            raise TypeError(
                f"{reading} reads one field, and the basis has components. Pick one first, as in "
                f"solution[{self.keys[0]!r}].{reading}(...), or read all with "
                "solution.basis.interpolate."
            )
        if not rows_in_cells(self.basis).any():
            raise TypeError(
                f"{reading} reads values in the cells, and {type(self.basis.elem).__name__} has "
                "them only on facets. Read solution.u with a skfem.InteriorFacetBasis."
            )

    def require_scalar(self, reading: str) -> None:
        """Raise a `TypeError` unless the basis holds one scalar, as the method `reading` needs."""
        self.require_one_field(reading)
        if not self.is_scalar:
            remedy = f"Pick a component first, as in solution[0].{reading}(...)"
            if not self.parts:
                remedy = "Take its values from probe, or save it for ParaView"
            raise TypeError(f"{reading} reads one scalar, and this is a vector field. {remedy}.")

    def sample(
        self, name: str, field: object, points: Points, t: float | None = None, masses: bool = False
    ) -> np.ndarray:
        """Return the values of a `field` at `points`, shaped (rows, cells, points).

        There is a row for each scalar field and each axis of a vector; a scalar basis has no such
        axis. The field may be one for all components, or have an entry for each. Components that a
        dict leaves out are zero, and so is a `Delta` if there may be point `masses`.
        """
        field = 0 if masses and isinstance(field, Delta) else field
        if self.is_scalar:
            return sample(name, field, points, t)
        if (pieces := self.pieces(name, field)) is not None:
            own = [points if self.names else replace(points, basis=p.basis) for p in self.parts]
            rows = [
                part.broadcast(part.sample(f"{name}[{key!r}]", piece, where, t, masses), where)
                for key, part, piece, where in zip(self.keys, self.parts, pieces, own)
            ]
            return np.concatenate(rows)
        if callable(field):
            return self.stacked(name, evaluate(name, field, points, t), points, t)
        if isinstance(field, np.ndarray) and field.ndim == 3 and len(field) == self.rows:
            return np.array([sample(name, row, points) for row in field])
        return self.broadcast(sample(name, field, points, t), points)

    def pieces(self, name: str, field: Any) -> list[Any] | None:
        """Return a `field` split into one entry for each component; None if not given so."""
        if self.names and isinstance(field, np.ndarray) and field.shape == (self.basis.N,):
            return np.split(field, len(self.names))  # the coefficients of all species
        is_sampled = isinstance(field, np.ndarray) and field.shape[-2:] == self.basis.dx.shape
        if not isinstance(field, np.ndarray if is_sampled else Mapping | tuple) or not self.parts:
            return None
        if isinstance(field, np.ndarray):
            rows = np.broadcast_to(field, (self.rows, *self.basis.dx.shape))
            return [part.nested(rows[span]) for part, span in zip(self.parts, self.spans)]
        if isinstance(field, tuple):
            return list(field) if len(field) == len(self.parts) else None
        subdomains = self.basis.mesh.subdomains or {}
        named = [key for key in field if key in subdomains or str(key) in subdomains]
        if all(map(self._is_key, field)) and not named:
            return [field.get(key, 0) for key in self.keys]
        may_be_subdomains = named or (isinstance(next(iter(field)), str) and not self.names)
        if all(map(self._is_key, field)) or not may_be_subdomains:
            raise ValueError(
                f"{name} has the keys {list(field)}, which must be either components, "
                f"{self.keys}, or subdomains, {list(subdomains)}, and not both. A tuple with one "
                "entry for each component is never read by subdomain."
            )
        return None

    def point_masses(
        self, name: str, field: object
    ) -> "Iterator[tuple[Delta, Components, np.ndarray]]":
        """Yield each `Delta` in a field, with the scalar component it loads and its unknowns."""
        if isinstance(field, Delta) and not self.parts:
            if not self.is_scalar:
                raise TypeError(
                    f"{name} is a Delta, which has no direction, and "
                    f"{type(self.basis.elem).__name__} has no scalar components. Give a field."
                )
            yield field, self, np.arange(self.basis.N)
        pieces = [field] * len(self.parts) if isinstance(field, Delta) else self.pieces(name, field)
        for key, piece in enumerate(pieces or ()):
            for delta, scalar, own in self.parts[key].point_masses(name, piece):
                yield delta, scalar, self.unknowns[key][own]

    def broadcast(self, values: np.ndarray, points: Points) -> np.ndarray:
        """Return `values` broadcast to (scalar fields of the basis, cells, points)."""
        return np.broadcast_to(values, (self.rows, *points.shape))

    def nested(self, rows: np.ndarray) -> Any:
        """Regroup `rows`, (scalar fields, cells, points), as a user's function gets u.

        The result is one array, or a tuple if some of several components are not scalars.
        """
        if len(self.shapes) == 1:
            return rows.reshape(*self.shapes[0], *rows.shape[1:])
        if not any(self.shapes):
            return rows
        return tuple(part.nested(rows[span]) for part, span in zip(self.parts, self.spans))

    def stacked(self, name: str, result: Any, points: Points, t: float | None = None) -> np.ndarray:
        """Return the `result` of a user's function, shaped (scalar fields, cells, points).

        The result may be one value for all components, or be arranged as by `nested`.
        """
        entries = [result] if self.is_scalar or not isinstance(result, tuple | list) else result
        if len(entries) == self.rows == len(self.shapes) and _are_plain(entries, points):
            return np.array(entries)  # a reaction is called at every stage of every iteration
        if isinstance(result, Mapping) and not self.is_scalar:
            raise TypeError(f"{name} returned a dict. Return a tuple, in the order {self.keys}.")
        is_listed = isinstance(result, tuple | list) or np.ndim(result) > 2
        if self.is_scalar or not is_listed:
            return self.broadcast(returned_values(name, result, points, t), points)
        if len(result) != (len(self.parts) or self.rows):
            raise ValueError(
                f"{name} returned {len(result)} entries, but must return one for each component, "
                f"of which there are {len(self.parts) or self.rows}, or one value for all."
            )
        if not self.parts:
            return np.array([self.stacked(name, each, points, t)[0] for each in result])
        rows = [part.stacked(name, each, points, t) for part, each in zip(self.parts, result)]
        return np.concatenate(rows)

    def _is_key(self, key: object) -> bool:
        return isinstance(key, int | np.integer | str) and key in self.keys


def _are_plain(entries: Sequence[object], points: Points) -> bool:
    """Return whether all `entries` are float arrays shaped like `points`, and need no check."""
    shape = points.shape
    return points.are_extra and all(
        type(each) is np.ndarray and each.shape == shape and each.dtype == float for each in entries
    )

"""L² and H¹ distances by a finer rule than the basis's own, whose points may be lucky ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...checks import ranks
from ...checks.machine import CHUNK
from ...checks.types import Field, PerAxis
from ...elements import gauss_rule
from ...fields.components import Components
from ...fields.sampling import evaluate, returned_values, sample
from ...geometry.evaluation import jacobian_determinants, points_per_direction, shape_values
from ...geometry.periodic import format_point
from ...geometry.points import Points
from .discretisation import Discretisation

_EXTRA_POINTS = 3  # per direction; the error is smallest near the basis's own points

Reference: TypeAlias = Callable[[Points], Iterator[list[np.ndarray]]]
"""Yields for each time the values at some points, and perhaps the gradient's after them."""


@dataclass(frozen=True)
class States:
    """Coefficient vectors `u` at `times`, which are read with their `gradient` or without."""

    space: Discretisation
    times: np.ndarray
    u: np.ndarray
    gradient: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the value at one point: none for a scalar, and (components,) for a vector."""
        return self.space.components.shapes[0]

    def distances(self, reference: Reference) -> np.ndarray:
        """Return one for each time, in the space's measure."""
        basis, norms = self.space.basis, np.zeros(len(self.times))
        X, weights = gauss_rule(basis.mesh.refdom, points_per_direction(basis) + _EXTRA_POINTS)
        count = 1 + basis.nelems * len(weights) // CHUNK
        for cells in np.array_split(np.arange(basis.nelems), count):
            points = Points(basis, cells, X)
            dx = np.abs(jacobian_determinants(basis.mesh, X, cells)) * weights
            dx = dx * np.abs(self.space.weight.at(points))
            for n, (own, other) in enumerate(zip(self._at(X[:, None], cells), reference(points))):
                for gaps in map(np.abs, map(np.subtract, own, other)):
                    scale = gaps.max() or 1.0  # the square may be out of range
                    norms[n] = np.hypot(norms[n], scale * np.sqrt((dx * (gaps / scale) ** 2).sum()))
        return np.hypot.reduce(ranks.joined([norms]), axis=0)

    def as_reference(self, points: Points) -> Iterator[list[np.ndarray]]:
        x = points.x.reshape(len(points.x), -1)
        cells, X = self.space.locator.find(x)
        if (cells < 0).any():
            raise ValueError(
                f"The mesh of exact does not reach {format_point(x[:, cells.argmin()])}. "
                "On a curved domain, call error on the coarser solution and give it the finer."
            )
        for parts in self._at(X[:, :, None], cells):
            yield [part.reshape(*part.shape[:-2], *points.shape) for part in parts]

    def _at(self, X: np.ndarray, cells: np.ndarray) -> Iterator[list[np.ndarray]]:
        basis = self.space.basis
        shapes, dofs = shape_values(basis, X, cells), basis.element_dofs[:, cells]
        for t, u in zip(self.times, self.u):
            values = np.einsum("ic,i...cq->...cq", u[dofs], shapes, optimize=X.shape[1] == 1)
            yield [values, self.space.slopes(u, t, X, cells)] if self.gradient else [values]


def formula(
    exact: Field, gradient: "PerAxis | None", times: np.ndarray, components: Components
) -> Reference:
    """Return the reference of an `exact` field, and of its `gradient` if that is given.

    That of a vector field has one row of derivatives for each component, as in scikit-fem.
    """
    (shape,) = components.shapes

    def entries(given: Any, lengths: tuple[int, ...], points: Points, t: float) -> np.ndarray:
        if not lengths:
            read = returned_values if callable(gradient) else sample
            return np.broadcast_to(read("gradient", given, points, t), points.shape)
        is_listed = isinstance(given, tuple | list) or np.ndim(given) - len(lengths) in (0, 2)
        parts = list(given) if is_listed else [given]
        if len(parts) != lengths[0] or isinstance(gradient, bool):
            rows = f"{components.rows} rows of " * bool(shape)
            raise ValueError(
                f"gradient must be g(x, t), with {rows}{len(points.x)} entries: one for each axis."
            )
        return np.array([entries(part, lengths[1:], points, t) for part in parts])

    def reference(points: Points) -> Iterator[list[np.ndarray]]:
        for t in times:
            values = components.sample("exact", exact, points, t)
            if gradient is None:
                yield [values]
                continue
            given = evaluate("gradient", gradient, points, t) if callable(gradient) else gradient
            yield [values, entries(given, (*shape, len(points.x)), points, t)]

    return reference

"""L² and H¹ distances by a finer rule than the basis's own, whose points may be lucky ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..checks.machine import CHUNK
from ..checks.types import Field, PerAxis
from ..elements import gauss_rule
from ..fields.sampling import evaluate, returned_values, sample
from ..geometry.evaluation import jacobian_determinants, points_per_direction, shape_values
from ..geometry.periodic import format_point
from ..geometry.points import Points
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
                    norms[n] = np.hypot(norms[n], scale * np.sqrt(np.vdot(dx, (gaps / scale) ** 2)))
        return norms

    def as_reference(self, points: Points) -> Iterator[list[np.ndarray]]:
        x = points.x.reshape(len(points.x), -1)
        cells, X = self.space.locator.find(x)
        if (cells < 0).any():
            raise ValueError(
                f"The mesh of exact does not reach {format_point(x[:, cells.argmin()])}. "
                "On a curved domain, call error on the coarser solution and give it the finer."
            )
        for parts in self._at(X[:, :, None], cells):
            yield [part.reshape(points.shape) for part in parts]

    def _at(self, X: np.ndarray, cells: np.ndarray) -> Iterator[list[np.ndarray]]:
        basis = self.space.basis
        shapes, dofs = shape_values(basis, X, cells), basis.element_dofs[:, cells]
        for t, u in zip(self.times, self.u):
            slopes = self.space.slopes(u, t, X, cells) if self.gradient else ()
            yield [np.einsum("ic,icq->cq", u[dofs], shapes, optimize=X.shape[1] == 1), *slopes]


def formula(exact: Field, gradient: "PerAxis | None", times: np.ndarray) -> Reference:
    """Return the reference of an `exact` field, and of its `gradient` if that is given."""

    def slopes(points: Points, t: float) -> list[np.ndarray]:
        dim = len(points.x)
        given = evaluate("gradient", gradient, points, t) if callable(gradient) else gradient
        is_listed = isinstance(given, tuple | list) or np.ndim(given) in (1, 3)  # type: ignore[arg-type]
        parts: list = list(given) if is_listed else [given]  # type: ignore[call-overload]
        if len(parts) != dim or isinstance(gradient, bool):
            raise ValueError(f"gradient must be g(x, t), with {dim} entries: one for each axis.")
        read = returned_values if callable(gradient) else sample
        return [read("gradient", part, points, t) for part in parts]

    def reference(points: Points) -> Iterator[list[np.ndarray]]:
        for t in times:
            yield [
                sample("exact", exact, points, t),
                *([] if gradient is None else slopes(points, t)),
            ]

    return reference

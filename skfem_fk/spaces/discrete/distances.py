"""Compute L² and H¹ distances between a solution and a reference.

They use a finer quadrature than the basis's own, at whose points the error may be unusually small.
"""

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

_EXTRA_POINTS = 3  # the Gauss points per direction beyond those of the basis's own rule

Reference: TypeAlias = Callable[[Points], Iterator[list[np.ndarray]]]
"""A function that yields, for each time, ``[values]`` or ``[values, gradient]`` at some points."""


@dataclass(frozen=True)
class States:
    """The coefficient vectors `u` of a solution at `times`, to be compared with a reference.

    If `gradient` is true, the distances are in H¹, and otherwise in L².
    """

    space: Discretisation
    times: np.ndarray
    u: np.ndarray
    gradient: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value at one point: () for a scalar, and (components,) for a vector."""
        return self.space.components.shapes[0]

    def distances(self, reference: Reference) -> np.ndarray:
        """Return the distance from the `reference` at each time, in the space's measure w dx."""
        basis, norms = self.space.basis, np.zeros(len(self.times))
        X, weights = gauss_rule(basis.mesh.refdom, points_per_direction(basis) + _EXTRA_POINTS)
        count = 1 + basis.nelems * len(weights) // CHUNK
        for cells in np.array_split(np.arange(basis.nelems), count):
            points = Points(basis, cells, X)
            dx = np.abs(jacobian_determinants(basis.mesh, X, cells)) * weights
            dx = dx * np.abs(self.space.weight.at(points))
            for n, (own, other) in enumerate(zip(self._at(X[:, None], cells), reference(points))):
                for gaps in map(np.abs, map(np.subtract, own, other)):
                    scale = gaps.max() or 1.0  # unscaled squares could overflow or underflow
                    norms[n] = np.hypot(norms[n], scale * np.sqrt((dx * (gaps / scale) ** 2).sum()))
        return np.hypot.reduce(ranks.joined([norms]), axis=0)

    def as_reference(self, points: Points) -> Iterator[list[np.ndarray]]:
        """Evaluate these states at the `points` of another mesh; this method is a `Reference`."""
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
        """Yield ``[values]`` or ``[values, gradient]`` for each time, at reference points `X`."""
        basis = self.space.basis
        shapes, dofs = shape_values(basis, X, cells), basis.element_dofs[:, cells]
        for t, u in zip(self.times, self.u):
            values = np.einsum("ic,i...cq->...cq", u[dofs], shapes, optimize=X.shape[1] == 1)
            yield [values, self.space.slopes(u, t, X, cells)] if self.gradient else [values]


def formula(
    exact: Field, gradient: "PerAxis | None", times: np.ndarray, components: Components
) -> Reference:
    """Return the `Reference` for an `exact` field, and for its `gradient` if that is given.

    The gradient of a vector field has one row of derivatives for each component, as in scikit-fem.
    """
    (shape,) = components.shapes

    def entries(given: Any, lengths: tuple[int, ...], points: Points, t: float) -> np.ndarray:
        """Evaluate the nested entries of a `given` gradient, as an array (*lengths, *points)."""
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

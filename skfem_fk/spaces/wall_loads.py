"""What the data on the walls add to the load and to the gradient."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks.types import Name
from .assembly import Assembly
from .separation import Separation
from .walls import boundary_facets


class WallLoads:
    """Both are linear in the values at the walls' points, so each is one sparse matrix."""

    def __init__(self, assembly: Assembly, matrices: Assembly | Separation) -> None:
        self.assembly, self.matrices = assembly, matrices
        self.walls = [wall for wall in assembly.walls if not wall.is_homogeneous]
        self.is_steady = all(wall.is_steady for wall in self.walls)

    def load(self, t: float) -> np.ndarray:
        return self._to_load @ self._values(t)

    def exit_load(self, name: Name | None) -> np.ndarray:
        """Return the load of u = 1 on the absorbing facets of a named boundary, or on all."""
        assembly, parts = self.assembly, []
        named = None if name is None else boundary_facets("wall", name, assembly.basis.mesh)
        for wall in assembly.walls:
            chosen = np.isin(wall.facets, wall.facets if named is None else named)[:, None]
            parts.append(chosen * (1.0 if wall.is_dirichlet else wall.transfer) * wall.basis.dx)
        if not any(part.any() for part in parts):
            subject = (
                "space has no wall that absorbs" if name is None else f"wall={name!r} reflects"
            )
            raise ValueError(f"{subject}, so no path leaves there. Give it dirichlet=0 or robin=.")
        every = copy(self)
        every.walls = assembly.walls
        vars(every).pop("_to_load", None), vars(every).pop("_to_lift", None)
        return every._to_load @ np.concatenate([part.ravel() for part in parts])

    def lift(self, t: float | None) -> np.ndarray:
        """Return <g, q·n> over the Dirichlet walls."""
        if t is None and any(wall.is_dirichlet and not wall.is_steady for wall in self.walls):
            raise ValueError(
                "t is needed, since the Dirichlet values depend on it: gradient(u, t)."
            )
        return self._to_lift @ self._values(t or 0.0)

    def _values(self, t: float) -> np.ndarray:
        return np.concatenate([(wall.values(t) * wall.basis.dx).ravel() for wall in self.walls])

    @cached_property
    def _to_load(self) -> sparse.csr_matrix:
        weights = [self.assembly.wall_weights(wall)[1][None] for wall in self.walls]
        direct = self._tests(weights)
        return direct - self.matrices.transport @ self._to_lift if self._to_lift.nnz else direct

    @cached_property
    def _to_lift(self) -> sparse.csr_matrix:
        return self._tests([np.asarray(w.basis.normals) * w.is_dirichlet for w in self.walls])

    def _tests(self, weights: list[np.ndarray]) -> sparse.csr_matrix:
        """Return test functions times `weights`, (components, facets, points), at each point."""
        blocks = []
        for wall, weight in zip(self.walls, weights):
            side, components = wall.basis, len(weight)
            entries = np.array([np.asarray(shape[0]) * weight for shape in side.basis])
            rows = components * side.element_dofs[:, None] + np.arange(components)[:, None]
            columns = np.arange(side.dx.size).reshape(side.dx.shape)
            places = [each.ravel() for each in np.broadcast_arrays(rows[..., None], columns)]
            shape = (components * side.N, side.dx.size)
            blocks.append(sparse.csr_matrix((entries.ravel(), places), shape=shape))
        matrix = sparse.hstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix

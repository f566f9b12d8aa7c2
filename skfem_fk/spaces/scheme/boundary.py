"""The factors of the LDG scheme's boundary terms, at each quadrature point of the walls.

A wall is a boundary with its condition, whose data are g. û and p̂ are the numerical traces of u
and of the flux p = D∇u, k is the degree, and h is the height of the cell.

On a Dirichlet wall û = g, and the flux is p̂·n = p·n − τ (u − g). Without the penalty
τ = (k + 1)² D / h, the alternating flux leaves a mode that never decays (Cockburn and Dong, "An
analysis of the minimal dissipation local discontinuous Galerkin method for convection-diffusion
problems", J. Sci. Comput. 32, 2007). On any other wall û = u, and p̂·n = g − a u with the Robin
coefficient a. Each side of a membrane with the permeability P is such a wall, with a = P and
g = P · (u on the other side).
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...checks.machine import TINY
from ...elements import is_simplex
from .integrals import Faces, FacetTerm, collapsed, on
from .medium import Medium

# The cap on a Robin coefficient, in units of D / h. With a larger one, the other entries of the
# cell would be lost in rounding.
_STIFFEST_WALL = 1e7


class Boundary:
    """The factors of the boundary terms, on the facets of ``medium.outer``.

    Those are the boundary facets that are not periodic, and both sides of the membranes. Each array
    of factors is (facets, points or 1).

    Attributes
    ----------
    areas
        The areas of the facets, times the weight w.
    is_fixed
        Whether the condition is Dirichlet's.
    transfer
        The a of a condition a u + … = g: the Robin coefficient, or 1 on a Dirichlet wall.
    hold
        The factor of the residual a u − g in the equations.
    release
        The factor of that residual in the diffusive flux out of the wall.
    layer
        The factor of D∇u·n in the equations. It stabilises a Neumann or Robin wall where the drift
        forms a boundary layer too thin for the cell, and is zero elsewhere.
    across
        The indices of the two sides of the membranes among the facets, (2, membrane facets).
    passage
        The areas of the membranes' facets, times w P.
    """

    def __init__(self, medium: Medium) -> None:
        self.medium, self.faces = medium, medium.outer
        faces, degree = self.faces, medium.basis.elem.degree
        self.areas = faces.areas * medium.weight.on(faces.side)
        self.is_fixed = np.zeros((len(faces.cells), 1), bool)
        transfer = np.zeros((len(faces.cells), len(faces.W)))
        # The speed up to which a drift passes through the wall without forming a boundary layer.
        passing = np.zeros(transfer.shape)
        for wall in medium.walls:
            self.is_fixed[medium.rows(wall)] = wall.is_dirichlet
            transfer[medium.rows(wall)] = 1 if wall.is_dirichlet else wall.transfer
            passing[medium.rows(wall)] = wall.transfer * wall.is_outlet
        self.transfer = collapsed(transfer)

        conductance = np.maximum(self._conductance(), TINY)
        approach = medium.approach(faces)
        self.across = np.arange(-2 * len(medium.across[0].facets), 0).reshape(2, -1)
        given = [np.broadcast_to(each.transfer, each.points.shape) for each in medium.membranes]
        stiffest = _STIFFEST_WALL * (conductance + np.abs(approach))[self.across].min(axis=0)
        permeability = np.minimum(np.vstack([transfer[:0], *given]), stiffest)
        passing[self.across] = permeability
        self.passage = permeability * self.areas[self.across].min(axis=0)
        inward, outward = np.maximum(-approach, 0), np.maximum(approach, 0)
        held = outward - collapsed(passing)
        penalty = (degree + 1) ** 2 * conductance * self._narrowing()
        softening = np.maximum(self.transfer / (_STIFFEST_WALL * conductance), 1)
        self.layer = np.where(self.is_fixed, 0, self._layer(held / conductance))
        self.hold = np.where(self.is_fixed, penalty + outward, (1 + self.layer) / softening)
        # Where the drift points inwards, u reaches g in a layer that the cell may not resolve.
        self.release = np.where(self.is_fixed, penalty + inward, 1 / softening)

    def membrane_terms(self, factor: np.ndarray) -> Iterator[FacetTerm]:
        """Yield the terms of <factor · w P (u − u on the other side), v>, for both sides.

        w is the space's weight, and P is the membrane's permeability.
        """
        sides = [Faces(self.medium.cells, side) for side in self.medium.across]
        for test, trial in product((0, 1), repeat=2):
            density = (-1) ** (test + trial) * factor[self.across[test]] * self.passage
            yield FacetTerm(sides[test], sides[trial], density[None])

    def _conductance(self) -> np.ndarray:
        """Return n·D n / h, with the cell's mean D and its height over the facet."""
        faces, dx = self.faces, self.medium.basis.dx[self.faces.cells]
        volumes = dx.sum(axis=1, keepdims=True)
        mean = (on(self.medium.diffusivity, faces.cells) * dx).sum(axis=-1, keepdims=True) / volumes
        across = np.einsum("i...,ij...,j...->...", faces.normals, mean, faces.normals)
        return across * (faces.areas * faces.W).sum(axis=1, keepdims=True) / volumes

    def _narrowing(self) -> np.ndarray | float:
        """Return a factor of at least 1 for the penalty, where the weight w is small at the wall.

        It replaces w in the penalty by the rise of w from the wall into the cell, if that is
        larger. Otherwise a Dirichlet condition on a thin wire would hardly act. That error would be
        the same at every degree, and so would go unnoticed.
        """
        weight, faces, rule = self.medium.weight, self.faces, self.medium.basis.W
        if weight.traces is None:
            return 1.0
        inside = weight.values[faces.cells] @ rule / rule.sum()
        at_wall = (weight.on(faces.side) * faces.W).sum(axis=1) / faces.W.sum()
        return np.maximum((inside - at_wall) / np.where(at_wall > 0, at_wall, np.inf), 1)[:, None]

    def _layer(self, peclet: np.ndarray) -> np.ndarray:
        """Return the factor for the residual of a Neumann or Robin condition that drift runs into.

        `peclet` is the cell Péclet number of the drift that the wall holds back. At such a wall the
        upwind flux has no outer value. If the boundary layer is thinner than a cell can resolve,
        the cell's polynomial would be carried in from outside and grow. Adding this multiple of the
        residual cancels that, and the factor vanishes once the layer is resolved.
        """
        basis = self.medium.basis
        degree, dim = basis.elem.degree, basis.mesh.dim()
        # The constant of the trace inequality, which says how strongly a wall term acts.
        across = (degree + dim) / dim if is_simplex(basis.mesh.refdom) else degree + 1
        return np.maximum(peclet / ((degree + 1) * across) - 0.5, 0) * (degree > 0)

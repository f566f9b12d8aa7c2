"""Finer bases than the user's, for a result or only to check one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis, DiscreteField, Mesh
from skfem.assembly.basis import AbstractBasis

from ..checks.limits import require_memory
from ..elements import MODAL_ELEMENTS, ElementModal, degree_of, gauss_rule, is_simplex
from ..geometry.evaluation import jacobian_determinants, mode_table
from ..geometry.refining.refinement import halved
from ..geometry.refining.subdivision import Subdivision
from ..geometry.stacked import unstacked
from ..spaces.discrete.discretisation import Discretisation

# By dimension, the highest degree that scikit-fem's quadrature rules on simplices serve.
_HIGHEST_TABULATED = {2: 9, 3: 3}
_DOUBLES_PER_POINT = 40  # the memory per quadrature point, for coordinates, fields and a solver


@dataclass(frozen=True)
class Refinement:
    """A `subdivision` of the mesh of the user's `space`, with modal elements of `degree`.

    Along a line across the mesh, its quadrature has about `spare_points` points or more beyond
    those that the degree takes up.
    """

    space: Discretisation
    subdivision: Subdivision
    degree: int
    spare_points: int = 0

    @classmethod
    def none(cls, space: Discretisation, spare_points: int = 0) -> "Refinement":
        """Return the refinement that keeps the mesh and the degree of `space`."""
        basis = space.basis
        return cls(space, Subdivision.trivial(basis.mesh), degree_of(basis.elem), spare_points)

    @cached_property
    def element(self) -> ElementModal:
        return MODAL_ELEMENTS[self.space.basis.mesh.refdom](self.degree)

    @property
    def unknowns(self) -> int:
        """The number of unknowns on this refinement, for all species together."""
        return self.subdivision.mesh.nelements * self.element.interior_dofs * len(self.space.parts)

    def halved(self) -> "Refinement":
        """Return this refinement with every cell halved once more."""
        mesh = self.subdivision.mesh
        finer = halved(mesh, np.ones(mesh.nelements, bool), self.space.periodic)
        return replace(self, subdivision=self.subdivision.then(finer))

    def basis(self, needs_gradients: bool = True) -> CellBasis:
        """Return the basis of this refinement, with the user's quadrature at the user's degree.

        `spare_points` may call for more quadrature points. Without `needs_gradients`, a new basis
        holds only the values of its shape functions.
        """
        given, mesh, element = unstacked(self.space.basis), self.subdivision.mesh, self.element
        is_same = isinstance(given.elem, ElementModal) and self.degree == given.elem.degree
        rule = given.quadrature if is_same else element.quadrature()
        count = self.degree + round(self.spare_points / mesh.nelements ** (1 / mesh.dim()))
        if self.spare_points and count ** mesh.dim() > len(rule[1]):
            rule = gauss_rule(mesh.refdom, count)
        elif is_same:
            if mesh is given.mesh:
                return given
        elif is_simplex(mesh.refdom) and self.degree <= _HIGHEST_TABULATED[mesh.dim()]:
            rule = None  # scikit-fem's own has fewer points
        gradients = element.interior_dofs * mesh.dim() * needs_gradients
        points = mesh.nelements * len((rule or element.quadrature())[1])
        require_memory(points * (_DOUBLES_PER_POINT + 2 * gradients), "Use fewer cells.")
        return (CellBasis if needs_gradients else _ValueBasis)(mesh, element, quadrature=rule)


class _ValueBasis(CellBasis):
    """A `CellBasis` that holds the values of its shape functions, but not their gradients.

    `LDG` needs no gradients at the points of each cell, and they take nearly all the memory.
    """

    def __init__(
        self, mesh: Mesh, element: ElementModal, quadrature: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        AbstractBasis.__init__(self, mesh, element, None, None, quadrature, mesh.refdom, None, True)
        self.nelems, self.dx = mesh.nelements, np.abs(jacobian_determinants(mesh, self.X)) * self.W
        values = mode_table(element, self.X)
        self.basis = [(DiscreteField(np.broadcast_to(each, self.dx.shape)),) for each in values]

"""The local discontinuous Galerkin space."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import BilinearForm, CellBasis, Functional, LinearForm

from ..checks.arguments import real_number, real_sequence
from ..checks.types import (
    Coefficients,
    Field,
    Name,
    PerAxis,
    Periodic,
    RobinCondition,
    WallCondition,
)
from ..fields.coefficients import diffusivity_matrix, drift_vector
from ..fields.expression import Expression
from ..fields.sampling import coefficient_vector
from ..geometry.periodic import periodic_axes
from .discontinuous import Discontinuous
from .gauss_radau import gauss_radau
from .generator import Generator, Term
from .space import Space, square_matrix
from .suitability import require_ldg_basis
from .walls import read_conditions


class LDG(Space):
    """L u = (1/w) ∇·(w D∇u) + b·∇u, discretised with generalized alternating fluxes.

    Parameters
    ----------
    basis
        A scikit-fem basis with one of the Legendre or Dubiner elements.
    sigma
        The weight of the left or lower side in û, from 0 to 1: a number, or one per axis.
    periodic
        A bool, axis numbers such as ``(0,)``, or one bool per axis.
    diffusivity
        D: a positive field, a tuple with one field per axis, or a symmetric matrix of fields.
    drift
        b: one field per axis.
    dirichlet, neumann
        ``{name: g}`` for u = g and for D∇u·n = g, where g is a field or ``g(x, t)``. A bare g
        applies to every boundary that is not periodic. Boundaries without a condition reflect.
    robin
        ``{name: (a, g)}``, or a bare pair, for D∇u·n + a u = g.
    weight
        w: a positive field, which may vanish on the boundary. r and r² give cylinders and
        spheres, and a value per material gives a porosity. Masses, norms, integrals and densities
        are in the measure w dx.

    Attributes
    ----------
    basis
        As given.

    Warns
    -----
    AccuracyWarning
        If the mesh is so coarse for the drift that diffusion has to be added to keep u bounded.

    Examples
    --------
    >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(2))
    >>> sphere = fk.LDG(basis, weight=lambda r: r[0] ** 2, dirichlet={"right": 0})
    >>> sphere
    LDG(ElementLineLegendre(2) on 8 cells, 24 unknowns, dirichlet['right'], weighted)
    """

    _discretisation: Discontinuous

    def __init__(
        self,
        basis: CellBasis,
        sigma: float | Sequence[float] = 1,
        periodic: Periodic = False,
        diffusivity: PerAxis = 1,
        drift: "PerAxis | None" = None,
        dirichlet: "WallCondition | None" = None,
        neumann: "WallCondition | None" = None,
        robin: "RobinCondition | None" = None,
        weight: Field = 1,
    ) -> None:
        dim = require_ldg_basis(basis).mesh.dim()
        generator = Generator(
            Expression("diffusivity", diffusivity, basis, read=diffusivity_matrix, conducts=True),
            Expression("drift", 0 if drift is None else drift, basis, read=drift_vector),
            Expression("weight", weight, basis, conducts=True),
            periodic_axes(periodic, dim),
            read_conditions(basis, dirichlet=dirichlet, neumann=neumann, robin=robin),
            _flux_weights(sigma, dim),
        )
        super().__init__(Discontinuous(generator, basis))

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, in the measure w dx.

        Examples
        --------
        >>> fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))).mass.diagonal()
        array([1.        , 0.33333333])
        """
        return self._discretisation.matrices.quadrature.mass

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L, in the measure w dx. On a tensor mesh it is assembled on request.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
        >>> space.stiffness.toarray()
        array([[0., 0.],
               [0., 4.]])
        """
        return self._discretisation.stiffness

    def gradient(self, u: ArrayLike, t: float | None = None) -> np.ndarray:
        """Compute the LDG gradient, which includes the jumps of `u`.

        Parameters
        ----------
        u
            A coefficient vector.
        t
            Its time, if Dirichlet values depend on that.

        Returns
        -------
        ndarray
            The coefficients of each component, (dim, basis.N).

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
        >>> fk.LDG(basis).gradient(basis.project(lambda x: 3 * x[0]))
        array([[3., 0.]])
        """
        t = None if t is None else real_number("t", t)
        return self._discretisation.gradient(coefficient_vector(u, self.basis), t)

    def with_form(
        self,
        form: "BilinearForm | Callable[..., ArrayLike] | sparse.spmatrix | np.ndarray",
        over: Name = "cells",
        **parameters: object,
    ) -> "LDG":
        """Add a term of your own to the matrix of −L.

        Parameters
        ----------
        form
            A scikit-fem ``BilinearForm``, which is integrated in the measure w dx, or a matrix
            that you assembled.
        over
            ``"cells"``, ``"facets"`` for the interior and periodic ones, or a boundary's name.
        **parameters
            Passed on to ``skfem.asm``.

        Returns
        -------
        LDG
            A copy with the term. It takes the sparse path.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(0)))
        >>> space.with_form(lambda u, v, w: w.rate * u * v, rate=5).stiffness.toarray()
        array([[5.]])
        """
        if isinstance(form, LinearForm | Functional):
            raise TypeError("form must be a BilinearForm. Give a right-hand side as source=.")
        term = Term(form if callable(form) else None, over, deepcopy(parameters), self.basis)
        discrete, space = copy(self._discretisation), copy(self)
        matrix = form if term.form is None else term.assembled(discrete.medium)
        discrete.add(term, square_matrix("form", matrix, self.basis.N))
        Space.__init__(space, discrete)
        return space

    def gauss_radau(self, field: Field) -> Coefficients:
        """Compute the paper's generalized Gauss-Radau projection of `field`.

        It keeps the moments below the highest degree and the averages σ u⁻ + (1 − σ) u⁺ on the
        facets. The mesh must be a tensor mesh, and periodic along every axis.

        Returns
        -------
        ndarray
            Its coefficients, (basis.N,).

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(), fk.ElementLineLegendre(0))
        >>> fk.LDG(basis, periodic=True).gauss_radau(lambda x: x[0]).round(9)  # the right ends
        array([0.5, 1. ])
        """
        discrete = self._discretisation
        if not discrete.grid or len(discrete.periodic) < self.basis.mesh.dim():
            raise ValueError(
                "gauss_radau needs a tensor mesh and periodic=True. Elsewhere use basis.project."
            )
        return gauss_radau(self.basis, discrete.grid, discrete.medium.sigma, field)

    def __repr__(self) -> str:
        medium = self._discretisation.medium
        axes = f", periodic={medium.axes}" if medium.axes else ""
        walls = "".join(f", {wall.name}" for wall in medium.walls)
        weight = ", weighted" if (medium.weight.values != 1).any() else ""
        return f"LDG({self._describe()}{axes}{walls}{weight})"


def _flux_weights(sigma: float | Sequence[float], dim: int) -> tuple[float, ...]:
    weights = real_sequence("sigma", sigma)
    if (np.ndim(sigma) and len(weights) != dim) or not 0 <= weights.min() <= weights.max() <= 1:
        raise ValueError(
            f"sigma must be a number from 0 to 1, or {dim} of them, one per axis; got {sigma!r}."
        )
    return tuple(np.broadcast_to(weights, dim).tolist())

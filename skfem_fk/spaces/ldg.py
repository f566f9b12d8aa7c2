"""The local discontinuous Galerkin space."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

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
from ..fields.sampling import coefficient_vector
from ..geometry.grid import Grid
from ..geometry.periodic import match_sides, periodic_axes
from ..geometry.points import Points
from ..linalg import Matrices, SparseStiffness, Spectrum, TensorStiffness
from .coarse import modal_levels
from .gauss_radau import gauss_radau
from .recipe import Recipe, Term
from .scheme.assembly import Assembly
from .scheme.blocks import without_zeros
from .scheme.bounds import known_spectrum
from .scheme.exchange import Exchange
from .scheme.integrals import on
from .scheme.medium import Medium
from .scheme.separation import Separation, lines_of
from .scheme.stability import stabilised, warn_of_added_diffusion
from .space import Discretisation, Scheme, Space, square_matrix
from .suitability import require_ldg_basis
from .tables import quadrature_of
from .walls import boundary_facets, read_walls
from .weights import read_weight, warn_of_idle_walls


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
        self.basis = require_ldg_basis(basis)
        mesh, points = basis.mesh, Points(basis)
        axes = periodic_axes(periodic, mesh.dim())
        self._grid = grid = Grid.of(mesh) if basis.mapping is mesh.mapping() else None
        if grid is None:
            for axis in axes:
                match_sides(mesh, axis)  # to fail now; a grid's sides always match
        conditions = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
        measure = read_weight(weight, basis, axes)
        medium = Medium(
            basis,
            quadrature_of(basis, volumes=grid.volumes if grid else None, weight=measure.values),
            _flux_weights(sigma, mesh.dim()),
            axes,
            diffusivity_matrix("diffusivity", diffusivity, points),
            drift_vector("drift", 0 if drift is None else drift, points),
            measure,
            read_walls(basis, axes, **conditions),
        )
        fields = {"diffusivity": diffusivity, "drift": drift, "weight": weight, **conditions}
        recipe = Recipe.of(basis, sigma=medium.sigma, periodic=axes, **fields)

        warn_of_idle_walls(medium.walls, measure)
        assembly, separation = _assembled(medium, grid)
        warn_of_added_diffusion(medium, assembly.medium)
        self._medium = assembly.medium
        self._added: sparse.csr_matrix | None = None
        self._scheme = Scheme(Exchange(assembly, separation or assembly), recipe, LDG)
        if separation is None:
            self._use_matrix(assembly.stiffness, known_spectrum(assembly.medium))
        else:
            self._use(separation.stiffness)

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, in the measure w dx.

        Examples
        --------
        >>> fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))).mass.diagonal()
        array([1.        , 0.33333333])
        """
        return self._medium.quadrature.mass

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
        return self._plain_stiffness if self._added is None else self._plain_stiffness + self._added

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
        exchange = self._scheme.exchange
        loads = exchange.matrices.divergence.T @ coefficient_vector(u, self.basis)
        if exchange.loads:
            loads = loads + exchange.loads.lift(None if t is None else real_number("t", t))
        components = loads.reshape(self.basis.N, -1).T
        return np.array([self._medium.quadrature.solve_mass(each) for each in components])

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
        term, exchange = Term.of(form, over, parameters), self._scheme.exchange
        assembled = form if term.form is None else term.assembled(self._medium)
        matrix = square_matrix("form", assembled, self.basis.N)
        if term.form is not None and over not in ("cells", "facets"):
            facets = boundary_facets("over", over, self.basis.mesh)
            exchange = replace(exchange, added=(*exchange.added, (facets, matrix)))

        space = copy(self)
        space._added = matrix if self._added is None else self._added + matrix
        space._scheme = Scheme(exchange, self._scheme.recipe.with_term(term), LDG)
        space._use_matrix(space.stiffness.tobsr((self.basis.Nbfun,) * 2), None)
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
        if not self._grid or len(self._medium.axes) < self.basis.mesh.dim():
            raise ValueError(
                "gauss_radau needs a tensor mesh and periodic=True. Elsewhere use basis.project."
            )
        return gauss_radau(self.basis, self._grid, self._medium.sigma, field)

    def __repr__(self) -> str:
        medium = self._medium
        axes = f", periodic={medium.axes}" if medium.axes else ""
        walls = "".join(f", {wall.name}" for wall in medium.walls)
        weight = ", weighted" if (medium.weight.values != 1).any() else ""
        return f"LDG({self._describe()}{axes}{walls}{weight})"

    @cached_property
    def _plain_stiffness(self) -> sparse.csr_matrix:
        return without_zeros(self._scheme.exchange.assembly.stiffness)

    def _use_matrix(self, matrix: sparse.bsr_matrix, spectrum: Spectrum | None) -> None:
        self._use(SparseStiffness(matrix, spectrum, modal_levels(self.basis, self._medium.axes)))

    def _use(self, stiffness: SparseStiffness | TensorStiffness) -> None:
        medium = self._medium
        leaks = any(wall.transfer.any() for wall in medium.walls)
        matrices = Matrices(medium.quadrature, stiffness, leaks)
        self._discretisation = Discretisation(
            self.basis, matrices, medium.axes, scheme=self._scheme
        )


def _assembled(medium: Medium, grid: Grid | None) -> tuple[Assembly, Separation | None]:
    """Return the stable scheme, and its separation if the tensor path can solve with that."""
    media = None if grid is None else lines_of(medium, grid)
    if grid is None or media is None:
        return stabilised(medium), None
    # The eigenvalues are sums of those of the axes, so each axis is made stable by itself.
    lines = [stabilised(each) for each in media]
    if any(line.medium.diffusivity is not each.diffusivity for line, each in zip(lines, media)):
        added = np.zeros((len(lines), len(lines), medium.basis.nelems, 1))
        for axis, (line, each) in enumerate(zip(lines, media)):
            gain = (line.medium.diffusivity - each.diffusivity)[0, 0, :, :1]
            added[axis, axis] = on(gain, grid.index[axis])
        medium = replace(medium, diffusivity=medium.diffusivity + added)
    if (spectrum := known_spectrum(medium)) is None:
        return Assembly(medium), None
    separation = Separation(lines, grid.number_modes(medium.basis.elem), spectrum)
    return Assembly(medium), separation if separation.stiffness.is_solvable else None


def _flux_weights(sigma: float | Sequence[float], dim: int) -> tuple[float, ...]:
    weights = real_sequence("sigma", sigma)
    if (np.ndim(sigma) and len(weights) != dim) or not 0 <= weights.min() <= weights.max() <= 1:
        raise ValueError(
            f"sigma must be a number from 0 to 1, or {dim} of them, one per axis; got {sigma!r}."
        )
    return tuple(np.broadcast_to(weights, dim).tolist())

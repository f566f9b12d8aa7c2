"""The local discontinuous Galerkin space."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from skfem import BilinearForm, CellBasis, Functional, LinearForm, asm

from ..checks.arguments import real_number, real_sequence
from ..fields.coefficients import diffusivity_matrix, drift_vector
from ..fields.sampling import coefficient_vector
from ..geometry.facets import wall_basis
from ..geometry.grid import Grid
from ..geometry.periodic import match_sides, periodic_axes
from ..geometry.points import Points
from ..linalg import SparseStiffness, System, TensorStiffness
from .assembly import Assembly
from .bounds import known_spectrum
from .coarse import modal_levels
from .gauss_radau import gauss_radau
from .recipe import Recipe, Term
from .separation import Separation
from .space import Discretisation, Space, square_matrix
from .suitability import require_ldg_basis
from .tables import quadrature_of
from .wall_loads import WallLoads
from .walls import boundary_facets, read_walls


class LDG(Space):
    """L u = ∇·(D∇u) + b·∇u, discretised with generalized alternating fluxes.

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

    Attributes
    ----------
    basis
        As given.
    """

    def __init__(
        self,
        basis: CellBasis,
        sigma: Any = 1,
        periodic: Any = False,
        diffusivity: Any = 1,
        drift: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        robin: Any = None,
    ) -> None:
        self.basis = require_ldg_basis(basis)
        mesh, points = basis.mesh, Points(basis)
        axes = periodic_axes(periodic, mesh.dim())
        self._grid = grid = Grid.of(mesh) if basis.mapping is mesh.mapping() else None
        if grid is None:
            for axis in axes:
                match_sides(mesh, axis)  # to fail now; a grid's sides always match
        self._assembly = assembly = Assembly(
            basis,
            quadrature_of(basis, volumes=grid.volumes if grid else None),
            _flux_weights(sigma, mesh.dim()),
            axes,
            diffusivity_matrix("diffusivity", diffusivity, points),
            drift_vector("drift", 0 if drift is None else drift, points),
            read_walls(basis, axes, dirichlet=dirichlet, neumann=neumann, robin=robin),
        )
        self._added: sparse.csr_matrix | None = None

        spectrum, separation = known_spectrum(assembly), None
        if grid is not None and spectrum is not None:
            separation = Separation.of(assembly, grid, spectrum)
        self._matrices = assembly if separation is None else separation
        if separation is None:
            system = self._system_of(
                SparseStiffness(assembly.stiffness, spectrum, modal_levels(basis, axes))
            )
        else:
            system = self._system_of(separation.stiffness)
        recipe = Recipe.of(
            basis,
            sigma=self._assembly.sigma,
            periodic=axes,
            diffusivity=diffusivity,
            drift=drift,
            dirichlet=dirichlet,
            neumann=neumann,
            robin=robin,
        )
        walls = WallLoads(assembly, self._matrices)
        self._discretisation = Discretisation(basis, system, axes, None, walls, recipe, LDG)
        self._recipe = recipe

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix."""
        return self._assembly.quadrature.mass

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L. On a tensor mesh it is assembled only when you ask for it."""
        matrix = self._assembly.stiffness
        return matrix if self._added is None else matrix + self._added

    def gradient(self, u: Any, t: float | None = None) -> np.ndarray:
        """Return the coefficients of the LDG gradient of `u`, shaped (dim, basis.N).

        `t` is needed when Dirichlet values depend on it.
        """
        loads = self._matrices.divergence.T @ coefficient_vector(u, self.basis)
        if walls := self._discretisation.wall_loads:
            loads = loads + walls.lift(None if t is None else real_number("t", t))
        components = loads.reshape(self.basis.N, -1).T
        return np.array([self._assembly.quadrature.solve_mass(each) for each in components])

    def with_form(self, form: Any, over: Any = "cells", **parameters: Any) -> "LDG":
        """Return a copy with a term of your own added to the matrix of −L.

        Parameters
        ----------
        form
            A scikit-fem ``BilinearForm``, or a matrix that you assembled.
        over
            ``"cells"``, ``"facets"`` for the interior and periodic ones, or a boundary's name.
        **parameters
            Passed on to ``skfem.asm``.
        """
        if isinstance(form, LinearForm | Functional):
            raise TypeError("form must be a BilinearForm. Give a right-hand side as source=.")
        recipe = self._recipe.with_term(Term(form if callable(form) else None, over, parameters))
        if callable(form):
            if over == "cells":
                bases = self.basis
            elif over == "facets":
                bases = self._assembly.pairs
            else:
                bases = wall_basis(self.basis, boundary_facets("over", over, self.basis.mesh))
            # In a real form, scikit-fem would drop an imaginary part.
            form = asm(BilinearForm(form, dtype=complex), bases, bases, **parameters)
            form = form if form.imag.count_nonzero() else form.real
        term, space = square_matrix("form", form, self.basis.N), copy(self)
        space._added = term if self._added is None else self._added + term
        system = self._system_of(
            SparseStiffness(space.stiffness, coarse=modal_levels(self.basis, self._assembly.axes))
        )
        space._discretisation = replace(self._discretisation, system=system, recipe=recipe)
        space._recipe = recipe
        return space

    def gauss_radau(self, field: Any) -> np.ndarray:
        """Return the paper's generalized Gauss-Radau projection of `field`, as coefficients.

        It keeps the moments below the highest degree and the averages σ u⁻ + (1 − σ) u⁺ on the
        facets. The mesh must be a tensor mesh, and periodic along every axis.
        """
        if not self._grid or len(self._assembly.axes) < self.basis.mesh.dim():
            raise ValueError(
                "gauss_radau needs a tensor mesh and periodic=True. Elsewhere use basis.project."
            )
        return gauss_radau(self.basis, self._grid, self._assembly.sigma, field)

    def __repr__(self) -> str:
        walls = "".join(f", {wall.name}" for wall in self._assembly.walls)
        axes = f", periodic={self._assembly.axes}" if self._assembly.axes else ""
        return f"LDG({self._describe()}{axes}{walls})"

    def _system_of(self, stiffness: SparseStiffness | TensorStiffness) -> System:
        leaks = any(wall.transfer.any() for wall in self._assembly.walls)
        return System(self._assembly.quadrature, stiffness, leaks)


def _flux_weights(sigma: Any, dim: int) -> tuple[float, ...]:
    weights = real_sequence("sigma", sigma)
    if (np.ndim(sigma) and len(weights) != dim) or not 0 <= weights.min() <= weights.max() <= 1:
        raise ValueError(
            f"sigma must be a number from 0 to 1, or {dim} of them, one per axis; got {sigma!r}."
        )
    return tuple(np.broadcast_to(weights, dim).tolist())

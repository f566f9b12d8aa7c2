"""`LDG`, the space that discretises L by the local discontinuous Galerkin scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from skfem import CellBasis

from ..checks.arguments import real_sequence
from ..checks.types import (
    Coefficients,
    Field,
    Name,
    PerAxis,
    Periodic,
    RobinCondition,
    WallCondition,
)
from .diffusion import Diffusion, read_generator
from .discrete.discontinuous import Discontinuous
from .gauss_radau import gauss_radau
from .stated.conditions import read_conditions, read_membranes
from .suitability import require_ldg_basis


class LDG(Diffusion):
    """L u = (1/w) ∇·(w D∇u) + b·∇u, discretised by the local discontinuous Galerkin scheme.

    The scheme uses generalized alternating fluxes. A wall is a boundary with its condition.

    Parameters
    ----------
    basis
        A scikit-fem basis with one of the Legendre or Dubiner elements.
    sigma
        The weight of the left or lower side in û, the numerical trace of u on a facet. It lies
        between 0 and 1, and is a number or one number per axis.
    periodic
        A bool, axis numbers such as ``(0,)``, or one bool per axis.
    diffusivity
        D: a positive field, a tuple with one field per axis, or a symmetric matrix of fields.
    drift
        b: one field per axis. b, D and the Robin coefficient may be ``f(x, t)`` or ``f(u, x, t)``,
        and Neumann and Robin data may be ``g(u, x, t)``. In a backward problem, a path meets the
        values at the times t in reverse order.
    dirichlet, neumann
        ``{name: g}`` for u = g and for D∇u·n = g, where g is a field or ``g(x, t)``. A bare g
        applies to every boundary that is not periodic. Boundaries without a condition reflect.
    robin
        ``{name: (a, g)}``, or a bare pair, for D∇u·n + a u = g.
    weight
        w: a positive field, which may vanish on the boundary. r and r² give cylinders and
        spheres, and a value per material gives a porosity. Masses, norms, integrals and densities
        are in the measure w dx.
    outlet
        Names of walls through which the drift carries paths out, while none leave by diffusion.
        This is a Robin condition with the coefficient max(b·n, 0).
    membrane
        ``{name: P}`` for interior facets, with a permeability field P ≥ 0. The whole flux across
        them is w P (u⁻ − u⁺), where u⁻ and u⁺ are the values on the two sides and w is the smaller
        of the two weights. The drift carries nothing across.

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
        *,
        outlet: Name | Sequence[Name] = (),
        membrane: Mapping[Name, Field] | None = None,
    ) -> None:
        dim = require_ldg_basis(basis).mesh.dim()
        walls = read_conditions(
            basis, dirichlet=dirichlet, neumann=neumann, robin=robin, outlet=outlet
        )
        generator = read_generator(basis, periodic, diffusivity, drift, weight, walls)
        generator = replace(
            generator, sigma=_flux_weights(sigma, dim), membranes=read_membranes(basis, membrane)
        )
        super().__init__(Discontinuous(generator, basis))

    def gauss_radau(self, field: Field) -> Coefficients:
        """Compute Liu and Deng's generalized Gauss-Radau projection of `field`.

        The projection keeps the moments below the highest degree and the averages σ u⁻ + (1 − σ) u⁺
        on the facets. The mesh must be a tensor mesh, and periodic along every axis.

        Returns
        -------
        ndarray
            The coefficients of the projection, (basis.N,).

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


def _flux_weights(sigma: float | Sequence[float], dim: int) -> tuple[float, ...]:
    """Check `sigma`, and return it as one number per axis."""
    weights = real_sequence("sigma", sigma)
    if (np.ndim(sigma) and len(weights) != dim) or not 0 <= weights.min() <= weights.max() <= 1:
        raise ValueError(
            f"sigma must be a number from 0 to 1, or {dim} of them, one per axis; got {sigma!r}."
        )
    return tuple(np.broadcast_to(weights, dim).tolist())

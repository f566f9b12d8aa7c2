"""List the facet integrals of the scheme, so that they can be differentiated by a coefficient.

They are the facet terms of R + vᵀ (b − T u), in the notation of `pairing`, and they follow the
scheme's own rules on any medium. Each integral depends on the coefficients of only one cell or
facet. So one difference quotient, with all coefficients changed at once, gives the derivative of
every integral by its own coefficient.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..discrete.discontinuous import Discontinuous
from ..discrete.generated import Generated
from ..scheme.boundary import Boundary
from ..scheme.drift import Drift
from ..scheme.integrals import Faces, FacetTerm
from ..scheme.medium import Medium
from .pairing import Operand, Trace


class FacetIntegral(NamedTuple):
    """The integral of density · of_adjoint(v) · of_state(u) over some `faces`.

    u is the state and v the adjoint. `faces` is the side whose coefficient the `density` depends
    on.
    """

    of_adjoint: Trace
    of_state: Trace
    density: np.ndarray
    faces: Faces


@dataclass(frozen=True)
class _OnFaces:
    """A `Trace` that gives the values on `faces`, or the derivatives along a reference `axis`."""

    faces: Faces
    axis: int | None = None

    def __call__(self, x: Operand) -> np.ndarray:
        faces = self.faces
        tables = faces.values if self.axis is None else faces.gradients[:, self.axis]
        local = x.u[faces.side.basis.element_dofs.T[faces.cells]]
        return tables[faces.placement].swapaxes(1, 2) @ local


def _data(x: Operand) -> np.ndarray:
    """Return the boundary data of `x`; this is a `Trace`."""
    return x.data


def facet_integrals(space: Generated, medium: Medium, inner: bool) -> Iterator[FacetIntegral]:
    """Yield the facet integrals of a `space`, with the coefficients of another `medium`.

    With `inner`, the upwind flux of LDG on the interior facets is included.
    """
    if isinstance(space, Discontinuous):
        return _of_ldg(medium, space.is_adjoint, inner)
    return _of_continuous(medium, space.is_adjoint)


def _of_ldg(medium: Medium, is_adjoint: bool, inner: bool) -> Iterator[FacetIntegral]:
    """Yield the LDG scheme's integrals on walls, on membranes and, if `inner`, of upwinding."""
    boundary, outer = Boundary(medium), medium.outer
    values, areas, transfer = _OnFaces(outer), boundary.areas, boundary.transfer
    # For a density, the factors with which data enter and with which flux is read change places.
    fed, read = (boundary.hold, boundary.release)[:: -1 if is_adjoint else 1]
    yield FacetIntegral(values, values, -boundary.hold * transfer * areas, outer)
    yield FacetIntegral(values, _data, fed * areas, outer)
    yield FacetIntegral(_data, values, read * transfer * areas, outer)
    yield FacetIntegral(_data, _data, -boundary.release * areas, outer)

    def of_stiffness(test: _OnFaces, trial: _OnFaces, density: np.ndarray) -> FacetIntegral:
        """Return the integral for a term of K, which is transposed for a density."""
        of_adjoint, of_state = (trial, test) if is_adjoint else (test, trial)
        return FacetIntegral(of_adjoint, of_state, -density, test.faces)

    for axis, conormal in enumerate(_conormals(medium)):
        yield of_stiffness(values, _OnFaces(outer, axis), conormal * boundary.layer * areas)
    terms: list[FacetTerm] = (
        list(boundary.membrane_terms(boundary.hold)) if medium.membranes else []
    )
    for term in terms + (Drift(medium, boundary).terms if inner else []):
        yield of_stiffness(_OnFaces(term.rows), _OnFaces(term.columns), term.density[0])


def _of_continuous(medium: Medium, is_adjoint: bool) -> Iterator[FacetIntegral]:
    """Yield the integrals of continuous elements on the walls."""
    outer = medium.outer
    values, areas = _OnFaces(outer), outer.areas * medium.weight.on(outer.side)
    transfer, is_fixed = np.zeros((2, len(outer.cells), len(outer.W)))
    for wall in medium.walls:
        transfer[medium.rows(wall)], is_fixed[medium.rows(wall)] = wall.transfer, wall.is_dirichlet
    carried = is_adjoint * is_fixed * medium.approach(outer)
    yield FacetIntegral(values, values, -transfer * areas, outer)
    yield FacetIntegral(_data, values, (transfer + carried) * areas, outer)
    for axis, conormal in enumerate(_conormals(medium)):
        yield FacetIntegral(_data, _OnFaces(outer, axis), -conormal * is_fixed * areas, outer)


def _conormals(medium: Medium) -> np.ndarray:
    """Return the conormal D n on the walls, in the coordinates of the reference cell."""
    outer = medium.outer
    diffusivity = medium.trace(medium.diffusivity, outer)
    return np.einsum("rj...,jk...,k...->r...", outer.inverse, diffusivity, outer.normals)

"""The integrals over facets in R + vᵀ (b − T u), for the scheme's own rules on any medium.

Each depends on the coefficients of only one cell or facet. So one difference quotient, with all of
them changed at once, gives the derivative of every integral by its own coefficient.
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
    """∫ density · of_adjoint(v) · of_state(u) on some `faces`, whose side has the coefficient."""

    of_adjoint: Trace
    of_state: Trace
    density: np.ndarray
    faces: Faces


@dataclass(frozen=True)
class _OnFaces:
    """The values on `faces`; or the derivatives along one `axis` of the reference cell."""

    faces: Faces
    axis: int | None = None

    def __call__(self, x: Operand) -> np.ndarray:
        faces = self.faces
        tables = faces.values if self.axis is None else faces.gradients[:, self.axis]
        local = x.u[faces.side.basis.element_dofs.T[faces.cells]]
        return tables[faces.placement].swapaxes(1, 2) @ local


def _data(x: Operand) -> np.ndarray:
    return x.data


def facet_integrals(space: Generated, medium: Medium, inner: bool) -> Iterator[FacetIntegral]:
    """Yield those of a `space` with another `medium`; if `inner`, also of the upwind flux."""
    if isinstance(space, Discontinuous):
        return _of_ldg(medium, space.is_adjoint, inner)
    return _of_continuous(medium, space.is_adjoint)


def _of_ldg(medium: Medium, is_adjoint: bool, inner: bool) -> Iterator[FacetIntegral]:
    boundary, outer = Boundary(medium), medium.outer
    values, areas, transfer = _OnFaces(outer), boundary.areas, boundary.transfer
    # What feeds a density is what is read off u, and vice versa.
    fed, read = (boundary.hold, boundary.release)[:: -1 if is_adjoint else 1]
    yield FacetIntegral(values, values, -boundary.hold * transfer * areas, outer)
    yield FacetIntegral(values, _data, fed * areas, outer)
    yield FacetIntegral(_data, values, read * transfer * areas, outer)
    yield FacetIntegral(_data, _data, -boundary.release * areas, outer)

    def of_stiffness(test: _OnFaces, trial: _OnFaces, density: np.ndarray) -> FacetIntegral:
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
    """Return D n on the walls, in the coordinates of the reference cell."""
    outer = medium.outer
    diffusivity = medium.trace(medium.diffusivity, outer)
    return np.einsum("rj...,jk...,k...->r...", outer.inverse, diffusivity, outer.normals)

"""Assemble the drift term of the LDG scheme: its upwind flux, and its term on outflow walls.

A weight w multiplies each integrand, with its value on the side of the test function.
"""

from itertools import product

import numpy as np
from skfem import DiscreteField

from ... import forms
from .blocks import Blocks
from .boundary import Boundary
from .integrals import ONE, FacetTerm, density, on
from .medium import Medium


class Drift:
    """Builds the blocks of the drift term −b·∇u; `terms` holds the integrals of its upwind flux."""

    def __init__(self, medium: Medium, boundary: Boundary) -> None:
        self.medium, self.boundary, pairs = medium, boundary, medium.pairs
        traces = tuple(medium.trace(medium.drift, faces) for faces in pairs)
        self.terms = []
        for sides in product((0, 1), repeat=2):
            trial, test = pairs[sides[0]], pairs[sides[1]]
            w = {"n": pairs[0].normals, "idx": sides, "drift": traces}
            areas = pairs[0].areas * medium.weight.on(test.side)
            integrand = density(forms.drift_flux, ONE, ONE, **w)
            self.terms.append(FacetTerm(test, trial, (integrand * areas)[None]))

    def blocks(self, cells: np.ndarray) -> list[Blocks]:
        """Return the blocks of the cell and facet integrals, in the rows of `cells`."""
        medium = self.medium
        inverse, volumes = medium.cells.maps(cells)
        slopes = DiscreteField(ONE, grad=inverse.swapaxes(0, 1))
        integrand = density(forms.drift_volume, slopes, ONE, drift=on(medium.drift, cells))
        inside = medium.cells.slopes((integrand * volumes * on(medium.weight.values, cells))[None])
        parts = [Blocks(cells, cells, inside), *(term.blocks(cells) for term in self.terms)]
        return [Blocks(rows, columns, data[:, 0]) for rows, columns, data in parts]

    def layer_blocks(self) -> Blocks:
        """Return the blocks of the wall term that stabilises an unresolved boundary layer.

        The term is <layer · D∇u·n, v>. Its factor `Boundary.layer` is zero except where the drift
        runs into a Neumann or Robin wall, and forms a layer too thin for the cell.
        """
        medium, faces, layer = self.medium, self.boundary.faces, self.boundary.layer
        rows = np.flatnonzero(layer.any(axis=1))
        diffusivity = medium.trace(medium.diffusivity, faces)
        conormal = np.einsum("rj...,jk...,k...->r...", faces.inverse, diffusivity, faces.normals)
        direction = (conormal * layer * self.boundary.areas * faces.W)[:, rows]
        slopes = np.einsum("rfq,frjq->fqj", direction, faces.gradients[faces.placement[rows]])
        return Blocks(faces.cells[rows], faces.cells[rows], faces.shapes(rows) @ slopes)

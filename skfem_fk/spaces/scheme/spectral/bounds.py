"""Bound the eigenvalues λ of the discretised −L without computing any.

For an eigenfunction u of norm 1, let E = (D∇u, ∇u) and s = max b·D⁻¹b, with the diffusivity D and
the drift b. The drift contributes at most √(s E) to λ, by Cauchy and Schwarz, so |Im λ| ≤ √(s E)
and Re λ ≥ E − √(s E). Together these give the parabola |Im λ| ≤ s + √(s Re λ). The module
`stability` ensures that Re λ ≥ 0.
"""

import numpy as np

from ....elements import degree_of
from ....linalg import Spectrum
from ..medium import Medium

# The C in ‖∂u‖ ≤ C (k + 1)² / h · ‖u‖ along each axis, for the degree k and the cell size h. It
# leaves room for the jumps between cells.
_INVERSE_INEQUALITY = 4


def known_spectrum(medium: Medium) -> Spectrum | None:
    """Return bounds on the eigenvalues, or None if a negative Robin coefficient lets u grow."""
    if any(wall.transfer.min() < 0 for wall in medium.walls):
        return None
    if not medium.drift.any():
        return Spectrum()
    resistivity, drift = medium.resistivity, medium.drift
    strength = float(np.einsum("i...,ij...,j...->...", drift, resistivity, drift).max())
    # Where diffusion is weak, the mesh limits how fast the drift can make a mode oscillate.
    basis, dim = medium.basis, len(drift)
    diameters = np.linalg.norm(np.ptp(basis.mesh.p[:, basis.mesh.t], axis=1), axis=0)
    thinnest = (basis.dx.sum(axis=1) / diameters ** (basis.mesh.dim() - 1)).min()
    slope = _INVERSE_INEQUALITY * dim * (degree_of(basis.elem) + 1) ** 2 / thinnest
    fastest = slope * np.abs(drift).max()
    if fastest < strength:
        return Spectrum(spin=fastest)
    return Spectrum(spin=strength, spread=strength)

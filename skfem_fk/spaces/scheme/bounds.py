"""Bound the eigenvalues of the LDG operator without computing any."""

import numpy as np

from ...linalg import Spectrum
from .medium import Medium


def known_spectrum(medium: Medium) -> Spectrum | None:
    """Bound the eigenvalues by b·D⁻¹b. A negative Robin coefficient makes u grow: no bound."""
    if any(wall.transfer.min() < 0 for wall in medium.walls):
        return None
    if not medium.drift.any():
        return Spectrum()
    resistivity, drift = medium.resistivity, medium.drift
    strength = float(np.einsum("i...,ij...,j...->...", drift, resistivity, drift).max())
    # Where diffusion is weak, the mesh limits how fast the drift can turn a mode.
    basis, dim = medium.basis, len(drift)
    diameters = np.linalg.norm(np.ptp(basis.mesh.p[:, basis.mesh.t], axis=1), axis=0)
    thinnest = (basis.dx.sum(axis=1) / diameters ** (dim - 1)).min()
    fastest = 4 * dim * np.abs(drift).max() * (basis.elem.degree + 1) ** 2 / thinnest
    return (
        Spectrum(spin=fastest) if fastest < strength else Spectrum(spin=strength, spread=strength)
    )

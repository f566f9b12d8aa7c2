"""Bound the eigenvalues of the LDG operator without computing any."""

import numpy as np

from ..linalg import Spectrum
from .assembly import Assembly


def known_spectrum(assembly: Assembly) -> Spectrum | None:
    """Bound the eigenvalues by b·D⁻¹b. A negative Robin coefficient makes u grow: no bound."""
    if any(wall.transfer.min() < 0 for wall in assembly.walls):
        return None
    if not assembly.drift.any():
        return Spectrum()
    resistivity, drift = np.linalg.inv(assembly.diffusivity.T).T, assembly.drift
    strength = float(np.einsum("i...,ij...,j...->...", drift, resistivity, drift).max())
    # Where diffusion is weak, the mesh limits how fast the drift can turn a mode.
    basis, dim = assembly.basis, len(drift)
    diameters = np.linalg.norm(np.ptp(basis.mesh.p[:, basis.mesh.t], axis=1), axis=0)
    thinnest = (basis.dx.sum(axis=1) / diameters ** (dim - 1)).min()
    fastest = 4 * dim * np.abs(drift).max() * (basis.elem.degree + 1) ** 2 / thinnest
    return (
        Spectrum(spin=fastest) if fastest < strength else Spectrum(spin=strength, spread=strength)
    )

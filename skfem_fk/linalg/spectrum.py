"""Where the eigenvalues of M⁻¹ K can lie. A contour has to go round their poles."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals
from scipy.sparse.linalg import eigs

from .direct import factorise_sparse
from .quadrature import Quadrature


@dataclass(frozen=True)
class Spectrum:
    """Every eigenvalue has Re λ ≥ −growth and (|Im λ| − spin)² ≤ spread · max(Re λ, 0)."""

    growth: float = 0.0
    spin: float = 0.0
    spread: float = 0.0

    @classmethod
    def measure(cls, stiffness: sparse.spmatrix, quadrature: Quadrature) -> "Spectrum":
        """Find the bounds of a matrix about which nothing is known."""
        mass = quadrature.mass
        hermitian = (stiffness + stiffness.conj().T) / 2
        rounding = 1e-13 * _radius(hermitian, quadrature)
        spin = _radius(stiffness - hermitian, quadrature)
        spin = spin if spin > rounding else 0.0
        if not rounding or _is_positive(hermitian + rounding * mass):
            return cls(0.0, spin)
        if quadrature.size < 200:
            eigenvalues = eigvals(stiffness.toarray(), mass.toarray())
        else:
            floor = 1e4 * rounding
            while not _is_positive(hermitian + floor * mass):
                floor *= 10
            start = np.random.default_rng(0).normal(size=quadrature.size)
            weights = mass.astype(stiffness.dtype)
            eigenvalues = eigs(stiffness, 6, weights, sigma=-1.1 * floor, v0=start, tol=1e-10)[0]
        growth = -eigenvalues.real.min()
        return cls(float(growth) if growth > rounding else 0.0, spin)

    def contains(self, eigenvalues: np.ndarray) -> np.ndarray:
        height = self.spin + np.sqrt(self.spread * np.maximum(eigenvalues.real, 0))
        floor = -self.growth - 1e-9 * np.abs(eigenvalues)
        return (eigenvalues.real >= floor) & (np.abs(eigenvalues.imag) <= height)


def _radius(matrix: sparse.spmatrix, quadrature: Quadrature) -> float:
    """Estimate the spectral radius of M⁻¹ `matrix` from above, by power iteration."""
    u = np.random.default_rng(0).normal(size=quadrature.size)
    length = 1.0
    for _ in range(25):
        u = quadrature.solve_mass(matrix @ (u / length))
        length = float(np.sqrt(abs(np.vdot(u, quadrature.mass @ u))))
        if not length:
            break
    return 1.5 * length


def _is_positive(hermitian: sparse.spmatrix) -> bool:
    """Without pivoting, the pivots have the signs of the eigenvalues."""
    try:
        factors = factorise_sparse(hermitian, pivot_threshold=0.0)
    except RuntimeError:
        return False
    in_order = np.array_equal(factors.perm_r, factors.perm_c)
    return in_order and bool((factors.U.diagonal().real > 0).all())

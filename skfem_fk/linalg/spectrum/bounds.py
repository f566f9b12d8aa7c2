"""Bounds on the eigenvalues of M⁻¹ K, for the mass matrix M and the stiffness matrix K.

The eigenvalues give the poles that an inversion contour has to go round. They lie in the numerical
range: the Hermitian part of K bounds their real parts, and the skew part their imaginary parts
(Bendixson's theorem). The usual K is Hermitian and positive semidefinite, and conjugate gradients
show that without a factorisation.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ...checks.machine import ROUNDING
from ...checks.threads import own_threads
from ..columns import Linear
from ..direct.factorisation import factorised, is_positive_definite
from ..quadrature import Quadrature
from .modes import nearest_modes

_POWER_STEPS = 25  # steps of the power iteration
_POWER_MARGIN = 1.5  # those steps fall short of the spectral radius by less than this factor
_ON_THE_BOUND = 1e-9  # an eigenvalue may pass the bound by this share of its size, for rounding
_FIRST_FLOOR = 1e4  # the first shift tried, in rounding errors; a smaller one is nearly singular
_EIGENVALUES = 6  # how many are found, since the leftmost need not be the nearest to the shift
_EIGENVALUE_ACCURACY = 1e-10  # the relative residual at which an eigenvalue has converged
_STEPS = range(20, 301, 20)  # the Arnoldi steps after which convergence is tested
# The residual at which conjugate gradients stop. It is also about the chance that a growing mode is
# this faint in the random load, and so is missed.
_MISS = 1e-3
_MOST_STEPS = 2000  # conjugate gradient steps; a matrix that needs more is cheaper to factorise
_RUNG = 100.0  # the ratio between neighbouring shifts at which `of_pencil` searches
_MOST_RUNGS = 12  # the most shifts that it tries
_RITZ_STEPS = 30  # Arnoldi steps at each shift
_RITZ_NOISE = 1e-7  # the accuracy of a Ritz value, relative to the shift


@dataclass(frozen=True)
class Spectrum:
    """A region of the complex plane that holds every eigenvalue λ of M⁻¹ K.

    It is given by Re λ ≥ −growth and |Im λ| ≤ spin + √(spread · max(Re λ, 0)). The default is the
    real half-line λ ≥ 0.
    """

    growth: float = 0.0
    spin: float = 0.0
    spread: float = 0.0

    @classmethod
    @own_threads()
    def measure(cls, stiffness: sparse.spmatrix, quadrature: Quadrature) -> "Spectrum":
        """Return bounds for a `stiffness` matrix about which nothing is known."""
        stiffness = stiffness.tocsr()
        skew = (stiffness - stiffness.conj().T) / 2
        if (_row_sums(skew) <= ROUNDING * _row_sums(stiffness)).all():
            hermitian, spin = stiffness, 0.0
        else:
            hermitian, spin = stiffness - skew, radius(skew, quadrature)
        if _iterates_as_semidefinite(hermitian, quadrature.constant):
            return cls(0.0, spin)
        return cls(_growth(stiffness, hermitian, quadrature), spin)

    @classmethod
    @own_threads()
    def of_pencil(
        cls, stiffness: sparse.csr_matrix, storage: sparse.csr_matrix, rate: float
    ) -> "Spectrum":
        """Return bounds on the finite λ with stiffness · v = λ storage · v.

        `storage` may be singular. Arnoldi's method at one shift finds the eigenvalues of about that
        size. So the shifts start at a typical `rate`, and spread to all sizes that occur. A
        symmetric `storage` is used as the inner product, in which a real spectrum looks real.
        """
        asymmetry = _row_sums(storage - storage.conj().T)
        is_symmetric = (asymmetry <= ROUNDING * _row_sums(storage)).all()
        product = storage if is_symmetric else sparse.diags(_row_sums(storage.T))
        growth, spin = 0.0, 0.0
        rungs = [0]
        for rung in islice(rungs, _MOST_RUNGS):  # the loop appends to the list
            shift = rate * _RUNG**rung
            solve = factorised(stiffness + shift * storage)
            start = solve(storage @ np.random.default_rng(0).normal(size=storage.shape[0]))
            modes = nearest_modes(solve, storage.dot, start, [_RITZ_STEPS], product=product.dot)
            is_finite = np.abs(modes.values) > _RITZ_NOISE * np.abs(modes.values[0])
            values, residuals = modes.values[is_finite], modes.residuals[is_finite]
            rates = 1 / (shift * values) - 1  # in units of the shift
            is_low, is_high = np.abs(rates) < _RUNG**-0.5, np.abs(rates) > _RUNG**0.5
            is_zero, is_sure = np.abs(rates) < _RITZ_NOISE, residuals < _RITZ_NOISE * np.abs(values)
            growths = -rates.real[is_sure & ~is_high & (rates.real < -_RITZ_NOISE)]
            spins = np.abs(rates.imag[~is_high & (np.abs(rates.imag) > _RITZ_NOISE)])
            growth = max(growth, shift * growths.max(initial=0.0))
            spin = max(spin, _POWER_MARGIN * shift * spins.max(initial=0.0))
            further = {rung - 1: (is_low & ~is_zero).any(), rung + 1: is_high.any()}
            rungs += [
                each for each, is_needed in further.items() if is_needed and each not in rungs
            ]
        return cls(float(growth), float(spin))

    def contains(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Return whether each of `eigenvalues` is within the bounds."""
        height = self.spin + np.sqrt(self.spread * np.maximum(eigenvalues.real, 0))
        floor = -self.growth - _ON_THE_BOUND * np.abs(eigenvalues)
        return (eigenvalues.real >= floor) & (np.abs(eigenvalues.imag) <= height)


@own_threads()
def is_dissipative(matrix: sparse.spmatrix, quadrature: Quadrature) -> bool:
    """Whether the Hermitian part of `matrix` is found to have no negative eigenvalue."""
    hermitian = (matrix + matrix.conj().T).tocsr() / 2
    return _iterates_as_semidefinite(hermitian, quadrature.constant)


def _row_sums(matrix: sparse.csr_matrix) -> np.ndarray:
    """Return the sum of the absolute values in each row."""
    return abs(matrix) @ np.ones(matrix.shape[1])


def _iterates_as_semidefinite(hermitian: sparse.csr_matrix, constant: np.ndarray) -> bool:
    """Whether conjugate gradients show a `hermitian` matrix to be positive semidefinite.

    They must converge for a random load without meeting negative curvature. Until they meet it, the
    residual keeps its part along any eigenvector with a negative eigenvalue. `constant` holds the
    coefficients of the function 1.
    """
    diagonal, size = hermitian.diagonal().real, len(constant)
    if diagonal.min() <= 0:
        return False
    scale = diagonal**-0.5
    smooth = constant / scale / (np.linalg.norm(constant / scale) or 1.0)
    residual = np.random.default_rng(0).normal(size=size).astype(hermitian.dtype)
    if (np.abs(hermitian @ constant) <= ROUNDING * _row_sums(hermitian)).all():
        residual -= smooth * (smooth @ residual)  # a null mode would slow convergence
    else:
        residual += smooth * np.sqrt(size)  # the first mode to grow is usually a smooth one
    scaled = sparse.diags(scale) @ hermitian @ sparse.diags(scale) + ROUNDING * sparse.eye(size)
    direction, square = residual.copy(), np.vdot(residual, residual).real
    for _ in range(min(_MOST_STEPS, 2 * size)):
        if square <= _MISS**2:
            return True
        image = scaled @ direction
        curvature = np.vdot(direction, image).real
        if curvature <= 0:
            return False
        residual -= square / curvature * image
        square, previous = np.vdot(residual, residual).real, square
        direction = residual + square / previous * direction
    return False


def _growth(
    stiffness: sparse.csr_matrix, hermitian: sparse.csr_matrix, quadrature: Quadrature
) -> float:
    """Return minus the least real part of an eigenvalue, or 0 if that is only rounding."""
    mass = quadrature.mass
    rounding = ROUNDING * radius(hermitian, quadrature)
    if not rounding or is_positive_definite(hermitian + rounding * mass):
        return 0.0
    floor = _FIRST_FLOOR * rounding
    while not is_positive_definite(hermitian + floor * mass):
        floor *= 10
    shift = 2 * floor  # −shift lies well to the left of all eigenvalues
    solve = factorised(stiffness + shift * mass)
    start = np.random.default_rng(0).normal(size=quadrature.size)
    modes = nearest_modes(solve, mass.dot, start, _STEPS, _EIGENVALUES, _EIGENVALUE_ACCURACY)
    values, residuals = modes.values[:_EIGENVALUES], modes.residuals[:_EIGENVALUES]
    growths = shift - (1 / values).real
    doubts = np.where(residuals > _EIGENVALUE_ACCURACY * np.abs(values), residuals, 0)
    growth = min((growths + doubts / np.abs(values) ** 2).max(), floor)
    return float(growth) if growth > rounding else 0.0


def radius(matrix: sparse.spmatrix, quadrature: Quadrature) -> float:
    """Estimate the spectral radius of M⁻¹ `matrix` from above, by power iteration."""
    return largest_gain(lambda u: quadrature.solve_mass(matrix @ u), quadrature)


def largest_gain(apply: Linear, quadrature: Quadrature) -> float:
    """Estimate from above the spectral radius of `apply`, a linear map of coefficients.

    It takes a few steps of power iteration in the L² norm, and adds a safety margin.
    """
    u = np.random.default_rng(0).normal(size=quadrature.size)
    length = 1.0
    for _ in range(_POWER_STEPS):
        u = apply(u / length)
        length = float(np.sqrt(abs(np.vdot(u, quadrature.apply_mass(u)))))
        if not length:
            break
    return _POWER_MARGIN * length

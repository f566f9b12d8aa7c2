"""Assemble the fractional Laplacian (−Δ)^(β/2) on linear elements in 1-D.

Its bilinear form is ∫ |k|^β û v̂* dk / 2π, where û and v̂ are Fourier transforms. In terms of the
slopes u′ and v′, which are constant in each cell, the form is

    ∫∫ u′(x) v′(y) G(x − y) dx dy,    G(r) = c (1 − |r|^γ) / γ,    γ = 1 − β,

with c = Γ(β) sin(πβ / 2) / π. Any constant may be added to G, since the slopes have the integral 0.
The constant chosen here keeps G regular at β = 1, where it is −c log r. Unlike a sum over the kinks
of u and v, the sum over cells suffers hardly any cancellation on a graded mesh.
"""

import numpy as np
from scipy import sparse
from scipy.special import exprel, gamma
from skfem import Mesh
from skfem.refdom import RefLine

from ...checks.machine import CHUNK
from ...checks.threads import each, slices
from ...elements import gauss_rule

# The gap between two cells, in lengths of the longer, from which Gauss's rule is exact to rounding.
_FAR = 30
_GAUSS_POINTS = 4  # in each of the two cells


def interval_stiffness(mesh: Mesh, free: np.ndarray, beta: float) -> np.ndarray:
    """Return the matrix of (−Δ)^(β/2) for the hat functions of the `free` vertices."""
    x, extent = mesh.p[0, mesh.t], np.ptp(mesh.p[0, mesh.t])
    low, high, count = x.min(axis=0), x.max(axis=0), mesh.nelements
    signs = np.sign(x - x[::-1]).ravel()
    rises = sparse.csr_matrix((signs, (mesh.t.ravel(), np.tile(np.arange(count), 2))))[free]

    def rows(cells: slice) -> np.ndarray:
        """Return the mean kernel between `cells` and all cells, times the hat functions' rises."""
        gaps = np.maximum(low[cells, None] - high, low - high[cells, None]) / extent
        lengths = np.broadcast_arrays((high - low)[cells, None] / extent, (high - low) / extent)
        means = _mean_kernel(gaps, np.minimum(*lengths), np.maximum(*lengths), 1 - beta)
        return (rises @ means.T).T

    parts = each(rows, slices(count, CHUNK // count // _GAUSS_POINTS**2))
    factor = gamma(beta) * np.sin(np.pi * beta / 2) / np.pi
    return -factor * extent ** (1 - beta) * (rises @ np.vstack(parts))


def _mean_kernel(gaps: np.ndarray, short: np.ndarray, long: np.ndarray, power: float) -> np.ndarray:
    """Return the mean of (r^γ − 1) / γ over the distances r between two cells, with γ = `power`.

    The cells have the lengths `short` and `long`, and lie `gaps` apart. A negative gap stands for a
    cell that is paired with itself.
    """
    (X,), W = gauss_rule(RefLine, _GAUSS_POINTS)
    starts = np.abs(gaps) + np.multiply.outer(X, short)
    kernels = _kernel(starts + np.multiply.outer(X, long)[:, None], power)
    means = np.tensordot(np.outer(W, W), kernels, 2)
    is_near = (gaps >= 0) & (gaps < _FAR * long)
    gap, step, width = gaps[is_near], short[is_near], long[is_near]
    means[is_near] = (_slope(gap + width, step, power) - _slope(gap, step, power)) / width
    own = long[gaps < 0]
    means[gaps < 0] = 2 * _slope(0 * own, own, power) / own
    return means


def _kernel(r: np.ndarray, power: float) -> np.ndarray:
    """Return (r^γ − 1) / γ, which is log r at γ = 0."""
    logarithm = np.log(r)
    return np.expm1(power * logarithm) / power if power else logarithm


def _slope(r: np.ndarray, step: np.ndarray, power: float) -> np.ndarray:
    """Return (F(r + step) − F(r)) / step without cancellation, where F″ is the `_kernel` k.

    F(r) = r² (k(r) − (γ + 3) / 2) / ((γ + 1) (γ + 2)) vanishes at 0 together with its slope.
    """
    growth = np.log1p(step / np.where(r > 0, r, step))
    kernel_step = r ** (2 + power) * growth * exprel(power * growth)  # r² (k(r + step) − k(r))
    rest = (2 * r + step) * (_kernel(r + step, power) - (power + 3) / 2)
    return (kernel_step / step + rest) / ((power + 1) * (power + 2))

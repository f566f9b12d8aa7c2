"""The terms of the LDG scheme, as ordinary scikit-fem forms.

With p = D ∇u, and for all test functions v and q::

    (𝒟u, v) + (p, ∇v) − <p̂·n, v> = (f, v)       mass, divergence_*
    (D⁻¹p, q) + (u, ∇·q) − <û, q·n> = 0          flux_mass, gradient_*

Assemble ``*_volume`` over cell bases, ``*_flux`` over `facet_pairs` and ``*_wall`` over a boundary.
The scheme is that of Liu and Deng, arXiv:2205.15618.

Examples
--------
>>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
>>> skfem.asm(fk.forms.drift_volume, basis, drift=(3,)).toarray()
array([[ 0., -6.],
       [ 0.,  0.]])
"""

import numpy as np
from numpy.typing import ArrayLike
from skfem import BilinearForm, DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import div, dot, grad, jump, mul

__all__ = [
    "divergence_flux",
    "divergence_volume",
    "divergence_wall",
    "drift_flux",
    "drift_volume",
    "flux_mass",
    "gradient_flux",
    "gradient_volume",
    "gradient_wall",
    "mass",
]

# No facet of an ordinary mesh is parallel to this direction, whatever its signs.
_OBLIQUE = np.array([1.0, 0.7390851332, 0.5671432904])


@BilinearForm
def mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """(weight u, v); the weight is 1 unless given. On a wall it is a penalty or a Robin term."""
    return w.get("weight", 1.0) * u * v


@BilinearForm
def flux_mass(p: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """(resistivity p, q); D⁻¹ is a field, one per axis, or a matrix, and 1 unless given."""
    resistivity = _at_points(w.get("resistivity", 1.0))
    return dot(mul(resistivity, p) if np.ndim(resistivity) == 4 else resistivity * p, q)


@BilinearForm
def divergence_volume(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """(p, ∇v)"""
    return dot(p, grad(v))


@BilinearForm
def divergence_flux(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """−<p̂·n, v> with p̂ = (1 − σ) p⁻ + σ p⁺; ``sigma=`` is a number or a tuple."""
    return -(1 - _share(w)) * dot(p, w.n) * jump(w, 0, v)[1]


@BilinearForm
def divergence_wall(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """−<p·n, v>, on Dirichlet walls."""
    return -dot(p, w.n) * v


@BilinearForm
def gradient_volume(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """(u, ∇·q)"""
    return u * div(q)


@BilinearForm
def gradient_flux(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """−<û, q·n> with û = σ u⁻ + (1 − σ) u⁺; ``sigma=`` is a number or a tuple."""
    return -_share(w) * u * jump(w, 0, dot(q, w.n))[1]


@BilinearForm
def gradient_wall(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """−<u, q·n>, on all walls but Dirichlet ones."""
    return -u * dot(q, w.n)


@BilinearForm
def drift_volume(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """−(b·∇u, v) for b = ``drift``."""
    return -dot(w.drift, grad(u)) * v


@BilinearForm
def drift_flux(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """<max(b·n, 0) (u − u outside), v>; ``drift=`` is b, or a pair with b on each side."""
    side = w.idx[1]
    drift = w.drift[side] if np.ndim(w.drift[0]) == 3 else w.drift
    jump_u, jump_v = jump(w, u, v)
    return np.maximum((-1) ** side * dot(drift, w.n), 0) * jump_u * jump_v


def _at_points(coefficient: ArrayLike) -> np.ndarray:
    """Give a tuple of numbers, or of rows of numbers, the two axes of cells and points."""
    array = np.asarray(coefficient)
    return array[..., None, None] if isinstance(coefficient, tuple) and array.ndim < 3 else array


def _share(w: FormExtraParams) -> np.ndarray:
    """Return the weight of the trial function's side in û.

    The "−" side is the left or lower one on a tensor mesh. On a slanted facet, the sides are told
    apart by one fixed direction. Every cell then has a facet of either kind, which is what rules
    out spurious null modes.
    """
    if "_share" not in w:  # skfem.asm calls the form for every pair of shape functions
        normal = np.asarray(w.n).mean(axis=-1)
        bias = np.broadcast_to(w.get("sigma", 1.0), len(normal)) - 0.5
        direction = np.where(bias < 0, -1, 1) * _OBLIQUE[: len(normal)]
        strength = np.abs(bias) @ normal**2 / (normal**2).sum(axis=0)
        first = 0.5 + np.where(direction @ normal < 0, -strength, strength)
        w["_share"] = (1 - first if w.idx[0] else first)[:, None]
    return w["_share"]

"""The terms of the LDG scheme, as ordinary scikit-fem forms.

Let p = D ∇u be the flux, and 𝒟 the derivative in time. Round brackets are integrals over cells,
angle brackets are integrals over facets, and û and p̂ are the numerical traces there. For all test
functions v and q::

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

# The direction that tells the two sides of a facet apart. No facet of an ordinary mesh is parallel
# to it, whatever the signs of its entries.
_OBLIQUE = np.array([1.0, 0.7390851332, 0.5671432904])


@BilinearForm
def mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The mass term (weight u, v), where ``weight=`` is 1 unless given.

    On a wall (a boundary), it is a penalty or a Robin term.
    """
    return w.get("weight", 1.0) * u * v


@BilinearForm
def flux_mass(p: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The mass term (D⁻¹ p, q) of the flux p, where D⁻¹ is ``resistivity=`` and 1 unless given.

    The resistivity is a field, one field for each axis, or a matrix.
    """
    resistivity = _at_points(w.get("resistivity", 1.0))
    return dot(mul(resistivity, p) if np.ndim(resistivity) == 4 else resistivity * p, q)


@BilinearForm
def divergence_volume(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The cell term (p, ∇v) of the divergence of the flux p."""
    return dot(p, grad(v))


@BilinearForm
def divergence_flux(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The facet term −<p̂·n, v> of the divergence, with the trace p̂ = (1 − σ) p⁻ + σ p⁺.

    σ is ``sigma=``: a number, or a tuple with one for each axis. It is 1 unless given.
    """
    return -(1 - _share(w)) * dot(p, w.n) * jump(w, 0, v)[1]


@BilinearForm
def divergence_wall(p: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The boundary term −<p·n, v> of the divergence, for Dirichlet walls."""
    return -dot(p, w.n) * v


@BilinearForm
def gradient_volume(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The cell term (u, ∇·q) of the gradient of u."""
    return u * div(q)


@BilinearForm
def gradient_flux(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The facet term −<û, q·n> of the gradient, with the trace û = σ u⁻ + (1 − σ) u⁺.

    σ is ``sigma=``: a number, or a tuple with one for each axis. It is 1 unless given.
    """
    return -_share(w) * u * jump(w, 0, dot(q, w.n))[1]


@BilinearForm
def gradient_wall(u: DiscreteField, q: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The boundary term −<u, q·n> of the gradient, for all walls but Dirichlet ones."""
    return -u * dot(q, w.n)


@BilinearForm
def drift_volume(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The cell term −(b·∇u, v) of the drift b, which is given as ``drift=``."""
    return -dot(w.drift, grad(u)) * v


@BilinearForm
def drift_flux(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The upwind facet term <max(b·n, 0) (u − u outside), v> of the drift b.

    ``drift=`` is b, or a pair with b on each side of the facet.
    """
    side = w.idx[1]
    drift = w.drift[side] if np.ndim(w.drift[0]) == 3 else w.drift
    jump_u, jump_v = jump(w, u, v)
    return np.maximum((-1) ** side * dot(drift, w.n), 0) * jump_u * jump_v


def _at_points(coefficient: ArrayLike) -> np.ndarray:
    """Return `coefficient` as an array; a tuple of numbers gains axes for cells and points."""
    array = np.asarray(coefficient)
    return array[..., None, None] if isinstance(coefficient, tuple) and array.ndim < 3 else array


def _share(w: FormExtraParams) -> np.ndarray:
    """Return the weight that the trial function's side of each facet has in the trace û.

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

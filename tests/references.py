"""Closed forms, and the fit of an order."""

import mpmath as mp
import numpy as np
from scipy.linalg import expm
from skfem import BilinearForm


def invert(transform, t):
    """An inverse Laplace transform by mpmath's Talbot rule, in high precision."""
    with mp.workdps(25):
        return float(mp.invertlaplace(transform, t, method="talbot"))


def relaxation(alpha, rate, t):
    """The Mittag-Leffler function E_α(−rate · t^α)."""
    return invert(lambda s: s**alpha / s / (s**alpha + rate), t) if t else 1.0


def mittag_leffler(alpha, z):
    """E_α(z) for complex z, by its power series."""
    with mp.workdps(40 + int(abs(z) ** (1 / alpha))):
        count = 100 + int(4 * abs(z) ** (1 / alpha) / alpha)
        return complex(
            mp.fsum(mp.mpc(z) ** k * mp.rgamma(mp.mpf(alpha) * k + 1) for k in range(count))
        )


def lamperti(alpha, share):
    b = np.pi * alpha / 2
    return np.arctan2(np.sin(b), ((1 - share) / share) ** (alpha / 2) + np.cos(b)) / b


def fitted_order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def distance(u, reference):
    """The largest relative distance between rows."""
    return (np.linalg.norm(u - reference, axis=-1) / np.linalg.norm(reference, axis=-1)).max()


def propagator(space, t, kappa=lambda x: 0 * x[0]):
    """The dense matrix that takes u(0) to u(t) for α = 1."""
    sink = BilinearForm(lambda u, v, w: kappa(w.x) * u * v, dtype=complex).assemble(space.basis)
    return expm(-t * np.linalg.solve(space.mass.toarray(), (space.stiffness + sink).toarray()))

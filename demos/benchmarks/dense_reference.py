"""The semi-discrete equation solved with dense matrices, sharing no code with the time methods.

Of a space it takes the mass and stiffness matrices and the quadrature. The Laplace transform is
summed as a Fourier series on a vertical line, with Euler's averaging of the last terms (Abate and
Whitt, ORSA J. Comput. 7, 1995). Two settings give two answers, whose distance is their doubt.
"""

import numpy as np
from scipy import linalg, special

SETTINGS = ((26.0, 1.1), (30.0, 1.4))  # digits of the aliasing error, times ln 10; spare terms
MOST_TERMS = 3000
AVERAGED = 18


class TooHard(Exception):
    """The solution oscillates for too long, or leaves the range of doubles."""


class Dense:
    """An equation with the memory `symbol`, whose cut starts at −`onset`."""

    def __init__(self, space, symbol, onset):
        basis, self.symbol, self.onset = space.basis, symbol, onset
        self.mass, self.stiffness = space.mass.toarray(), space.stiffness.toarray()
        self.x, self.dx = np.asarray(basis.global_coordinates()), basis.dx.ravel()
        self.shapes = np.array([np.ravel(basis.interpolate(u)) for u in np.eye(basis.N)])

    def values(self, field):
        return np.broadcast_to(field(self.x) if callable(field) else field, self.x[0].shape).ravel()

    def load(self, values):
        return (values * self.dx) @ self.shapes.T

    def project(self, values):
        return np.linalg.solve(self.mass, self.load(values).T).T

    def weighted(self, values):
        """The mass matrices with these weights, one for each row."""
        return (self.shapes * (values * self.dx)[..., None, :]) @ self.shapes.T

    def norm(self, u):
        scale = np.abs(u).max() or 1.0
        return scale * np.sqrt(abs((u / scale).conj() @ self.mass @ (u / scale)))

    def evolve(self, t, kappa, initial, *, source=None, gain=0.0, forward=False, derivative=False):
        """Return u(t) twice. A `source` is a load, its transform in time, and a frequency."""
        matrix = (self.stiffness.T if forward else self.stiffness) - self.weighted(
            gain + 0 * self.dx
        )

        def transform(z):
            s = z[:, None] + kappa
            symbol = self.symbol(s)
            if forward:
                right = np.tile(self.mass @ initial, (len(z), 1))
            else:
                right = self.load(symbol / s * (initial @ self.shapes))
            if source:
                right = right + np.outer(source[1](z), source[0])
            u = np.linalg.solve(self.weighted(symbol) + matrix, right[..., None])[..., 0]
            u = self.project(symbol / s * (u @ self.shapes)) if forward else u
            return z[:, None] * u - initial if derivative else u

        abscissa = self._abscissa(matrix, kappa.real, t)
        abscissa = max(abscissa, 0.0) if source else abscissa
        height = self._height(matrix, t) + np.abs(kappa.imag).max() + (source[2] if source else 0)
        is_real = not np.iscomplexobj(kappa)
        return np.array([_invert(transform, t, abscissa, height, is_real, *s) for s in SETTINGS])

    def moments(self, t, potential, order):
        """Return E[A^k] for k up to `order`, twice, by Cauchy's formula for E[exp(−pA)]."""
        radius, count = 0.7 / (t * np.abs(potential).max()), 14
        circle = np.exp(1j * np.pi * (2 * np.arange(count // 2) + 1) / count)
        one = self.project(np.ones(len(self.dx)))
        values = np.array([self.evolve(t, radius * p * potential, one) for p in circle])
        orders = np.arange(order + 1)[:, None]
        weights = 2 / count * special.factorial(orders) / (-radius * circle) ** orders
        return np.tensordot(weights, values, 1).real

    def _abscissa(self, matrix, kappa, t):
        """Bisect for the rightmost singularity, to within 1 / t."""

        def is_regular(z):
            shifted = matrix + self.weighted(self.symbol(z + kappa + 0j).real)
            return linalg.eigvals(shifted, self.mass).real.min() > 0

        low, high = -kappa.min() - min(self.onset, 600 / t), -kappa.min() + 600 / t
        while high - low > 1 / t:
            middle = (low + high) / 2
            low, high = (low, middle) if is_regular(middle) else (middle, high)
        if abs(high) * t > 550:
            raise TooHard
        return high

    def _height(self, matrix, t):
        """Return the frequency above which every pole has died out."""
        rates = linalg.eigvals(matrix, self.mass)
        frequencies = np.geomspace(1, 1e9, 200)[:, None] / t
        symbols = self.symbol(1j * frequencies - 40 / t)
        alive = (np.abs(rates.imag) > symbols.imag / 1.3) & (
            rates.real - rates.real.min() < -symbols.real
        )
        return frequencies[alive.any(axis=1)].max(initial=0.0)


def _invert(transform, t, abscissa, height, is_real, digits, spare):
    """Sum the series of period 4t, whose terms alternate in pairs."""
    pairs = int(spare * (height * t / np.pi + 25))
    if 2 * pairs > MOST_TERMS:
        raise TooHard
    k = np.arange(2 * (pairs + AVERAGED))
    z = abscissa + (digits / 4 + 0.5j * np.pi * (k + 0.5)) / t
    weights = np.exp(z * t) * special.bdtrc(k // 2 - pairs, AVERAGED, 0.5) / (4 * t)
    weights = np.where(k // 2 < pairs, np.exp(z * t) / (4 * t), weights)
    upper = weights @ transform(z)
    return 2 * upper.real if is_real else upper + weights.conj() @ transform(z.conj())

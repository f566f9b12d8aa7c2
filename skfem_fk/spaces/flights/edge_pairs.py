"""Compute the mean of |x − y|^γ over x and y on two edges of a plane mesh, for 0 < γ < 2.

γ is called `power` here. Points are complex numbers, and an edge is an array (2, …) of its two
ends. Edges never cross.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import binom, exprel, hyp2f1
from skfem.refdom import RefLine

from ...elements import gauss_rule

# The step of the tanh-sinh rule, and its number of points on each side. They give 13 digits.
_STEP, _REACH = 0.2, 16
_TERMS = 16  # the length of the series in `_beyond_one`, whose terms fall by a factor of 6 or more
_LEAST_HEIGHT = 1e-16  # the least distance of a point from an edge's line, over the edge's length


def gauss_means(first: np.ndarray, second: np.ndarray, power: float, count: int) -> np.ndarray:
    """Return the mean of |x − y|^γ over pairs of edges, by `count` Gauss points on each edge.

    The arrays of edges `first` and `second` broadcast against each other.
    """
    (X,), W = gauss_rule(RefLine, count)
    total = np.zeros(np.broadcast_shapes(first.shape, second.shape)[1:])
    offsets = first[0] - second[0]
    own, other = (np.diff(edges, axis=0)[0] for edges in (first, second))
    for x, weight in zip(X, W):
        start = offsets + x * own
        across, along = start.imag.copy(), start.real.copy()
        for y, other_weight in zip(X, W):
            squares = (along - y * other.real) ** 2
            squares += (across - y * other.imag) ** 2
            np.power(squares, power / 2, out=squares)
            squares *= weight * other_weight
            total += squares
    return total


def close_means(first: np.ndarray, second: np.ndarray, power: float) -> np.ndarray:
    """Return the mean of |x − y|^γ over pairs of edges that are close, touch or coincide.

    Both arrays are (2, pairs), and `first` holds the shorter edge of each pair. The mean over the
    second edge has a closed form. As a function on the first edge, it is smooth except opposite the
    ends of the second. So the first edge is cut there, and each piece gets a tanh-sinh rule, whose
    points crowd towards both its ends.
    """
    length = second[1] - second[0]
    start, end = (first - second[0]) / length  # in coordinates where the second edge is (0, 1)
    feet = np.clip(((np.array([[0], [1]]) - start) / (end - start)).real, 0, 1)
    cuts = np.sort(np.vstack([feet, np.zeros(len(start)), np.ones(len(start))]), axis=0)
    piece, pair = np.nonzero(shares := np.diff(cuts, axis=0))
    X, W = _tanh_sinh_rule()
    places = cuts[piece, pair, None] + shares[piece, pair, None] * X
    x = start[pair, None] + places * (end - start)[pair, None]
    inner = _along_line(x.real, x.imag, power) - _along_line(x.real - 1, x.imag, power)
    return np.abs(length) ** power * np.bincount(pair, inner @ W * shares[piece, pair], len(start))


def _along_line(end: np.ndarray, height: np.ndarray, power: float) -> np.ndarray:
    """Return ∫ (s² + height²)^(γ/2) ds from 0 to `end`.

    With s = height · sinh v, it is height^(γ + 1) ∫ cosh^(γ + 1) v dv. Up to s = height, that is a
    hypergeometric function. Beyond that, SciPy's ``hyp2f1`` would be slow and lose digits, so a
    series takes over.
    """
    height = np.maximum(np.abs(height), _LEAST_HEIGHT)
    slopes = np.abs(end) / height
    is_low = slopes <= 1
    integrals = np.empty(end.shape)
    integrals[is_low] = _up_to(slopes[is_low], power)
    integrals[~is_low] = _up_to(np.ones(1), power) + _beyond_one(slopes[~is_low], power + 1)
    return np.sign(end) * height ** (power + 1) * integrals


def _up_to(slopes: np.ndarray, power: float) -> np.ndarray:
    """Return ∫ (s² + 1)^(γ/2) ds from 0 to `slopes`, which are at most 1."""
    squares = 1 + slopes**2
    return slopes * squares ** (power / 2) * hyp2f1(-power / 2, 1, 3 / 2, slopes**2 / squares)


def _beyond_one(slopes: np.ndarray, exponent: float) -> np.ndarray:
    """Return ∫ cosh^p v dv from sinh v = 1 to sinh v = `slopes`, with p = `exponent`.

    The binomial series of cosh^p v has the terms exp((p − 2k) v). The term k = 1 is integrated
    separately, since its rate p − 2 may be zero.
    """
    orders, start = np.arange(_TERMS), np.arcsinh(1)
    rates = exponent - 2 * orders
    coefficients = binom(exponent, orders) / np.where(orders == 1, np.inf, rates)

    def others(v: np.ndarray) -> np.ndarray:
        """Return the antiderivative of the series at `v`, without the term k = 1."""
        return np.exp(exponent * v) * polyval(np.exp(-2 * v), coefficients)

    span = np.arcsinh(slopes) - start
    second = exponent * np.exp(rates[1] * start) * span * exprel(rates[1] * span)
    return (others(start + span) - others(start) + second) / 2**exponent


def _tanh_sinh_rule() -> tuple[np.ndarray, np.ndarray]:
    """Return the points in (0, 1) of the tanh-sinh rule, and weights that add up to 1.

    The rule is that of Takahasi and Mori (1974).
    """
    t = _STEP * np.arange(-_REACH, _REACH + 1)
    inner = np.pi / 2 * np.sinh(t)
    weights = np.cosh(t) / np.cosh(inner) ** 2
    return (1 + np.tanh(inner)) / 2, weights / weights.sum()

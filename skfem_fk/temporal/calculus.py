"""Substantial integrals and derivatives of sampled functions.

The substantial form of an operator A is e^(−κt) A e^(κt), as in Liu and Deng. The functions here
interpolate e^(κt) u linearly between the samples, and cost O(n²) for n samples.
"""

from collections.abc import Callable
from math import gamma

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, rgamma

from ..checks.arguments import fractional_order, numbers, positive_number
from .grids import l1_weights, time_grid


def substantial_integral(
    samples: ArrayLike, grid: ArrayLike, alpha: float, kappa: ArrayLike = 0.0
) -> np.ndarray:
    """Return the substantial fractional integral e^(−κt) I^α (e^(κt) u) on the grid.

    Parameters
    ----------
    samples
        The values of u, with time along the first axis.
    grid
        Increasing times from 0.
    alpha
        The order, any positive number.
    kappa
        A number, or an array that broadcasts against one sample.

    Returns
    -------
    numpy.ndarray
        Shaped like `samples`.

    Examples
    --------
    >>> t = np.linspace(0, np.pi, 5)
    >>> print(fk.temporal.substantial_integral(np.ones(5), t, 0.5)[-1].round(9))  # 2 √(t / π)
    2.0
    """
    alpha = positive_number("alpha", alpha)

    def weights(times: np.ndarray) -> np.ndarray:
        lags = times[-1] - times[:-1]
        share = np.diff(times) / lags
        scale = lags**alpha / gamma(alpha + 1)
        whole = scale * betainc(1, alpha, share)
        rising = scale * betainc(2, alpha, share) / (share * (alpha + 1))
        return np.append(whole - rising, 0) + np.append(0, rising)

    return _convolve(weights, *_checked(samples, grid, kappa))


def caputo_derivative(
    samples: ArrayLike, grid: ArrayLike, alpha: float, kappa: ArrayLike = 0.0
) -> np.ndarray:
    """Return the substantial Caputo derivative e^(−κt) ∂^α (e^(κt) u) at every time of the grid.

    It uses the L1 formula, needs 0 < α ≤ 1, and is 0 at the first time.

    The arguments are those of `substantial_integral`.

    Returns
    -------
    numpy.ndarray
        Shaped like `samples`.

    Examples
    --------
    >>> t = np.linspace(0, np.pi, 5)
    >>> print(fk.temporal.caputo_derivative(t, t, 0.5)[-1].round(9))  # 2 √(t / π)
    2.0
    """
    alpha, (u, times, rate) = fractional_order(alpha), _checked(samples, grid, kappa)
    # Increments of e^(κt) u, formed first: on a steep grid the weights would cancel instead.
    shrinkage = np.expm1(np.multiply.outer(-np.diff(times), rate))
    rises = np.concatenate([0 * u[:1], np.diff(u, axis=0) - shrinkage * u[:-1]])
    return _convolve(lambda past: np.append(0, l1_weights(past, alpha)[::-1]), rises, times, rate)


def riemann_liouville_derivative(
    samples: ArrayLike, grid: ArrayLike, alpha: float, kappa: ArrayLike = 0.0
) -> np.ndarray:
    """Return the substantial Riemann-Liouville derivative e^(−κt) D^α (e^(κt) u) on the grid.

    It needs 0 < α ≤ 1. For α < 1, it is infinite at the first time unless u(0) = 0.

    The arguments are those of `substantial_integral`.

    Returns
    -------
    numpy.ndarray
        Shaped like `samples`.

    Examples
    --------
    >>> t = np.linspace(0, 1 / np.pi, 3)
    >>> fk.temporal.riemann_liouville_derivative(np.ones(3), t, 0.5).round(4)  # 1 / √(πt)
    array([   inf, 1.4142, 1.    ])
    """
    u, times, rate = _checked(samples, grid, kappa)
    derivative = caputo_derivative(u, times, alpha, rate)
    if alpha < 1:
        later = times[1:].reshape(-1, *[1] * (u.ndim - 1))
        derivative[1:] += u[0] * np.exp(-rate * later) * later**-alpha * rgamma(1 - alpha)
        derivative[0] = np.where(u[0] == 0, 0, np.copysign(np.inf, u[0].real))
    return derivative


def _checked(
    samples: ArrayLike, grid: ArrayLike, kappa: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check the arguments, and return them as arrays, with `kappa` shaped like one sample."""
    u, times, rate = numbers("samples", samples), time_grid(grid), numbers("kappa", kappa)
    if u.shape[:1] != times.shape:
        raise ValueError(
            f"samples has shape {u.shape}, but needs the {len(times)} times of grid along its "
            "first axis."
        )
    try:
        return u, times, np.broadcast_to(rate, u.shape[1:])
    except ValueError:
        raise ValueError(
            f"kappa has shape {rate.shape}, but must broadcast to one sample, {u.shape[1:]}."
        ) from None


def _convolve(
    weights: Callable[[np.ndarray], np.ndarray], u: np.ndarray, times: np.ndarray, kappa: np.ndarray
) -> np.ndarray:
    """Return Σ_j w_j e^(−κ (t_n − t_j)) u_j at each time t_n, and 0 at the first.

    The function `weights` returns the w_j, given the times up to t_n.
    """
    result = np.zeros(u.shape, np.result_type(u, kappa))
    for count in range(2, len(times) + 1):
        past = times[:count]
        decay = np.exp(np.multiply.outer(past - past[-1], kappa))
        result[count - 1] = np.tensordot(weights(past), decay * u[:count], 1)
    return result

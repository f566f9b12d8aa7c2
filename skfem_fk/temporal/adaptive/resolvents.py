"""Sums of 1 / (s + λ) over rates λ and modes s, which are the bulk of an adaptive step.

Where κ varies, s differs from point to point. Complex division is slow, so there the quotient is
(s̄ + λ) / |s + λ|², whose parts are polynomials in λ: small real matrix products.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .window import Window

_CHUNK = 512  # points whose history stays in cache


def recall(s: np.ndarray, window: Window, memories: np.ndarray) -> np.ndarray:
    """Return Σ w y / (s + λ) over the rates, for each mode."""
    if s.ndim == 1:
        return (window.weights / np.add.outer(s, window.rates)) @ memories
    unit, s, powers = _scaled(s, window)
    weights, sums = (
        window.weights * powers[:, :2].T / unit,
        np.empty((len(s), 2, s.shape[1]), memories.dtype),
    )
    for part, mode, squares in _squares(s, powers):
        sums[mode, :, part] = weights @ (memories[:, part] / squares)
    return s.conj() * sums[:, 0] + sums[:, 1]


def advance(
    s: np.ndarray,
    window: Window,
    memories: np.ndarray,
    carried: np.ndarray,
    drives: np.ndarray,
    physical: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the y after a step: the `physical` part of Σ (drive + carried · y) / (s + λ)."""
    if s.ndim == 1:
        resolvents = 1 / np.add.outer(window.rates, s)
        return physical(resolvents @ drives) + physical(resolvents @ carried)[:, None] * memories
    unit, s, powers = _scaled(s, window)
    numerators = np.stack([s.conj(), np.ones(s.shape)], axis=1) / unit
    driven, kept = (
        physical(numerators * each) for each in (drives[:, None], carried[:, None, None])
    )
    advanced, linear = np.zeros(memories.shape, driven.dtype), powers[:, :2].astype(driven.dtype)
    for part, mode, squares in _squares(s, powers):
        terms = linear @ kept[mode, :, part]
        terms *= memories[:, part]
        terms += linear @ driven[mode, :, part]
        terms /= squares
        advanced[:, part] += terms
    return advanced


def _scaled(s: np.ndarray, window: Window) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a unit that keeps squares in range, s as (modes, points), and 1, λ and λ²."""
    unit = abs(s.flat[0])
    return unit, s.reshape(len(s), -1) / unit, np.vander(window.rates / unit, 3, increasing=True)


def _squares(s: np.ndarray, powers: np.ndarray) -> Iterator[tuple[slice, int, np.ndarray]]:
    """Yield |s + λ|², (rates, points), for each chunk of points and each mode."""
    coefficients = np.stack([s.real**2 + s.imag**2, 2 * s.real, np.ones(s.shape)], axis=1)
    for start in range(0, s.shape[1], _CHUNK):
        part = slice(start, start + _CHUNK)
        for mode, each in enumerate(coefficients):
            yield part, mode, powers @ each[:, part]

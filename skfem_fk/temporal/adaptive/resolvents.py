"""Sums of 1 / (s + λ) over rates λ and modes s, which are the bulk of an adaptive step.

Where κ varies, s = μ / step + κ differs from point to point, and complex division is slow. Usually
κ varies little beside μ / step. With the offset δ of κ from the middle of its range, the series

    1 / (s + λ) = Σ (−δ)^k / (s₀ + λ)^(k + 1)

then turns the sums into matrix products; a constant κ is the case of one term. Otherwise the
quotient is (s̄ + λ) / |s + λ|², whose parts are polynomials in λ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...checks.threads import each
from ...checks.types import Shift
from .window import Window

_CHUNK = 1024  # points whose history stays in cache
_MOST_TERMS = 16  # from here on, dividing is cheaper
_ROUNDING = 1e-15  # both twins share the series' error, and a history can be far larger than u

Physical = Callable[[np.ndarray], np.ndarray]  # takes the real part, if conjugates are left out


def resolvents(poles: np.ndarray, kappa: Shift, window: Window) -> "Series | Quotients":
    """Return the sums for s = `poles` + `kappa`, by the cheaper way."""
    rates = np.ravel(kappa)
    middle = (rates.real.max() + rates.real.min()) / 2
    if np.iscomplexobj(rates):
        middle = middle + 0.5j * (rates.imag.max() + rates.imag.min())
    inverses = 1 / np.add.outer(poles + middle, window.rates)
    radius = np.abs(rates - middle).max()
    ratio = radius * np.abs(inverses).max(initial=0.0)
    if ratio**_MOST_TERMS > _ROUNDING:
        return Quotients(np.add.outer(poles, rates), window)
    if not ratio:
        return Series(inverses[:, None], np.ones((1, 1)), window)
    powers = np.arange(np.ceil(np.log(_ROUNDING) / np.log(ratio)))[:, None]
    terms = inverses[:, None] * (radius * inverses[:, None]) ** powers
    return Series(
        terms, np.vander((middle - rates) / radius, len(powers), increasing=True).T, window
    )


@dataclass(frozen=True)
class Series:
    """1 / (s + λ) is the sum over k of ``terms[mode, k, rate] * powers[k, point]``."""

    terms: np.ndarray
    powers: np.ndarray
    window: Window

    def recall(self, memories: np.ndarray) -> np.ndarray:
        """Return Σ w y / (s + λ) over the rates, for each mode."""
        weighted = self.terms * self.window.weights
        stacked = np.concatenate([weighted.real, weighted.imag])
        modes, count, rates = stacked.shape
        sums = np.empty((modes, memories.shape[1]), np.result_type(memories, self.powers))

        def add_up(part: slice, powers: np.ndarray) -> None:
            products = stacked.reshape(modes * count, rates) @ memories[:, part]
            sums[:, part] = np.einsum("mkp,kp->mp", products.reshape(modes, count, -1), powers)

        self._in_chunks(add_up, memories.shape[1])
        return sums[: modes // 2] + 1j * sums[modes // 2 :]

    def advance(
        self, memories: np.ndarray, carried: np.ndarray, drives: np.ndarray, physical: Physical
    ) -> np.ndarray:
        """Return the y after a step: the `physical` part of Σ (drive + carried · y) / (s + λ)."""
        kept = physical(np.tensordot(carried, self.terms, 1)).T
        driven = physical(np.concatenate([self.terms, 1j * self.terms]))
        driven, drives = np.concatenate(driven).T, np.concatenate([drives.real, drives.imag])
        advanced = np.empty(memories.shape, driven.dtype)

        def update(part: slice, powers: np.ndarray) -> None:
            sources = (drives[:, None, part] * powers).reshape(driven.shape[1], -1)
            advanced[:, part] = driven @ sources + (kept @ powers) * memories[:, part]

        self._in_chunks(update, memories.shape[1])
        return advanced

    def _in_chunks(self, work: Callable[[slice, np.ndarray], None], length: int) -> None:
        def on(start: int) -> None:
            part = slice(start, start + _CHUNK)
            work(part, self.powers[:, part] if self.powers.size > 1 else self.powers)

        each(on, range(0, length, _CHUNK))


@dataclass(frozen=True)
class Quotients:
    """The same sums for any `s`, shaped (modes, points)."""

    s: np.ndarray
    window: Window

    def recall(self, memories: np.ndarray) -> np.ndarray:
        unit, s, powers = _scaled(self.s, self.window)
        weights = self.window.weights * powers[:, :2].T / unit
        sums = np.empty((len(s), 2, s.shape[1]), memories.dtype)
        for part, mode, squares in _squares(s, powers):
            sums[mode, :, part] = weights @ (memories[:, part] / squares)
        return s.conj() * sums[:, 0] + sums[:, 1]

    def advance(
        self, memories: np.ndarray, carried: np.ndarray, drives: np.ndarray, physical: Physical
    ) -> np.ndarray:
        unit, s, powers = _scaled(self.s, self.window)
        numerators = np.stack([s.conj(), np.ones(s.shape)], axis=1) / unit
        driven = physical(numerators * drives[:, None])
        kept = physical(numerators * carried[:, None, None])
        advanced = np.zeros(memories.shape, driven.dtype)
        linear = powers[:, :2].astype(driven.dtype)
        for part, mode, squares in _squares(s, powers):
            terms = linear @ kept[mode, :, part]
            terms *= memories[:, part]
            terms += linear @ driven[mode, :, part]
            terms /= squares
            advanced[:, part] += terms
        return advanced


def _scaled(s: np.ndarray, window: Window) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a unit that keeps squares in range, s in that unit, and 1, λ and λ²."""
    unit = abs(s.flat[0])
    return unit, s / unit, np.vander(window.rates / unit, 3, increasing=True)


def _squares(s: np.ndarray, powers: np.ndarray) -> Iterator[tuple[slice, int, np.ndarray]]:
    """Yield |s + λ|², (rates, points), for each chunk of points and each mode."""
    coefficients = np.stack([s.real**2 + s.imag**2, 2 * s.real, np.ones(s.shape)], axis=1)
    for start in range(0, s.shape[1], _CHUNK):
        part = slice(start, start + _CHUNK)
        for mode, rows in enumerate(coefficients):
            yield part, mode, powers @ rows[:, part]

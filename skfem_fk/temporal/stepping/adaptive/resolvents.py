"""Sums of 1 / (s + λ) over a kernel's rates λ, which are most of the work in an adaptive step.

Each mode of the step has its own s = μ / step + κ, where μ is an eigenvalue of the Radau method. If
κ varies in space, s differs from point to point, and complex division is slow. But κ usually varies
little relative to μ / step. Let δ be the offset of κ from the middle of its range, and s₀ the value
of s for δ = 0. The series

    1 / (s + λ) = Σ (−δ)^k / (s₀ + λ)^(k + 1)

then turns the sums into matrix products; a constant κ is the case of one term.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....checks.machine import CHUNK_OF_POINTS
from ....checks.threads import each
from ....checks.types import Shift

Physical = Callable[[np.ndarray], np.ndarray]  # takes the real part, if conjugates are left out


def resolvents(poles: np.ndarray, kappa: Shift, rates: np.ndarray) -> "Expansion | Quotients":
    """Return the object that sums over the `rates` more cheaply, for s = `poles` + `kappa`."""
    kappas, eps = np.ravel(kappa), np.finfo(float).eps
    middle = (kappas.real.max() + kappas.real.min()) / 2
    if np.iscomplexobj(kappas):
        middle = middle + 0.5j * (kappas.imag.max() + kappas.imag.min())
    inverses = 1 / np.add.outer(poles + middle, rates)[:, None]
    radius = np.abs(kappas - middle).max()
    ratio = radius * np.abs(inverses).max(initial=0.0)
    if not ratio:
        return Expansion(inverses, np.ones((1, 1)))
    if ratio ** len(rates) > eps:  # with more terms than rates, dividing is cheaper
        return Quotients(np.add.outer(poles, kappas), rates)
    # To full precision, since a history can be far larger than u.
    count = int(np.ceil(np.log(eps) / np.log(ratio)))
    terms = inverses * (radius * inverses) ** np.arange(count)[:, None]
    return Expansion(terms, np.vander((middle - kappas) / radius, count, increasing=True).T)


@dataclass(frozen=True)
class Quotients:
    """Computes the sums by dividing at every point; `s` has the shape (modes, points)."""

    s: np.ndarray
    rates: np.ndarray

    def recall(self, weights: np.ndarray, memories: np.ndarray) -> np.ndarray:
        """Return Σ w y / (s + λ) over the rates λ, shaped (decoupled stages, points).

        `weights` holds the w and `memories` the history y, each with a row for every rate.
        """
        sums = np.zeros(self.s.shape, complex)
        for rate, weight, y in zip(self.rates, weights, memories):
            sums += weight * y / (self.s + rate)
        return sums

    def advance(
        self, memories: np.ndarray, carried: np.ndarray, drives: np.ndarray, physical: Physical
    ) -> np.ndarray:
        """Return the history y after a step, shaped (rates, points) like `memories`.

        It is the `physical` part of Σ (drive + carried · y) / (s + λ), summed over the decoupled
        stages of the step.
        """
        advanced = [
            physical(((drives + carried[:, None] * y) / (self.s + rate)).sum(axis=0))
            for rate, y in zip(self.rates, memories)
        ]
        return np.array(advanced)


@dataclass(frozen=True)
class Expansion:
    """Computes the sums of `Quotients` from the series in κ, by matrix products.

    Here 1 / (s + λ) is the sum over k of ``terms[mode, k, rate] * powers[k, point]``.
    """

    terms: np.ndarray
    powers: np.ndarray

    def recall(self, weights: np.ndarray, memories: np.ndarray) -> np.ndarray:
        """Return Σ w y / (s + λ) over the rates λ, as `Quotients.recall` does."""
        if weights.ndim > 1:  # the weights vary in space
            weights, memories = np.ones(len(weights)), weights * memories
        weighted = self.terms * weights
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
        """Return the history y after a step, as `Quotients.advance` does."""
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
        """Call `work` on each chunk of the `length` points, with its slice and its `powers`."""

        def on(start: int) -> None:
            part = slice(start, start + CHUNK_OF_POINTS)
            work(part, self.powers[:, part] if self.powers.size > 1 else self.powers)

        each(on, range(0, length, CHUNK_OF_POINTS))

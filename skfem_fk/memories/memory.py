"""The base class `Memory`, given by the symbol φ(s) = s ω̂(s) of its kernel ω.

The derivative in time is ∫ ω(t − s) u′(s) ds, whose Laplace transform is φ(s) (û − u₀ / s). It
describes waiting times exactly when φ is a Bernstein function, and for a complete one ω is a
mixture of exponentials (Schilling, Song and Vondraček, Bernstein Functions, chapter 6). The time
methods see nothing of a memory but φ and its *onset*: the distance from 0 at which the branch cut
of φ starts, on the negative axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arguments import (
    not_negative,
    numbers,
)
from ..checks.machine import ROUNDING, TINY

# A user's symbol is tried on these points of the upper half-plane, and left of 0 up to its onset.
_TEST_POINTS = np.outer(np.logspace(-6, 6, 13), np.exp(1j * np.linspace(0, 3, 7)))
_TEST_SHARES = np.linspace(1 - 1e-6, 1e-6, 64)
_CIRCLE = 0.95 * np.exp(2j * np.pi * (np.arange(1024) + 0.5) / 1024)  # in units of the onset
_ANGLE_SLACK, _REAL_SLACK = 1e-6, 1e-9  # allowances for rounding in a user's symbol


class Memory:
    """A memory of your own, given by the symbol φ(s) that replaces s^α in the Laplace domain.

    Parameters
    ----------
    symbol
        φ(s) for an array of complex s. It must be a complete Bernstein function with φ(0) = 0:
        analytic off the negative axis, and written with principal branches.
    onset
        The cut and the poles of φ lie in s ≤ −onset.

    Examples
    --------
    >>> gamma_waits = fk.Memory(lambda s: np.log(1 + s), onset=1)
    >>> print(gamma_waits.symbol(np.e - 1).round(12))
    1.0
    """

    onset = 0.0

    def __init__(self, symbol: Callable[[np.ndarray], np.ndarray], onset: float = 0.0) -> None:
        if not callable(symbol):
            raise TypeError(f"symbol must be a function such as lambda s: s**0.5, not {symbol!r}.")
        self._symbol, self.onset = symbol, not_negative("onset", onset)
        _require_bernstein(symbol)
        if self.onset:
            _require_gap(symbol, self.onset)

    def symbol(self, s: ArrayLike) -> Any:
        """Evaluate the memory's symbol φ at `s`.

        Returns
        -------
        numpy.ndarray or scalar
            φ(s), shaped like `s`. It is real where `s` is real and positive.

        Examples
        --------
        >>> fk.Tempered(0.5, 9).symbol([0, 16]).round(12)
        array([0., 2.])
        """
        return self._evaluate(np.asarray(s))[()]

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        values = np.reshape(self._symbol(np.atleast_1d(s).astype(complex)), s.shape)
        if np.isnan(values).any():
            raise ValueError(
                f"memory: its symbol returned NaN at s = {s[np.isnan(values)].flat[0]:.3g}, which "
                "this run needs. Write it so that nothing overflows, as with tanh for sinh / cosh."
            )
        return values if np.iscomplexobj(s) else values.real

    def __repr__(self) -> str:
        return f"Memory({getattr(self._symbol, '__name__', 'symbol')}, onset={self.onset:g})"


def _require_bernstein(symbol: Callable[[np.ndarray], np.ndarray]) -> None:
    """Raise unless `symbol` vanishes at 0, and has 0 ≤ arg φ(s) ≤ arg s at the test points."""
    try:
        values = numbers("symbol(s)", symbol(_TEST_POINTS.copy()))
    except TypeError as error:
        raise TypeError(f"symbol must take a complex array; use numpy ({error}).") from error
    half_angles = np.angle(_TEST_POINTS) / 2
    if (
        values.shape != _TEST_POINTS.shape
        or (np.abs(np.angle(values) - half_angles) > half_angles + _ANGLE_SLACK).any()
        or abs(symbol(np.array([TINY + 0j]))[0]) > abs(values[0, 0]) / 2
    ):
        raise ValueError(
            "symbol does not describe subdiffusion. It must return one value per s, vanish at "
            "0, and satisfy 0 ≤ arg φ(s) ≤ arg s in the upper half-plane, as s**0.5 does."
        )


def _require_gap(symbol: Callable[[np.ndarray], np.ndarray], onset: float) -> None:
    """Raise a `ValueError` if `symbol` has a cut or a pole between −`onset` and 0.

    In that gap, a symbol must be real, negative and increasing. A weak pole can hide between any
    samples, so Cauchy's formula on a circle round 0 is checked too.
    """
    circle, near = onset * _CIRCLE, onset * np.logspace(-12, -1, 12)
    with np.errstate(all="ignore"):
        gap, around = symbol(-onset * _TEST_SHARES + 0j), symbol(circle.copy())
        misfits = symbol(near + 0j) - near * (around / (circle - near[:, None])).mean(axis=1)
    is_regular = np.abs(misfits) <= (_REAL_SLACK * near / onset + ROUNDING) * np.abs(around).max()
    is_real = np.abs(gap.imag) <= -_REAL_SLACK * gap.real
    if not (is_regular.all() and is_real.all()) or (np.diff(gap.real) < 0).any():
        raise ValueError(
            f"onset={onset} is too large: symbol has a cut or a pole between it and 0. "
            "Give the distance from 0 to the nearest singularity."
        )

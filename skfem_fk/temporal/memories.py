"""Memories, each given by the symbol φ(s) = s ω̂(s) of its kernel ω.

The derivative in time is ∫ ω(t − s) u′(s) ds, whose transform is φ(s) (û − u₀ / s). Waiting times
make sense exactly when φ is a Bernstein function, and for a complete one ω is a mixture of
exponentials (Schilling, Song and Vondraček, Bernstein Functions, chapter 6). The time methods see
nothing of a memory but φ and the start of its cut.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import eigh_tridiagonal

from ..checks.arguments import (
    fractional_order,
    not_negative,
    numbers,
    positive_number,
    real_number,
    real_sequence,
)
from ..checks.machine import CHUNK, ROUNDING, TINY
from ..checks.threads import slices

# A user's symbol is tried on these points of the upper half-plane, and left of 0 up to its onset.
_TEST_POINTS = np.outer(np.logspace(-6, 6, 13), np.exp(1j * np.linspace(0, 3, 7)))
_TEST_SHARES = np.linspace(1 - 1e-6, 1e-6, 64)
_CIRCLE = 0.95 * np.exp(2j * np.pi * (np.arange(1024) + 0.5) / 1024)  # in units of the onset
_ANGLE_SLACK, _REAL_SLACK = 1e-6, 1e-9  # for the rounding errors of such a function
_PANELS, _MOST_PANELS, _PANEL_POINTS = 32, 400, 20  # for the integral of a density of orders
_ORDERS = 40  # of its Gauss rule; s^α is a polynomial in α of twice that degree, to rounding
_FAR_APART = np.array([1e-40, 1e40])  # a φ(s) / s that is the same at both is a constant
_SLOPE_STEPS = np.array([1e-30, 1e-60])  # for φ′(0); a power of 0.999 still tells them apart
_SAME_SLOPE = 1e-9  # of those two; a finite φ′(0) makes them agree to rounding
_LOG_SPACING = 0.12  # of a trapezoidal rule that is exact to rounding in a strip of ±π/4
_SHORT = 1e-6  # of the run: the times that a grid's grading has to serve


class Memory:
    """A memory of your own, given by its symbol.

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
        """Evaluate φ.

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


class MultiTerm(Memory):
    """φ(s) = Σ w s^α.

    Parameters
    ----------
    alphas
        The orders, each in (0, 1].
    weights
        One weight per order, none negative.

    Examples
    --------
    >>> print(fk.MultiTerm([0.5, 1], [1, 0.1]).symbol(4))
    2.4
    """

    def __init__(self, alphas: ArrayLike, weights: ArrayLike) -> None:
        orders = [fractional_order(each, "alphas") for each in real_sequence("alphas", alphas)]
        self.alphas, self.weights = np.array(orders), real_sequence("weights", weights)
        if len(self.weights) != len(orders) or self.weights.min() < 0 or not self.weights.any():
            raise ValueError(
                f"weights must be {len(orders)} numbers, one for each of alphas, none negative "
                f"and not all zero; got {weights!r}."
            )

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        if not np.iscomplexobj(s):
            return np.power.outer(s.astype(float), self.alphas) @ self.weights
        # In polar form, since numpy's complex power is several times slower.
        radius, angle = np.abs(s), np.arctan2(s.imag, s.real)
        total = np.zeros(s.shape, complex)
        for alpha, weight in zip(self.alphas, self.weights):
            tangent = np.tan(alpha / 2 * angle)
            scale = weight * radius**alpha / (1 + tangent**2)
            total.real += scale * (1 - tangent**2)
            total.imag += scale * 2 * tangent
        return total

    def __repr__(self) -> str:
        return f"MultiTerm({self.alphas.tolist()}, {self.weights.tolist()})"


class PowerLaw(MultiTerm):
    """φ(s) = s^α, which is what `alpha=` stands for."""

    def __init__(self, alpha: float) -> None:
        super().__init__([fractional_order(alpha)], [1.0])

    def __repr__(self) -> str:
        return f"alpha={self.alphas[0]:g}"


class DistributedOrder(MultiTerm):
    """φ(s) = ∫ density(α) s^α dα over (0, 1).

    Parameters
    ----------
    density
        A function of α that is nowhere negative, or a positive number. It may jump.

    Examples
    --------
    >>> print(fk.DistributedOrder(1).symbol(np.e).round(6))  # (s − 1) / log s
    1.718282
    """

    def __init__(self, density: Callable[[float], ArrayLike] | float) -> None:
        from scipy.integrate import quad_vec  # slow to import, and rarely needed

        def at(alpha: float) -> float:
            value = density(np.float64(alpha)) if callable(density) else density
            return not_negative("density", float(numbers("density", value, real=True)))

        # An adaptive rule finds the jumps; a Gauss rule for that measure then needs few terms.
        breaks = np.linspace(0, 1, _PANELS + 1)[1:-1]
        panels = quad_vec(
            at, 0, 1, epsrel=ROUNDING, points=breaks, limit=_MOST_PANELS, full_output=True
        )[2]
        starts, widths = panels.intervals[:, :1], np.diff(panels.intervals)
        roots, factors = special.roots_sh_legendre(_PANEL_POINTS)
        orders = np.minimum(starts + widths * roots, np.nextafter(1, 0)).ravel()
        masses = (widths * factors).ravel() * [at(alpha) for alpha in orders]
        if not masses.any():
            raise ValueError("density is zero throughout (0, 1); it must be positive somewhere.")
        super().__init__(*_gauss_rule(orders[masses > 0], masses[masses > 0], _ORDERS))

    def __repr__(self) -> str:
        return f"DistributedOrder(mean order {np.average(self.alphas, weights=self.weights):.3g})"


class Tempered(Memory):
    """φ(s) = (s + rate)^α − rate^α: subdiffusion that turns normal after a time of 1 / rate.

    Parameters
    ----------
    alpha
        The order, in (0, 1].
    rate
        The tempering rate; 0 is the plain power law.

    Examples
    --------
    >>> memory = fk.Tempered(0.5, rate=1)
    >>> print(memory.symbol(3).round(12), memory.onset)
    1.0 1.0
    """

    def __init__(self, alpha: float, rate: float) -> None:
        self.alpha, self.rate = fractional_order(alpha), not_negative("rate", rate)
        self.onset = self.rate

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        if not self.rate:
            return s**self.alpha
        logarithm = special.log1p(s / self.rate)  # numpy's loses digits if complex
        return self.rate**self.alpha * special.expm1(self.alpha * logarithm)

    def __repr__(self) -> str:
        return f"Tempered({self.alpha:g}, {self.rate:g})"


class MultiRate(Memory):
    """φ(s) = s (1 + Σ β ω / (s + ω)): exchange with immobile zones, or reversible binding.

    Parameters
    ----------
    rates
        The positive rates ω at which each zone releases; for binding, k_off.
    capacities
        For each, the ratio β of immobile to mobile mass in equilibrium; for binding, k_on / k_off.

    Examples
    --------
    >>> print(fk.MultiRate(rates=[0.5, 2], capacities=[1, 3]).symbol(2))
    5.4
    """

    def __init__(self, rates: ArrayLike, capacities: ArrayLike) -> None:
        self.rates = np.array([positive_number("rates", w) for w in real_sequence("rates", rates)])
        self.capacities = real_sequence("capacities", capacities).copy()
        if len(self.capacities) != len(self.rates) or self.capacities.min() < 0:
            raise ValueError(
                f"capacities must be {len(self.rates)} numbers, one for each of rates, and none "
                f"negative; got {capacities!r}."
            )
        self.onset = float(min(self.rates[self.capacities > 0], default=0))

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        zones = zip(self.rates, self.capacities)
        return s * sum((beta * rate / (s + rate) for rate, beta in zones if beta), 1.0)

    def __repr__(self) -> str:
        return f"MultiRate({self.rates.tolist()}, {self.capacities.tolist()})"


class TruncatedPowerLaw(Memory):
    """φ = (1 − ψ̂) / (t1 ψ̂), for waits whose density ψ goes as e^(−t/t2) (1 + t/t1)^(−1−β).

    Parameters
    ----------
    beta
        The exponent, in (0, 2).
    t1, t2
        The times at which the power law begins and ends.

    Examples
    --------
    >>> memory = fk.TruncatedPowerLaw(1.5, t1=0.01, t2=100)
    >>> print(memory.symbol(1).round(4), memory.onset)
    1.7069 0.01
    """

    def __init__(self, beta: float, t1: float, t2: float) -> None:
        self.beta = real_number("beta", beta)
        if not 0 < self.beta < 2:
            raise ValueError(f"beta must lie between 0 and 2, not {beta!r}.")
        self.t1, self.t2 = positive_number("t1", t1), positive_number("t2", t2)
        self.onset = 1 / self.t2

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        # ψ̂ goes as ∫ y^β e^(−y) dy / (y + t1 (s + onset)), and 1 − ψ̂ has the further factor
        # t1 s / (y + t1 onset), so nothing cancels. The path of y is turned away from the pole.
        start, eps = self.t1 * self.onset, np.finfo(float).eps
        logarithms = np.arange(np.log(eps * min(start, 1)), np.log(-2 * np.log(eps)), _LOG_SPACING)
        y = np.exp(logarithms + 0.25j * np.pi)
        weights = (y ** (1 + self.beta) * np.exp(-y))[:, None] / np.c_[y + start, y**0]
        z = self.t1 * (s.real + self.onset + 1j * np.abs(s.imag)).reshape(-1, 1)
        parts = slices(len(z), CHUNK // len(y))
        ratio = np.divide(*np.vstack([1 / (z[part] + y) @ weights for part in parts]).T)
        values = s * np.where(np.signbit(s.imag).ravel(), ratio.conj(), ratio).reshape(s.shape)
        return values if np.iscomplexobj(s) else values.real

    def __repr__(self) -> str:
        return f"TruncatedPowerLaw({self.beta:g}, {self.t1:g}, {self.t2:g})"


def memory_from(alpha: float | None, memory: Memory | None) -> Memory:
    """Return the memory that exactly one of the two arguments describes."""
    if alpha is not None and memory is None:
        return PowerLaw(alpha)
    if alpha is not None or memory is None:
        raise ValueError("Give exactly one of alpha and memory, for example alpha=0.5.")
    if not isinstance(memory, Memory):
        raise TypeError(
            "memory must be Tempered, MultiTerm, DistributedOrder, MultiRate, TruncatedPowerLaw or "
            f"Memory(symbol), not {memory!r}. For a plain order use alpha=."
        )
    return memory


def jump_across_cut(memory: Memory, excess: np.ndarray) -> np.ndarray:
    """Return Im φ just above the cut, `excess` beyond its start."""
    if isinstance(memory, MultiTerm):
        return np.power.outer(excess, memory.alphas) @ (memory.weights * _sin_pi(memory.alphas))
    if isinstance(memory, Tempered):
        return excess**memory.alpha * _sin_pi(memory.alpha)
    if isinstance(memory, MultiRate | TruncatedPowerLaw):  # no smooth density; they are fitted
        return 0 * excess
    s = -np.maximum(memory.onset + excess, np.nextafter(memory.onset, np.inf))  # not the tip itself
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.imag(memory.symbol(s + 0j)))


def is_linear(memory: Memory) -> bool:
    """Whether φ(s) is one multiple of s throughout, which is normal diffusion."""
    # Far out, a user's formula may overflow.
    is_known = isinstance(memory, MultiTerm | Tempered | MultiRate | TruncatedPowerLaw)
    ratios = [
        memory.symbol(s) / s for s in (_FAR_APART if is_known else _TEST_POINTS[[0, -1], 0].real)
    ]
    return bool(np.ptp(ratios) < ROUNDING * np.max(ratios))


def mobile_share(memory: Memory) -> float:
    """Return the limit of s / φ(s), which is m / g at t = 0; NaN if there is none."""
    s = _FAR_APART[1] ** np.array([0.5, 1] if type(memory) is Memory else [3, 6])
    near, far = s / memory.symbol(s)
    return float(far) if np.isclose(near, far, rtol=_ANGLE_SLACK, atol=0) else np.nan


def mean_wait(memory: Memory) -> float:
    """Return φ′(0), the time that passes on average in a unit of Brownian time."""
    coarse, fine = np.imag(memory.symbol(1j * _SLOPE_STEPS)) / _SLOPE_STEPS
    return float(fine) if np.isclose(coarse, fine, rtol=_SAME_SLOPE, atol=0) else np.inf


def short_time_order(memory: Memory, end: float) -> float:
    """Return the α for which φ resembles s^α over times much shorter than `end`."""
    return round(float(np.angle(memory.symbol(1j / (_SHORT * end)))) / (np.pi / 2), 12)


def _require_bernstein(symbol: Callable[[np.ndarray], np.ndarray]) -> None:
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
    """Between the cut and 0, the symbol is real, negative and increasing.

    A weak pole hides between any samples, but not from Cauchy's formula on a circle round it.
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


def _sin_pi(alpha: np.ndarray | float) -> np.ndarray:
    """sin πα, exactly zero at α = 1."""
    return np.sin(np.pi * np.minimum(alpha, 1 - alpha))


def _gauss_rule(nodes: np.ndarray, masses: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Compress a discrete measure to `count` points, by the Lanczos process."""
    if len(nodes) <= count:
        return nodes, masses
    basis = np.sqrt(masses / masses.sum())[None]
    for _ in range(count - 1):
        vector = nodes * basis[-1]
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    jacobi = (basis * nodes) @ basis.T
    points, vectors = eigh_tridiagonal(np.diag(jacobi), np.diag(jacobi, 1))
    return np.clip(points, nodes.min(), nodes.max()), masses.sum() * vectors[0] ** 2

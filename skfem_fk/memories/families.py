"""The memories that have a name: sums of powers, tempering, exchange and truncated waits."""

from collections.abc import Callable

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
from ..checks.machine import CHUNK, ROUNDING
from ..checks.threads import slices
from .memory import Memory

# A density of orders is integrated on this many panels at first and at most, with this many points
# in each.
_PANELS, _MOST_PANELS, _PANEL_POINTS = 32, 400, 20
# The number of orders in the Gauss rule for that density. To rounding, s^α is a polynomial in α of
# twice this degree.
_ORDERS = 40
# The spacing at which the trapezoidal rule is exact to rounding in a strip of ±π/4.
_LOG_SPACING = 0.12


class MultiTerm(Memory):
    """The memory φ(s) = Σ w s^α: a sum of Caputo derivatives with orders α and weights w.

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
    """The memory φ(s) = s^α of the Caputo derivative, which is what `alpha=` stands for."""

    def __init__(self, alpha: float) -> None:
        super().__init__([fractional_order(alpha)], [1.0])

    def __repr__(self) -> str:
        return f"alpha={self.alphas[0]:g}"


class DistributedOrder(MultiTerm):
    """The memory φ(s) = ∫ density(α) s^α dα, a mixture of all orders α in (0, 1).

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
    """The memory φ(s) = (s + rate)^α − rate^α, of subdiffusion that turns normal after 1 / rate.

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
    """The memory of exchange with immobile zones, or of reversible binding.

    Its symbol is φ(s) = s (1 + Σ β ω / (s + ω)), summed over the zones.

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
    """The memory of waiting times whose density ψ(t) goes as e^(−t/t2) (1 + t/t1)^(−1−β).

    Its symbol is φ = (1 − ψ̂) / (t1 ψ̂), where ψ̂ is the Laplace transform of ψ.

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
    """Return the memory for the arguments `alpha` and `memory`, of which exactly one is given."""
    if alpha is not None and memory is None:
        return PowerLaw(alpha)
    if alpha is not None or memory is None:
        raise ValueError(
            "Give exactly one of alpha and memory: for example alpha=1 for normal diffusion, or "
            "alpha=0.5 for subdiffusion."
        )
    if not isinstance(memory, Memory):
        raise TypeError(
            "memory must be Tempered, MultiTerm, DistributedOrder, MultiRate, TruncatedPowerLaw or "
            f"Memory(symbol), not {memory!r}. For a plain order use alpha=."
        )
    return memory


def _gauss_rule(nodes: np.ndarray, masses: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` nodes and weights of the Gauss rule for a discrete measure.

    They are found by the Lanczos process. A measure with no more nodes is returned as it is.
    """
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

"""Memories: the symbol φ(s) = s ω̂(s) of a kernel ω."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import eigh_tridiagonal

from ..checks.arguments import fractional_order, numbers, real_number, real_sequence


class Memory:
    """A memory of your own, given by its symbol.

    Parameters
    ----------
    symbol
        φ(s) for an array of complex s. It must be a complete Bernstein function with φ(0) = 0:
        analytic off the negative axis, and written with principal branches.
    onset
        The cut of φ is the half-line s ≤ −onset.

    Examples
    --------
    ``Memory(lambda s: np.log(1 + s), onset=1)`` belongs to the gamma subordinator.
    """

    onset = 0.0

    def __init__(self, symbol: Callable[[np.ndarray], np.ndarray], onset: float = 0.0) -> None:
        if not callable(symbol):
            raise TypeError(f"symbol must be a function such as lambda s: s**0.5, not {symbol!r}.")
        self._symbol, self.onset = symbol, _not_negative("onset", onset)
        s = np.outer(np.logspace(-6, 6, 13), np.exp(1j * np.linspace(0, 3, 7)))
        try:
            values = numbers("symbol(s)", symbol(s))
        except TypeError as error:
            raise TypeError(f"symbol must take a complex array; use numpy ({error}).") from error
        if (
            values.shape != s.shape
            or (np.abs(np.angle(values) - np.angle(s) / 2) > np.angle(s) / 2 + 1e-6).any()
            or abs(symbol(np.array([1e-300 + 0j]))[0]) > 0.5 * abs(values[0, 0])
        ):
            raise ValueError(
                "symbol does not describe subdiffusion. It must return one value per s, vanish at "
                "0, and satisfy 0 ≤ arg φ(s) ≤ arg s in the upper half-plane, as s**0.5 does."
            )
        if self.onset:
            with np.errstate(all="ignore"):
                gap = symbol(-self.onset * np.linspace(1 - 1e-6, 1e-6, 64) + 0j)
            if not (np.abs(gap.imag) <= -1e-9 * gap.real).all() or (np.diff(gap.real) < 0).any():
                raise ValueError(
                    f"onset={onset} is too large: symbol has a cut or a pole between it and 0. "
                    "Give the distance from 0 to the nearest singularity."
                )

    def symbol(self, s: ArrayLike) -> Any:
        """Return φ(s); it is real where s is positive."""
        s = np.asarray(s)
        values = np.reshape(self._symbol(np.atleast_1d(s).astype(complex)), s.shape)
        return (values if np.iscomplexobj(s) else values.real)[()]

    def __repr__(self) -> str:
        return f"Memory({getattr(self._symbol, '__name__', 'symbol')}, onset={self.onset:g})"

    def _jump(self, excess: np.ndarray) -> np.ndarray:
        """Return Im φ just above the cut, `excess` beyond its start."""
        with np.errstate(all="ignore"):  # the first few round to the branch point itself
            return np.nan_to_num(np.imag(self.symbol(-(self.onset + excess) + 0j)))


class MultiTerm(Memory):
    """φ(s) = Σ w s^α.

    Parameters
    ----------
    alphas
        The orders, each in (0, 1].
    weights
        One weight per order, none negative.
    """

    def __init__(self, alphas: ArrayLike, weights: ArrayLike) -> None:
        orders = [fractional_order(each, "alphas") for each in real_sequence("alphas", alphas)]
        self.alphas, self.weights = np.array(orders), real_sequence("weights", weights)
        if len(self.weights) != len(orders) or self.weights.min() < 0 or not self.weights.any():
            raise ValueError(
                f"weights must be {len(orders)} numbers, one for each of alphas, none negative "
                f"and not all zero; got {weights!r}."
            )

    def symbol(self, s: ArrayLike) -> Any:
        """Return φ(s); it is real where s is positive."""
        s = np.asarray(s)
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
        return total[()]

    def __repr__(self) -> str:
        return f"MultiTerm({self.alphas.tolist()}, {self.weights.tolist()})"

    def _jump(self, excess: np.ndarray) -> np.ndarray:
        return np.power.outer(excess, self.alphas) @ (self.weights * _sin_pi(self.alphas))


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
    """

    def __init__(self, density: Callable[[Any], Any] | float) -> None:
        from scipy.integrate import quad_vec  # slow to import, and rarely needed

        def at(alpha: float) -> float:
            value = density(np.float64(alpha)) if callable(density) else density
            return _not_negative("density", float(numbers("density", value, real=True)))

        # An adaptive rule finds the jumps; a Gauss rule for that measure then needs few terms.
        breaks = np.linspace(0, 1, 33)[1:-1]
        panels = quad_vec(at, 0, 1, epsrel=1e-13, points=breaks, limit=400, full_output=True)[2]
        starts, widths = panels.intervals[:, :1], np.diff(panels.intervals)
        roots, factors = special.roots_sh_legendre(20)
        orders = np.minimum(starts + widths * roots, 1 - 1e-16).ravel()
        masses = (widths * factors).ravel() * [at(alpha) for alpha in orders]
        if not masses.any():
            raise ValueError("density is zero throughout (0, 1); it must be positive somewhere.")
        super().__init__(*_gauss_rule(orders[masses > 0], masses[masses > 0], 40))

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
    """

    def __init__(self, alpha: float, rate: float) -> None:
        self.alpha, self.rate = fractional_order(alpha), _not_negative("rate", rate)
        self.onset = self.rate

    def symbol(self, s: ArrayLike) -> Any:
        """Return φ(s); it is real where s is positive."""
        if not self.rate:
            return np.asarray(s) ** self.alpha
        logarithm = special.log1p(np.asarray(s) / self.rate)  # numpy's loses digits if complex
        return self.rate**self.alpha * special.expm1(self.alpha * logarithm)

    def __repr__(self) -> str:
        return f"Tempered({self.alpha:g}, {self.rate:g})"

    def _jump(self, excess: np.ndarray) -> np.ndarray:
        return excess**self.alpha * _sin_pi(self.alpha)


def memory_from(alpha: float | None, memory: Memory | None) -> Memory:
    """Return the memory that exactly one of the two arguments describes."""
    if alpha is not None and memory is None:
        return PowerLaw(alpha)
    if alpha is not None or memory is None:
        raise ValueError("Give exactly one of alpha and memory, for example alpha=0.5.")
    if not isinstance(memory, Memory):
        raise TypeError(
            "memory must be Tempered, MultiTerm, DistributedOrder or Memory(symbol), "
            f"not {memory!r}. For a plain order use alpha=."
        )
    return memory


def jump_across_cut(memory: Memory, excess: np.ndarray) -> np.ndarray:
    """Return Im φ just above the cut, `excess` beyond its start."""
    return memory._jump(excess)


def is_linear(memory: Memory) -> bool:
    """Whether φ(s) is a multiple of s, which is normal diffusion."""
    s = np.array([1e-40, 1e40])
    low, high = memory.symbol(s) / s
    return bool(abs(low - high) < 1e-13 * high)


def short_time_order(memory: Memory, end: float) -> float:
    """Return the α for which φ resembles s^α over times much shorter than `end`."""
    return round(float(np.angle(memory.symbol(1e6j / end))) / (np.pi / 2), 12)


def _not_negative(name: str, value: Any) -> float:
    if (number := real_number(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}.")
    return number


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

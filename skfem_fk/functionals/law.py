"""The distribution of A_t, through the share θ = (A_t / t − min U) / (max U − min U) in [0, 1]."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..checks.accuracy import warn_inaccurate
from ..checks.limits import require_memory
from ..temporal.equation import Equation
from ..temporal.laplace.contour import Resolvent
from ..temporal.laplace.decay import decay_rate
from ..temporal.laplace.inversion import Mapper, Transform, require_affordable
from .moments import MomentTransform
from .pade import NARROWEST_MARGIN, FourierLaw

_ROUNDS = (12, 16, 20, 24, 32, 40, 48, 64)  # harmonics after which the sum is tested
_END = 1e-12  # a share this close to 0 or 1 means that end


@dataclass(frozen=True)
class Expectations:
    """Means over the paths from some points, times exp(decay · t) so that they stay in range.

    The integral of the equation's κ up to t is θ.
    """

    equation: Equation
    t: float
    probe: sparse.csr_matrix
    accuracy: float
    decay: float

    def laplace(self, q: complex) -> np.ndarray:
        equation = replace(self.equation, kappa=q * self.equation.kappa)
        return self._invert(Resolvent(equation, self.decay))

    def moment(self, order: int) -> np.ndarray:
        return self._invert(MomentTransform(self.equation, order, self.decay))

    def _invert(self, transform: Transform) -> np.ndarray:
        times = np.array([self.t])
        hyperbola = transform.hyperbola(times, self.accuracy)
        require_affordable(hyperbola.count, "Use a shorter t, or a weaker drift.")
        rule, solver = hyperbola.rule(transform.is_real), transform.solver(times)
        terms = transform.terms(rule, times, solver, self.accuracy, range(len(rule.nodes)))
        factor = np.exp((transform.centre + self.decay) * self.t)
        return factor * (self.probe @ sum(term[0] for term in terms))


class Law:
    """The law at time `t`, from the points of `probe`. The κ of `equation` is the potential."""

    def __init__(
        self,
        equation: Equation,
        t: float,
        probe: sparse.csr_matrix,
        tol: float,
        mapper: Mapper | None,
    ) -> None:
        if equation.space.spectrum().growth > 1e-3 * equation.memory.symbol(1 / t):
            raise ValueError(
                "space creates paths, so A_t has no distribution. Remove the negative Robin "
                "coefficient or the term that makes u grow."
            )
        potential = equation.kappa
        self.lowest, self.width = t * potential.min(), t * np.ptp(potential)
        self.is_certain = np.ptp(potential) <= 1e-13 * np.abs(potential).max()
        if self.is_certain:
            self.width = abs(self.lowest) or t
        share = replace(equation, kappa=(potential - potential.min()) / self.width)
        # Padé approximants magnify the errors of their coefficients.
        accuracy = float(np.clip(tol**2 / 100, 1e-13, 1e-7))
        decay = decay_rate(equation.space, equation.memory, t)
        self.expect = Expectations(share, t, probe, accuracy, decay)
        self.tol, self.mapper = tol, mapper

    def work(self, levels: np.ndarray, cumulative: bool) -> Iterator[float]:
        """Set `values` and `errors` to the cdf or the density at increasing `levels`."""
        shape = len(levels), self.expect.probe.shape[0]
        require_memory(12 * _ROUNDS[-1] * shape[0] * shape[1], "Ask for fewer values or points.")
        shares, survival = (levels - self.lowest) / self.width, self.expect.moment(0)
        values, errors = np.zeros(shape), np.zeros(shape)
        above = shares >= (-_END if self.is_certain else 1 - _END)
        inside, at_start = (shares > _END) & ~above, (np.abs(shares) <= _END) & ~above
        if inside.any():
            values[inside], errors[inside] = yield from self._sum(
                shares[inside], survival, cumulative
            )
        if cumulative and at_start.any():
            # The atom is the limit of the transform for a large rate.
            near, far = (self.expect.laplace(q) for q in (1e12, 1e24))
            values[at_start], errors[at_start] = far, np.abs(far - near)
        shortfalls = _relative(errors, values, survival).max(axis=1, initial=0)
        if shortfalls.max() > self.tol:
            warn_inaccurate(
                f"tol={self.tol:g} was not met: the error is about {shortfalls.max():.1e} at the "
                f"value {levels[shortfalls.argmax()]:g}, near an end, a kink or a narrow peak. "
                "return_error=True gives the error of each value."
            )
        scale = np.exp(-self.expect.decay * self.expect.t) / (1 if cumulative else self.width)
        self.errors = scale * (errors + self.expect.accuracy)
        if cumulative:
            values[above] = survival
            self.values = np.clip(
                scale * _monotone(values, errors), 0, np.clip(scale * survival, 0, 1)
            )
        else:
            self.values = scale * np.maximum(values, 0)

    def _sum(
        self, shares: np.ndarray, survival: np.ndarray, cumulative: bool
    ) -> Generator[float, None, tuple[np.ndarray, np.ndarray]]:
        """Add harmonics until the cdf or the density has converged."""
        mean, reachable = self.expect.moment(1), np.minimum(shares, 1 - shares) >= NARROWEST_MARGIN
        found: dict[int, np.ndarray] = {}
        for count in _ROUNDS:
            for batch in self._map(range(len(found) + 1, count + 1)):
                found |= batch
                yield (len(found) / _ROUNDS[-1]) ** 0.5
            harmonics = np.array([found[k] for k in sorted(found)])
            series = FourierLaw(survival, mean, harmonics)
            values, errors = series.cdf(shares) if cumulative else series.density(shares)
            if (_relative(errors, values, survival)[reachable] <= self.tol).all():
                break
        return values, errors

    def _map(self, orders: Sequence[int]) -> Iterator[dict[int, np.ndarray]]:
        if self.mapper:
            return self.mapper(_harmonics, self.expect, orders)
        return (_harmonics(self.expect, [k]) for k in orders)


def _harmonics(expect: Expectations, orders: Sequence[int]) -> dict[int, np.ndarray]:
    return {k: expect.laplace(2j * np.pi * k) for k in orders}


def _relative(errors: np.ndarray, values: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """Measure errors against the probability there is, since users divide by the survival."""
    return errors / np.maximum(np.abs(survival).max(initial=1e-300), np.abs(values))


def _monotone(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Make each column non-decreasing; the accurate entries move the inaccurate ones."""
    floor = np.maximum.accumulate(values - errors)
    ceiling = np.minimum.accumulate((values + errors)[::-1])[::-1]
    return np.sort(np.minimum(np.maximum(values, floor), ceiling), axis=0)

"""The distribution of A_t, through the share θ = (A_t / t − min U) / (max U − min U) in [0, 1]."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.limits import require_memory
from ..checks.types import Values
from ..temporal.equation import Equation
from ..temporal.laplace.decay import decay_rate
from ..temporal.laplace.inversion import Distance, Inversion, Mapper
from ..temporal.laplace.transform import Resolvent, Transform
from .moments import MomentTransform
from .pade import NARROWEST_MARGIN, FourierLaw

_ROUNDS = (12, 16, 20, 24, 32, 40, 48, 64)  # harmonics after which the sum is tested
_END = 1e-12  # a share this close to 0 or 1 means that end


@dataclass(frozen=True)
class Expectations:
    """Means over the paths from the probed points, times exp(decay · t) to keep them in range.

    The integral of `rate` up to t is θ.
    """

    equation: Equation
    rate: Values
    t: float
    accuracy: float
    decay: float

    def survival(self) -> tuple[np.ndarray, float]:
        """Return it, and its error relative to the largest."""
        return self._invert(MomentTransform(self.equation, self.rate, 0, self.decay), None)

    def mean(self, scale: float) -> tuple[np.ndarray, float]:
        """Return E[θ], and its error relative to `scale`."""
        transform = MomentTransform(self.equation, self.rate, 1, self.decay)
        return self._invert(transform, self._distance(scale))

    def laplace(self, q: complex, scale: float) -> tuple[np.ndarray, float]:
        """Return E[exp(−q θ)], and its error relative to `scale`."""
        transform = Resolvent(replace(self.equation, kappa=q * self.rate), self.decay)
        return self._invert(transform, self._distance(scale))

    def _distance(self, scale: float) -> Distance:
        return lambda coarse, fine: self.equation.size_of(coarse - fine) / scale

    def _invert(self, transform: Transform, distance: Distance | None) -> tuple[np.ndarray, float]:
        transform.rate = transform.centre + self.decay
        run = Inversion(transform, np.array([self.t]), self.accuracy, distance=distance)
        for _ in run.require_affordable("Use a shorter t, or a weaker drift.").work():
            pass
        return self.equation.probe @ run.states[0], run.errors[0]


class Law:
    """The law at time `t`, from the probed points of `equation`, which is that of the survival."""

    def __init__(
        self, equation: Equation, potential: Values, t: float, tol: float, mapper: Mapper | None
    ) -> None:
        if equation.space.spectrum().growth > 1e-3 * equation.memory.symbol(1 / t):
            raise ValueError(
                "space creates paths, so A_t has no distribution. Remove the negative Robin "
                "coefficient or the term that makes u grow."
            )
        self.lowest, self.width = t * potential.min(), t * np.ptp(potential)
        self.is_certain = np.ptp(potential) <= 1e-13 * np.abs(potential).max()
        if self.is_certain:
            self.width = abs(self.lowest) or t
        rate = (potential - potential.min()) / self.width
        # Padé approximants magnify the errors of their coefficients.
        accuracy = float(np.clip(tol**2, 1e-11, 1e-5))
        self.expect = Expectations(equation, rate, t, accuracy, decay_rate(equation, t))
        self.tol, self.mapper = tol, mapper

    def work(self, levels: np.ndarray, cumulative: bool) -> Iterator[float]:
        """Set `values` and `errors` to the cdf or the density at increasing `levels`."""
        survival, self.doubt = self.expect.survival()
        self.scale = np.abs(survival).max(initial=1e-300)
        shape, shares = (len(levels), len(survival)), (levels - self.lowest) / self.width
        require_memory(12 * _ROUNDS[-1] * shape[0] * shape[1], "Ask for fewer values or points.")
        values, errors = np.zeros(shape), np.zeros(shape)
        above = shares >= (-_END if self.is_certain else 1 - _END)
        inside, at_start = (shares > _END) & ~above, (np.abs(shares) <= _END) & ~above
        if inside.any():
            values[inside], errors[inside] = yield from self._sum(
                shares[inside], survival, cumulative
            )
        if cumulative and at_start.any():
            # The atom is the limit of the transform for a large rate.
            near, far = (self.expect.laplace(q, self.scale)[0] for q in (1e12, 1e24))
            values[at_start], errors[at_start] = far, np.abs(far - near)
        errors += self.doubt * self.scale
        shortfalls = _relative(errors, values, survival).max(axis=1, initial=0)
        if shortfalls.max() > self.tol:
            warn_inaccurate(
                f"tol={self.tol:g} was not met: the error is about {shortfalls.max():.1e} at the "
                f"value {levels[shortfalls.argmax()]:g}, near an end, a kink or a narrow peak. "
                "return_error=True gives the error of each value."
            )
        scale = np.exp(-self.expect.decay * self.expect.t) / (1 if cumulative else self.width)
        self.errors = scale * errors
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
        mean, _ = self.expect.mean(self.scale)
        reachable = np.minimum(shares, 1 - shares) >= NARROWEST_MARGIN
        found: dict[int, tuple[np.ndarray, float]] = {}
        for count in _ROUNDS:
            for batch in self._map(range(len(found) + 1, count + 1)):
                found |= batch
                yield (len(found) / _ROUNDS[-1]) ** 0.5
            harmonics = np.array([found[k][0] for k in sorted(found)])
            self.doubt = max(self.doubt, *(error for _, error in found.values()))
            series = FourierLaw(survival, mean, harmonics)
            values, errors = series.cdf(shares) if cumulative else series.density(shares)
            if (_relative(errors, values, survival)[reachable] <= self.tol).all():
                break
        return values, errors

    def _map(self, orders: Sequence[int]) -> Iterator[dict[int, tuple[np.ndarray, float]]]:
        task = self.expect, self.scale
        if self.mapper:
            return self.mapper(_harmonics, task, orders)
        return (_harmonics(task, [k]) for k in orders)


def _harmonics(
    task: tuple[Expectations, float], orders: Sequence[int]
) -> dict[int, tuple[np.ndarray, float]]:
    expect, scale = task
    return {k: expect.laplace(2j * np.pi * k, scale) for k in orders}


def _relative(errors: np.ndarray, values: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """Measure errors against the probability there is, since users divide by the survival."""
    return errors / np.maximum(np.abs(survival).max(initial=1e-300), np.abs(values))


def _monotone(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Make each column non-decreasing; the accurate entries move the inaccurate ones."""
    floor = np.maximum.accumulate(values - errors)
    ceiling = np.minimum.accumulate((values + errors)[::-1])[::-1]
    return np.sort(np.minimum(np.maximum(values, floor), ceiling), axis=0)

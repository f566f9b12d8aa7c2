"""The Fourier harmonics of the law of A_t / t, by Laplace inversion on a vertical line.

A harmonic f(t) = E[exp(−q x)] solves the backward equation with κ = q (U − origin) / (width · t).
Here x is A_t / t as a share of a `Window`, and U the potential. With F the Laplace transform of f,
the trapezoidal rule on Re z = c gives

    Σ_n (−1)ⁿ e^(ct) F(c + iπn / t) / 2t = f(t) + e^(−2ct) f(3t) + …

(Dubner and Abate, J. ACM 15, 1968). Near t, f has only the frequencies of the window, and those
that drift adds. So the sum runs over that band and then tapers off, which takes a few dozen nodes
however narrow the window is. Where the band is wide or the sum does not settle, `Inversion` takes
over, which searches for the frequencies at ten times the cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0

from ...checks.types import Coefficients
from ...core.goal import Goal
from ...core.run import exhaust
from ...core.system import System
from ...linalg import FINEST_SOLVE, ROUGH_SOLVE, gathered
from ...temporal.laplace.inversion import Inversion
from ...temporal.laplace.transform import Transform
from .atom import barrier_rates
from .window import Harmonic, Window

# The weight e^(−2ct) of f(3t), as a share of tol. It must stay below the mass that a window may
# leave out.
_ALIASING = 3e-3
_EXTRA_NODES = 2  # the nodes that a sum has on each side beyond the shorter sum that checks it
_CHECK_SLACK = 10  # the error of that shorter sum, as a multiple of the full sum's
_WIDEST_BAND = 600  # the most nodes in a band, which is about the number that `Inversion` takes
# Up to this `spin`, in radians, the extra nodes cost less than a test of whether they are needed.
_HARMLESS_SPIN = 60.0
# The factor by which the solves may be less accurate, since their errors do not all have one sign.
_SOLVER_SLACK = 30
_UNIT = Window(0.0, 1.0)


@dataclass(frozen=True)
class Expectations:
    """E[exp(−q x)] over the paths that are alive at `t`, from the probed points of `goal`.

    x is A_t / t as a share of `window`, and results are divided by `scale`. The line of integration
    is moved left by `decay`, to follow the survival, and `aliasing` is the weight e^(−2ct). Near t,
    x grows at a rate of up to `reach` per time t, and the paths themselves oscillate by up to
    `spin` radians in that time.
    """

    system: System
    goal: Goal
    t: float
    scale: float
    aliasing: float
    decay: float
    spin: float
    window: Window = _UNIT
    reach: float = 1.0

    @classmethod
    def of(cls, system: System, goal: Goal, t: float, survival: np.ndarray) -> "Expectations":
        """Return the function q ↦ E[exp(−q A_t / t)], given the `system` of the survival.

        A is the path functional. `survival` is the survival probability at `t`, for each probed
        point, and its largest value divides the results.
        """
        scale = float(np.abs(survival).max(initial=0.0)) or 1.0
        aliasing = _ALIASING * goal.tol
        known = system.singularities
        decay = min(known.decay(system, t), max(-np.log(scale) / t, 0))
        poles = t * known.poles(system, known.abscissa(system) - decay, t, t)
        spin = poles.imag[poles.real > np.log(aliasing)].max()
        means = cls(system, goal, t, scale, aliasing, decay, spin)
        least = 0.0 if system.starts_from_one else -np.inf  # paths may have yet to reach the end
        if decay > least:  # if the survival has yet to fall at that rate, f(3t) counts for too much
            excess = np.abs(means(0j, aliasing).values - survival / scale).max() / aliasing
            means = replace(means, decay=max(decay - np.log(max(excess, 1)) / (2 * t), least))
        return means

    def within(self, window: Window, columns: np.ndarray, accuracy: float) -> "Expectations":
        """Return a copy that gives E[exp(−q x)] for x = (A_t / t − origin) / width.

        The origin and width are those of `window`. Only the probed points `columns` are kept.
        """
        assert self.goal.probe is not None
        goal = replace(self.goal, probe=self.goal.probe[columns])
        # What lies beyond a damped window counts until the damping has made it negligible.
        reach = -np.log(accuracy) / window.damping if window.damping else 1.0
        means = replace(self, goal=goal, window=window, reach=reach)
        return means if self.spin <= _HARMLESS_SPIN else means.measured(accuracy)

    def barrier(self) -> tuple["Expectations", Iterator[float]]:
        """Return q ↦ E[exp(−q x)] for the share x of time above the lowest U, and growing q.

        U is the potential. At these q the means approach the point mass at the lower end of the
        distribution; see the module `atom`.
        """
        potential = self.system.potential
        system = self.system.with_potential(1.0 * (potential > potential.min()))
        rates = barrier_rates(system, system.least_symbol(1 / self.t))
        return replace(self, system=system, window=_UNIT), (self.t * p for p in rates)

    def __call__(self, q: complex, accuracy: float) -> Harmonic:
        """Return the Fourier coefficient E[exp(−q x)] / scale by probed point, and its error."""
        if len(band := self.band(q)) <= _WIDEST_BAND:
            harmonic = self.summed(q, band, accuracy)
            if harmonic.error <= _CHECK_SLACK * accuracy:
                return harmonic
        return self._invert(q, accuracy)

    def rough(self, q: complex) -> Coefficients:
        """Return a state that shows where the mesh must be fine to get E[exp(−q x)] right.

        It is the Laplace transform in time of that mean at z = 1 / t, as a function of the starting
        point. It comes from one linear solve of low accuracy.
        """
        transform = self._transform(q)
        node = np.array([1 / self.t - transform.centre + 0j])
        return gathered(transform.solve(node, np.array([ROUGH_SOLVE])))[0]

    def measured(self, accuracy: float) -> "Expectations":
        """Return a copy with `spin` = 0 if the first Fourier coefficient allows it, else `self`.

        `spin` bounds the angle by which the solution oscillates within the time t. It is a bound
        for the worst case, and costs nodes.
        """
        calm = replace(self, spin=0.0)
        (q,) = self.window.exponents(1)
        gaps = calm.summed(q, calm.band(q), accuracy).values - self._invert(q, accuracy).values
        return calm if np.abs(gaps).max() <= _CHECK_SLACK * accuracy else self

    def _transform(self, q: complex) -> Transform:
        """Return the Laplace transform in time of the Fourier coefficient E[exp(−q x)]."""
        p = q / (self.window.width * self.t)
        return Transform(self.system.weighed(p, self.window.origin), self.decay)

    def band(self, q: complex) -> range:
        """Return the range of n for the frequencies πn / t that E[exp(−q x)] has near time t."""
        potential = self.system.potential
        highest = np.inf if self.system.sinks else potential.max()
        extremes = self.window.shares(np.array([potential.min(), highest]))
        frequencies = -np.imag(q) * extremes.clip(0, self.reach)
        first, last = frequencies.min() - self.spin, frequencies.max() + self.spin
        return range(round(first / np.pi), round(last / np.pi) + 1)

    def summed(self, q: complex, band: range, accuracy: float) -> Harmonic:
        """Return E[exp(−q x)] by the trapezoidal rule on a vertical line, with tapered ends.

        `band` numbers the nodes that have full weight. The error is the distance from a second sum,
        whose taper is shorter.
        """
        t, transform = self.t, self._transform(q)
        growth = -np.log(self.aliasing) / 2  # c t
        taper = _EXTRA_NODES + int(2 / np.pi * (growth - np.log(accuracy)))  # Kaiser's rule
        weights = _tapered(len(band), taper + _EXTRA_NODES)
        shorter = np.pad(_tapered(len(band), taper), _EXTRA_NODES)
        orders = band.start - taper - _EXTRA_NODES + np.arange(len(weights))

        line = growth / t - self.decay
        nodes = line + 1j * np.pi * orders / t
        needed = max(_SOLVER_SLACK * accuracy * np.exp(-growth), FINEST_SOLVE)
        found = transform.probed(nodes - transform.centre, self.goal.probe, needed)
        terms = (-1.0) ** orders[:, None] * found * np.exp(line * t - np.log(self.scale)) / (2 * t)
        return Harmonic(weights @ terms, np.abs((weights - shorter) @ terms).max())

    def _invert(self, q: complex, accuracy: float) -> Harmonic:
        """Return E[exp(−q x)] by the general `Inversion`, which costs more than `summed`."""
        tol = _CHECK_SLACK * accuracy / 2  # `Inversion` too reports the error of its coarser rule
        goal = replace(self.goal, tol=tol, floor=self.scale)
        run = Inversion(self._transform(q), np.array([self.t]), goal)
        exhaust(run.work())
        return Harmonic(goal.read(run.states[0]) / self.scale, goal.size(run.gaps[0]) / self.scale)


def _tapered(flat: int, taper: int) -> np.ndarray:
    """Return `flat` ones between two tapers of `taper` weights: integrals of Kaiser's window."""
    places = np.linspace(-1, 1, taper + 1)
    steps = np.cumsum(i0(np.pi * taper / 2 * np.sqrt(1 - places**2)))
    rise = steps[:-1] / steps[-1]
    return np.concatenate([rise, np.ones(flat), rise[::-1]])

"""The classical step size controller (Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I, section II.4), with stops at which the solution may be singular.
"""

import numpy as np

_ORDER = 6  # the estimated error grows with this power of the step
_SAFETY = 0.85  # aims below the limit, since a rejection wastes a step
_MAX_FACTOR = 10.0  # by which a step may exceed the last
_RECOVERY = 1.5  # by which that factor rises again with each step, after Newton's method has failed
_RESOLUTION = 128 * np.finfo(float).eps  # the least step over t whose stages are distinct


class Controller:
    """Proposes steps that end at each of `stops`, and are no shorter than `shortest`."""

    def __init__(self, stops: np.ndarray, shortest: float) -> None:
        self.stops, self.shortest = np.append(0.0, stops), shortest
        self.step, self.at_limit = np.inf, False
        self.most = _MAX_FACTOR  # by which the next step may exceed this one

    def age(self, t: float) -> float:
        """Return the time since the last stop."""
        return t - self.stops[np.searchsorted(self.stops, t, side="right") - 1]

    def next_stop(self, t: float) -> float:
        return float(self.stops[np.searchsorted(self.stops, t, side="right")])

    def propose(self, t: float, step: float) -> float:
        """Return the end of a step of about that length, and note if it could be no shorter."""
        stop, limit = self.next_stop(t), max(self.shortest, _RESOLUTION * t)
        self.at_limit, step = step <= limit, max(step, limit)
        return stop if _SAFETY * (stop - t) <= step else float(t + min(step, (stop - t) / 2))

    def accepts(self, t: float, step: float, error: float) -> bool:
        """Return whether a step stands whose `error` should be at most 1, and plan the next."""
        accepted = error <= 1 or self.at_limit
        factor = _SAFETY * error ** (-1 / _ORDER) if error else np.inf
        if error == np.inf:  # Newton's method failed
            factor = 1 / 2 if self.most > 1 else 1 / 5  # for the first time, or again
        elif accepted and (age := self.age(t)):
            # The solution grows smoother away from a stop. Saves a fifth in work_precision.py.
            factor *= np.sqrt(1 + step / age)
        self.step = step * min(factor, self.most)
        # The error does not tell how long a step Newton's method can solve, so go there slowly.
        self.most = 1.0 if error == np.inf else min(_RECOVERY * self.most, _MAX_FACTOR)
        return accepted

"""The step size controller of `Adaptive`.

It is the classical one (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
section II.4), with the addition of stops: times at which a step must end, because the solution may
be singular there.
"""

import numpy as np

_ORDER = 6  # the estimated error grows with this power of the step
_SAFETY = 0.85  # aims below the limit, since a rejection wastes a step
_MAX_FACTOR = 10.0  # the largest factor by which a step may exceed the last
# After Newton's method has failed, the allowed growth of a step starts from 1, and is multiplied by
# this with each further step.
_RECOVERY = 1.5
_RESOLUTION = 128 * np.finfo(float).eps  # the least step / t at which the stages are distinct


class Controller:
    """Proposes steps that end at each of `stops`, and are no shorter than `shortest`."""

    def __init__(self, stops: np.ndarray, shortest: float) -> None:
        self.stops, self.shortest = np.append(0.0, stops), shortest
        self.step, self.at_limit = np.inf, False
        self.most = _MAX_FACTOR  # the largest factor by which the next step may exceed this one

    def age(self, t: float) -> float:
        """Return the time since the last stop, which is a time at which a step must end."""
        return t - self.stops[np.searchsorted(self.stops, t, side="right") - 1]

    def next_stop(self, t: float) -> float:
        return float(self.stops[np.searchsorted(self.stops, t, side="right")])

    def propose(self, t: float, step: float) -> float:
        """Return the end of a step from `t` that has about the length `step`.

        This also sets `at_limit`, which says that the step cannot be made any shorter.
        """
        stop, limit = self.next_stop(t), max(self.shortest, _RESOLUTION * t)
        self.at_limit = step <= limit
        step = max(step, limit)
        return stop if _SAFETY * (stop - t) <= step else float(t + min(step, (stop - t) / 2))

    def accepts(self, t: float, step: float, error: float) -> bool:
        """Return whether a step is accepted, and set `self.step` to the length to try next.

        `error` is the step's error divided by what is allowed, or infinity if Newton's method
        failed. A step that cannot be shorter is always accepted.
        """
        accepted = error <= 1 or self.at_limit
        factor = _SAFETY * error ** (-1 / _ORDER) if error else np.inf
        if error == np.inf:  # Newton's method failed
            factor = 1 / 2 if self.most > 1 else 1 / 5  # a fifth if the last attempt failed too
        elif accepted and (age := self.age(t)):
            # The solution grows smoother away from a stop, so the next step can be longer. That
            # saves a fifth in the benchmark work_precision.py.
            factor *= np.sqrt(1 + step / age)
        self.step = step * min(factor, self.most)
        # The error does not tell how long a step Newton's method can solve, so after a failure
        # let the steps grow only slowly.
        self.most = 1.0 if error == np.inf else min(_RECOVERY * self.most, _MAX_FACTOR)
        return accepted

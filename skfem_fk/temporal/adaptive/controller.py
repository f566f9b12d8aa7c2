"""Choose the length of each step from the excess of the one before.

The excess is a step's estimated error over what it is allowed. It is taken to grow with the sixth
power of the step, which gives the classical controller with Gustafsson's trend (Hairer and Wanner,
Solving Ordinary Differential Equations II, section IV.8). The solution is singular at t = 0 and at
every stop, and the controller starts afresh there. It knows neither equation nor method.
"""

from collections.abc import Callable

import numpy as np

from ..run import State

_ORDER = 6
_SAFETY = 0.85  # aims below the limit, since a rejection wastes a step
_MOST_GROWTH, _MOST_SHRINKAGE = 10.0, 1e-3  # beyond these, the power law predicts nothing
_AFTER_FAILURE = 0.3  # where a step had no solution
_LEAST_TREND = 0.7  # a larger fall is more often noise than a trend
_NEGLIGIBLE = 1e-12  # an excess that says no more than a smaller one
_STRETCH = 0.1  # a step grows by this share rather than leave a sliver before a stop
_FEWEST_FLOATS = 64  # within a step, so that its stages are distinct


class Controller:
    """Proposes steps that end at each of `stops`, and learns from how they fare.

    ``longest(t, step)`` cuts a step from t down to what is allowed there.
    """

    def __init__(
        self, stops: np.ndarray, shortest: float, longest: Callable[[float, float], float]
    ) -> None:
        self.stops, self.shortest, self.longest = np.append(0.0, stops), shortest, longest
        self.step, self.growth = np.inf, _MOST_GROWTH
        self.ideal = 0.0  # what the last step should have been; 0 if that says nothing
        self.rejections, self.at_limit = 0, False

    def age(self, t: float) -> float:
        """Return the time since the last stop."""
        return t - self.stops[np.searchsorted(self.stops, t, side="right") - 1]

    def propose(self, t: float) -> float:
        """Return the end of the next step from `t`, and note whether it could be any shorter."""
        stop = self.stops[np.searchsorted(self.stops, t, side="right")]
        limit = max(self.shortest, _FEWEST_FLOATS * np.finfo(float).eps * t)
        wanted = max(self.longest(t, min(self.step, stop - t)), limit)
        self.at_limit = wanted <= limit
        if stop - t <= (1 + _STRETCH) * wanted:
            return float(stop)
        return float(t + min(wanted, (stop - t) / 2))

    def accepts(self, t: float, step: float, excess: float) -> bool:
        """Return whether the proposed step stands, and plan the next; an infinite excess failed."""
        ideal = step * max(excess, _NEGLIGIBLE) ** (-1 / _ORDER)
        age = self.age(t)
        if excess <= 1 or self.at_limit:
            trend = 1.0
            if age and self.ideal:  # after a singularity, the ideal step grows with the age
                trend = np.clip(ideal / self.ideal, _LEAST_TREND, 1 + step / age)
            self.step = min(_SAFETY * trend * ideal, self.growth * step)
            self.ideal = ideal if age else 0.0
            self.growth, self.rejections = min(2 * self.growth, _MOST_GROWTH), 0
            return True
        if excess == np.inf:
            self.step = _AFTER_FAILURE * step
        elif self.rejections or not age:  # a singularity, where errors may fall only linearly
            self.step = step * max(_SAFETY / excess, _MOST_SHRINKAGE)
        else:
            self.step = _SAFETY * ideal
        self.growth = 1.0 if age else _MOST_GROWTH
        self.rejections += 1
        return False

    def snapshot(self) -> State:
        return {"step": np.array(self.step), "trend": np.array([self.ideal, self.growth])}

    def restore(self, state: State) -> None:
        self.step = float(state["step"])
        if "trend" in state:  # format version 1 has none
            self.ideal, self.growth = state["trend"].tolist()

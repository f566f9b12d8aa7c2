"""The mean and the variance among the paths that are alive."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..temporal.equation import Equation
from ..temporal.laplace.decay import decay_rate
from ..temporal.laplace.inversion import Inversion, Mapper, relative_distance
from ..temporal.run import Run
from .moments import MomentTransform, invert_moment

_FINEST = 1e-12


class Conditional(Run):
    """Moments are divided by the survival point by point, where the latter may be tiny.

    So the error is measured on the quotient: by forming it from the coarser rules as well.
    """

    def __init__(
        self, equation: Equation, order: int, times: np.ndarray, tol: float, mapper: Mapper | None
    ) -> None:
        space, potential = equation.space, equation.kappa
        super().__init__(times, 0 * equation.initial, workspace=7 * len(times) * space.size)
        if order == 2:  # a constant does not change the variance, but would make its terms cancel
            offset = equation.initial @ space.load(potential) / space.norm(equation.initial) ** 2
            potential = (potential - offset) * (np.ptp(potential) > 0)
        self.equation, self.order = replace(equation, kappa=potential), order
        self.tol, self.mapper, self.error = tol, mapper, 0.0
        self.decay = decay_rate(space, equation.memory, times[-1])
        self.parts = self._plan(max(tol / 10, _FINEST))
        self.counts: Counter[str] = Counter()

    def work(self) -> Iterator[float]:
        while True:
            for index, part in enumerate(self.parts):
                yield from ((index + share) / len(self.parts) for share in part.work())
                self.counts.update(part.counts, nodes=part.nodes)
            later = (part.states[self.count :] for part in self.parts)  # than t = 0
            fine = [self._combine(*each) for each in zip(*later)]
            coarse = [self._combine(*each) for each in zip(*(p.coarse for p in self.parts))]
            self.error = relative_distance(self.equation.space, coarse, fine)
            if self.error <= self.tol or self.parts[0].tol == _FINEST:
                break
            self.parts = self._plan(max(self.parts[0].tol * 0.03 * self.tol / self.error, _FINEST))
        for u in fine:
            self.record(u)

    def stats(self) -> dict[str, Any]:
        return {**self.parts[0].stats(), **self.counts, "error": self.error, "tol": self.tol}

    def _plan(self, tol: float) -> list[Inversion]:
        space = self.equation.space
        all_survive = space.is_closed and not space.spectrum().growth
        orders = range(all_survive, self.order + 1)
        transforms = [MomentTransform(self.equation, order, self.decay) for order in orders]
        return [
            invert_moment(each, self.times, tol, self.mapper, for_quotients=True)
            for each in transforms
        ]

    def _combine(self, *moments: np.ndarray) -> np.ndarray:
        space = self.equation.space
        values = [space.sample(moment) for moment in moments]
        alive = values.pop(0) if len(values) > self.order else 1.0
        means = [np.divide(each, alive, out=0 * each, where=alive != 0) for each in values]
        return space.project(means[0] if self.order == 1 else means[1] - means[0] ** 2)

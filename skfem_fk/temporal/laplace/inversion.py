"""Invert a Laplace transform to a tolerance.

The times are split into groups that one contour can serve. For each group, ever finer rules are
summed, and the distance between two in a row is taken for the error of the second. This is the one
place where that is done: solutions, moments, quotients and laws differ only in their transform and
in how they measure a distance.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks.types import Coefficients
from ..run import Run, Stats, exhaust
from .hyperbola import Rule
from .transform import Transform

# Runs function(task, items) on batches of the items, and yields the results.
Mapper = Callable[[Callable[[Any, Sequence[Any]], Any], Any, Sequence[Any]], Iterator[Any]]
Distance = Callable[[Coefficients, Coefficients], float]

_FINEST = 1e-15  # no rule gets below rounding
_FIRST_SHARE = 1 / 3  # of tol, for the first rule; its distance to the second then passes
_LEAST_GAIN = 0.02  # so that a rule's error is small beside that of the rule before
_AIM = 0.1  # of tol, when an error has to be brought down
_WIDEST_RANGE = 1e3  # of the times on one contour; a wider one loses digits at the first
_NODES_IN_ALL = 2.5  # of two rules, for each node of the first
_MOST_NODES = 20_000  # beyond this, a run is refused
_NOISE = 0.1  # a state with a larger error means nothing
_OVERFLOW = 600.0  # an exponent that takes such noise out of range


class Inversion(Run):
    """Records at each time the best state that it has seen, and that state's error.

    `distance` compares what two rules give, without the factor exp(rate · t). By default it is
    that of the transform's equation.
    """

    def __init__(
        self,
        transform: Transform,
        times: np.ndarray,
        tol: float,
        mapper: Mapper | None = None,
        distance: Distance | None = None,
    ) -> None:
        space = transform.space
        sums = (5 + transform.pole_order) * len(times) * space.size
        super().__init__(times, transform.initial, sums + 16 * space.points + space.workspace)
        self.transform, self.tol, self.mapper = transform, tol, mapper
        self.distance = distance or transform.equation.distance
        self.solver, self.errors = transform.equation.solver, np.zeros(len(times))
        self.first_accuracy = max(_FIRST_SHARE * tol, _FINEST / _LEAST_GAIN)
        self.groups = self._cheapest_groups(times[times > 0])
        self.planned_nodes, self.nodes = self._count_nodes(self.groups), 0

    def work(self) -> Iterator[float]:
        for times in self.groups:
            yield from self._invert(times)

    def stats(self) -> Stats:
        return {
            "method": "Contour",
            "path": self.transform.space.path,
            "steps": 0,
            "nodes": self.nodes,
            **self.solver.counts,
            "error": float(self.errors.max()),
            "tol": self.tol,
        }

    def require_affordable(self, remedy: str) -> "Inversion":
        if self.planned_nodes > _MOST_NODES:
            raise ValueError(
                f"The Contour method would need {self.planned_nodes:.3g} solves, because drift or "
                f"an imaginary kappa makes the solution oscillate for so long. {remedy}"
            )
        return self

    def _cheapest_groups(self, times: np.ndarray) -> list[np.ndarray]:
        """Wide groups share their nodes, unless tall obstacles make a wide contour long."""
        # A high pole makes early states small, and a common rule would lose them.
        widest = _WIDEST_RANGE ** (1 / (1 + self.transform.pole_order))
        candidates = [_split(times, ratio) for ratio in (widest, widest**0.4, 1.5)]
        return min(candidates, key=self._count_nodes)

    def _count_nodes(self, groups: list[np.ndarray]) -> float:
        count = sum(self.transform.hyperbola(times, self.first_accuracy).count for times in groups)
        return count * _NODES_IN_ALL * (1 if self.transform.is_real else 2)

    def _invert(self, times: np.ndarray) -> Iterator[float]:
        accuracy, gain = self.first_accuracy, _LEAST_GAIN
        fine = yield from self._states(times, accuracy)
        best, gaps, errors = fine.copy(), np.zeros_like(fine), np.full(len(times), np.inf)
        while accuracy > _FINEST:
            accuracy = max(accuracy * gain, _FINEST)
            coarse, fine = fine, (yield from self._states(times, accuracy))
            distances = np.maximum(list(map(self.distance, coarse, fine)), _FINEST)
            better = distances < errors
            best[better], gaps[better] = fine[better], fine[better] - coarse[better]
            errors[better] = distances[better]
            if errors.max() <= self.tol:
                break
            gain = min(_LEAST_GAIN, _AIM * self.tol / errors.max())
        for t, state, gap, error in zip(times, best, gaps, errors):
            self.errors[self.count] = error
            exponent = self.transform.rate * t
            if error > _NOISE and np.real(exponent) > _OVERFLOW:
                state = np.zeros_like(state)  # noise must not pass for an overflow
            self.record(_grown(state, exponent), _grown(gap, exponent))

    def _states(self, times: np.ndarray, accuracy: float) -> Generator[float, None, np.ndarray]:
        """Yield the progress, and return the states that one rule gives."""
        rule = self.transform.hyperbola(times, accuracy).rule(self.transform.is_real)
        if self.mapper:
            work = self._sum_in_batches(_Sum(self.transform, rule, times, accuracy), self.mapper)
        else:
            work = self.transform.sum(rule, times, self.solver, accuracy)
        while True:
            try:
                share = next(work)
            except StopIteration as done:
                self.nodes += len(rule.nodes)
                return np.array([self.transform.read(inverse) for inverse in done.value])
            yield min((self.nodes + share * len(rule.nodes)) / self.planned_nodes, 1)

    def _sum_in_batches(self, task: "_Sum", mapper: Mapper) -> Generator[float, None, np.ndarray]:
        total, done, nodes = np.zeros(()), 0, range(len(task.rule.nodes))
        for part, count, counts in mapper(_partial_sum, task, nodes):
            total, done = total + part, done + count
            self.solver.counts.update(counts)
            yield done / len(nodes)
        return total


@dataclass(frozen=True)
class _Sum:
    transform: Transform
    rule: Rule
    times: np.ndarray
    accuracy: float


def _partial_sum(task: _Sum, nodes: Sequence[int]) -> tuple[np.ndarray, int, Counter[str]]:
    solver, chosen = task.transform.space.solver(), list(nodes)
    rule = replace(task.rule, nodes=task.rule.nodes[chosen], weights=task.rule.weights[chosen])
    total = exhaust(task.transform.sum(rule, task.times, solver, task.accuracy))
    return total, len(chosen), solver.counts


def _grown(state: Coefficients, exponent: complex) -> Coefficients:
    """Multiply by exp(exponent), which alone may be out of range."""
    with np.errstate(all="ignore"):
        half = np.exp(exponent / 2)
        return np.where(state == 0, 0, state * half * half)


def _split(times: np.ndarray, ratio: float) -> list[np.ndarray]:
    groups = []
    while len(times):
        count = np.searchsorted(times, times[0] * ratio, side="right")
        groups.append(times[:count])
        times = times[count:]
    return groups

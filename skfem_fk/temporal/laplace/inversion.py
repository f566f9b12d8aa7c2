"""Invert a Laplace transform to a tolerance.

The times are split into groups that one contour can serve. For each group, ever finer rules are
summed, and the distance between two in a row is taken for the error of the second. This is the one
place where that is done: solutions, moments, quotients and laws differ only in their transform and
in how they measure a distance.

The contour is a hyperbola round all places where a singularity may be. Where that would be long,
it is the Bromwich line, which finds the singularities that matter and brings its own estimate.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks.types import Coefficients
from ..goal import Goal
from ..run import Run, Stats, exhaust
from .hyperbola import Rule, staircase
from .line import Line, expected_nodes
from .transform import Transform

# Runs function(task, items) on batches of the items, and yields the results.
Mapper = Callable[[Callable[[Any, Sequence[Any]], Any], Any, Sequence[Any]], Iterator[Any]]
Distance = Callable[[Coefficients, Coefficients], float]

_FINEST = 1e-15  # no rule gets below rounding
_FINEST_SOLVE = 1e-14  # nor does a solve
_NEAR_ROUNDING = 1e-13  # accuracy of a rule from which its rounding is estimated too
_FIRST_SHARE = 1 / 12  # of tol, for the first rule; its distance to the second then passes
_LEAST_GAIN = 0.02  # so that a rule's error is small beside that of the rule before
_AIM = 0.1  # of tol, when an error has to be brought down
_WIDEST_RANGE = 1e3  # of the times on one contour; a wider one loses digits at the first
_NODES_IN_ALL = 2.5  # of two rules, for each node of the first
_MIDDLE_RANGE = 0.4  # the power of that range which is tried next
_NARROWEST_RANGE = 1.5  # of the times on one contour, where a wider one costs more or has failed
_LINE_PENALTY = 3.0  # the line costs up to this much more than expected, where much oscillates
_PANEL_SHARE = 1 / 150  # of tol, for each panel of the line
_SOLVER_SHARE = 1 / 20  # of tol, for the linear solver
_CANCELLING = 0.5  # that share allows for a sum which is this much of its terms
_KEPT_SUMS, _SCRATCH_VALUES = 5, 16  # arrays at each time, and at the quadrature points
_NOISE = 0.1  # a state with a larger error means nothing
_OVERFLOW = 600.0  # an exponent that takes such noise out of range


class Inversion(Run):
    """Records at each time the best state that it has seen, and that state's error.

    `distance` compares what two rules give, without the factor exp(rate · t). By default it is
    that of the `goal`.
    """

    remedy = ""  # for a missed tolerance

    def __init__(
        self,
        transform: Transform,
        times: np.ndarray,
        goal: Goal,
        mapper: Mapper | None = None,
        distance: Distance | None = None,
    ) -> None:
        matrices = transform.matrices
        sums = (_KEPT_SUMS + transform.pole_order) * len(times) * matrices.size
        super().__init__(
            times, transform.initial, sums + _SCRATCH_VALUES * matrices.points + matrices.workspace
        )
        self.transform, self.goal, self.mapper = transform, goal, mapper
        self.tol = tol = goal.tol
        self.distance = distance or goal.error
        self.is_relative = distance is None
        self.solver, self.errors = transform.system.solver, np.zeros(len(times))
        self.first_accuracy = max(_FIRST_SHARE * tol, _FINEST / _LEAST_GAIN)
        self.line_accuracy = max(_PANEL_SHARE * tol, _FINEST_SOLVE)
        self.groups = self._cheapest_groups(times[times > 0])
        self.planned_nodes, self.nodes = self._count_nodes(self.groups), 0

    def work(self) -> Iterator[float]:
        for times in self.groups:
            yield from self._invert(times)

    def stats(self) -> Stats:
        return {
            "method": "Contour",
            "path": self.transform.matrices.path,
            "steps": 0,
            "nodes": self.nodes,
            **self.solver.counts,
            "error": float(self.errors.max()),
            "tol": self.tol,
        }

    def advice(self) -> str:
        return self.remedy + super().advice()

    def _cheapest_groups(self, times: np.ndarray) -> list[np.ndarray]:
        """Wide groups share their nodes, unless tall obstacles make a wide contour long."""
        # A high pole makes early states small, and a common rule would lose them.
        widest = _WIDEST_RANGE ** (1 / (1 + self.transform.pole_order))
        ratios = widest, widest**_MIDDLE_RANGE, _NARROWEST_RANGE
        candidates = [_split(times, ratio) for ratio in ratios]
        return min(candidates, key=self._count_nodes)

    def _count_nodes(self, groups: list[np.ndarray]) -> float:
        return sum(min(self._costs(times)) for times in groups)

    def _costs(self, times: np.ndarray) -> tuple[float, float]:
        """Return the nodes that hyperbolas would need, and those of the line."""
        transform, accuracy = self.transform, self.first_accuracy
        count = transform.hyperbola(times, accuracy).count * (1 if transform.is_real else 2)
        on_line = expected_nodes(
            self._height(times), times[-1], self.line_accuracy, transform.is_real
        )
        # A drift delays the decay that the contour has followed, and only the line can go back.
        if transform.abscissa < 0 and transform.spectrum.spin:
            count = np.inf
        return _NODES_IN_ALL * count, _LINE_PENALTY * on_line

    def _height(self, times: np.ndarray) -> float:
        transform = self.transform
        poles = staircase(transform.memory, transform.spectrum, transform.abscissa, times[0])
        return transform.height + poles.imag.max()

    def _invert(self, times: np.ndarray) -> Iterator[float]:
        best = _Best(len(times), self.transform, self.distance)
        on_hyperbolas, on_line = self._costs(times)
        follow = self._follow_hyperbolas if on_hyperbolas <= on_line else self._follow_line
        yield from follow(times, best)
        for t, state, gap, error in zip(times, best.states, best.gaps, best.errors):
            self.errors[self.count] = error
            exponent = self.transform.rate * t
            if error > _NOISE and np.real(exponent) > _OVERFLOW:
                state = np.zeros_like(state)  # noise must not pass for an overflow
            self.record(_grown(state, exponent), _grown(gap, exponent))

    def _follow_hyperbolas(self, times: np.ndarray, best: "_Best") -> Iterator[float]:
        accuracy, gain, share = self.first_accuracy, _LEAST_GAIN, 1.0
        planned = _LEAST_GAIN * accuracy
        fine, left = yield from self._sum(times, accuracy, _SOLVER_SHARE * self.tol)
        while accuracy > (finest := _FINEST * share) and best.errors.max() > self.tol:
            # The finest rule needs a rival that is nearly as fine.
            nearly = min(accuracy * _LEAST_GAIN, finest / _LEAST_GAIN)
            accuracy = max(accuracy * gain, nearly, finest)
            # Rules share the solver's error, so that must be small in the measure of the result.
            coarse, share = fine, self._share_observed(fine)
            tightening = min(accuracy / planned / _LEAST_GAIN, share, share * left / _CANCELLING)
            needed = _SOLVER_SHARE * self.tol * tightening
            fine, left = yield from self._sum(times, accuracy, needed)
            rivals = [coarse]
            if accuracy < _NEAR_ROUNDING:  # where two rules can agree by chance
                rivals.append(fine + self._rounding(times, accuracy))
            best.offer(range(len(times)), fine, rivals)
            gain = min(_LEAST_GAIN, _AIM * self.tol / best.errors.max())

    def _rounding(self, times: np.ndarray, accuracy: float) -> np.ndarray:
        """Return the rounding error of the largest terms of a rule, which are at its vertex."""
        vertex = self.transform.hyperbola(times, accuracy).vertex
        value = self.transform.at(np.array([vertex + 0j]), self.solver, _NOISE)[0]
        sizes = np.finfo(float).eps * vertex * np.exp(vertex * times)
        return np.multiply.outer(sizes, value.real if self.transform.is_real else value)

    def _follow_line(self, times: np.ndarray, best: "_Best") -> Iterator[float]:
        accuracy = self.line_accuracy
        yield from self._integrate(times, range(len(times)), accuracy, best)
        # What fails gets a line of its own, at its own saddle point, and then finer ones.
        for group in _split(times[best.errors > self.tol], _NARROWEST_RANGE):
            rows, finer, error = np.searchsorted(times, group), accuracy, np.inf
            if len(group) < len(times):
                yield from self._integrate(group, rows, finer, best)
            while finer > _FINEST_SOLVE and self.tol < best.errors[rows].max() < error:
                error = best.errors[rows].max()
                finer = max(finer * min(_LEAST_GAIN, _AIM * self.tol / error), _FINEST_SOLVE)
                yield from self._integrate(group, rows, finer, best)

    def _share_observed(self, inverses: np.ndarray) -> float:
        transform = self.transform
        if not self.is_relative or self.goal.probe is None:
            return 1.0
        shares = [self.goal.share(transform.read(each)) for each in inverses]
        return max(min(shares), _FINEST)

    def _progress(self, nodes: float) -> float:
        return min(nodes / self.planned_nodes, 1)

    def _integrate(
        self, times: np.ndarray, rows: Iterable[int], accuracy: float, best: "_Best"
    ) -> Iterator[float]:
        transform = self.transform
        line = Line(self._evaluate, self.goal, transform.is_real, times, accuracy)
        for _ in line.work(self._height(times), transform.pole_order):
            yield self._progress(self.nodes)
        best.offer(rows, line.inverses, [line.inverses + line.doubt])

    def _evaluate(self, nodes: np.ndarray, accuracy: float) -> np.ndarray:
        task = _Values(self.transform, max(accuracy, _FINEST_SOLVE))
        self.nodes += len(nodes)
        if not self.mapper:
            return task.transform.at(nodes, self.solver, task.accuracy)
        found: dict[complex, np.ndarray] = {}
        for values, counts in self.mapper(_values, task, list(nodes)):
            found |= values
            self.solver.counts.update(counts)
        return np.array([found[z] for z in nodes])

    def _sum(
        self, times: np.ndarray, accuracy: float, solver_accuracy: float
    ) -> Generator[float, None, tuple[np.ndarray, float]]:
        """Yield the progress; return one hyperbola's inverses, and their size beside its terms."""
        transform = self.transform
        rule = transform.hyperbola(times, accuracy).rule(transform.is_real)
        if self.mapper:
            work = self._sum_in_batches(_Sum(transform, rule, times, solver_accuracy), self.mapper)
        else:
            work = transform.sum(rule, times, self.solver, solver_accuracy)
        while True:
            try:
                share = next(work)
            except StopIteration as done:
                self.nodes += len(rule.nodes)
                inverses, terms = done.value[:-1], done.value[-1] / len(rule.nodes)
                size = max(self._norm(terms), np.finfo(float).tiny)
                return inverses, min(map(self._norm, inverses)) / size
            yield self._progress(self.nodes + share * len(rule.nodes))

    def _norm(self, inverse: np.ndarray) -> float:
        """Of several rows, as for moments, take the last."""
        matrices = self.transform.matrices
        return matrices.norm(inverse.reshape(-1, matrices.size)[-1])

    def _sum_in_batches(self, task: "_Sum", mapper: Mapper) -> Generator[float, None, np.ndarray]:
        total, done, nodes = np.zeros(()), 0, range(len(task.rule.nodes))
        for part, count, counts in mapper(_partial_sum, task, nodes):
            total, done = total + part, done + count
            self.solver.counts.update(counts)
            yield done / len(nodes)
        return total


class _Best:
    """For each time of a group, the state with the smallest error so far."""

    def __init__(self, count: int, transform: Transform, distance: Distance) -> None:
        self.read, self.distance, self.errors = transform.read, distance, np.full(count, np.inf)
        self.states, self.gaps = [np.empty(0)] * count, [np.empty(0)] * count

    def offer(self, rows: Iterable[int], inverses: np.ndarray, rivals: list[np.ndarray]) -> None:
        """Consider `inverses`, whose errors are their distances from the farthest of `rivals`."""
        for row, inverse, *others in zip(rows, inverses, *rivals):
            state, others = self.read(inverse), [self.read(other) for other in others]
            distances = [self.distance(other, state) for other in others]
            error, gap = max(*distances, _FINEST), state - others[np.argmax(distances)]
            if error < self.errors[row] or not len(self.states[row]):
                self.states[row], self.gaps[row], self.errors[row] = state, gap, error


@dataclass(frozen=True)
class _Values:
    transform: Transform
    accuracy: float


def _values(
    task: _Values, nodes: Sequence[complex]
) -> tuple[dict[complex, np.ndarray], Counter[str]]:
    solver = task.transform.matrices.solver()
    return dict(
        zip(nodes, task.transform.at(np.array(nodes), solver, task.accuracy))
    ), solver.counts


@dataclass(frozen=True)
class _Sum:
    transform: Transform
    rule: Rule
    times: np.ndarray
    accuracy: float


def _partial_sum(task: _Sum, nodes: Sequence[int]) -> tuple[np.ndarray, int, Counter[str]]:
    solver, chosen = task.transform.matrices.solver(), list(nodes)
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

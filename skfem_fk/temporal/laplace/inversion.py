"""Invert a Laplace transform to a tolerance.

The times are split into groups that one contour can serve. For each group, ever finer rules are
summed, and the distance between two in a row is taken for the error of the second. This is the one
place where that is done: solutions, moments, quotients and laws differ only in their transform.

The contour is a hyperbola round all places where a singularity may be. Where that would be long,
it is the Bromwich line, which finds the singularities that matter and brings its own estimate.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...linalg import FINEST_SOLVE, Solutions
from ..goal import Goal
from ..run import Run, Stats
from .hyperbola import Hyperbola, design
from .line import Line, expected_nodes
from .transform import Transform, gathered

# Runs function(task, items) on batches of the items, and yields the results.
Mapper = Callable[[Callable[[Any, Sequence[Any]], Any], Any, Sequence[Any]], Iterator[Any]]

_FINEST = 1e-15  # no rule gets below rounding
_NEAR_ROUNDING = 1e-13  # accuracy of a rule from which its rounding is estimated too
_FIRST_SHARE = 1 / 12  # of tol, for the first rule; its distance to the second then passes
_LEAST_GAIN = 0.02  # so that a rule's error is small beside that of the rule before
_AIM = 0.1  # of tol, when an error has to be brought down
_WIDEST_RANGE = 1e3  # of the times on one contour; a wider one loses digits at the first
_NARROWEST_RANGE = 1.5  # of the times on one line, where a wider one has failed
_PANEL_SHARE = 1 / 150  # of tol, for each panel of the line
_SOLVER_SHARE = 1 / 20  # of tol, for the linear solver
_KEPT_SUMS, _SCRATCH_VALUES = 5, 16  # arrays at each time, and at the quadrature points
_NOISE = 0.1  # a state with a larger error means nothing
_OVERFLOW = 600.0  # an exponent that takes such noise out of range


class Inversion(Run):
    """Records at each time the best state that it has seen, and that state's error."""

    remedy = ""  # for a missed tolerance

    def __init__(
        self, transform: Transform, times: np.ndarray, goal: Goal, mapper: Mapper | None = None
    ) -> None:
        matrices = transform.matrices
        sums = (_KEPT_SUMS + transform.pole_order) * len(times) * matrices.size
        super().__init__(
            times, transform.initial, sums + _SCRATCH_VALUES * matrices.points + matrices.workspace
        )
        self.transform, self.goal, self.mapper, self.tol = transform, goal, mapper, goal.tol
        self.solver, self.errors = transform.system.solver, np.zeros(len(times))
        self.first_accuracy = max(_FIRST_SHARE * self.tol, _FINEST / _LEAST_GAIN)
        self.line_accuracy = max(_PANEL_SHARE * self.tol, FINEST_SOLVE)
        # A high pole makes early states small, and a common rule would lose them.
        widest = _WIDEST_RANGE ** (1 / (1 + transform.pole_order))
        self.groups = [_Group(each, transform, goal) for each in _split(times[times > 0], widest)]
        self.costs = [self._costs(group) for group in self.groups]
        self.planned_nodes, self.nodes = sum(map(min, self.costs)), 0

    def work(self) -> Iterator[float]:
        for on_hyperbolas, on_line in self.costs:
            group = self.groups.pop(0)
            follow = self._follow_hyperbolas if on_hyperbolas <= on_line else self._follow_line
            for _ in follow(group):
                yield min(self.nodes / self.planned_nodes, 1)
            self._record(group)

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

    def _costs(self, group: "_Group") -> tuple[float, float]:
        """Return the nodes that two hyperbolas would need, and those of the line."""
        transform, halves = self.transform, 1 if self.transform.is_real else 2
        on_hyperbolas = 2 * group.hyperbola(self.first_accuracy).count
        # A drift delays the decay that the contour has followed, and only the line can go back.
        if transform.abscissa < 0 and transform.spectrum.spin:
            on_hyperbolas = np.inf
        on_line = expected_nodes(group.obstacles, group.times, self.line_accuracy)
        return halves * on_hyperbolas, halves * on_line

    def _record(self, group: "_Group") -> None:
        exponents = self.transform.rate * group.times
        self.errors[self.count : self.count + len(exponents)] = group.errors
        # Noise must not pass for an overflow.
        group.states[(group.errors > _NOISE) & (exponents.real > _OVERFLOW)] = 0
        for state, gap in zip(_grown(group.states, exponents), _grown(group.gaps, exponents)):
            self.record(state, gap)

    def _follow_hyperbolas(self, group: "_Group") -> Iterator[None]:
        accuracy, gain, share = self.first_accuracy, _LEAST_GAIN, 1.0
        fine, terms = yield from self._sum(group, accuracy, _SOLVER_SHARE * self.tol)
        while accuracy > (finest := _FINEST * share) and group.errors.max() > self.tol:
            # The finest rule needs a rival that is nearly as fine.
            nearly = min(accuracy * _LEAST_GAIN, finest / _LEAST_GAIN)
            accuracy = max(accuracy * gain, nearly, finest)
            # Rules share the solver's error, so that must be small in the measure of the result.
            coarse, (share, left) = fine, group.shares(fine, terms)
            tightening = min(accuracy / self.first_accuracy / _LEAST_GAIN**2, share, 2 * left)
            fine, terms = yield from self._sum(
                group, accuracy, _SOLVER_SHARE * self.tol * tightening
            )
            rivals = [coarse]
            if accuracy < _NEAR_ROUNDING:  # where two rules can agree by chance
                rivals.append(fine + self._rounding(group, accuracy))
            group.offer(np.arange(len(fine)), fine, rivals)
            gain = min(_LEAST_GAIN, _AIM * self.tol / group.errors.max())

    def _sum(
        self, group: "_Group", accuracy: float, solver_accuracy: float
    ) -> Generator[None, None, tuple[np.ndarray, np.ndarray]]:
        """Return one hyperbola's inverses, and the mean of z û(z), which cancels in them."""
        is_real = self.transform.is_real
        nodes, weights = group.hyperbola(accuracy).rule(half=is_real)
        weights = weights * np.exp(np.outer(group.times, nodes))
        with np.errstate(
            divide="ignore", over="ignore"
        ):  # a node of little weight needs few digits
            needed = solver_accuracy * np.abs(nodes) / np.abs(weights).max(axis=0)
        total, weights = np.zeros(()), np.vstack([weights, nodes / len(nodes)])
        for found in self._solve(nodes, needed):
            total = total + found.sums(weights, is_real)
            yield
        return total[:-1], total[-1]

    def _rounding(self, group: "_Group", accuracy: float) -> np.ndarray:
        """Return the rounding error of the largest terms of a rule, which are at its vertex."""
        vertex = group.hyperbola(accuracy).vertex
        value = self.transform.at(vertex, self.solver, _NOISE)
        sizes = np.finfo(float).eps * vertex * np.exp(vertex * group.times)
        return np.outer(sizes, value.real if self.transform.is_real else value)

    def _follow_line(self, group: "_Group") -> Iterator[None]:
        yield from self._integrate(group, group.times, self.line_accuracy)
        # What fails gets finer lines; and if rounding forbids that, each time its own saddle point.
        yield from self._refine_line(group, group.times, self.line_accuracy, clip=False)
        for times in _split(group.failing(group.times), _NARROWEST_RANGE):
            if len(times) < len(group.times):
                yield from self._integrate(group, times, self.line_accuracy)
            yield from self._refine_line(group, times, self.line_accuracy, clip=True)

    def _refine_line(
        self, group: "_Group", times: np.ndarray, accuracy: float, clip: bool
    ) -> Iterator[None]:
        error = np.inf
        while accuracy > FINEST_SOLVE and len(times := group.failing(times)):
            before, error = error, group.errors[np.searchsorted(group.times, times)].max()
            accuracy *= min(_LEAST_GAIN, _AIM * self.tol / error)
            if error >= before or (accuracy < FINEST_SOLVE and not clip):
                return
            yield from self._integrate(group, times, max(accuracy, FINEST_SOLVE))

    def _integrate(self, group: "_Group", times: np.ndarray, accuracy: float) -> Iterator[None]:
        def evaluate(nodes: np.ndarray, accuracy: float) -> np.ndarray:
            return gathered(self._solve(nodes, np.full(len(nodes), accuracy)))

        transform = self.transform
        line = Line(evaluate, self.goal, transform.is_real, times, accuracy)
        yield from line.work(transform.obstacles(times), transform.pole_order)
        group.offer(
            np.searchsorted(group.times, times), line.inverses, [line.inverses + line.doubts]
        )

    def _solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solutions]:
        task = self.transform, nodes, np.clip(accuracies, FINEST_SOLVE, _NOISE)
        if self.mapper:
            for found, counts in self.mapper(_solve_batch, task, range(len(nodes))):
                self.solver.counts.update(counts)
                self.nodes += len(found.indices)
                yield found
        else:
            for found in self.transform.solve(*task[1:], self.solver):
                self.nodes += len(found.indices)
                yield found


class _Group:
    """Times that share a contour, each with the state of the smallest error so far.

    States lack the factor exp(rate · t), and so the `goals` have an atol for each time.
    """

    def __init__(self, times: np.ndarray, transform: Transform, goal: Goal) -> None:
        self.times, self.transform, self.obstacles = times, transform, transform.obstacles(times)
        self.goal, self.goals = goal, [goal] * len(times)
        if goal.atol:
            exponents = np.minimum(np.log(goal.atol) - np.real(transform.rate) * times, _OVERFLOW)
            self.goals = [replace(goal, atol=atol) for atol in np.exp(exponents)]
        self.errors = np.full(len(times), np.inf)
        self.states = self.gaps = np.empty(0)

    def hyperbola(self, accuracy: float) -> Hyperbola:
        first, last = self.times[[0, -1]]
        return design(first, last, self.obstacles, accuracy, self.transform.pole_order)

    def failing(self, times: np.ndarray) -> np.ndarray:
        return times[self.errors[np.searchsorted(self.times, times)] > self.goal.tol]

    def offer(self, rows: np.ndarray, inverses: np.ndarray, rivals: list[np.ndarray]) -> None:
        """Consider `inverses`, whose errors are their distances from the farthest of `rivals`."""
        states = self.transform.read(inverses)
        gaps = np.array([states - self.transform.read(rival) for rival in rivals])
        distances = self.goal.sizes(gaps)
        gaps = gaps[distances.argmax(axis=0), np.arange(len(rows))]
        measured = zip(rows, distances.max(axis=0), self.goal.sizes(states))
        errors = np.fmax([self.goals[row].relative(*pair) for row, *pair in measured], _FINEST)
        if not len(self.states):  # the first offer is for all times
            self.states, self.gaps, self.errors = states.copy(), gaps, errors
        better = errors < self.errors[rows]
        self.states[rows[better]], self.gaps[rows[better]] = states[better], gaps[better]
        self.errors[rows[better]] = errors[better]

    def shares(self, inverses: np.ndarray, terms: np.ndarray) -> tuple[float, float]:
        """Return how small what counts is beside the states, and beside their sums' `terms`."""
        goal, matrices, states = self.goal, self.goal.matrices, self.transform.read(inverses)
        shares = np.array([goal.share(state) for state in states])
        # Of several rows, as for moments, the last is taken.
        norms = matrices.norms(np.vstack([inverses, terms])[:, -matrices.size :])
        # Where atol is the larger part of what is allowed, all is that much easier.
        for row, size in enumerate(goal.sizes(states)):
            shares[row] /= self.goals[row].relative(size, size) or 1.0
        left = shares * norms[:-1] / max(norms[-1], np.finfo(float).tiny)
        return np.clip(shares.min(), _FINEST, 1), left.min()


def _solve_batch(
    task: tuple[Transform, np.ndarray, np.ndarray], indices: Sequence[int]
) -> tuple[Solutions, Counter[str]]:
    (transform, nodes, accuracies), chosen = task, np.array(indices)
    solver = transform.matrices.solver()
    values = gathered(transform.solve(nodes[chosen], accuracies[chosen], solver))
    return Solutions(chosen, values), solver.counts


def _grown(states: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Multiply each row by exp(exponent), which alone may be out of range."""
    with np.errstate(all="ignore"):
        halves = np.exp(exponents / 2)[:, None]
        return np.where(states == 0, 0, states * halves * halves)


def _split(times: np.ndarray, ratio: float) -> list[np.ndarray]:
    groups = []
    while len(times):
        count = np.searchsorted(times, times[0] * ratio, side="right")
        groups.append(times[:count])
        times = times[count:]
    return groups

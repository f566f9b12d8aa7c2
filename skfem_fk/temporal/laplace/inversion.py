"""Invert a Laplace transform to a tolerance, checked by a second rule."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..equation import Solver, Space
from ..memories import Memory
from ..run import Run
from .hyperbola import Hyperbola, Rule, abscissa, design, staircase

# Runs function(task, items) on batches of the items, and yields the results.
Mapper = Callable[[Callable[[Any, Sequence[Any]], Any], Any, Sequence[Any]], Iterator[Any]]

_MOST_NODES = 20_000
_FINEST = 1e-15


class Transform:
    """The Laplace transform of exp(−centre · t) u(t).

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, on top of the given `centre`.
    """

    pole_order = 0  # of a pole at the origin, beyond the first

    def __init__(
        self,
        space: Space,
        memory: Memory,
        centre: complex,
        height: float,
        is_real: bool,
        decay: float,
    ) -> None:
        self.space, self.memory, self.height, self.is_real = space, memory, height, is_real
        self.spectrum = space.spectrum()
        self.abscissa = abscissa(memory, self.spectrum) - decay
        self.centre = centre + self.abscissa

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        raise NotImplementedError

    def hyperbola(self, times: np.ndarray, accuracy: float) -> Hyperbola:
        poles = staircase(self.memory, self.spectrum, self.abscissa, times[0])
        return design(times[0], times[-1], poles + 1j * self.height, accuracy, self.pole_order)

    def solver(self, times: np.ndarray) -> Solver:
        return self.space.solver(self.memory.symbol(10 / np.sqrt(times[0] * times[-1])))

    def terms(
        self, rule: Rule, times: np.ndarray, solver: Solver, accuracy: float, nodes: Sequence[int]
    ) -> Iterator[np.ndarray]:
        """Yield the contribution of each of `nodes` to the states at `times`."""
        for node in nodes:
            z = rule.nodes[node]
            factors = rule.weights[node] * np.exp(z * times)
            # A node of little weight needs few digits.
            needed = np.clip(accuracy * abs(z) / np.abs(factors).max(), 1e-14, 1e-3)
            value = self(z, solver, needed)
            if rule.half:
                yield np.column_stack([factors.real, -factors.imag]) @ [value.real, value.imag]
            else:
                yield np.outer(factors, value)


@dataclass(frozen=True)
class _Sum:
    transform: Transform
    rule: Rule
    times: np.ndarray
    accuracy: float


def _partial_sum(task: _Sum, nodes: Sequence[int]) -> tuple[Any, Counter[str]]:
    solver = task.transform.solver(task.times)
    terms = task.transform.terms(task.rule, task.times, solver, task.accuracy, nodes)
    return sum(terms), solver.counts


class Inversion(Run):
    """Each group of times gets a rule that should meet `tol` and a finer one, which is returned.

    Their distance is the reported error. While it is too large, a still finer rule follows.
    States `for_quotients` keep the factor exp(−centre · t), and `coarse` keeps their rivals.
    """

    def __init__(
        self,
        transform: Transform,
        times: np.ndarray,
        initial: np.ndarray,
        tol: float,
        mapper: Mapper | None = None,
        for_quotients: bool = False,
    ) -> None:
        space, self.rate = transform.space, 0 if for_quotients else transform.centre
        self.for_quotients = for_quotients
        self.coarse: list[np.ndarray] = []
        workspace = 3 * len(times) * space.size + 16 * space.points + 2 * space.workspace
        super().__init__(times, initial, workspace)
        self.transform, self.tol, self.mapper = transform, tol, mapper
        self.error, self.counts = 0.0, Counter(solves=0, factorisations=0)
        # Never so fine that the second rule could not be finer.
        self.first_accuracy = max(tol / 3, 30 * _FINEST)
        # A high pole makes early states small, and a common rule would lose them.
        widest = 1e3 ** (1 / (1 + transform.pole_order))
        splits = [_split(times[times > 0], ratio) for ratio in (widest, widest**0.4, 1.5)]
        self.groups = min(splits, key=self._count_nodes)
        self.planned_nodes, self.nodes = self._count_nodes(self.groups), 0

    def work(self) -> Iterator[float]:
        for times in self.groups:
            solver = self.transform.solver(times)
            accuracy = self.first_accuracy
            states = yield from self._sum(times, solver, accuracy)
            error = self.tol
            while True:
                accuracy = max(accuracy * min(0.02, 0.1 * self.tol / error), _FINEST)
                states, coarse = (yield from self._sum(times, solver, accuracy)), states
                error = max(relative_distance(self.transform.space, coarse, states), _FINEST)
                if error <= self.tol or accuracy == _FINEST:
                    break
            self.error = max(self.error, error)
            self.counts.update(solver.counts)
            self._record_group(times, states)
            if self.for_quotients:
                self.coarse.extend(coarse)

    def stats(self) -> dict[str, Any]:
        head = {"method": "Contour", "path": self.transform.space.path, "steps": 0}
        return {**head, "nodes": self.nodes, **self.counts, "error": self.error, "tol": self.tol}

    def _count_nodes(self, groups: list[np.ndarray]) -> float:
        """Estimate the nodes that both rules need in all."""
        count = sum(self.transform.hyperbola(times, self.first_accuracy).count for times in groups)
        return count * (2.5 if self.transform.is_real else 5)

    def _sum(self, times: np.ndarray, solver: Solver, accuracy: float) -> Any:
        """Yield the progress, and return the states that one rule gives."""
        rule = self.transform.hyperbola(times, accuracy).rule(self.transform.is_real)
        nodes, total = range(len(rule.nodes)), 0
        if self.mapper:
            sums = self.mapper(_partial_sum, _Sum(self.transform, rule, times, accuracy), nodes)
        else:
            terms = self.transform.terms(rule, times, solver, accuracy, nodes)
            sums = ((term, None) for term in terms)
        for done, (part, counts) in enumerate(sums):
            total += part
            self.counts.update(counts)
            yield min((self.nodes + done) / self.planned_nodes, 1)
        self.nodes += len(nodes)
        return total

    def _record_group(self, times: np.ndarray, states: np.ndarray) -> None:
        for t, state in zip(times, states):
            if self.error > 0.1 and np.real(self.rate) * t > 600:
                state = np.zeros_like(state)  # noise, which must not pass for an overflow
            with np.errstate(all="ignore"):
                half = np.exp(self.rate * t / 2)
                self.record(np.where(state == 0, 0, state * half * half))


def relative_distance(space: Space, coarse: Iterable[Any], fine: Iterable[Any]) -> float:
    """Return the largest distance between two series of states, relative to the second."""
    pairs = [(space.norm(one - other), space.norm(other)) for one, other in zip(coarse, fine)]
    ratios = [
        min(gap / size, 1e300) if 0 < size < np.inf else float(gap > 0) for gap, size in pairs
    ]
    return max(ratios, default=0.0)


def require_affordable(nodes: float, remedy: str) -> None:
    if nodes > _MOST_NODES:
        raise ValueError(
            f"The Contour method would need {nodes:.3g} solves, because drift or an imaginary "
            f"kappa makes the solution oscillate for so long. {remedy}"
        )


def _split(times: np.ndarray, ratio: float) -> list[np.ndarray]:
    groups = []
    while len(times):
        count = np.searchsorted(times, times[0] * ratio, side="right")
        groups.append(times[:count])
        times = times[count:]
    return groups

"""Invert the Laplace transform of a sensitivity, to get the derivatives at each time.

A `Pilot` finds the quadrature rules, which are then applied to every reading or to their weighted
sum. That sum needs only one adjoint for each node, since a rule is linear.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...checks.machine import CHUNK
from ...checks.threads import slices
from ...linalg import FINEST_SOLVE
from ...signals.forcing import Forcing
from ...temporal.laplace.contour import transform_of
from ...temporal.laplace.transform import Transform
from ...temporal.stationary.limit import final_data
from ...temporal.stepping.adaptive.method import Adaptive
from .adjoint import AdjointProblem
from .pilot import Pilot
from .readers import wall_points
from .states import SplitTransform

_TOGETHER = 8  # the number of readers whose adjoints share a reduced model
_NEARLY_ZERO = 1e-30, 1e-130  # two z at which z û(z) shows the limit, and whether there is one


class Sensitivities:
    """The derivatives of an adjoint `problem` at all times, for each reader or with `weights`.

    `values` is (times, readers, derivatives), or (1, 1, derivatives) with real `weights`.
    """

    def __init__(self, problem: AdjointProblem, weights: np.ndarray | None) -> None:
        self.problem, self.weights = problem, weights
        answer = problem.answer
        self.times, self.tol = answer.times, answer.goal.tol
        self.count, self.size = problem.reading.readers.loads.shape
        self.length = self.size + sum(wall_points(answer))
        self.system = problem.system.in_time(forcing=self._with_wall_values())
        shape = (len(self.times), self.count) if weights is None else (1, 1)
        self.values = np.zeros((*shape, problem.edges[-1]))
        importance = np.ones(self.count) if weights is None else np.abs(weights).max(axis=0)
        self.mixture = importance * np.random.default_rng(0).normal(size=self.count)

    def compute(self) -> None:
        """Fill `values`. Times without weight are left out."""
        times = self.times
        is_wanted = np.ones(len(times), bool)
        if self.weights is not None:
            is_wanted &= self.weights.any(axis=1)
        if is_wanted[-1] and np.isinf(times[-1]):  # first, since it may be refused
            self._add_limit()
        if len(rows := np.flatnonzero(is_wanted & (times > 0) & np.isfinite(times))):
            self._add_inverses(rows)
        if is_wanted[0] and times[0] == 0:
            self._add_start()

    def _with_wall_values(self) -> Forcing:
        """Return the forcing, with the wall data that L acts on appended to each load."""
        problem, length = self.problem, self.length
        total = problem.system.forcing.mapped(partial(_placed, 0, length))
        starts = self.size + np.cumsum([0, *wall_points(problem.answer)])
        for part, start in zip(problem.parts if problem.variations else (), starts):
            total += part.wall_values().mapped(partial(_placed, start, length))
        if any(each.name == "source" for each in problem.coefficients):  # it has a pole at z = 0
            total += Forcing((np.zeros(length),))
        return total

    def _add_start(self) -> None:
        """Add the derivatives at t = 0 to `values`."""
        data = self.system.forcing(0.0) if self.system.forcing else np.zeros(self.length)
        rows, factors = np.array([0]), np.ones((1, 1))
        for readers, mixtures, sums in self._combinations(rows, factors):
            found = self.problem.at_start(data[self.size :], mixtures)
            self._add(rows, readers, sums, found, self.system.is_real and np.isrealobj(data))

    def _add_limit(self) -> None:
        """Add the derivatives at t = ∞ to `values`, or raise if they are not known to be finite.

        By the final value theorem, they are the limit of z times their transform as z → 0.
        """
        load = final_data(self.system.forcing, self.length, self.tol)[0]
        system = self.system.in_time(forcing=Forcing((load,)))
        transform = SplitTransform(Transform(system, 0.0), self.size, self.length, 0.0)
        is_conserved = system.matrices.structure.null.count and not np.any(system.kappa)
        if not is_conserved:
            pilot = Pilot(self.problem, transform, self.mixture)
            (early, _), (late, noise) = (
                pilot.sizes(z + 0j, z) for z in np.reshape(_NEARLY_ZERO, (2, 1))
            )
        if is_conserved or not (late <= 2 * early + noise).all():
            raise ValueError(
                "sensitivity has no limit at t = np.inf that is known to be finite: nothing leaves "
                "the domain, or a derivative grows for ever, as that by kappa = 0 does under a "
                "power law. Ask for a late time in place of np.inf."
            )
        z, rows = np.array(_NEARLY_ZERO[-1:], complex), np.array([len(self.times) - 1])
        self._apply(transform, z, np.array([FINEST_SOLVE]), rows, z[None])

    def _add_inverses(self, rows: np.ndarray) -> None:
        """Add the derivatives at the finite, positive times `rows`, by Laplace inversion."""
        times, names = self.times[rows], [each.name for each in self.problem.coefficients]
        method = self.problem.answer.job.method
        whole = transform_of(
            self.system,
            times,
            self.tol,
            may_decay="alpha" not in names,  # that derivative has a cut, even where u has none
            keeps_start=True,
            breakpoints=method.breakpoints if isinstance(method, Adaptive) else (),
        )
        if whole is None:
            raise ValueError(
                "sensitivity needs a source and wall data that are Records, or sums of a few fixed "
                "shapes; these move or are singular in t. Take differences of two solutions."
            )
        transform = SplitTransform(whole, self.size, self.length, whole.centre)
        rules = Pilot(self.problem, transform, self.mixture).rules(times)
        growth = np.exp(whole.rate * times)[:, None]
        for rule, own in rules:
            factors = growth[own] * rule.weights(times[own])
            self._apply(transform, rule.nodes, rule.accuracies, rows[own], factors)

    def _apply(
        self,
        transform: SplitTransform,
        nodes: np.ndarray,
        accuracies: np.ndarray,
        rows: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        """Apply a quadrature rule to the transforms at `nodes`, and add the result to `values`.

        `rows` index the times, and the rule's weights `factors` are shaped (rows, nodes · parts).
        """
        for columns, states in transform.in_chunks(nodes, accuracies):
            for readers, mixtures, sums in self._combinations(rows, factors[:, columns]):
                found = self.problem.derivatives(states, mixtures)
                self._add(rows, readers, sums, found, transform.whole.is_real)

    def _combinations(
        self, rows: np.ndarray, factors: np.ndarray
    ) -> Iterator[tuple[Sequence[int], np.ndarray, np.ndarray]]:
        """Yield the batches of adjoint problems for a rule with the weights `factors`.

        Each batch has its places on the readers' axis of `values`; its mixtures of readers, shaped
        (places, states, readers); and the matrix that sums the results over the states. With
        `weights` there is one batch, whose mixture already holds the `factors`.
        """
        count = factors.shape[1]
        if self.weights is not None:
            yield [0], (factors.T @ self.weights[rows])[None], np.ones((1, count))
            return
        for some in slices(self.count, _TOGETHER):
            units = np.eye(some.stop - some.start, self.count, some.start)
            yield range(some.start, some.stop), units[:, None].repeat(count, axis=1), factors

    def _add(
        self,
        rows: np.ndarray,
        readers: Sequence[int],
        sums: np.ndarray,
        found: Iterator[np.ndarray],
        is_real: bool,
    ) -> None:
        """Add ``sums @ transforms`` to `values`, for each reader and its transforms in `found`."""
        if not is_real:
            self.values = self.values.astype(complex, copy=False)
        rows = rows if self.weights is None else np.array([0])
        for reader, transforms in zip(readers, found):
            for some in slices(len(rows), CHUNK // transforms.shape[1]):
                added = sums[some] @ transforms
                self.values[rows[some], reader] += added.real if is_real else added


def _placed(start: int, length: int, part: np.ndarray) -> np.ndarray:
    """Return a vector of `length` that holds `part` from the index `start`, and else zeros."""
    return np.pad(part, (start, length - start - len(part)))

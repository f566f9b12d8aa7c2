"""Invert the transform of a sensitivity.

A *pilot* run inverts that of one random combination of the readings, with the usual control of the
error. The quadrature rules that it ends with are then applied to every reading, or to their
weighted sum. That needs only one adjoint for each node, since the rule is linear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ...checks.accuracy import warn_inaccurate
from ...checks.machine import CHUNK, LARGEST_EXPONENT, ROUNDING
from ...checks.threads import slices
from ...core.goal import Goal
from ...core.resolve import resolve
from ...core.run import exhaust
from ...core.terms import Datum
from ...linalg import ROUGH_SOLVE, Matrices, Quadrature, Solved, SparseStiffness, gathered
from ...signals.forcing import Forcing
from ...temporal.laplace.contour import transform_of
from ...temporal.laplace.inversion import Inversion
from ...temporal.laplace.transform import Transform
from ...temporal.stationary.limit import final_data
from .adjoint import AdjointProblem, States
from .readers import wall_points

SLACK = 100  # by which the error of a sensitivity may exceed tol
_PILOT_SLACK = 20  # the rest is for gradients, which are less accurate than the solver's states
_FLOOR = 0.01  # of the transform's size; a derivative that is smaller needs no digits of its own
_MOST_VALUES = 20_000_000  # of the states at the quadrature points, that are treated at once
_TOGETHER = 8  # readers whose adjoints share a reduced model
_NEARLY_ZERO = 1e-30, 1e-130  # z û(z) at these shows the limit, and whether there is one


class Jacobian:
    """The derivatives of an adjoint `problem` at all times, for each reader or with `weights`.

    `values` is (times, readers, derivatives), or (1, 1, derivatives) with real `weights`.
    """

    def __init__(self, problem: AdjointProblem, weights: np.ndarray | None) -> None:
        self.problem, self.weights, answer = problem, weights, problem.answer
        self.times, self.tol = answer.times, answer.goal.tol
        self.count, self.size = problem.reading.readers.loads.shape
        self.edges = np.cumsum([0, *(np.prod(shape) for shape in problem.shapes)])
        self.length = self.size + sum(wall_points(answer))
        self.system = problem.system.in_time(forcing=self._with_wall_values())
        shape = (len(self.times), self.count) if weights is None else (1, 1)
        self.values = np.zeros((*shape, self.edges[-1]))
        importance = np.ones(self.count) if weights is None else np.abs(weights).max(axis=0)
        self.pilot = importance * np.random.default_rng(0).normal(size=self.count)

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

    def of_pilot(self, states: States) -> np.ndarray:
        """Return the transforms of the derivatives of the pilot reading, a row for each state."""
        return next(self.problem.derivatives(states, np.tile(self.pilot, (1, len(states.u), 1))))

    def _with_wall_values(self) -> Forcing:
        """Return the forcing with longer loads, which end in the wall data that L acts on."""
        problem, length = self.problem, self.length
        total = problem.system.forcing.mapped(partial(_placed, 0, length))
        starts = self.size + np.cumsum([0, *wall_points(problem.answer)])
        for part, start in zip(problem.parts if problem.variations else (), starts):
            total += part.wall_values().mapped(partial(_placed, start, length))
        if any(each.name == "source" for each in problem.coefficients):  # it has a pole at z = 0
            total += Forcing((np.zeros(length),))
        return total

    def _add_start(self) -> None:
        data = self.system.forcing(0.0) if self.system.forcing else np.zeros(self.length)
        rows, factors = np.array([0]), np.ones((1, 1))
        for readers, mixtures, sums in self._combinations(rows, factors):
            found = self.problem.at_start(data[self.size :], mixtures)
            self._add(rows, readers, sums, found, self.system.is_real and np.isrealobj(data))

    def _add_limit(self) -> None:
        """Use the final value theorem: the limit is that of z times the transform, as z → 0."""
        load = final_data(self.system.forcing, self.length, self.tol)[0]
        system = self.system.in_time(forcing=Forcing((load,)))
        transform = _Split(Transform(system, 0.0), self.size, self.length, 0.0)
        is_conserved = system.matrices.structure.null.count and not np.any(system.kappa)
        if not is_conserved:
            (early, _), (late, noise) = (
                self._sizes(transform, z + 0j, z) for z in np.reshape(_NEARLY_ZERO, (2, 1))
            )
        if is_conserved or not (late <= 2 * early + noise).all():
            raise ValueError(
                "sensitivity has no limit at t = np.inf that is known to be finite: nothing leaves "
                "the domain, or a derivative grows for ever, as that by kappa = 0 does under a "
                "power law. Ask for a late time in place of np.inf."
            )
        z, rows = np.array(_NEARLY_ZERO[-1:], complex), np.array([len(self.times) - 1])
        self._apply(transform, z, np.array([self.tol / SLACK]), rows, z[None])

    def _add_inverses(self, rows: np.ndarray) -> None:
        times, names = self.times[rows], [each.name for each in self.problem.coefficients]
        # The derivative by α has a cut, even where u decays exponentially.
        whole = transform_of(self.system, times, self.tol, "alpha" not in names, keeps_start=True)
        if whole is None:
            raise ValueError(
                "sensitivity needs a source and wall data that are Records, or sums of a few fixed "
                "shapes; these move or are singular in t. Take differences of two solutions."
            )
        transform = _Split(whole, self.size, self.length, whole.centre)
        run = self._pilot_run(transform, times)
        growth = np.exp(whole.rate * times)[:, None]
        for rule in dict.fromkeys(run.rules):
            own = np.array([each is rule for each in run.rules])
            factors = growth[own] * rule.weights(times[own])
            self._apply(transform, rule.nodes, rule.accuracies, rows[own], factors)

    def _pilot_run(self, transform: "_Split", times: np.ndarray) -> Inversion:
        """Invert the derivatives of the `pilot` reading, each in the unit of its own size."""
        whole, nodes = transform.whole, np.array([1, 1 + 1j]) / times[-1]
        kernel = np.abs(whole.kernel(nodes, times))  # it holds the size of a record
        kernel /= np.exp(np.real(whole.centre - whole.rate) * times)[:, None]
        sizes, noise = self._sizes(transform, nodes, kernel.max(axis=0) / times[-1])
        units = np.maximum(sizes, noise) + np.finfo(float).tiny
        task = _Pilot(self, transform, 1 / units.repeat(np.diff(self.edges)))
        growth = np.exp(np.clip(np.real(whole.rate) * times[-1], -LARGEST_EXPONENT, 0))
        floor = _FLOOR * growth / np.sqrt(self.edges[-1])
        goal = Goal(_euclidean(self.edges[-1]), _PILOT_SLACK * self.tol, floor)
        exhaust((run := Inversion(whole, times, goal, derived=task)).work())
        largest, errors = (self._norms(rows).max(axis=0) for rows in (run.states, run.gaps))
        errors = errors / np.maximum(largest, growth * noise / units + np.finfo(float).tiny)
        if (worst := errors.max()) > SLACK * self.tol:
            warn_inaccurate(
                f"sensitivity to {self.problem.coefficients[errors.argmax()].name} has an error of "
                f"about {worst:.0e} beside its largest entries, more than {SLACK} times tol="
                f"{self.tol:g}. Rounding limits it to about 1e-11, and to less where the reading "
                "has decayed far or has yet to feel the data. Raise tol, or add other times."
            )
        return run

    def _sizes(
        self, transform: "_Split", nodes: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ `factors` · |transform| for each derivative of the pilot, and its noise.

        A derivative may vanish, as that by D does for a constant. That of a rough state does not.
        """
        states = transform.states(nodes, np.full(len(factors), ROUGH_SOLVE))
        rough = states._replace(u=states.u * np.random.default_rng(0).random(states.u.shape[1]))
        sizes, bounds = (factors @ self._norms(self.of_pilot(each)) for each in (states, rough))
        return sizes, ROUNDING / self.tol * bounds

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """Return those of the derivatives by each coefficient, (rows, coefficients)."""
        return np.hypot.reduceat(np.abs(rows), self.edges[:-1], axis=1)

    def _apply(
        self,
        transform: "_Split",
        nodes: np.ndarray,
        accuracies: np.ndarray,
        rows: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        """Add the transforms at `nodes` to some `rows`, times `factors`, (rows, nodes · parts)."""
        for columns, states in transform.in_chunks(nodes, accuracies):
            for readers, mixtures, sums in self._combinations(rows, factors[:, columns]):
                found = self.problem.derivatives(states, mixtures)
                self._add(rows, readers, sums, found, transform.whole.is_real)

    def _combinations(
        self, rows: np.ndarray, factors: np.ndarray
    ) -> Iterator[tuple[Sequence[int], np.ndarray, np.ndarray]]:
        """Yield places in `values`, their mixtures of readers, and what sums over the states."""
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
        if not is_real:
            self.values = self.values.astype(complex, copy=False)
        rows = rows if self.weights is None else np.array([0])
        for reader, transforms in zip(readers, found):
            for some in slices(len(rows), CHUNK // transforms.shape[1]):
                added = sums[some] @ transforms
                self.values[rows[some], reader] += added.real if is_real else added


class _Split:
    """A `whole` transform whose loads end in wall data, which are set apart here."""

    def __init__(self, whole: Transform, size: int, length: int, centre: complex) -> None:
        self.whole, self.centre, (start, *terms) = whole, centre, whole.system.right
        loads = [term.operand.vector for term in terms if isinstance(term.operand, Datum)]
        plain = (replace(term, operand=Datum(load[:size])) for term, load in zip(terms, loads))
        self.system = replace(whole.system, right=(start, *plain))
        self.data = whole.selection[:, 1:] @ np.reshape(loads, (-1, length))[:, size:]

    def states(self, nodes: np.ndarray, accuracies: np.ndarray) -> States:
        """Solve for each part at each of the `nodes`."""
        selection = np.tile(self.whole.selection, (len(nodes), 1))
        data, nodes = np.tile(self.data, (len(nodes), 1)), nodes.repeat(self.whole.parts)
        u = gathered(resolve(self.system, nodes, accuracies, self.centre, selection=selection))
        data = data / (nodes + self.centre)[:, None]
        return States(nodes, self.centre, accuracies, u, data, selection[:, 0])

    def in_chunks(
        self, nodes: np.ndarray, accuracies: np.ndarray
    ) -> Iterator[tuple[slice, States]]:
        """Yield the `states` of as many nodes as fit in memory at once, with their places."""
        parts = self.whole.parts
        for some in slices(len(nodes), _MOST_VALUES // (parts * self.system.matrices.points)):
            columns = slice(some.start * parts, some.stop * parts)
            yield columns, self.states(nodes[some], accuracies[columns])


class _Pilot:
    """The transform of the pilot's derivatives, times `scales`."""

    def __init__(self, jacobian: Jacobian, transform: _Split, scales: np.ndarray) -> None:
        self.jacobian, self.transform, self.scales = jacobian, transform, scales
        self.system = transform.system

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        for columns, states in self.transform.in_chunks(nodes, accuracies):
            rows = self.jacobian.of_pilot(states) * self.scales
            yield Solved(np.arange(columns.start, columns.stop), rows)


def _placed(start: int, length: int, part: np.ndarray) -> np.ndarray:
    return np.pad(part, (start, length - start - len(part)))


def _euclidean(size: int) -> Matrices:
    """Return matrices whose norm is that of a plain vector."""
    dofs = np.arange(size)[:, None]
    quadrature = Quadrature(np.ones((1, 1)), np.ones(dofs.shape), dofs, size)
    return Matrices(quadrature, SparseStiffness(sparse.csr_matrix((size, size))))

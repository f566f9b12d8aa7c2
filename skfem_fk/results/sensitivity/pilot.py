"""Find the quadrature rules and the accuracy of the solver that a sensitivity needs.

The derivatives of one random combination of the readings are inverted with the usual control of the
error. That does not see the errors of the linear solver, which are small relative to the state û
and the adjoint v, but perhaps not relative to their product: the two may be large in different
places, or û may be nearly constant. So errors of that size are put in on purpose, and their effect
is measured.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...checks.accuracy import warn_inaccurate
from ...checks.machine import LARGEST_EXPONENT, ROUNDING
from ...core.goal import Goal
from ...core.run import exhaust
from ...linalg import FINEST_SOLVE, ROUGH_SOLVE, Matrices, Quadrature, Solved, SparseStiffness
from ...temporal.laplace.inversion import Inversion
from ...temporal.laplace.rule import ContourRule
from .adjoint import AdjointProblem, Disturbance
from .states import SplitTransform, Transformed

_SLACK = 100  # the factor by which the error of a sensitivity may exceed tol
_RULE_SLACK, _SOLVER_SLACK = (
    20,
    30,
)  # the parts of that factor for the quadrature and for the solver
# With a larger relative error from the solver, a run does not even show the size of its result.
_TRUSTED = 0.1
# A derivative below this share of the transform's size needs no relative accuracy of its own.
_FLOOR = 0.01
_MOST_RUNS = 4  # the most inversions; each starts from the sizes that the one before has found
_SAMPLES = 3  # the number of nodes of each rule at which the solver's errors are tried
_WAVE_NUMBER = 25.0  # the wave number of those trial errors, on a domain of size 1
_STEP = 1e-3  # the step of the difference quotient along a trial error
_TINY = np.finfo(float).tiny

Rules = list[tuple[ContourRule, np.ndarray]]  # each with a mask of the times that it serves


class Pilot:
    """A trial inversion of the derivatives of one `mixture` (linear combination) of readers.

    The derivatives with respect to each coefficient are divided by their own size, in `units`. The
    linear systems are solved more accurately than an `Inversion` asks, by the factor `share`.
    """

    def __init__(
        self, problem: AdjointProblem, transform: SplitTransform, mixture: np.ndarray
    ) -> None:
        self.problem, self.transform, self.mixture = problem, transform, mixture
        self.system, self.tol = transform.system, problem.answer.goal.tol
        self.units, self.share = np.ones(len(problem.shapes)), 1.0

    def rules(self, times: np.ndarray) -> Rules:
        """Return the quadrature rules that invert all derivatives at `times`; warn if they miss.

        Each rule comes with a mask of the times that it serves.
        """
        whole, count = self.transform.whole, self.problem.edges[-1]
        growth = np.exp(np.clip(np.real(whole.rate) * times[-1], -LARGEST_EXPONENT, 0))
        goal = Goal(_euclidean(count), _RULE_SLACK * self.tol, _FLOOR * growth / np.sqrt(count))
        noise = self._first_units(times)
        allowed = min(_SOLVER_SLACK * self.tol, _TRUSTED / 3)
        for _ in range(_MOST_RUNS):
            run = Inversion(whole, times, goal, derived=self)
            exhaust(run.work())
            largest = self._norms(run.states).max(axis=0)
            largest = np.maximum(largest, growth * noise / self.units + _TINY)
            errors = [self._solver_errors(rule, times[own]) for rule, own in self._rules_of(run)]
            of_solver = (np.max(errors, axis=0) / largest).max()
            of_rules = self._norms(run.gaps).max(axis=0) / largest
            self.share *= min(allowed / (of_solver + _TINY), 1)
            is_missed = of_rules > _SLACK * self.tol
            is_at_rounding = run.errors.max() > goal.tol
            if is_at_rounding or not (is_missed.any() or of_solver > _TRUSTED):
                break
            self.units = self.units * largest / growth + _TINY
        if is_missed.any():
            self._warn(self.problem.coefficients[int(of_rules.argmax())].name, of_rules.max())
        return self._rules_of(run)

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        """Yield the transforms of the derivatives at `nodes`, in `units`, for `Inversion`."""
        units = self.units.repeat(np.diff(self.problem.edges))
        for columns, states in self.transform.in_chunks(nodes, self._finer(accuracies)):
            yield Solved(np.arange(columns.start, columns.stop), self._rows(states) / units)

    def sizes(self, nodes: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ `factors` · ‖transform‖ for each coefficient, and the size that rounding hides.

        A derivative may vanish, as that with respect to D does for a constant u. Its response to
        noise does not, and so gives the second size.
        """
        states = self.transform.states(nodes, np.full(len(factors), ROUGH_SOLVE))
        random = np.random.default_rng(0)
        sizes, responses = self._responses(states, lambda u: u * random.random(u.shape[1]))
        return factors @ sizes, ROUNDING / self.tol * factors @ responses

    def _first_units(self, times: np.ndarray) -> np.ndarray:
        """Guess `units` from the transform, and return the sizes that rounding hides."""
        whole, nodes = self.transform.whole, np.array([1, 1 + 1j]) / times[-1]
        kernel = np.abs(whole.kernel(nodes, times))  # it holds the size of a record
        kernel /= np.exp(np.real(whole.centre - whole.rate) * times)[:, None]
        sizes, noise = self.sizes(nodes, kernel.max(axis=0) / times[-1])
        self.units = np.maximum(sizes, noise) + _TINY
        return noise

    def _rules_of(self, run: Inversion) -> Rules:
        """Return the quadrature rules that `run` ended with, each with a mask of its times.

        Their solver accuracies are tightened by the factor `share`.
        """
        return [
            (
                replace(rule, accuracies=self._finer(rule.accuracies)),
                np.array([each is rule for each in run.rules]),
            )
            for rule in dict.fromkeys(run.rules)
        ]

    def _finer(self, accuracies: np.ndarray) -> np.ndarray:
        """Return the solver's `accuracies` tightened by `share`, as far as rounding allows."""
        return np.maximum(self.share * accuracies, FINEST_SOLVE)

    def _solver_errors(self, rule: ContourRule, times: np.ndarray) -> np.ndarray:
        """Estimate the linear solver's error in each coefficient's derivatives, in `units`.

        The estimate is for the worst of the `times`.
        """
        whole, matrices = self.transform.whole, self.system.matrices
        chosen = np.unique(((np.arange(_SAMPLES) + 0.5) * len(rule.nodes) / _SAMPLES).astype(int))
        columns = (chosen[:, None] * whole.parts + np.arange(whole.parts)).ravel()
        accuracies = rule.accuracies[columns]
        states = self.transform.states(rule.nodes[chosen], accuracies)
        responses = self._responses(states, lambda u: np.outer(matrices.norms(u), self._wave))[1]
        errors = accuracies[:, None] * responses / self.units
        weights = np.abs(np.exp(whole.rate * times)[:, None] * rule.weights(times)[:, columns])
        return (weights @ errors).max(axis=0) * np.sqrt(len(rule.nodes) / len(chosen))

    def _responses(self, states: Transformed, error: Disturbance) -> tuple[np.ndarray, np.ndarray]:
        """Return the norms of the transforms, and of their slopes along an `error` in û and v.

        Both are shaped (states, coefficients).
        """
        twice = states.part(np.tile(np.arange(len(states.u)), 2))
        steps = np.repeat([0, _STEP], len(states.u))[:, None]
        exact, disturbed = np.split(self._rows(twice, lambda u: u + steps * error(u)), 2)
        return self._norms(exact), self._norms(disturbed - exact) / _STEP

    @cached_property
    def _wave(self) -> np.ndarray:
        """A function of the norm 1 that is smooth and spread out, like an error of the solver."""
        x = np.concatenate([part.points.x for part in self.problem.parts], axis=1)
        phase = sum((axis - axis.min()) / (np.ptp(axis) or 1) for axis in x)
        wave = self.problem.quadrature.project(np.cos(_WAVE_NUMBER * phase))
        return wave / self.system.matrices.norms(wave)

    def _warn(self, name: str, error: float) -> None:
        warn_inaccurate(
            f"sensitivity to {name} has an error of about {error:.0e} relative to its largest "
            f"entries, more than {_SLACK} times tol={self.tol:g}. Rounding limits it to about "
            "1e-11, and to less where the reading has decayed far or has yet to feel the data. "
            "Raise tol, or add times at which the reading is larger."
        )

    def _rows(self, states: Transformed, disturb: Disturbance = np.asarray) -> np.ndarray:
        """Return the transforms of the derivatives, a row for each state."""
        mixtures = np.tile(self.mixture, (1, len(states.u), 1))
        return next(self.problem.derivatives(states, mixtures, disturb))

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """Return the norm of each coefficient's block in `rows`, shaped (rows, coefficients)."""
        return np.hypot.reduceat(np.abs(rows), self.problem.edges[:-1], axis=1)


def _euclidean(size: int) -> Matrices:
    """Return matrices whose norm is that of a plain vector."""
    dofs = np.arange(size)[:, None]
    quadrature = Quadrature(np.ones((1, 1)), np.ones(dofs.shape), dofs, size)
    return Matrices(quadrature, SparseStiffness(sparse.csr_matrix((size, size))))

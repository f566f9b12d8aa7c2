"""Invert a Laplace transform to a tolerance.

The times are split into groups that can share one contour. For each group, ever finer quadrature
rules are summed, and the distance between two in a row is taken as the error of the second.
Solutions, moments, quotients and laws are all inverted here, and differ only in their `Transform`.

The contour is a hyperbola round all places where a singularity may be. Where that would take many
nodes, it is the Bromwich line, which finds the singularities that matter and has its own error
estimate.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...checks.machine import LARGEST_EXPONENT, ROUNDING
from ...core.accuracy.noise import linear_noise
from ...core.executors import Mapper, Solvable, solved_on
from ...core.goal import Goal
from ...core.run import Run, Stats
from ...linalg import FINEST_SOLVE, Solved, gathered
from .hyperbola import Hyperbola, design
from .line import Line, expected_nodes, first_path
from .rule import ContourRule
from .transform import Transform

_FINEST = 1e-15  # the best relative accuracy of any rule, because of rounding
# The accuracy of the first rule, as a fraction of tol. Its distance from the second rule should
# then meet tol.
_FIRST_SHARE = 1 / 12
# Each rule aims for at most this fraction of the error of the rule before, so that their distance
# shows the earlier error.
_LEAST_GAIN = 0.02
_AIM = 0.1  # the fraction of tol that is aimed for, when an error has to be brought down
# The largest ratio of the last time to the first on one contour. A larger one loses digits at the
# first time.
_WIDEST_RANGE = 1e3
# The ratio of the last time to the first on one contour, where a wider range costs more or has
# failed.
_NARROW = 1.5
_FEWEST_NODES = 20  # the fewest nodes that two rules take together, for a single time
_PANEL_SHARE = 1 / 150  # the accuracy of each panel of the line, as a fraction of tol
_SOLVER_SHARE = 1 / 6  # the fraction of tol that the linear solver's error may take
_RESERVE = 10.0  # the factor by which the first rule's terms may exceed their guessed size
# For the estimate of memory use: the vectors kept for each time, and the work arrays at the
# quadrature points.
_KEPT_SUMS, _SCRATCH_VALUES = 5, 16
_NEGLIGIBLE = 1e3  # a term is left out if it may be wrong by this many times its own size
_NOISE = 0.1  # the relative error above which a state means nothing


class Inversion(Run):
    """The run that inverts a `transform` at the `times`.

    For each time it records the most accurate state that it has found, and that state's error.
    """

    remedy = ""  # the advice that is given first if the tolerance is missed

    def __init__(
        self,
        transform: Transform,
        times: np.ndarray,
        goal: Goal,
        mapper: Mapper | None = None,
        derived: Solvable | None = None,
    ) -> None:
        """Plan the contours for the `times`.

        If `derived` is given, that is inverted in place of `transform`, on the same contours. So it
        must have no other singularities.
        """
        matrices, self.derived = transform.matrices, derived
        self.rules: list[ContourRule] = []  # the rule that gave each state after t = 0
        initial = np.zeros(goal.matrices.size) if derived else transform.initial
        sums = (_KEPT_SUMS + transform.pole_order) * len(times) * matrices.size
        super().__init__(
            times, initial, sums + _SCRATCH_VALUES * matrices.points + matrices.workspace
        )
        self.transform, self.goal, self.mapper, self.tol = transform, goal, mapper, goal.tol
        self.solver, self.errors = transform.system.solver, np.zeros(len(times))
        self.groups, self.nodes = self._cheapest_groups(times[times > 0]), 0
        self.planned_nodes = sum(group.cost for group in self.groups)

    def work(self) -> Iterator[float]:
        while self.groups:
            group = self.groups.pop(0)
            for _ in self._follow_line(group) if group.is_tall else self._follow_hyperbolas(group):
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
            **self.goal.stats,
        }

    def advice(self) -> str:
        return self.remedy + super().advice()

    def landmarks(self) -> np.ndarray:
        return self.transform.landmarks()

    def _cheapest_groups(self, times: np.ndarray) -> list["_TimeGroup"]:
        """Return the groups of `times` that share a contour, chosen for the fewest nodes.

        Times share a contour over a wide range, unless they are few and far apart.
        """
        # A pole of high order makes early states small, and a shared rule would lose them.
        widest = _WIDEST_RANGE ** (1 / (1 + self.transform.pole_order))
        groups = []
        for shared in _split(times, widest):
            together, apart = _TimeGroup(shared, self.transform, self.goal), _split(shared, _NARROW)
            choices = [[together]]
            if 1 < len(apart) < together.cost / _FEWEST_NODES:
                choices.append([_TimeGroup(each, self.transform, self.goal) for each in apart])
            groups += min(choices, key=lambda choice: sum(group.cost for group in choice))
        return groups

    def _record(self, group: "_TimeGroup") -> None:
        """Record the states of a `group` of times, multiplied back by exp(rate · t)."""
        exponents = self.transform.rate * group.times
        self.errors[self.count : self.count + len(exponents)] = group.errors
        self.rules += list(group.rules)
        # Noise must not pass for an overflow.
        group.states[(group.errors > _NOISE) & (exponents.real > LARGEST_EXPONENT)] = 0
        self.record(_grown(group.states, exponents), _grown(group.gaps, exponents))

    def _follow_hyperbolas(self, group: "_TimeGroup") -> Iterator[None]:
        """Invert at the times of `group` by ever finer quadrature rules on hyperbolas.

        This ends when the tolerance is met, or rounding allows no finer rule. If a hyperbola would
        take more nodes than the Bromwich line, the line takes over.
        """
        accuracy, gain, share = group.first_accuracy, _LEAST_GAIN, 1.0
        fine = yield from self._sum(group, accuracy, np.ones(len(group.times)), None)
        while accuracy > (finest := _FINEST * share) and group.errors.max() > self.tol:
            # The finest rule must be compared with one that is nearly as fine.
            nearly = min(accuracy * _LEAST_GAIN, finest / _LEAST_GAIN)
            accuracy = max(accuracy * gain, nearly, finest)
            if group.hyperbola(accuracy).count > group.on_line:  # further poles matter for it
                yield from self._follow_line(group)
                return
            # Rules share the solver's error, so that must be small in the measure of the result.
            shares = group.shares(fine.inverses)
            coarse, share = fine, np.clip(shares.min(), _FINEST, 1)
            shares = np.minimum(shares, accuracy / group.first_accuracy / _LEAST_GAIN**2)
            scales = shares * group.norms(coarse.inverses)
            fine = yield from self._sum(group, accuracy, scales, coarse)
            alternatives = [coarse.inverses]
            if accuracy < ROUNDING:  # where two rules can agree by chance
                alternatives.append(fine.inverses + np.outer(fine.rounding, fine.typical))
            group.offer(np.arange(len(group.times)), fine.inverses, alternatives, fine.rule)
            gain = min(_LEAST_GAIN, _AIM * self.tol / group.errors.max())

    def _sum(
        self, group: "_TimeGroup", accuracy: float, scales: np.ndarray, earlier: "_Sum | None"
    ) -> Generator[None, None, "_Sum"]:
        """Return Σ w e^(zt) û(z) over one hyperbola's nodes z, for each time of `group`.

        The linear solver's errors stay small relative to `scales`, which has an entry for each
        time. The sizes of the terms are predicted from an `earlier` sum, if there is one. It yields
        after each batch of solves.
        """
        transform = group.transform
        nodes, steps = group.hyperbola(accuracy).rule(half=transform.is_real)
        z = nodes.repeat(transform.parts)
        with np.errstate(all="ignore"):  # a term that adds little needs few digits
            kernel = transform.kernel(nodes, group.times)
            weights = steps.repeat(transform.parts) * kernel
            terms = np.abs(weights / z)
            if earlier is None:  # a guess: each part of u is as large as its z û, times its data
                data = np.abs(kernel) * np.exp(-np.outer(group.times, z.real.clip(0)))
                sizes = np.tile(1 / data.reshape(len(data), len(nodes), -1).max(axis=1), len(nodes))
                sizes *= _RESERVE
            else:
                sizes = earlier.sizes_at(nodes)
            ratios = np.nan_to_num(terms * sizes / scales[:, None], posinf=0)
            needed = _SOLVER_SHARE * self.tol / ratios.max(axis=0)
        # A node whose whole term is negligible is left out.
        kept = np.flatnonzero(needed.reshape(len(nodes), -1).min(axis=1) < _NEGLIGIBLE)
        kept = np.union1d(kept, nodes.real.argmax())
        columns = np.isin(z, nodes[kept])
        nodes, z, weights = nodes[kept], z[columns], weights[:, columns]
        steps = steps[kept].repeat(transform.parts)
        rule = ContourRule(
            nodes, _attainable(needed[columns]), lambda t: steps * transform.kernel(nodes, t)
        )
        total, norms = np.zeros(()), np.zeros(len(z))
        weights = np.vstack([weights, z / len(nodes)])  # the last row gives the typical z û(z)
        for found in self._solve(transform, nodes, needed[columns]):
            total = total + found.sums(weights, transform.is_real)
            norms[found.indices] = found.norms(group.norms)
            yield
        sizes, rounding = (np.abs(z) * norms).reshape(len(nodes), -1), terms.sum(axis=1)
        return _Sum(total[:-1], nodes, sizes, total[-1], np.finfo(float).eps * rounding, rule)

    def _follow_line(self, group: "_TimeGroup") -> Iterator[None]:
        """Invert on the Bromwich line for a `group`, and again for the times that miss `tol`."""
        accuracy = group.line_accuracy
        yield from self._integrate(group, group.times, accuracy)
        # Times that miss tol get finer lines. If rounding forbids that, each narrow range of them
        # gets a line through its own saddle point.
        yield from self._refine_line(group, group.times, accuracy, clip=False)
        for times in _split(group.failing(group.times), _NARROW):
            if len(times) < len(group.times):
                yield from self._integrate(group, times, accuracy)
            yield from self._refine_line(group, times, accuracy, clip=True)

    def _refine_line(
        self, group: "_TimeGroup", times: np.ndarray, accuracy: float, clip: bool
    ) -> Iterator[None]:
        """Integrate ever more accurately for the `times` that miss `tol`, while the error falls.

        If the accuracy needed is beyond the solver's best, give up; or with `clip`, try that best.
        """
        error = np.inf
        while accuracy > FINEST_SOLVE and len(times := group.failing(times)):
            before, error = error, group.errors[np.searchsorted(group.times, times)].max()
            accuracy *= min(_LEAST_GAIN, _AIM * self.tol / error)
            if error >= before or (accuracy < FINEST_SOLVE and not clip):
                return
            yield from self._integrate(group, times, max(accuracy, FINEST_SOLVE))

    def _integrate(self, group: "_TimeGroup", times: np.ndarray, accuracy: float) -> Iterator[None]:
        """Integrate along one Bromwich line for some `times`, and offer the result to `group`."""

        def evaluate(nodes: np.ndarray, accuracy: float) -> np.ndarray:
            accuracies = np.full(len(nodes) * transform.parts, accuracy)
            return gathered(self._solve(transform, nodes, accuracies))

        transform, rows = group.transform, np.searchsorted(group.times, times)
        noise = 0.0 if group.noise is None else group.noise
        floors = self.goal.scales(np.zeros(1), noise, group.units[rows])
        rule, lag = transform.panel_rule(times), transform.shortest_lag(times, accuracy)
        line = Line(
            evaluate, self.goal, self.solver, transform.is_real, times, accuracy, floors, rule
        )
        yield from line.work(transform.obstacles(lag, times[-1]), transform.pole_order, lag)
        group.offer(
            rows,
            line.inverses,
            [line.inverses + line.doubts],
            line.contour_rule(transform.panel_rule),
        )

    def _solve(
        self, transform: Transform, nodes: np.ndarray, accuracies: np.ndarray
    ) -> Iterator[Solved]:
        """Count the `nodes`, and yield the transform at them, some at a time."""
        self.nodes += len(nodes)
        return solved_on(self.mapper, self.derived or transform, nodes, _attainable(accuracies))


class _Sum(NamedTuple):
    """The result of one quadrature rule on a hyperbola.

    `inverses` has a row for each time. `sizes` holds the norm of z û(z), as (nodes, parts). The
    rounding error at each time is estimated as its entry of `rounding` times the vector `typical`,
    which is the mean of z û(z) over the nodes.
    """

    inverses: np.ndarray
    nodes: np.ndarray
    sizes: np.ndarray
    typical: np.ndarray
    rounding: np.ndarray
    rule: ContourRule

    def sizes_at(self, nodes: np.ndarray) -> np.ndarray:
        """Return the norms of z û(z) at the `nodes` of a nearby contour, by interpolation."""
        by_part = [np.interp(nodes.imag, self.nodes.imag, sizes) for sizes in self.sizes.T]
        return np.transpose(by_part).ravel()


class _TimeGroup:
    """Some times that share a contour, each with the most accurate state found so far.

    States are in `units` of exp(rate · t), with the transform's rate. `is_tall` tells that the
    Bromwich line is taken in place of hyperbolas. `cost` is the expected number of nodes, and
    `on_line` is the line's cost, as a number of nodes on a hyperbola.
    """

    def __init__(self, times: np.ndarray, transform: Transform, goal: Goal) -> None:
        self.times, self.transform, self.goal = times, transform.for_times(times), goal
        self.units = np.exp(
            np.clip(np.real(transform.rate) * times, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        )
        self.errors = np.full(len(times), np.inf)
        self.states = self.gaps = np.empty(0)
        self.rules = np.empty(len(times), object)  # the rule that gave each state
        self.noise: np.ndarray | None = None
        self.first_accuracy = max(_FIRST_SHARE * goal.tol, _FINEST / _LEAST_GAIN)
        self.line_accuracy = max(_PANEL_SHARE * goal.tol, FINEST_SOLVE)
        self.obstacles = transform.obstacles(self.transform.shortest_lag(times, _FINEST), times[-1])

        on_hyperbolas = 2 * self.hyperbola(self.first_accuracy).count
        lag = self.transform.shortest_lag(times, self.line_accuracy)
        path = first_path(self.obstacles, lag, times[-1])
        self.on_line = transform.line_cost(path, expected_nodes(path, self.line_accuracy), times)
        # A drift delays the decay that the contour has followed, and only the line can go back.
        is_delayed = bool(transform.decay > 0 and transform.system.spectrum.spin)
        self.is_tall = is_delayed or self.on_line < on_hyperbolas
        self.cost = (self.on_line if self.is_tall else on_hyperbolas) * (2 - transform.is_real)

    def hyperbola(self, accuracy: float) -> Hyperbola:
        """Return the contour whose quadrature rule meets `accuracy` at all of `self.times`."""
        first = self.transform.shortest_lag(self.times, accuracy)
        return design(first, self.times[-1], self.obstacles, accuracy, self.transform.pole_order)

    def norms(self, rows: np.ndarray) -> np.ndarray:
        """Return the L² norm of each row; if a row joins several moments, that of the last."""
        return self.goal.matrices.norms(rows[:, -self.goal.matrices.size :])

    def failing(self, times: np.ndarray) -> np.ndarray:
        """Return those of `times` whose error is still above the tolerance."""
        return times[self.errors[np.searchsorted(self.times, times)] > self.goal.tol]

    def offer(
        self,
        rows: np.ndarray,
        inverses: np.ndarray,
        alternatives: list[np.ndarray],
        rule: ContourRule,
    ) -> None:
        """Keep each of the `inverses` that is more accurate than the state found so far.

        `inverses` are inverse Laplace transforms, one row for each of the times with the indices
        `rows`. `rule` is the contour quadrature rule that gave them. The error of an inverse is its
        largest distance from the `alternatives`, which are other estimates of it.
        """
        states = self.transform.read(inverses)
        gaps = np.array([states - self.transform.read(alternative) for alternative in alternatives])
        errors = self.goal.errors(gaps, states, self._noise(inverses), self.units[rows])
        gaps = gaps[errors.argmax(axis=0), np.arange(len(rows))]
        errors = np.fmax(errors.max(axis=0), _FINEST)
        if not len(self.states):  # the first offer is for all times
            self.states, self.gaps, self.errors = states.copy(), gaps, errors
            self.rules[:] = rule
        better = errors < self.errors[rows]
        self.states[rows[better]], self.gaps[rows[better]] = states[better], gaps[better]
        self.errors[rows[better]], self.rules[rows[better]] = errors[better], rule

    def shares(self, inverses: np.ndarray) -> np.ndarray:
        """Return the size that `tol` refers to, divided by the norm of the state, for each time.

        A solver must be that much finer. With `atol`, it may exceed 1.
        """
        goal, states = self.goal, self.transform.read(inverses)
        sizes = goal.sizes(states)
        shares = goal.shares(states) / np.fmax(goal.relative(sizes, sizes, self.units), _FINEST)
        if not goal.is_split:
            return shares
        noise = self._noise(inverses)
        scales = goal.scales(goal.component_sizes_near(states), noise, self.units)
        return np.minimum(shares, goal.shares(states)) * goal.components.share_in(
            self.transform.system.solver, scales
        )

    def _noise(self, inverses: np.ndarray) -> np.ndarray | float:
        """Return the rounding errors of each component, as the first `inverses` show them."""
        if not self.goal.is_split:
            return 0.0
        if self.noise is None:  # the contour's terms are as large as the start, even in its units
            every = np.vstack([self.transform.cancelled(inverses), self.transform.read(inverses)])
            self.noise = linear_noise(self.transform.system, self.goal, every, 1 / self.times[-1])
        return self.noise


def _attainable(accuracies: np.ndarray) -> np.ndarray:
    """Return `accuracies`, clipped to the range that makes sense for a linear solver."""
    return np.clip(accuracies, FINEST_SOLVE, _NOISE)


def _grown(states: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return each row of `states` times exp(exponent), even if that factor is out of range."""
    with np.errstate(all="ignore"):
        halves = np.exp(exponents / 2)[:, None]
        return np.where(states == 0, 0, states * halves * halves)


def _split(times: np.ndarray, ratio: float) -> list[np.ndarray]:
    """Return increasing `times` in groups, each ending within `ratio` times its first time."""
    groups = []
    while len(times):
        count = np.searchsorted(times, times[0] * ratio, side="right")
        groups.append(times[:count])
        times = times[count:]
    return groups

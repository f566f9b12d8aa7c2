"""Invert a Laplace transform F on the Bromwich line, by adaptive quadrature.

A drift or an imaginary κ may put singularities anywhere up to some height above the real axis. A
hyperbola round all of them needs a node for each radian of height · t, although most of them have
died out by the time t, or carry no weight. So F is sampled instead, along a path that rises from a
*vertex* σ > 0 just steeply enough to clear all singularities, and then turns to the upper left.

The path is cut into panels on which a polynomial fits F, and each polynomial is integrated against
e^(zt). A pole of residue r near a panel of width w leaves a misfit of r / w there, so the test
misfit · w ≤ accuracy finds every pole that matters. Panels shrink geometrically towards such poles,
and each pole costs the logarithm of height · t. No eigenvalue is computed, and the path stays where
the resolvent is small, so it does no harm if K is far from normal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from ...checks import ranks
from ...core.goal import Goal
from ...core.resolve import MOST_VALUES
from ...linalg import FINEST_SOLVE, Solver
from ...signals.filon import gauss_nodes
from .hyperbola import DEPTH
from .panel_rules import Ends, FilonRule
from .rule import ContourRule

_GRADING = 4.0  # panels grow by this factor away from a singularity
_CONVERGENCE = 3.0  # the factor per degree by which the misfit then falls
_CLEARANCE = 1.2  # the height of the path, as a multiple of the height of the obstacles
_MARGIN = 2.0  # the vertex σ times the last time; errors are magnified by its exponential
_LARGEST_MARGIN = 500.0  # the largest σ · t, which keeps that exponential in range
# The step with which the noise in F is sampled, as a fraction of σ. Over a few such steps, the
# exact F has a negligible sixth difference.
_SPACING = 2e-3
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / np.sqrt(924)  # keeps the size of noise
_NOISE_MARGIN = 5.0  # a misfit within this factor of the noise is not reduced by cutting
_MOST_NODES = 200_000  # beyond this, no panel is cut, and the error is reported as it is


@dataclass(frozen=True)
class _PathPanel:
    """A straight piece of the path, with the Legendre coefficients of the transform on it."""

    start: complex
    end: complex
    coefficients: np.ndarray  # (degrees, rows, unknowns)
    misfit: np.ndarray  # (rows, components), in the measure of the tolerance
    reach: np.ndarray  # a bound on ∫ |e^(zt)| |dz|, (times, parts, 1)

    @property
    def middle(self) -> complex:
        return (self.start + self.end) / 2

    @property
    def half(self) -> complex:
        return (self.end - self.start) / 2


def points_per_panel(accuracy: float) -> int:
    """Return the number of Gauss nodes that a panel needs for a relative `accuracy`."""
    return 3 + int(np.log(1 / accuracy) / np.log(_CONVERGENCE))


def expected_nodes(path: list[Ends], accuracy: float) -> float:
    """Return the number of nodes on a `path`, assuming that refinement doubles its panels."""
    return 2 * len(path) * points_per_panel(accuracy)


def first_path(obstacles: np.ndarray, shortest_lag: float, last: float) -> list[Ends]:
    """Return the panels of the upper half of the path with which a `Line` is likely to start."""
    return _upper_path(_MARGIN / last, obstacles, shortest_lag)


class Line:
    """One inversion of a transform on the Bromwich line, for a group of `times`.

    Parameters
    ----------
    evaluate
        Gives the transform at an array of nodes, along the first axis, to a given accuracy.
    goal
        Gives the measure of the tolerance.
    solver
        The linear solver that `evaluate` uses, which must resolve every component.
    is_real
        Whether F(z̄) is the conjugate of F(z), so that the upper half of the path will do.
    floors
        For each time and component, the size below which an inverse needs no relative accuracy.
    rule
        The panel rule, if the kernel is not e^(zt). If it has several parts, each weighs one row of
        the transform, and the inverse is their sum.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray, float], np.ndarray],
        goal: Goal,
        solver: Solver,
        is_real: bool,
        times: np.ndarray,
        accuracy: float,
        floors: np.ndarray,
        rule: FilonRule | None = None,
    ) -> None:
        self.rule = rule or FilonRule(times)
        self.evaluate, self.goal, self.solver, self.is_real = evaluate, goal, solver, is_real
        self.times, self.accuracy, self.floors = times, accuracy, floors
        self.solver_accuracy = accuracy  # larger errors would be taken for poles
        self.nodes = 0
        self.accepted: list[Ends] = []  # the panels that were integrated

    def work(
        self, obstacles: np.ndarray, pole_order: int, shortest_lag: float = 0.0
    ) -> Iterator[None]:
        """Integrate along the path, and yield after each batch of panels.

        This sets `inverses`, with one row for each time, and `doubts`, whose rows are as large as
        the errors of those. The path passes above and to the right of the `obstacles`.
        """
        self.vertex, rows = self._saddle((_MARGIN + pole_order) / self.times[-1])
        # The terms at the saddle point may all be far below the floor.
        kernel = self.rule.bounds(self.vertex * np.array([[1, 1 + 1j]]))[0, :, :, None]
        terms = self.vertex * (kernel * self.goal.component_sizes_near(rows)).max(axis=1)
        slack = max((self.floors / np.maximum(terms, np.finfo(float).tiny)).min(), 1)
        self.count = points_per_panel(min(self.accuracy * slack, 1 / _CONVERGENCE**2))
        self.solver_accuracy *= slack * self.goal.shares(rows).min()
        if self.goal.is_split:
            shares = self.goal.components.share_in(self.solver, terms + self.floors)
            self.solver_accuracy *= shares.min()
        # The scales start at the floors, and `_fit` raises them to the size of the largest terms.
        self.scales = self.floors[:, None].repeat(len(rows), axis=1)
        shape = len(self.times), len(rows) // self.rule.parts, rows.shape[1]
        total = np.zeros(shape, float if self.is_real else complex)
        self.doubts = np.zeros_like(total)

        pending = _upper_path(self.vertex, obstacles, shortest_lag or self.times[0])
        if not self.is_real:
            pending += [(end.conjugate(), start.conjugate()) for start, end in pending]
        most = max(MOST_VALUES // (self.count * ranks.largest(rows.size)), 1)
        while pending:
            panels, pending = self._fit(pending[:most]), pending[most:]
            are_rough = self._are_rough(panels)
            for panel in compress(panels, are_rough):
                pending += pairwise(self._split(panel))
            smooth = list(compress(panels, ~are_rough))
            self.accepted += (ends := [(each.start, each.end) for each in smooth])
            for panel, own in zip(smooth, self.rule.weights(ends, self.count)):
                total += self._integral(panel, own).reshape(shape)
                self._add_doubt(panel)
            yield
        self.inverses = total.reshape(len(total), -1)
        self.doubts = self.doubts.reshape(self.inverses.shape)

    def contour_rule(self, panel_rule: Callable[[np.ndarray], FilonRule]) -> ContourRule:
        """Return the contour quadrature rule that `work` has found, for other transforms.

        `panel_rule` maps any times to the quadrature rule for one straight panel of the path.
        """
        panels, count, factor = self.accepted, self.count, 1 + self.is_real

        def weights(times: np.ndarray) -> np.ndarray:
            at_nodes = np.array(panel_rule(times).weights(panels, count)) @ gauss_nodes(count)[1]
            return factor * at_nodes.transpose(1, 0, 3, 2).reshape(len(times), -1)

        nodes = _nodes_on(panels, count).ravel()
        accuracy = max(self.solver_accuracy, FINEST_SOLVE)
        return ContourRule(nodes, np.full(len(nodes) * self.rule.parts, accuracy), weights)

    def _at(self, nodes: np.ndarray) -> np.ndarray:
        """Return the transform as (*nodes.shape, vectors, unknowns).

        A node has several coefficient vectors if it is solved for several loads or moments.
        """
        self.nodes += nodes.size
        values = self.evaluate(nodes.ravel(), self.solver_accuracy)
        return values.reshape(*nodes.shape, -1, self.goal.matrices.size)

    def _saddle(self, vertex: float) -> tuple[float, np.ndarray]:
        """Return a real z near the saddle point of e^(zt) F(z), and the transform F there.

        The path will cross the real axis there. z starts at `vertex`, and is doubled while the
        integrand shrinks, as it does if u has yet to start its decay.
        """

        def probe(z: float) -> tuple[float, np.ndarray]:
            value = self._at(np.array(z + 0j))
            size = self.goal.size_near(value[0])
            return z * self.times[-1] + np.log(size) if size else np.inf, value

        exponent, value = probe(vertex)
        while 2 * vertex * self.times[-1] < _LARGEST_MARGIN:
            farther, other = probe(2 * vertex)
            if not farther < exponent:
                break
            vertex, exponent, value = 2 * vertex, farther, other
        return vertex, value

    def _fit(self, ends: list[Ends]) -> list[_PathPanel]:
        """Return the transform's Legendre fit on each straight panel with these `ends`.

        This also raises `scales` to the size of the panels' contributions to the integral.
        """
        nodes, to_legendre = _nodes_on(ends, self.count), gauss_nodes(self.count)[1]
        panels, bounds = [], self.rule.bounds(np.hstack([ends, nodes]))
        for (start, end), values, bound in zip(ends, self._at(nodes), bounds):
            coefficients = (to_legendre @ values.reshape(self.count, -1)).reshape(values.shape)
            misfit = self.goal.component_sizes(coefficients[-2:]).max(axis=0)
            reach = abs(end - start) * bound[:, :, None]
            panels.append(_PathPanel(start, end, coefficients, misfit, reach))
            size = self.goal.component_sizes_near(coefficients[:2]).max(axis=0)
            self.scales = np.maximum(self.scales, reach * size)
        return panels

    def _are_rough(self, panels: list[_PathPanel]) -> np.ndarray:
        """Return for each panel whether it misses the accuracy, and cutting it would help.

        Cutting does not help a very short panel, or one whose misfit is only the solver's noise.
        """
        misfits = np.array([panel.misfit for panel in panels])
        errors = np.array([panel.reach * panel.misfit for panel in panels])
        is_rough = np.logical_or.reduce(errors > self.accuracy * self.scales, axis=1)
        is_rough &= self.nodes < _MOST_NODES
        radians = np.abs([panel.half for panel in panels]) * self.times[-1]
        is_rough[radians < _MARGIN / _GRADING] = False
        if (suspects := is_rough.any(axis=(1, 2))).any():
            middles = np.array([panel.middle for panel in panels])[suspects]
            steps = 1j * _SPACING * self.vertex * np.arange(len(_SIXTH_DIFFERENCE))
            noise = np.tensordot(_SIXTH_DIFFERENCE, self._at(np.add.outer(steps, middles)), 1)
            sizes = self.goal.component_sizes(noise)
            is_rough[suspects] &= misfits[suspects] > _NOISE_MARGIN * sizes
        return is_rough.any(axis=(1, 2))

    def _split(self, panel: _PathPanel) -> np.ndarray:
        """Return the points at which to cut a `panel`, graded towards a pole near it.

        That pole p is the one that best explains the misfit of the transform F: it is chosen so
        that (x − p) F has the least misfit, where x runs from −1 to 1 along the panel.
        """
        worst = np.argmax(panel.misfit / np.maximum(self.scales[-1], np.finfo(float).tiny))
        row, component = divmod(worst, self.floors.shape[1])
        is_own = (self.goal.components.labels == component) | (not self.goal.is_split)
        tail = self.goal.near(panel.coefficients[-4:, row] * is_own)
        tail = np.vstack([tail / ranks.largest(np.abs(tail).max(initial=0.0)), 0 * tail[:1]])
        # x P_k = ((k + 1) P_(k+1) + k P_(k−1)) / (2k + 1), on the last three coefficients
        k = np.arange(self.count - 3, self.count)[:, None]
        plain = tail[1:-1]
        times_x = k / (2 * k - 1) * tail[:-2] + (k + 1) / (2 * k + 3) * tail[2:]
        square = ranks.total(np.vdot(plain, plain).real)
        pole = ranks.total(np.vdot(plain, times_x)) / square
        # Several poles give their mean, and a spread that keeps the cuts coarse.
        spread = np.sqrt(ranks.total(np.linalg.norm(times_x - pole * plain) ** 2) / square)
        distance = max(abs(pole.imag), spread, _MARGIN / self.times[-1] / abs(panel.half))
        focus = panel.middle + panel.half * complex(pole.real, distance)
        cuts = _graded(panel.start, panel.end, focus)
        return cuts if len(cuts) > 2 else np.array([panel.start, panel.middle, panel.end])

    def _integral(self, panel: _PathPanel, weights: np.ndarray) -> np.ndarray:
        """Return one straight panel's part of ∫ e^(zt) F(z) dz / 2πi, with a row for each time.

        `weights` are the integrals of e^(zt), or of the kernel in its place, times the Legendre
        polynomials on the `panel`.
        """
        by_part = panel.coefficients.reshape(self.count, self.rule.parts, -1).swapaxes(0, 1)
        integral = np.tensordot(weights, by_part, 2)
        return 2 * integral.real if self.is_real else integral

    def _add_doubt(self, panel: _PathPanel) -> None:
        """Add a panel's error estimate, from its last Legendre coefficient, to `doubts`."""
        by_row = panel.reach / np.pi * panel.coefficients[-1]
        for errors in np.split(by_row, self.rule.parts, axis=1):
            for error in (errors.real, errors.imag) if self.is_real else (errors / 2,):
                added, taken = (self.goal.component_sizes(self.doubts + e) for e in (error, -error))
                grows = self.goal.components.spread(added > taken)
                self.doubts += np.where(grows, error, -error)  # errors must not cancel


def _nodes_on(panels: list[Ends], count: int) -> np.ndarray:
    """Return `count` Gauss nodes on each of the `panels`, as (panels, count)."""
    places = gauss_nodes(count)[0]
    return np.array([start + (end - start) * (places + 1) / 2 for start, end in panels])


def _upper_path(vertex: float, obstacles: np.ndarray, first: float) -> list[Ends]:
    """Return the initial panels of the path's upper half, for times from `first` on.

    The path starts at `vertex`, and stays half of `vertex` to the right of the `obstacles`.
    """
    heights = _CLEARANCE * obstacles.imag + vertex
    slope = (heights / (vertex / 2 - obstacles.real)).max()
    corner = vertex + heights.max() * (1j - 1 / slope)
    cuts = _graded(vertex + 0j, corner, 0)
    if (rest := corner.real + DEPTH / first) > 0:
        cuts = np.append(cuts[:-1], _graded(corner, corner + rest * (1j - 1), 0))
    return list(pairwise(cuts))


def _graded(start: complex, end: complex, focus: complex) -> np.ndarray:
    """Return points from `start` to `end` whose spacing grows with the distance from `focus`."""
    place = (focus - start) / (end - start)
    # In this coordinate, equal lengths are equally hard for a polynomial.
    first, last = np.arcsinh((np.array([0, 1]) - place.real) / abs(place.imag))
    count = int(np.ceil((last - first) / np.log(_GRADING)))
    shares = place.real + abs(place.imag) * np.sinh(np.linspace(first, last, count + 1)[1:-1])
    return np.array([start, *(start + (end - start) * shares), end])

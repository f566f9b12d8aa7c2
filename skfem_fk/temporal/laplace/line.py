"""Invert a transform on the Bromwich line, at a cost that follows what matters at time t.

Drift or an imaginary κ may put singularities anywhere up to some height, and a hyperbola round all
of them needs a node for each radian of height · t. Most of them have died out by then, or carry no
weight. So the transform F is measured instead, along the path

    σ − i·height  →  σ + i·height,    and from both ends to the left.

It is cut into panels on which F is a polynomial, and Filon's rule integrates that against e^(zt).
A pole of residue r near a panel of width w leaves a misfit of r / w there, so the test
misfit · w ≤ accuracy finds every pole that matters. Panels shrink geometrically towards those, and
the cost is the logarithm of height · t for each. No eigenvalue is computed and the path stays
where the resolvent is small, so it does no harm that K is far from normal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..goal import Goal
from .filon import gauss_nodes, moments
from .hyperbola import DEPTH

_GRADING = 4.0  # panels grow by this factor away from a singularity
_CONVERGENCE = 3.0  # the factor per degree by which the misfit then falls
_CLEARANCE = 1.2  # the path turns left this much above the highest singularity
_MARGIN = 2.0  # σ · t; the error is magnified by its exponential
_LARGEST_MARGIN = 500.0  # keeps that exponential in range
_SPACING = 2e-3  # of σ: over a few such steps, F itself has no sixth difference
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / np.sqrt(924)  # keeps the size of noise
_NOISE_MARGIN = 5.0  # a misfit within this factor of the noise cannot be cut away
_MOST_NODES = 200_000  # then the error is reported as it is


@dataclass(frozen=True)
class _Panel:
    """A straight piece of the path, with the Legendre coefficients of F on it."""

    start: complex
    end: complex
    coefficients: np.ndarray  # (degrees, rows, unknowns)
    misfit: np.ndarray  # of each row, in the measure of the tolerance

    @property
    def middle(self) -> complex:
        return (self.start + self.end) / 2

    @property
    def half(self) -> complex:
        return (self.end - self.start) / 2


def points_per_panel(accuracy: float) -> int:
    return 3 + int(np.log(1 / accuracy) / np.log(_CONVERGENCE))


def expected_nodes(height: float, last: float, accuracy: float, is_real: bool) -> float:
    """Return the cost if only the origin's neighbourhood matters."""
    panels = 3 + np.log(1 + height * last) / np.log(_GRADING)
    return panels * points_per_panel(accuracy) * (1 if is_real else 2)


class Line:
    """One inversion for a group of `times`.

    Parameters
    ----------
    evaluate
        Gives the transform at an array of nodes, along the first axis, to a given accuracy.
    goal
        Gives the measure of the tolerance.
    is_real
        Whether the transform of z̄ is the conjugate, so that the upper half of the path will do.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray, float], np.ndarray],
        goal: Goal,
        is_real: bool,
        times: np.ndarray,
        accuracy: float,
    ) -> None:
        self.evaluate, self.goal, self.is_real = evaluate, goal, is_real
        self.times, self.accuracy = times, accuracy
        self.solver_accuracy = accuracy  # larger errors would be taken for poles
        self.count, self.nodes = points_per_panel(accuracy), 0

    def work(self, height: float, pole_order: int) -> Iterator[None]:
        """Set `inverses`, one for each time, and `doubt`, which is as large as their error."""
        self.vertex, value = self._saddle((_MARGIN + pole_order) / self.times[-1])
        rows = value.reshape(-1, self.goal.matrices.size)
        self.scale = self.vertex * self._sizes_near(rows)
        self.total = np.zeros((len(self.times), *rows.shape), float if self.is_real else complex)
        self.doubt = np.zeros_like(self.total[0])

        self.solver_accuracy *= min(map(self.goal.share, rows))

        pending = self._path(_CLEARANCE * height + self.vertex)
        while pending:
            for start, end in pairwise(pending.pop()):
                panel = self._fit(start, end)
                if self._is_resolved(panel):
                    self._add(panel)
                else:
                    pending.append(self._split(panel))
                yield
        self.inverses = self.total.reshape(-1, *value.shape)
        self.doubt = self.doubt.reshape(value.shape)

    def _saddle(self, vertex: float) -> tuple[float, np.ndarray]:
        """Move right while the integrand shrinks, as it does if u has yet to start its decay."""

        def probe(z: float) -> tuple[float, np.ndarray]:
            value = self.evaluate(np.array([z + 0j]), self.solver_accuracy)[0]
            size = self._sizes_near(value.reshape(-1, self.goal.matrices.size))[0]
            return z * self.times[-1] + np.log(size) if size else np.inf, value

        exponent, value = probe(vertex)
        while 2 * vertex * self.times[-1] < _LARGEST_MARGIN:
            farther, other = probe(2 * vertex)
            if not farther < exponent:
                break
            vertex, exponent, value = 2 * vertex, farther, other
        return vertex, value

    def _path(self, height: float) -> list[np.ndarray]:
        """Return the first cuts of each straight part, all in the direction of integration."""
        top, left = self.vertex + 1j * height, -DEPTH / self.times[0] + 1j * height
        if self.is_real:
            return [np.array([top, left]), _graded(self.vertex, top, 0)]
        corners = [left.conjugate(), top.conjugate(), top, left]
        return [np.array(ends) for ends in pairwise(corners)]

    def _fit(self, start: complex, end: complex) -> _Panel:
        nodes, to_legendre = gauss_nodes(self.count)
        values = self.evaluate(start + (end - start) * (nodes + 1) / 2, self.solver_accuracy)
        coefficients = (to_legendre @ values.reshape(self.count, -1)).reshape(-1, *self.doubt.shape)
        size = np.maximum(*map(self._sizes_near, coefficients[:2]))
        misfit = np.maximum(*map(self._sizes, coefficients[-2:]))
        panel = _Panel(start, end, coefficients, misfit)
        self.scale = np.maximum(self.scale, size * self._weight(panel))
        self.nodes += self.count
        return panel

    def _sizes(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self.goal.size(row) for row in rows])

    def _sizes_near(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self.goal.size_near(row) for row in rows])

    def _weight(self, panel: _Panel) -> float:
        """Return the largest ∫ |e^(zt)| |dz| over the panel, in units of exp(σ · last time)."""
        rightmost, width = max(panel.start.real, panel.end.real), 2 * abs(panel.half)
        widths = np.minimum(width, 1 / self.times) if panel.half.real else width
        return float((widths * np.exp(rightmost * self.times - self.vertex * self.times[-1])).max())

    def _is_resolved(self, panel: _Panel) -> bool:
        if abs(panel.half) * self.times[-1] < _MARGIN / _GRADING or self.nodes > _MOST_NODES:
            return True
        is_rough = panel.misfit * self._weight(panel) > self.accuracy * self.scale
        if not is_rough.any():
            return True
        return not (is_rough & (panel.misfit > _NOISE_MARGIN * self._noise(panel.middle))).any()

    def _noise(self, z: complex) -> np.ndarray:
        """Measure the rounding errors of each row near `z`."""
        nodes = z + 1j * _SPACING * self.vertex * np.arange(len(_SIXTH_DIFFERENCE))
        difference = np.tensordot(_SIXTH_DIFFERENCE, self.evaluate(nodes, self.solver_accuracy), 1)
        return self._sizes(difference.reshape(self.doubt.shape))

    def _split(self, panel: _Panel) -> np.ndarray:
        """Cut towards the pole p that best explains the misfit: (x − p) F has none."""
        worst = np.argmax(panel.misfit / np.maximum(self.scale, np.finfo(float).tiny))
        tail = self.goal.near(panel.coefficients[-4:, worst])
        tail = np.vstack([tail / np.abs(tail).max(), 0 * tail[:1]])
        # x P_k = ((k + 1) P_(k+1) + k P_(k−1)) / (2k + 1), on the last three coefficients
        k = np.arange(self.count - 3, self.count)[:, None]
        plain, times_x = tail[1:-1], k / (2 * k - 1) * tail[:-2] + (k + 1) / (2 * k + 3) * tail[2:]
        pole = np.vdot(plain, times_x) / np.vdot(plain, plain)
        # Several poles give their mean, and a spread that keeps the cuts coarse.
        spread = np.linalg.norm(times_x - pole * plain) / np.linalg.norm(plain)
        distance = max(abs(pole.imag), spread, _MARGIN / self.times[-1] / abs(panel.half))
        focus = panel.middle + panel.half * complex(pole.real, distance)
        cuts = _graded(panel.start, panel.end, focus)
        return cuts if len(cuts) > 2 else np.array([panel.start, panel.middle, panel.end])

    def _add(self, panel: _Panel) -> None:
        # The moments are taken towards the right, where e^(zt) is largest.
        sign = -1 if panel.half.real < 0 else 1
        half, right_end = sign * panel.half, panel.end if sign > 0 else panel.start
        weights = moments(half * self.times, self.count) * sign ** np.arange(self.count)
        weights *= np.exp(right_end * self.times)[:, None] * panel.half / (2j * np.pi)
        part = np.tensordot(weights, panel.coefficients, 1)
        self.total += 2 * part.real if self.is_real else part

        reach = self._weight(panel) * np.exp(self.vertex * self.times[-1]) / np.pi
        errors = reach * panel.coefficients[-1]
        for error in (errors.real, errors.imag) if self.is_real else (errors / 2,):
            grows = self._sizes(self.doubt + error) > self._sizes(self.doubt - error)
            self.doubt += np.where(grows[:, None], error, -error)  # errors must not cancel


def _graded(start: complex, end: complex, focus: complex) -> np.ndarray:
    """Return cuts from `start` to `end` whose spacing grows with the distance from `focus`."""
    place = (focus - start) / (end - start)
    # In this coordinate, equal lengths are equally hard for a polynomial.
    first, last = np.arcsinh((np.array([0, 1]) - place.real) / abs(place.imag))
    count = int(np.ceil((last - first) / np.log(_GRADING)))
    shares = place.real + abs(place.imag) * np.sinh(np.linspace(first, last, count + 1)[1:-1])
    return np.array([start, *(start + (end - start) * shares), end])

"""The distribution (law) of a quantity A, by Fourier series on windows that fit the law.

A window is an interval of A, a level is a value of A that is asked for, and a harmonic is a Fourier
coefficient; see the module `window`. There is one law for each starting point. `rows` index the
levels, and `columns` the laws.

A Fourier series resolves a few per cent of its window, so each level gets a window that fits it.

1. The first window is the whole range of A. A dozen harmonics bound where the mass lies. If that is
   a small part of the window, it becomes the next one, and so on.
2. On the last window, harmonics are added until the series has converged.
3. A law can start as steeply as it likes at an end of its range. Levels close to one get damped
   windows that begin there and are a few times as wide as their distance from it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from ...checks.accuracy import warn_inaccurate
from ...checks.limits import require_memory
from ...checks.types import Coefficients
from ...core.executors import Mapper
from .window import FourierSeries, Harmonic, Window

OUTSIDE = 0.01  # the mass that one window may leave out on one side, as a share of tol
_NOISE = 1e-3  # the error of a harmonic as a share of tol; small, as Padé approximants magnify it
_FINEST_TOL = 1e-8  # rounding does not allow harmonics that are accurate enough for a smaller tol
_ROUNDS = np.array([12, 16, 20, 24, 32, 40, 48, 64])  # test a sum after so many harmonics
# Approximants converge like exp(−terms · √distance). A level nearer to the end than this share of
# the window, times the squared number of digits, is cheaper in a window of its own; see
# test_narrow_laws_and_steep_starts_meet_the_tolerance.
_MARGIN = 1e-3
# A looser tol than this shrinks the margin no further; see test_a_steep_start_at_a_loose_tolerance.
_LOOSEST_TOL = 1e-3
# The share of a law's support to add on each side, since it may be found a little too narrow; see
# test_a_sum_that_only_crosses_zero_does_not_end_the_window.
_PADDING = 0.05
_SHRINK = 0.5  # a new window is worth its harmonics if it has at most this share of the old width
# The width of a damped window over the distance of its furthest level. Wider ones need more terms.
_REACH = 4
_RESOLUTION = 1e-12  # the relative distance within which two levels count as equal
# A harmonic above this multiple of the mass is spurious; see test_harmonics_that_no_law_can_have.
_LARGEST_MEAN = 2.0
_MOST_BARRIERS = 13  # the most barriers to try for an atom; each gains a digit
_STATES = 5  # the functions that a mesh adapts to; each costs a solve and an error indicator


class Expect(Protocol):
    """A source of harmonics: the means of exp(−q x), where x is A as a share of a window.

    Values, errors and accuracies are in units of the largest total mass.
    """

    def within(self, window: Window, columns: np.ndarray, accuracy: float) -> "Expect":
        """Return the function q ↦ E[exp(−q x)] for x = (A − origin) / width of `window`.

        The window is the interval of the path functional A on which the Fourier series is taken.
        Only the starting points with the indices `columns` are kept.
        """

    def barrier(self) -> tuple["Expect", Iterator[float]]:
        """Return q ↦ E[exp(−q x)] for the time x above the lowest potential, and growing q.

        At these q its means E[exp(−q x)] approach the point mass at the lower end of the law; see
        the module `atom`.
        """

    def __call__(self, q: complex, accuracy: float) -> Harmonic: ...

    def rough(self, q: complex) -> Coefficients:
        """Return a state that shows where the mesh must be fine to get E[exp(−q x)] right."""


@dataclass(frozen=True)
class Law:
    """The laws of A / `unit`, one for each start, as a source of harmonics and a range.

    `total` holds the mass of each law, and `error` the relative error of those masses. The laws
    start at `low`. They end at `high` if `is_bounded`; otherwise `high` may be infinite, and the
    mass beyond it is at most `OUTSIDE` times the tolerance. No cdf exceeds `ceiling`. The `atoms`
    are pairs of a level and a mass for each law, which `expect` and `total` leave out.
    """

    expect: Expect
    total: np.ndarray
    error: float
    low: float
    high: float
    unit: float = 1.0
    is_bounded: bool = True
    ceiling: float = 1.0
    atoms: Sequence[tuple[np.ndarray, np.ndarray]] = ()


class _HarmonicStore:
    """The harmonics that have been `found` so far on one `window`, for the laws `columns`."""

    def __init__(self, law: Law, window: Window, columns: np.ndarray, accuracy: float) -> None:
        self.window, self.columns, self.accuracy = window, columns, accuracy
        self.expect = law.expect.within(window, columns, accuracy)
        self.found: list[Harmonic] = []

    @property
    def error(self) -> float:
        return max(harmonic.error for harmonic in self.found)

    def extend(self, count: int, mapper: Mapper | None) -> Iterator[int]:
        """Compute Fourier coefficients until there are `count`, and yield each batch's size."""
        task = self.expect, self.accuracy
        wanted = self.window.exponents(count)[len(self.found) :]
        if mapper and len(wanted):
            batches = mapper(_evaluate, task, wanted.tolist())
        else:
            batches = (_evaluate(task, [q]) for q in wanted)
        new: dict[complex, Harmonic] = {}
        for batch in batches:
            new |= batch
            yield len(batch)
        self.found.extend(new[q] for q in wanted)

    def series(self, total: np.ndarray, columns: np.ndarray) -> FourierSeries:
        """Return the Fourier series of the distributions for the starting points `columns`.

        `total` holds the mass of the distribution for every starting point.
        """
        places = np.searchsorted(self.columns, columns)
        values = np.array([harmonic.values[places] for harmonic in self.found])
        return FourierSeries(self.window, total[columns], values)


class Distribution:
    """The cdf or the density of a `law` at increasing `levels`.

    `work` fills `values` and `errors`, each shaped (levels, laws). They refer to A / unit and are
    divided by the largest mass; `results` undoes both scalings.
    """

    def __init__(
        self, law: Law, levels: np.ndarray, cumulative: bool, tol: float, mapper: Mapper | None
    ) -> None:
        shape = len(levels), len(law.total)
        require_memory(12 * _ROUNDS[-1] * shape[0] * shape[1], "Ask for fewer values or points.")
        self.law, self.cumulative, self.tol, self.mapper = law, cumulative, tol, mapper
        self.levels = levels / law.unit
        for end in (law.low, law.high):
            self.levels[np.isclose(self.levels, end, rtol=_RESOLUTION, atol=0)] = end
        self.scale = float(np.abs(law.total).max(initial=0.0))
        self.total = law.total / (self.scale or 1.0)
        self.values, self.errors = np.zeros(shape), np.zeros(shape)
        self.units = np.ones(shape[1])  # what tol refers to, unless a value is larger
        digits = -np.log10(np.clip(tol, _FINEST_TOL, _LOOSEST_TOL))
        # A density is a derivative, which costs two more digits.
        self.margin = _MARGIN * (digits if cumulative else digits + 2) ** 2
        self.doubt = law.error  # the largest error of a mass or a harmonic
        self.largest = np.zeros(shape[1])  # the largest modulus among each law's harmonics
        self.count = 0  # the number of harmonics computed so far
        self.finest: list[tuple[Expect, complex]] = []  # a harmonic of each sum, for `rough_states`

    def work(self) -> Iterator[float]:
        """Fill `values` and `errors`, and yield a guess at the fraction that is done."""
        law, levels = self.law, self.levels
        if not self.scale:
            return
        if self.cumulative:
            self.values[levels >= law.high] = self.total
            if law.low < law.high and (levels == law.low).any():
                self._take_atom(levels == law.low)
        rows = np.flatnonzero((law.low < levels) & (levels < law.high))
        columns = np.arange(len(self.total))
        if np.isinf(law.high):
            if len(rows) and not self.cumulative:
                self.units /= levels[rows[-1]] - law.low
            yield from self._sum_from_end(law.low, rows, columns)
        elif len(rows):
            outside = 0.0 if law.is_bounded else OUTSIDE * self.tol
            yield from self._narrow(Window(law.low, law.high - law.low), rows, columns, outside)
        self.errors[levels >= law.low] += law.error * self.units
        lost = np.ix_(rows, np.flatnonzero(self.largest > _LARGEST_MEAN))
        self.errors[lost] += np.maximum(self.units, np.abs(self.values))[lost]

    def results(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and their errors, and warn if those are too large."""
        self._report()
        if not self.cumulative:
            factor = self.scale / self.law.unit
            return factor * self.values.clip(0), factor * self.errors
        values = self.scale * _monotone(self.values, self.errors)
        values = values.clip(0, self.law.total.clip(0))
        for level, mass in self.law.atoms:
            values += mass * (self.levels[:, None] >= level - _RESOLUTION * np.abs(level))
        return values.clip(0, self.law.ceiling), self.scale * self.errors

    def scales(self) -> np.ndarray:
        """Return the size that `tol` refers to for each result, shaped (levels, laws)."""
        factor = (self.scale or 1.0) / (1 if self.cumulative else self.law.unit)
        return factor * np.maximum(self.units, np.abs(self.values))

    def rough_states(self) -> np.ndarray:
        """Return functions that a mesh must resolve for the results to be right.

        Their number is fixed, so that those of two meshes can be compared.
        """
        known = [(self.law.expect, 0j), *self.finest]
        places = np.linspace(0, len(known) - 1, _STATES).round().astype(int)
        states = {place: known[place][0].rough(known[place][1]) for place in set(places)}
        return np.array([states[place] for place in places])

    def _report(self) -> None:
        """Warn, with the likely cause, if any error exceeds the tolerance."""
        shortfalls = _relative(self.errors, self.values, self.units).max(axis=1, initial=0)
        if (worst := shortfalls.max()) <= self.tol:
            return
        if self.largest.max() > _LARGEST_MEAN:
            advice = (
                f"A mean of exp(−qA) is {self.largest.max():.3g} times the mass, so the mesh is "
                "too coarse to give a law at all. Refine it, first where the drift is strong."
            )
        elif self.doubt > self.tol / 10:
            advice = (
                "Rounding limits it to about 1e-9, and to more where almost no path counts. Raise "
                "tol, or choose a time or a start that leaves more paths."
            )
        else:
            advice = (
                "The law has a jump, a kink or a very sharp peak there. Ask for values further "
                "from it, or raise tol; if the potential is smooth, refine the mesh."
            )
        level = self.law.unit * self.levels[shortfalls.argmax()]
        warn_inaccurate(
            f"tol={self.tol:g} was not met at {(shortfalls > self.tol).sum()} of the values: the "
            f"error is about {worst:.1e} at {level:g}. {advice} return_error=True gives the error "
            "of each value."
        )

    def _take_atom(self, rows: np.ndarray) -> None:
        """Set the cdf at `rows`, the values of A at the law's lower end, to its point mass."""
        expect, exponents = self.law.expect.barrier()
        earlier, accuracy = np.full(len(self.total), np.inf), OUTSIDE * self.tol
        for q in islice(exponents, _MOST_BARRIERS):
            atom, error = expect(q, accuracy)
            errors, earlier = np.abs(atom - earlier) + error + accuracy, atom
            # Keep every barrier, since the last one's boundary layer is too thin for a mesh to see.
            self.finest.append((expect, q))
            if errors.max() <= self.tol:
                break
        self.values[rows], self.errors[rows] = atom.real, errors

    def _narrow(
        self, window: Window, rows: np.ndarray, columns: np.ndarray, outside: float
    ) -> Iterator[float]:
        """Recurse into narrower intervals of A for the laws that allow it, and sum the others here.

        `outside` bounds the mass that the present interval, `window`, leaves out.
        """
        mass, levels = OUTSIDE * self.tol, self.levels[rows]
        count = _ROUNDS[-np.log(mass) <= _ROUNDS][0]  # then the blur is a third of the window
        harmonics = _HarmonicStore(self.law, window, columns, _noise(self.tol))
        yield from self._extend(harmonics, count)
        low, high = harmonics.series(self.total, columns).support(mass)
        self.units[columns] = 1 if self.cumulative else 1 / window.width

        is_narrow = high - low <= _SHRINK * window.width
        if not is_narrow.all():
            yield from self._sum_all(harmonics, rows, columns[~is_narrow], outside)
        outside += 2 * mass
        narrow = np.ix_(rows, columns[is_narrow])
        self.errors[narrow] = outside * self.units[columns[is_narrow]]
        is_atom = window.width <= _RESOLUTION * abs(window.origin)
        if self.cumulative:
            passed = levels[:, None] >= (low if is_atom else high)[is_narrow]
            self.values[narrow] = passed * self.total[columns[is_narrow]]
        is_open = (low < levels[:, None]) & (levels[:, None] < high) & is_narrow & (not is_atom)
        for group in _groups(low, high, is_open.any(axis=0), _SHRINK * window.width):
            inner = self._around(low[group].min(), high[group].max())
            yield from self._narrow(
                inner, rows[is_open[:, group].any(axis=1)], columns[group], outside
            )

    def _around(self, low: float, high: float) -> Window:
        """Return a window that pads the interval from `low` to `high`, within the law's range."""
        law, padding = self.law, _PADDING * (high - low)
        low, high = max(low - padding, law.low), min(high + padding, law.high)
        return Window(low, high - low)

    def _sum_all(
        self, harmonics: _HarmonicStore, rows: np.ndarray, columns: np.ndarray, outside: float
    ) -> Iterator[float]:
        """Fill in the cdf or density at `levels[rows]`, from the Fourier series `harmonics`.

        Values of A near an end of its range get series of their own instead, from `_sum_from_end`.
        """
        law, margin = self.law, self.margin * harmonics.window.width
        for end in (law.low, law.high) if law.is_bounded else (law.low,):
            is_near = np.abs(self.levels[rows] - end) < margin
            yield from self._sum_from_end(end, rows[is_near], columns)
            rows = rows[~is_near]
        if len(rows):
            yield from self._sum(harmonics, rows, columns, outside)

    def _sum_from_end(self, end: float, rows: np.ndarray, columns: np.ndarray) -> Iterator[float]:
        """Fill in the cdf or density at `levels[rows]`, which lie near an `end` of A's range.

        It uses damped Fourier series, on ever narrower intervals that start at `end`.
        """
        while len(rows):
            distances = self.levels[rows] - end
            width = _REACH * distances[np.abs(distances).argmax()]
            # In a narrow window, a small error in the mass is a large one in the density.
            tol = self.tol * (1 if self.cumulative else abs(width) * self.units[columns].min())
            damping = -np.log(OUTSIDE * max(tol, _FINEST_TOL))
            window = Window(end, width, damping)
            harmonics = _HarmonicStore(self.law, window, columns, _noise(tol / _gain(window)))
            is_served = distances / width >= self.margin
            yield from self._sum(harmonics, rows[is_served], columns, 0.0)
            rows = rows[~is_served]

    def _sum(
        self, harmonics: _HarmonicStore, rows: np.ndarray, columns: np.ndarray, outside: float
    ) -> Iterator[float]:
        """Add Fourier terms until the cdf or density converges at `levels[rows]`; store it.

        `outside` bounds the mass that lies outside the interval of the series.
        """
        window, levels, units = harmonics.window, self.levels[rows], self.units[columns]
        for count in _ROUNDS[len(harmonics.found) <= _ROUNDS]:
            yield from self._extend(harmonics, count)
            series = harmonics.series(self.total, columns)
            values, errors = series.cdf(levels) if self.cumulative else series.density(levels)
            doubt = outside + _gain(window) * harmonics.error
            errors += doubt if self.cumulative else doubt / abs(window.width)
            errors += OUTSIDE * self.tol * np.maximum(np.abs(values), units)  # for the aliasing
            if _relative(errors, values, units).max() <= self.tol:
                break
        else:
            if self.cumulative:  # all approximants smear a jump alike, and so understate its error
                errors = np.maximum(errors, (errors > self.tol) * series.unresolved_mass(levels))
        self.values[np.ix_(rows, columns)], self.errors[np.ix_(rows, columns)] = values, errors
        self.finest.append((harmonics.expect, window.exponents(count)[count // 4]))

    def _extend(self, harmonics: _HarmonicStore, count: int) -> Iterator[float]:
        """Compute `count` Fourier coefficients, yield progress, and note their error and size."""
        for done in harmonics.extend(count, self.mapper):
            self.count += done
            yield self.count / (self.count + _ROUNDS[0])  # the number to come is unknown
        self.doubt = max(self.doubt, harmonics.error)
        sizes = np.abs([harmonic.values for harmonic in harmonics.found]).max(axis=0)
        self.largest[harmonics.columns] = np.maximum(self.largest[harmonics.columns], sizes)


def _gain(window: Window) -> float:
    """Return by how much a damped Fourier series magnifies errors, at the furthest value of A."""
    return np.exp(window.damping / _REACH)


def _noise(tol: float) -> float:
    """Return the error that a Fourier coefficient may have, for results that are to meet `tol`."""
    return _NOISE * max(tol, _FINEST_TOL)


def _relative(errors: np.ndarray, values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the `errors` relative to the `values`, or to `units` where those are larger."""
    return errors / np.maximum(units, np.abs(values))


def _evaluate(task: tuple[Expect, float], exponents: Sequence[complex]) -> dict[complex, Harmonic]:
    """Return {q: E[exp(−q x)]} for the `exponents` q: Fourier coefficients of a distribution.

    x is the path functional A, scaled so that the interval of the Fourier series is (0, 1). `task`
    is the function that computes these means, and the accuracy to ask of it. Each result has a
    value for each starting point, and an error.
    """
    expect, accuracy = task
    return {q: expect(q, accuracy) for q in exponents}


def _groups(
    low: np.ndarray, high: np.ndarray, chosen: np.ndarray, width: float
) -> Iterator[np.ndarray]:
    """Yield the indices of the `chosen` intervals [low, high], in groups that fit into `width`."""
    left = np.flatnonzero(chosen)
    while len(left):
        fits = high[left] - low[left].min() <= width
        yield left[fits]
        left = left[~fits]


def _monotone(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return `values` with each column made non-decreasing.

    The accurate entries move the inaccurate ones.
    """
    floor = np.maximum.accumulate(values - errors)
    ceiling = np.minimum.accumulate((values + errors)[::-1])[::-1]
    return np.sort(np.minimum(np.maximum(values, floor), ceiling), axis=0)

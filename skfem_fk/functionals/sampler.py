"""Sample subdiffusive paths by Monte Carlo, as a check that is independent of the solver.

A path is Brownian motion in an operational time τ. A slice Δτ takes the real time Δτ^(1/α) S, with
S one-sided stable, during which the particle waits (Magdziarz, Weron and Weron, Phys. Rev. E 75,
2007). A Lévy flight takes the place of the Brownian motion if β < 2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import gamma

import numpy as np
from numpy.typing import ArrayLike

from ..checks import arguments
from ..checks.limits import require_memory
from ..core.executors import Pool, mapper_for
from ..core.run import exhaust
from ..fields.callables import argument_count, call_on_points
from ..fields.delta import Delta
from ..io.progress import tracked
from .sampling.box import Box, Walls
from .sampling.flights import FlightBox
from .sampling.stable import subordinator_steps

_BATCH = 10_000  # paths per seed; fixed, so that the result does not depend on the executor

_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]  # positions, A, and who is alive
_Potential = float | Callable[[np.ndarray], ArrayLike]


@dataclass(frozen=True, repr=False)
class PathSample:
    """The paths that `sample_paths` drew, with estimates that each come with a standard error.

    Attributes
    ----------
    t
        The times, (n,).
    x
        The positions, (n, dim, paths).
    functional
        A_t, (n, paths).
    alive
        Whether a path is not yet absorbed, (n, paths). If it is, `x` and `functional` are NaN.

    Examples
    --------
    >>> fk.sample_paths([0, 0], [1, 2, 3], alpha=0.5, paths=100).x.shape
    (3, 2, 100)
    """

    t: np.ndarray
    x: np.ndarray
    functional: np.ndarray
    alive: np.ndarray

    def survival(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the probability that a path has not been absorbed, at each time.

        Returns
        -------
        estimate, standard_error : numpy.ndarray
            One entry for each time.

        Examples
        --------
        >>> paths = fk.sample_paths(0.5, 0.1, alpha=1, box=(0, 1), walls="absorbing")
        >>> np.round(paths.survival(), 1)
        array([[0.5],
               [0. ]])
        """
        return _estimate(self.alive)

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the mean of A_t over the paths that are alive.

        Returns
        -------
        estimate, standard_error : numpy.ndarray
            One entry for each time.

        Examples
        --------
        >>> fk.sample_paths(0, [1, 2], alpha=0.5, potential=3, paths=100).mean()[0]
        array([3., 6.])
        """
        rows = [_estimate(row[alive]) for row, alive in zip(self.functional, self.alive)]
        means, errors = np.transpose(rows)
        return means, errors

    def cdf(self, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Estimate P(A_t ≤ value, and alive) at the last time.

        Returns
        -------
        estimate, standard_error : numpy.ndarray
            One entry for each value.

        Examples
        --------
        >>> paths = fk.sample_paths(0, 1, alpha=0.5, potential=lambda x: x[0] > 0)
        >>> paths.cdf([0.5, 2])[0].round(1)
        array([0.5, 1. ])
        """
        return _estimate(self.functional[-1] <= arguments.real_sequence("values", values)[:, None])

    def __repr__(self) -> str:
        _, dim, paths = self.x.shape
        return f"PathSample({paths:,} paths in {dim}-D to t = {self.t[-1]:g})"


def sample_paths(
    start: ArrayLike,
    times: ArrayLike,
    *,
    alpha: float,
    potential: _Potential = 1.0,
    box: ArrayLike | None = None,
    walls: Walls = "reflecting",
    paths: int = 10_000,
    steps: int = 200,
    seed: int = 0,
    executor: Pool | None = None,
    diffusivity: float = 1.0,
    drift: ArrayLike | None = None,
    reset: "tuple[float, Delta] | None" = None,
    age: float = 0,
    beta: float = 2,
) -> PathSample:
    """Sample Brownian motion with generator DΔ + b·∇ under the inverse α-stable subordinator.

    Parameters
    ----------
    start
        The starting point, one coordinate per axis.
    times
        When positions and A_t are wanted.
    alpha
        The order, 0 < α ≤ 1.
    potential
        U: a number, or ``f(x)`` for x shaped (dim, paths). A_t accrues while a particle waits.
    box
        A pair (low, high) for each axis; by default there are no sides.
    walls
        ``"periodic"``, ``"reflecting"`` or ``"absorbing"``; or a list with one per axis, each of
        which may be a pair for the two ends.
    paths
        How many to sample.
    steps
        The mean number of moves up to the first time or reset; later times add more. The standard
        errors leave out the bias of finite moves, so a move must be short relative to the features
        of `potential`.
    seed
        The same seed gives the same paths, on any executor.
    executor
        A `concurrent.futures.Executor` or a Dask client.
    diffusivity, drift
        The number D, and b with one number per axis.
    reset, age
        As for `Problem`; paths are reset to a `Delta`.
    beta
        Below 2, the paths are Lévy flights with the generator −D (−Δ)^(β/2) + b·∇, as for `Levy`.
        They are absorbed when they land outside the box; its walls cannot reflect them.

    Returns
    -------
    PathSample

    Examples
    --------
    >>> fk.sample_paths(0.5, 0.1, alpha=0.7, box=(0, 1), walls="absorbing", paths=1000)
    PathSample(1,000 paths in 1-D to t = 0.1)
    """
    origin = arguments.real_sequence("start", start)
    times = arguments.increasing_times("times", times)
    alpha = arguments.fractional_order(alpha)
    count = arguments.whole_number("paths", paths, least=2)
    moves = arguments.whole_number("steps", steps, 1)
    seed = arguments.whole_number("seed", seed, 0)
    if callable(potential):
        argument_count("potential", potential, {1: "f(x)"})
    else:
        potential = arguments.real_number("potential", potential)
    require_memory(2 * count * len(times) * (len(origin) + 2), "Ask for fewer paths or times.")
    sides = Box(box, walls, origin, diffusivity, drift)
    if arguments.real_number("beta", beta) != 2:
        sides = FlightBox(sides, float(beta), 1 / moves)
    age = arguments.not_negative("age", age)
    rate, home = _read_reset(reset, origin)
    if rate and age:
        raise ValueError("age does not go with reset, which restarts the clock. Leave one out.")
    sides.require_inside("reset", home)
    spans = np.minimum(times, 1 / rate) if rate else times
    durations = np.minimum(spans**alpha / gamma(1 + alpha), sides.lifetime) / moves
    walk = _Walk(origin, times, alpha, potential, sides, durations, seed, age, rate, home)
    walk.rate(np.tile(origin[:, None], 4))  # a faulty potential fails here, not in a worker

    batches = [(first, min(_BATCH, count - first)) for first in range(0, count, _BATCH)]
    mapper = mapper_for(executor, len(batches))
    results = mapper(_walk, walk, batches) if mapper else (_walk(walk, [each]) for each in batches)
    found: dict[int, _Arrays] = {}

    def collect() -> Iterator[float]:
        for result in results:
            found.update(result)
            yield len(found) / len(batches)

    exhaust(tracked(collect(), "Sampling", None))
    parts = zip(*(found[first] for first, _ in batches))
    return PathSample(times, *(np.concatenate(each, axis=-1) for each in parts))


@dataclass(frozen=True)
class _Walk:
    """The settings of a random walk, from which `run` samples a batch of paths.

    Each move is a slice of operational time, followed by the wait that the slice takes. `home` is
    the point to which paths are reset.
    """

    start: np.ndarray
    times: np.ndarray
    alpha: float
    potential: _Potential
    box: Box
    durations: np.ndarray  # the mean slice of operational time, on the way to each output time
    seed: int
    age: float
    reset_rate: float
    home: np.ndarray

    def rate(self, x: np.ndarray) -> np.ndarray:
        """Return the potential U, the rate at which A grows, at `x` shaped (dim, paths)."""
        given: object = self.potential
        if callable(self.potential):
            given = call_on_points("potential", self.potential, x)
        values = arguments.numbers("potential(x)", given, real=True)
        if values.shape not in ((), x.shape[1:], (1, x.shape[1])):
            raise ValueError(
                f"potential returned shape {values.shape}, not that of x[0], {x.shape[1:]}."
            )
        return np.broadcast_to(values.ravel(), x.shape[1])

    def run(self, first: int, count: int) -> _Arrays:
        """Sample `count` paths, and return their positions, their A and whether they are alive.

        The shapes are those of `PathSample`. `first` is the index of the batch's first path, and is
        part of the seed.
        """
        rng = np.random.default_rng([self.seed, first])
        times = np.append(self.times, np.inf)
        which = np.arange(count)  # the indices of the paths that still move
        x = np.tile(self.start[:, None], count)
        clock = self._first_waits(count, rng)
        rate = self.rate(x)
        is_resting = self.times[:, None] <= clock
        total = rate * clock  # A so far
        positions = np.where(is_resting[:, None], x, np.nan)
        totals = np.where(is_resting, np.outer(self.times, rate), np.nan)
        due = is_resting.sum(axis=0)  # the index of each path's next output time
        # A path stands for the middle of its slice, and slices have random lengths: together
        # they remove the bias of first order.
        durations = np.append(self.durations, 0)
        previous, current = np.zeros(count), durations[due] * (1 - rng.random(count))
        while True:
            alive = self.box.move(x, (previous + current) / 2, rng) & (due < len(self.times))
            keep = np.flatnonzero(alive)
            if not len(keep):
                return positions, totals, ~np.isnan(totals)
            which, x, clock, total = which[keep], x.take(keep, axis=1), clock[keep], total[keep]
            due, previous = due[keep], current[keep]
            rate = self.rate(x)
            wait = np.minimum(subordinator_steps(self.alpha, previous, rng), 2 * self.times[-1])
            if self.reset_rate:
                until = rng.exponential(1 / self.reset_rate, len(keep))
                is_reset, wait = until < wait, np.minimum(wait, until)
            while len(passed := np.flatnonzero(clock + wait >= times[due])):
                row, column = due[passed], which[passed]
                positions[row, :, column] = x[:, passed].T
                totals[row, column] = total[passed] + rate[passed] * (times[row] - clock[passed])
                due[passed] += 1
            clock, total = clock + wait, total + rate * wait
            current = durations[due] * (0.5 + rng.random(len(keep)))
            if self.reset_rate:
                x[:, is_reset], previous[is_reset] = self.home[:, None], 0
                current[is_reset] = durations[due[is_reset]] * (1 - rng.random(is_reset.sum()))

    def _first_waits(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw how long each of `count` aged paths has still to wait at t = 0; 0 without an age.

        The part of the wait that has passed follows an arcsine law, and its length a Pareto law.
        """
        if not self.age or self.alpha == 1:
            return np.zeros(count)
        past = self.age * rng.beta(1 - self.alpha, self.alpha, count)
        with np.errstate(over="ignore"):
            rest = past * np.expm1(rng.exponential(1 / self.alpha, count))
        return np.minimum(rest, 2 * self.times[-1])


def _read_reset(reset: object, origin: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the rate and the target of the user's `reset`; (0, origin) if there is none."""
    match reset:
        case None:
            return 0.0, origin
        case (rate, Delta(x=home)) if len(home) == len(origin):
            return arguments.not_negative("the rate of reset", rate), home
    raise TypeError(f"reset must be (rate, Delta(x)), with x like start; got {reset!r:.60}.")


def _walk(walk: _Walk, batches: Sequence[tuple[int, int]]) -> dict[int, _Arrays]:
    """Sample the `batches`, each (first, count), and return their arrays keyed by `first`."""
    return {first: walk.run(first, count) for first, count in batches}


def _estimate(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean along the last axis, and its standard error."""
    if (count := samples.shape[-1]) < 2:
        return np.full(samples.shape[:-1], np.nan), np.full(samples.shape[:-1], np.inf)
    return samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / np.sqrt(count)

"""A_t = ∫ U(X_s) ds as a function of the starting point."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import arguments
from ..geometry.location import Locator
from ..io.progress import tracked
from ..problem import Problem
from ..solution import Solution
from ..solver import finish
from ..spaces.space import Space, require_space
from ..temporal.automatic import Automatic
from ..temporal.equation import Equation
from ..temporal.laplace.decay import decay_rate
from ..temporal.memories import Memory, memory_from
from ..temporal.rounding import warn_of_rounding
from .batches import mapper_for
from .conditional import Conditional
from .law import Law
from .moments import MomentTransform, PassageTransform, invert_moment

_HIGHEST_MOMENT = 12


class PathFunctional:
    """The statistics of A_t = ∫ potential(X_s) ds over the paths X that `space` describes.

    With absorbing walls, `laplace`, `moment`, `cdf` and `pdf` count only the paths that are alive
    at t, and are **not** divided by `survival`. `mean` and `variance` are: they are conditioned on
    survival.

    Every method takes ``tol``, and ``executor``: a `concurrent.futures.Executor` or a Dask client.

    Parameters
    ----------
    space
        An `LDG` or an `Operator`. Its wall data must be zero.
    alpha, memory
        One of them, as for `Problem`.
    potential
        U, a real field of either sign. With the default, A_t is the time itself.
    """

    def __init__(
        self,
        space: Space,
        alpha: float | None = None,
        potential: Any = 1.0,
        memory: Memory | None = None,
    ) -> None:
        self.space, self.memory = require_space(space), memory_from(alpha, memory)
        self._potential = space._values("potential", potential).copy()
        if np.iscomplexobj(self._potential):
            raise TypeError("potential must be real; for a complex rate use laplace(p) or Problem.")
        if space._wall_loads or not space._system.is_real:
            raise ValueError(
                "space must be real and have zero wall data, since paths are only reflected or "
                "absorbed. Use dirichlet=0, or Problem for other values."
            )
        one = space._system.project(np.ones(self._potential.shape))
        self._equation = Equation(space._system, self.memory, self._potential, one)

    def laplace(
        self, p: complex, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None
    ) -> Solution:
        """Return E[exp(−p A_t)], for a real or complex `p`."""
        if (rate := arguments.numbers("p", p)).ndim:
            raise TypeError(
                f"p must be one number, not an array of shape {rate.shape}; loop over it."
            )
        times, tol = self._checked(times, tol)
        problem = Problem(self.space, memory=self.memory, kappa=rate * self._potential, initial=1)
        run = Automatic(mapper_for(executor))._start(problem._equation(), times, tol)
        return finish(run, run.work(), self.space, None, problem._kappa)

    def moment(
        self, order: int, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None
    ) -> Solution:
        """Return E[A_t^order], for an `order` from 0 to 12."""
        if arguments.whole_number("order", order, least=0) > _HIGHEST_MOMENT:
            raise ValueError(f"order must be at most {_HIGHEST_MOMENT}; use cdf for the tails.")
        return self._invert(MomentTransform, int(order), times, tol, executor)

    def mean(self, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None) -> Solution:
        """Return the mean of A_t over the paths that are alive."""
        return self._conditional(1, times, tol, executor)

    def variance(self, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None) -> Solution:
        """Return the variance of A_t over the paths that are alive."""
        return self._conditional(2, times, tol, executor)

    def survival(self, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None) -> Solution:
        """Return the probability of not having been absorbed."""
        return self.laplace(0, times, tol=tol, executor=executor)

    def first_passage(
        self, times: ArrayLike, *, tol: float = 1e-6, executor: Any = None
    ) -> Solution:
        """Return the density of the time of absorption, at positive `times`."""
        if arguments.increasing_times("times", times)[0] == 0:
            raise ValueError(
                "times must be positive: the first-passage density may be singular at 0."
            )
        if self.space._system.is_closed:
            raise ValueError("space absorbs no path. Give it a wall such as dirichlet=0.")
        return self._invert(PassageTransform, 0, times, tol, executor)

    def cdf(
        self,
        values: ArrayLike,
        t: float,
        points: ArrayLike,
        *,
        tol: float = 1e-3,
        executor: Any = None,
        return_error: bool = False,
    ) -> Any:
        """Return P(A_t ≤ value), shaped (len(values), m), for starting `points` shaped (dim, m).

        It is monotone and within [0, 1]. `tol` is absolute; with absorbing walls it is relative
        to the largest survival among `points`. With `return_error`, an estimate of the error of
        each entry follows; the mesh's error is not part of it.
        """
        return self._distribution(True, values, t, points, tol, executor, return_error)

    def pdf(
        self,
        values: ArrayLike,
        t: float,
        points: ArrayLike,
        *,
        tol: float = 1e-3,
        executor: Any = None,
        return_error: bool = False,
    ) -> Any:
        """Return the density of A_t, like `cdf`.

        It leaves out the atoms at t min U and t max U, and is 0 there. `tol` is relative to the
        density, or to the uniform one where that is larger.
        """
        return self._distribution(False, values, t, points, tol, executor, return_error)

    def __repr__(self) -> str:
        span = f"{self._potential.min():.3g} to {self._potential.max():.3g}"
        return f"PathFunctional({self.space!r}, {self.memory!r}, potential from {span})"

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.space.basis, self.space._axes)

    def _checked(self, times: Any, tol: Any) -> tuple[np.ndarray, float]:
        times, tol = arguments.increasing_times("times", times), arguments.tolerance(tol)
        warn_of_rounding(self.space._system, self.memory, times[-1], tol)
        return times, tol

    def _invert(
        self, kind: type[MomentTransform], order: int, times: Any, tol: Any, executor: Any
    ) -> Solution:
        times, tol = self._checked(times, tol)
        decay = decay_rate(self.space._system, self.memory, times[-1])
        run = invert_moment(kind(self._equation, order, decay), times, tol, mapper_for(executor))
        return finish(run, run.work(), self.space, None)

    def _conditional(self, order: int, times: Any, tol: Any, executor: Any) -> Solution:
        run = Conditional(self._equation, order, *self._checked(times, tol), mapper_for(executor))
        return finish(run, run.work(), self.space, None)

    def _distribution(
        self,
        cumulative: bool,
        values: Any,
        t: Any,
        points: Any,
        tol: Any,
        executor: Any,
        return_error: bool,
    ) -> Any:
        levels, t = arguments.real_sequence("values", values), arguments.positive_number("t", t)
        (_, tol), wants_error = self._checked(t, tol), arguments.flag("return_error", return_error)
        probe = self._locator.interpolation(*self._locator.find_inside(points))
        probe = probe if self.space._free is None else probe[:, self.space._free]
        law = Law(self._equation, t, probe, tol, mapper_for(executor))
        levels, places = np.unique(levels, return_inverse=True)
        for _ in tracked(law.work(levels, cumulative), "Inverting", None):
            pass
        return (law.values[places], law.errors[places]) if wants_error else law.values[places]

"""A_t = ∫ U(X_s) ds as a function of the starting point."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import arguments
from ..io.progress import tracked
from ..problem import Problem
from ..solution import Solution
from ..solver import finish
from ..spaces.space import Space, discretisation
from ..temporal.automatic import Automatic
from ..temporal.laplace.decay import decay_rate
from ..temporal.laplace.inversion import Inversion
from ..temporal.memories import Memory, memory_from
from .batches import mapper_for
from .conditional import ConditionalTransform
from .law import Law
from .moments import MomentTransform, PassageTransform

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
        self.space, discrete = space, discretisation(space)
        self.memory = memory_from(alpha, memory)
        self._potential = discrete.values("potential", potential).copy()
        if np.iscomplexobj(self._potential):
            raise TypeError("potential must be real; for a complex rate use laplace(p) or Problem.")
        if discrete.wall_loads or not discrete.system.is_real:
            raise ValueError(
                "space must be real and have zero wall data, since paths are only reflected or "
                "absorbed. Use dirichlet=0, or Problem for other values."
            )
        self._survival = Problem(space, memory=self.memory, initial=1)

    def laplace(
        self,
        p: complex,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return E[exp(−p A_t)], for a real or complex `p`."""
        if (rate := arguments.numbers("p", p)).ndim:
            raise TypeError(
                f"p must be one number, not an array of shape {rate.shape}; loop over it."
            )
        times, tol = _checked(times, tol)
        problem = Problem(self.space, memory=self.memory, kappa=rate * self._potential, initial=1)
        equation = problem._equation(times[-1], tol, points)
        run = Automatic(mapper_for(executor))._start(equation, times, tol)
        return finish(run, run.work(), self.space, None, problem._kappa)

    def moment(
        self,
        order: int,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return E[A_t^order], for an `order` from 0 to 12."""
        if arguments.whole_number("order", order, least=0) > _HIGHEST_MOMENT:
            raise ValueError(f"order must be at most {_HIGHEST_MOMENT}; use cdf for the tails.")
        return self._invert(MomentTransform, int(order), times, tol, executor, points)

    def mean(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return the mean of A_t over the paths that are alive."""
        return self._invert(ConditionalTransform, 1, times, tol, executor, points)

    def variance(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return the variance of A_t over the paths that are alive."""
        return self._invert(ConditionalTransform, 2, times, tol, executor, points)

    def survival(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return the probability of not having been absorbed."""
        return self.laplace(0, times, tol=tol, executor=executor, points=points)

    def first_passage(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Any = None,
        points: ArrayLike | None = None,
    ) -> Solution:
        """Return the density of the time of absorption, at positive `times`."""
        if arguments.increasing_times("times", times)[0] == 0:
            raise ValueError(
                "times must be positive: the first-passage density may be singular at 0."
            )
        if discretisation(self.space).system.is_closed:
            raise ValueError("space absorbs no path. Give it a wall such as dirichlet=0.")
        return self._invert(PassageTransform, 0, times, tol, executor, points)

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

    def _invert(
        self,
        kind: type[MomentTransform],
        order: int,
        times: ArrayLike,
        tol: float,
        executor: Any,
        points: ArrayLike | None,
    ) -> Solution:
        times, tol = _checked(times, tol)
        equation = self._survival._equation(times[-1], tol, points)
        transform = kind(equation, self._potential, order, decay_rate(equation, times[-1]))
        run = Inversion(transform, times, tol, mapper_for(executor))
        run.require_affordable("Use a shorter time, or a weaker drift.")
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
        tol, wants_error = arguments.tolerance(tol), arguments.flag("return_error", return_error)
        equation = self._survival._equation(t, tol, points)
        law = Law(equation, self._potential, t, tol, mapper_for(executor))
        levels, places = np.unique(levels, return_inverse=True)
        for _ in tracked(law.work(levels, cumulative), "Inverting", None):
            pass
        return (law.values[places], law.errors[places]) if wants_error else law.values[places]


def _checked(times: ArrayLike, tol: float) -> tuple[np.ndarray, float]:
    return arguments.increasing_times("times", times), arguments.tolerance(tol)

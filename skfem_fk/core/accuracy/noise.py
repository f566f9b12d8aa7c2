"""Estimate the *noise* of each component of a state: the error that rounding alone leaves in it.

A tolerance is relative to a component's own size. But a component that should vanish, as by
symmetry, holds only the rounding errors of the terms that cancel in its equation, and no method can
compute those to any relative accuracy. Measuring the rounding errors tells such a component from a
trace species, whatever units the user has chosen.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...checks.machine import ROUNDING
from ...checks.types import Coefficients, Load
from ...linalg import Summands
from ..goal import Goal
from ..system import System
from ..terms import symbol_of

MARGIN = 100.0  # the factor by which an error may exceed one sample of the noise
ROUGH = 0.1  # the relative accuracy to which the noise is solved for

# A relative perturbation of u. It changes every rounding error, but its square is negligible.
_NUDGE = 1e-12
# The weights of a fourth difference, which removes a smooth trend. They are scaled to keep the size
# of noise.
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5
_SAMPLES = 3  # trial solves; with few unknowns, the error of a single one is often exactly zero
_PLACES = np.arange(5)[:, None] - 2  # the five multiples of the nudge, from −2 to 2
# The least factor of M, relative to the size of K over that of M. With a smaller one, null modes
# would be taken for noise, although the solvers keep them exact.
_LEAST_SHIFT = 1e-8


def rounding_in(function: Callable[[np.ndarray], np.ndarray], u: Coefficients) -> Load:
    """Return a sample of the rounding errors that a smooth `function` makes near `u`.

    The function takes and returns an array with one row for each state.
    """
    return _DIFFERENCE @ function(u * (1 + _NUDGE * _PLACES * _irregular(len(u))))


def rounding_of_solver(system: System, summands: Summands, u: Coefficients) -> np.ndarray:
    """Return the rounding error of a direct solve in each unknown, for a solution like `u`.

    The matrix is the sum of the `summands`. The pivots and pinned unknowns of a factorisation may
    mix the components. The result is zero if the solver has iterated.
    """
    errors = np.zeros(len(u))
    for v in () if system.solver.has_iterated else np.outer(_irregular(_SAMPLES), u):
        load = (
            sum(each.apply(factor, v) for factor, each in summands)
            + system.matrices.constraints @ v
        )
        errors += np.abs(system.solver.solve_sum(summands, load, ROUNDING) - v)
    return errors


def linear_noise(system: System, goal: Goal, states: np.ndarray, rate: float) -> np.ndarray:
    """Return the rounding error of each component, in the solution of a linear system.

    A component is a species or a field of u. `states` holds coefficient vectors as large as the
    terms that were summed, and `rate` is the inverse of their time scale. The result has the shape
    (components,), in the measure of `Goal.component_sizes`.
    """
    components, matrices = goal.components, system.matrices
    peaks = components.spread(np.nan_to_num(components.largest(states).max(axis=0), posinf=0))
    rough = peaks * _irregular(matrices.size)
    terms, masses = (np.abs(apply(rough)) for apply in (matrices.apply_stiffness, matrices.mass))
    least = _LEAST_SHIFT * terms.max() / (masses.max() or 1.0)
    shift = np.maximum(
        np.abs(symbol_of(system.memory, np.asarray(rate + np.abs(system.kappa)))), least
    )
    load = np.finfo(float).eps * terms * _irregular(matrices.size)[::-1]
    summands = [(1.0, system.stiffness), (shift[()], system.mass)]
    try:
        noise = np.abs(system.solver.solve_sum(summands, load, ROUGH))
        noise += rounding_of_solver(system, summands, states[matrices.norms(states).argmax()])
    except RuntimeError:  # the matrix happens to be singular at this shift
        noise = 0 * load
    own = ROUNDING * goal.component_sizes_near(states).max(axis=0)
    return np.nan_to_num(own + MARGIN * goal.component_sizes_near(noise), posinf=0)


@lru_cache(maxsize=2)
def _irregular(size: int) -> np.ndarray:
    """Return `size` normally distributed numbers, which are the same at every call."""
    return np.random.default_rng(0).normal(size=size)

"""What rounding alone leaves in each component of a state.

A tolerance refers to a component's own size. One that should vanish, as by symmetry, has only the
rounding errors of the terms that cancel in its equation, and no method can give those any digits.
They are told from a trace species by measuring them, which does not depend on anyone's units.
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

MARGIN = 100.0  # by which an error may exceed one sample of the noise
ROUGH = 0.1  # the relative accuracy to which the noise is solved for

_NUDGE = 1e-12  # relative: it changes every rounding error, but its square is nothing
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5  # removes a trend, and keeps the size of noise
_SAMPLES = 3  # on a few unknowns, a single error is often exactly zero
_PLACES = np.arange(5)[:, None] - 2
_LEAST_SHIFT = 1e-8  # of K; below that, null modes would pass for noise, which solvers keep exact


def rounding_in(function: Callable[[np.ndarray], np.ndarray], u: Coefficients) -> Load:
    """Return a sample of the rounding errors of a smooth `function`, which takes rows, near `u`."""
    return _DIFFERENCE @ function(u * (1 + _NUDGE * _PLACES * _irregular(len(u))))


def rounding_of_solver(system: System, summands: Summands, u: Coefficients) -> np.ndarray:
    """Return how far a factorisation misses `u`, whose components its pivots and pins may mix."""
    errors = np.zeros(len(u))
    for v in () if system.solver.has_iterated else np.outer(_irregular(_SAMPLES), u):
        load = (
            sum(each.apply(factor, v) for factor, each in summands)
            + system.matrices.constraints @ v
        )
        errors += np.abs(system.solver.solve_sum(summands, load, ROUNDING) - v)
    return errors


def linear_noise(system: System, goal: Goal, states: np.ndarray, rate: float) -> np.ndarray:
    """Return that of each component, after `states` that change at a `rate` have been summed.

    It is in the measure of `Goal.component_sizes`.
    """
    components, matrices = goal.components, system.matrices
    peaks = components.spread(np.nan_to_num(components.largest(states).max(axis=0), posinf=0))
    rough = peaks * _irregular(matrices.size)
    terms, masses = (np.abs(apply(rough)) for apply in (matrices.stiffen, matrices.mass))
    least = _LEAST_SHIFT * terms.max() / (masses.max() or 1.0)
    shift = np.maximum(
        np.abs(symbol_of(system.memory, np.asarray(rate + np.abs(system.kappa)))), least
    )
    load = np.finfo(float).eps * terms * _irregular(matrices.size)[::-1]
    summands = [(1.0, system.stiffness), (shift[()], system.mass)]
    try:
        noise = np.abs(system.solver.solve_sum(summands, load, ROUGH))
        noise += rounding_of_solver(system, summands, states[matrices.norms(states).argmax()])
    except RuntimeError:  # K has an eigenvalue just there
        noise = 0 * load
    own = ROUNDING * goal.component_sizes_near(states).max(axis=0)
    return np.nan_to_num(own + MARGIN * goal.component_sizes_near(noise), posinf=0)


@lru_cache(maxsize=2)
def _irregular(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=size)

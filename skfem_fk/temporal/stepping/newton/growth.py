"""Detect a step that has converged to a state which the true solution would not reach.

An implicit step damps a mode that grows much faster than the step can follow. It can therefore
settle on a root of its equations that no solution ever reaches, such as a trap that holds more than
its sites, or wipe out a small seed that should have grown. Two methods of different order agree on
such a result, so comparing them cannot reveal it. The fastest growth that a step can follow is
called the step's rate here.
"""

import numpy as np

from ....checks.types import Coefficients, Values
from ....core.nonlinear import DIFFERENCE
from ....core.norms import usable_scales
from ..stages import Stages
from .corrections import Corrections

_SEED = 1e-12  # a smaller change over a step, relative to the size of u, is rounding
_DOUBT = 1e-5  # the error of an eigenvalue from difference quotients, relative to the largest slope
_CONFIRMATIONS = 3  # steps of inverse iteration; a mode that only seems to grow turns into others
# Fractions of u at which a reaction is probed. If it already has half its full rate this near to
# zero, it has a thin layer there.
_NEAR_ZERO = np.array([1 / 8, 1 / 64])
_ROUGH = 1e-2  # the relative accuracy of the solves in the inverse iteration


def is_outrun(
    corrections: Corrections,
    linear: Stages,
    slopes: np.ndarray | None,
    start: Coefficients,
    u: Coefficients,
    sizes: np.ndarray,
) -> bool:
    """Return whether a step from `start` has ended at a state `u` that grows too fast for it.

    `slopes` are the local slopes at `u`, as in a `Jacobian`, and `sizes` the components' sizes.
    """
    system, components, scales = corrections.system, corrections.components, usable_scales(sizes)
    if slopes is not None and not system.has_own_mass and not linear.others:
        values, of_rows = system.matrices.sample(u), scales[components.of_rows]
        if (direction := _growing_direction(slopes, values, of_rows, linear.least_rate)) is None:
            if len(slopes) == 1 and not system.evolution.remainder:
                return False  # a scalar reaction is stable here, and K only damps
        elif _grows_in_spite_of_stiffness(corrections, linear, u, direction, scales):
            return True
    return linear.gains is None and _is_growing_mode(corrections, linear, u - start, sizes)


def _growing_direction(
    slopes: np.ndarray, values: np.ndarray, scales: np.ndarray, rate: float
) -> np.ndarray | None:
    """Return at each point a direction in which the `slopes` alone make u grow faster than `rate`.

    The result is shaped like the `values` of u, and is zero at a stable point. It is None if all
    points are stable. `scales` holds the size of each row of the values. A value that is exactly
    zero has no seed to grow from, and is left out.
    """
    rows, is_seeded = len(slopes), values.reshape(len(slopes), -1).T != 0
    blocks = slopes.real.reshape(rows, rows, -1).transpose(2, 0, 1) * (scales / scales[:, None])
    blocks = blocks * is_seeded[:, None] * is_seeded[:, :, None]
    limits = rate + _DOUBT * np.abs(blocks.diagonal(0, 1, 2)).max(axis=1)
    # The determinant changes its sign when an eigenvalue crosses the limit.
    margins = np.eye(rows) - blocks / limits[:, None, None]
    is_unstable = (margins[:, 0, 0] if rows == 1 else np.linalg.det(margins)) <= 0
    if not is_unstable.any():
        return None
    eigenvalues, vectors = np.linalg.eig(blocks[is_unstable])
    fastest = vectors[np.arange(len(vectors)), :, eigenvalues.real.argmax(axis=1)].real
    directions = np.zeros(is_seeded.shape)
    leading = np.take_along_axis(fastest, np.abs(fastest).argmax(axis=1)[:, None], axis=1)
    directions[is_unstable] = fastest * np.sign(leading) * scales
    return directions.T.reshape(values.shape)


def _grows_in_spite_of_stiffness(
    corrections: Corrections, linear: Stages, u: Coefficients, direction: Values, scales: np.ndarray
) -> bool:
    """Return whether a perturbation `direction` of `u` grows too fast for the step to follow.

    All terms act on it, including the stiffness matrix K, which may damp it.
    """
    matrices, evolution = corrections.matrices, corrections.system.evolution
    v, t = DIFFERENCE * matrices.project(direction), float(linear.times[-1])
    v[matrices.fixed] = 0
    load = -corrections.apply_stiffness(v[None])[0] - linear.least_shift * matrices.mass(v)
    if evolution.reaction:
        before, after = evolution.reaction_loads(
            matrices.sample(np.array([u, u + v])), np.array([t, t])
        )
        load = load + linear.least_shift / linear.least_rate * (after - before)
    if evolution.remainder:
        load = load + evolution.remainder.load(u + v, t) - evolution.remainder.load(u, t)
    weights = corrections.components.spread(scales)
    return bool(np.vdot(v / weights, load / weights).real > 0)


def _is_growing_mode(
    corrections: Corrections, linear: Stages, change: Coefficients, sizes: np.ndarray
) -> bool:
    """Return whether the `change` of u in a step grows at a rate too fast for that step.

    The change reveals a small seed on top of a large unstable state, which u itself would hide. Its
    rate of growth is estimated by inverse iteration with the step's matrix.
    """
    components, mass = corrections.components, corrections.system.mass
    if not (components.largest(change) > _SEED * sizes).any():
        return False
    scales, shifts = components.spread(usable_scales(sizes)), linear.shifts[-1]
    for _ in range(_CONFIRMATIONS):
        change = change / np.abs(change / scales).max()
        load = mass.apply(1.0, change)
        response, test = corrections.response(linear, load, _ROUGH), load / scales / scales
        rate = np.min(np.real(shifts)) - (np.vdot(test, change) / np.vdot(test, response)).real
        if not rate >= linear.least_shift:
            return False
        change = response
    return True


def has_passed_barrier(
    corrections: Corrections, linear: Stages, start: Coefficients, u: Coefficients
) -> bool:
    """Return whether u has changed its sign across a layer in which the reaction would stop it.

    An example is the reaction −u / (K + u). For a small constant K it is −1 on both sides of zero,
    so no stage shows that it vanishes at zero.
    """
    reaction, t = corrections.system.evolution.reaction, float(linear.times[-1])
    if not reaction or np.iscomplexobj(u):
        return False
    before, after = corrections.matrices.sample(np.array([start, u]))
    if not (has_crossed := before * np.sign(after) < 0).any():
        return False
    moved = (np.where(has_crossed, share * after, after) for share in (0, 1, *_NEAR_ZERO))
    at_zero, *rates = (reaction(each, t).real[has_crossed] for each in moved)
    whole, *near = (rates - at_zero) / after[has_crossed]
    is_steep = np.abs(near) > np.maximum(whole / 2, _NEAR_ZERO[:, None] * linear.least_rate)
    return bool((is_steep & (whole > 0)).any())

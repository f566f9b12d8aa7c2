"""The implementation of `Solution.sensitivity`, from its arguments to its arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ...checks.arguments import numbers
from ...checks.limits import require_memory
from ...checks.types import Name, Region
from ...job import Answer, require_same_data
from .adjoint import AdjointProblem
from .jacobian import Sensitivities
from .readers import Observable
from .request import coefficients


def sensitivities(
    answer: Answer,
    number: int,
    to: object,
    points: ArrayLike | None,
    over: Region,
    wall: Name | None,
    weights: ArrayLike | None,
) -> dict[str, np.ndarray]:
    """Return the derivatives of a reading of the species `number`, for each name in `to`.

    The other arguments, and the shapes of the arrays, are as for `Solution.sensitivity`.
    """
    named = coefficients(to, answer, number)
    reading = Observable.of(answer, number, points, over, wall)
    shape = len(answer.times), *reading.shape
    factors = None if weights is None else _checked_weights(weights, shape)
    problem = AdjointProblem(answer, reading, list(named.values()))
    if factors is None:
        entries = np.prod(shape, dtype=float) * problem.edges[-1]
        require_memory(
            entries * (1 if np.isrealobj(answer.states) else 3),
            "That is for the whole Jacobian. Give weights=, such as the residuals of a fit, to "
            "get its weighted sum alone; or ask for fewer points or times.",
        )
    require_same_data(answer, "sensitivity calls")

    def values(factors: np.ndarray | None) -> np.ndarray:
        if factors is not None and np.iscomplexobj(factors):  # a real problem needs real weights
            return values(factors.real) + 1j * values(factors.imag)
        found = Sensitivities(problem, factors)
        found.compute()
        return found.values

    blocks = np.split(values(factors), problem.edges[1:-1], axis=-1)
    leading = shape if factors is None else ()
    return {key: b.reshape(*leading, *own) for key, b, own in zip(named, blocks, problem.shapes)}


def _checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return `weights` as (times, readers), after checking that they have the reading's `shape`."""
    array = numbers("weights", weights)
    if array.shape != shape:
        raise ValueError(
            f"weights must have the shape of the reading, {shape}, with one row for each time; "
            f"got {array.shape}."
        )
    return array.reshape(shape[0], -1)

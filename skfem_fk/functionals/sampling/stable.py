"""Draw one-sided stable variables, which give both the waits and the lengths of flights."""

import numpy as np


def subordinator_steps(order: float, durations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an S with E exp(−λ S) = exp(−τ λ^order) for each τ of `durations`; it may be infinite.

    This is Kanter's formula (Ann. Probab. 3, 1975).
    """
    if order == 1:
        return durations
    angle = np.pi * (1 - rng.random(len(durations)))
    ratio = np.sin((1 - order) * angle) / rng.standard_exponential(len(durations))
    with np.errstate(over="ignore"):
        power = (durations * ratio ** (1 - order) / np.sin(angle)) ** (1 / order)
        return np.sin(order * angle) * power

"""A quadrature rule on a contour, kept so that it can invert another transform too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ContourRule:
    """The rule f(t) ≈ Σ weights(t) · F(nodes), which gives a function f from its transform F.

    If f is real, the real part of the sum is taken. `weights` maps times to an array (times,
    nodes · parts), where the parts are those of the `Transform`. The rule was checked with
    solutions of the relative `accuracies`, one for each part of each node.
    """

    nodes: np.ndarray
    accuracies: np.ndarray
    weights: Callable[[np.ndarray], np.ndarray]

"""A quadrature rule on a contour, kept so that it can invert another transform too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ContourRule:
    """f(t) ≈ Σ weights · F(nodes); if the transform is real, the real part of that.

    `weights` maps times to (times, nodes · parts). The rule was checked with solutions of the
    relative `accuracies`, one for each part of each node.
    """

    nodes: np.ndarray
    accuracies: np.ndarray
    weights: Callable[[np.ndarray], np.ndarray]

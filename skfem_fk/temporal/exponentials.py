"""A memory kernel as a sum of exponentials, which makes the history of a step a recurrence.

    ω(t) = (1/π) ∫ Im φ(−λ + i0) e^(−λt) dλ / λ

is discretised in log λ, as by Beylkin and Monzón (Appl. Comput. Harmon. Anal. 28, 2010).
"""

import numpy as np

from .memories import Memory, jump_across_cut

# Checkpoints hold histories at these rates, so the first two numbers are part of their format.
_ERROR_CONSTANT = 30  # of the trapezoidal rule
_SLOW_MARGIN, _FAST_MARGIN = 100, 1e3  # by which the rates reach beyond what is lumped safely
_OVERFLOW = 700  # the largest logarithm of a rate
_CHECKS = 12  # values of s at which the sum is held against the symbol
_SYMBOL_ROUNDING = 1e-9  # a user's symbol may lose this much, as in (1 + s)^α − 1


class Exponentials:
    """ω(t) ≈ instant · δ(t) + Σ weights · exp(−rates · t), for shortest ≤ t ≤ longest.

    ω is the Laplace transform of the jump of φ across its cut. The trapezoidal rule in the
    logarithm of the rate, with spacing h, has a relative error below 30 exp(−π²/h) for every power
    law and so for their positive mixtures; h is chosen to make that `accuracy`. What lies beyond
    the two ends is lumped into the slowest rate and into `instant`, so that φ is matched there.
    That is why orders near 0 and near 1 cost no more terms.
    """

    def __init__(self, memory: Memory, shortest: float, longest: float, accuracy: float) -> None:
        self.accuracy, spacing = accuracy, np.pi**2 / np.log(_ERROR_CONSTANT / accuracy)
        lowest = np.log(accuracy / longest / _SLOW_MARGIN)
        highest = np.log(_FAST_MARGIN / accuracy / shortest)
        excess = np.exp(np.arange(lowest, min(highest, _OVERFLOW), spacing))
        rates = memory.onset + excess
        weights = spacing / np.pi * jump_across_cut(memory, excess) * (excess / rates)

        s = np.geomspace(0.5 / longest, 1 / shortest, _CHECKS)
        exact = memory.symbol(s)
        missing = exact - (s[:, None] / (s[:, None] + rates)) @ weights
        self.instant = (missing[-1] - missing[0]) / (s[-1] - s[0])
        slowest = missing[0] - self.instant * s[0]
        if not (
            np.abs(missing - slowest - self.instant * s) <= (accuracy + _SYMBOL_ROUNDING) * exact
        ).all():
            raise ValueError(
                f"memory: {memory!r} has no smooth density on its cut, which stepping needs. "
                "Give the start of the cut as onset=, or use method=Contour()."
            )
        self.onset, self.is_local = memory.onset, not weights.any()
        self.excess = np.append(0.0, excess)
        self.weights = np.append(0.0 if self.is_local else slowest, weights)
        self.rates = memory.onset + self.excess

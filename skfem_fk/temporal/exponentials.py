"""A memory kernel as a sum of exponentials."""

import numpy as np

from .memories import Memory


class Exponentials:
    """ω(t) ≈ instant · δ(t) + Σ weights · exp(−rates · t), for shortest ≤ t ≤ longest.

    ω is the Laplace transform of the jump of φ across its cut. The trapezoidal rule in the
    logarithm of the rate, with spacing h, has a relative error below 30 exp(−π²/h) for every power
    law and so for their positive mixtures; h is chosen to make that `accuracy`. What lies beyond
    the two ends is lumped into the slowest rate and into `instant`, so that φ is matched there.
    That is why orders near 0 and near 1 cost no more terms.
    """

    def __init__(self, memory: Memory, shortest: float, longest: float, accuracy: float) -> None:
        spacing = np.pi**2 / np.log(30 / accuracy)
        lowest, highest = np.log(accuracy / longest / 100), np.log(1e3 / accuracy / shortest)
        excess = np.exp(np.arange(lowest, min(highest, 700), spacing))
        rates = memory.onset + excess
        weights = spacing / np.pi * memory._jump(excess) * (excess / rates)

        s = np.geomspace(0.5 / longest, 1 / shortest, 12)
        exact = memory.symbol(s)
        missing = exact - (s[:, None] / (s[:, None] + rates)) @ weights
        self.instant = (missing[-1] - missing[0]) / (s[-1] - s[0])
        slowest = missing[0] - self.instant * s[0]
        if not (np.abs(missing - slowest - self.instant * s) <= (accuracy + 1e-9) * exact).all():
            raise ValueError(
                f"memory: {memory!r} has no smooth density on its cut, which stepping needs. "
                "Give the start of the cut as onset=, or use method=Contour()."
            )
        self.onset, self.is_local = memory.onset, not weights.any()
        self.excess = np.append(0.0, excess)
        self.weights = np.append(0.0 if self.is_local else slowest, weights)
        self.rates = memory.onset + self.excess

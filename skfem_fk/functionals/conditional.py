"""The mean and the variance of the path functional A among the paths that are alive.

Moments are divided point by point by the survival probability, which may be tiny. So the quotient
is formed for each quadrature rule of the Laplace inversion, and the error is measured on it.
"""

import numpy as np

from ..checks.types import Coefficients
from ..core.system import System
from .moments import MomentTransform

_KEPT_DIGITS = 1e-4  # about the size of a variance, relative to the moments that cancel in it


class ConditionalTransform(MomentTransform):
    """The Laplace transforms of all moments of A up to `order`, side by side in one row.

    Their inverse is read as the conditional mean if `order` is 1, and as the variance if it is 2.
    """

    def __init__(self, order: int, system: System, decay: float) -> None:
        super().__init__(order, system, decay)
        matrices, potential = system.matrices, system.potential
        if order == 2:  # a constant does not change the variance, but would make its terms cancel
            offset = matrices.quadrature.mean(potential)
            centred = potential - offset if np.ptp(potential) else np.zeros_like(potential)
            self.system = self.system.with_potential(centred)
        self.rate = 0.0  # the factor exp(centre · t) cancels in the quotient
        self.all_survive = (
            matrices.is_closed and not system.spectrum.growth and system.starts_from_one
        )

    def wanted(self, found: list[np.ndarray]) -> np.ndarray:
        return np.hstack(found)

    def read(self, inverses: np.ndarray) -> np.ndarray:
        return np.array([self._quotient(inverse) for inverse in inverses])

    def cancelled(self, inverses: np.ndarray) -> np.ndarray:
        """Return one constant row, as large as the terms that may cancel in the result.

        One size serves all times and places, since every state has the unit of A and a quotient
        mixes the digits of all.
        """
        return (
            np.abs(self.read(inverses)).max()
            / _KEPT_DIGITS
            * self.matrices.quadrature.constant[None]
        )

    def _quotient(self, inverse: np.ndarray) -> Coefficients:
        """Return the conditional mean or variance, from the moments at one time."""
        alive, *moments = self.matrices.sample(inverse.reshape(-1, self.matrices.size))
        if not self.all_survive:
            moments = [np.divide(each, alive, out=0 * each, where=alive != 0) for each in moments]
        mean = moments[0]
        return self.matrices.project(mean if len(moments) == 1 else moments[1] - mean**2)

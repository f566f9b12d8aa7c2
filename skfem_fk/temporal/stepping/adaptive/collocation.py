"""The Radau IIA method in diagonal form, and its rules for derivatives and integrals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ....checks.types import Coefficients, Shift
from ....core.snapshots import Snapshot


@dataclass(frozen=True)
class Tableau:
    """The Radau IIA method in diagonal form.

    The stages are the values of a function at the collocation points. The modes are the
    combinations of stages on which the derivative acts one by one. If the data are `real`, only one
    mode of each conjugate pair is kept.
    """

    nodes: np.ndarray  # 0, then the times of the stages, on a step of length 1
    poles: np.ndarray  # the eigenvalues μ of the matrix that differentiates the stages
    to_modes: np.ndarray
    from_modes: np.ndarray
    to_legendre: np.ndarray  # maps values at the nodes to Legendre coefficients
    real: bool

    def stages(self, modes: np.ndarray) -> np.ndarray:
        return self.physical(_combined(self.from_modes, modes))

    def modes(self, stages: np.ndarray) -> np.ndarray:
        return _combined(self.to_modes, stages)

    @cached_property
    def integrals(self) -> np.ndarray:
        """The matrix from a function's stages to those of its integral, on a step of length 1."""
        return (self.from_modes / self.poles @ self.to_modes).real

    def physical(self, values: np.ndarray) -> np.ndarray:
        """Return `values`, a sum over the decoupled stages; for `real` data, its real part.

        With real data, only one of each conjugate pair of decoupled stages is kept.
        """
        return values.real.copy() if self.real else values


@cache
def tableau(count: int, real: bool) -> Tableau:
    """Return the Radau IIA method with an even `count` of stages, for `real` or complex data."""
    nodes = np.concatenate([[0], (roots_jacobi(count - 1, 1, 0)[0] + 1) / 2, [1]])
    to_legendre = np.linalg.inv(legendre.legvander(2 * nodes - 1, count))
    slopes = 2 * legendre.legval(2 * nodes[1:] - 1, legendre.legder(to_legendre)).T
    poles, vectors = np.linalg.eig(slopes[:, 1:])
    kept = poles.imag > 0 if real else np.ones(count, bool)
    to_modes, from_modes = np.linalg.inv(vectors)[kept], vectors[:, kept] * (2 if real else 1)
    return Tableau(nodes, poles[kept], to_modes, from_modes, to_legendre, real)


def _combined(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the product of `matrix` with the first axis of `rows`, which may have any shape."""
    return (matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])


@dataclass
class Collocation:
    """The rules for derivatives and integrals on one Radau step; see `core.evolution.Calculus`.

    In each mode, the derivative of a function y is z · y − impulse · (y before the step).
    """

    rule: Tableau
    step: float
    stage_times: np.ndarray
    kappa: Any
    rates: np.ndarray | None  # κ at the stages, if it depends on t
    unknown: Coefficients  # its value before the step
    earlier: Snapshot  # the integrals before the step, by name
    sample: Callable[[Coefficients], np.ndarray]  # maps coefficients to what the history holds
    weight: np.ndarray = field(init=False)
    past: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.z = self.rule.poles / self.step
        self.impulse = self.z * self.rule.to_modes.sum(axis=1)
        self.integrals: Snapshot = {}
        self.modulation = None
        if self.rates is not None and (self.rates != self.rates[0]).any():
            self.modulation = np.exp(
                self.step * _combined(self.rule.integrals, self.rates - self.kappa)
            )

    def stages(self, modes: np.ndarray) -> np.ndarray:
        return self.rule.stages(modes)

    def modes(self, stages: np.ndarray) -> np.ndarray:
        return self.rule.modes(stages)

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        z, impulse = (each.reshape(-1, *[1] * (x.ndim - 1)) for each in (self.z, self.impulse))
        self.integrals[name] = (x + impulse * self.earlier.get(name, 0)) / (z + rate)
        return self.integrals[name]

    def response(self, rate: Shift) -> np.ndarray:
        return 1 / np.add.outer(self.z, rate)

    def derivative(self, rate: complex, unknown: np.ndarray) -> np.ndarray:
        return (self.z + rate)[:, None] * unknown - np.outer(self.impulse, self.unknown)

    def damped(self, name: str, rate: complex, x: np.ndarray) -> np.ndarray:
        before = np.multiply.outer(self.impulse, self.sample(self.unknown))
        slopes = (self.z + rate)[:, None, None] * x - before
        if self.modulation is not None:
            slopes = self.modes(self.stages(slopes) * self.modulation)
        return self.integral(name, self.kappa, slopes, None)

    def lost(self, name: str, rate: complex, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        assert self.rates is not None
        self.earlier = {name: -start} | self.earlier
        return self.integral(name, rate, self.modes((self.rates - rate) * self.stages(x)), None)

"""Bound the poles of a sum of derivatives, whose left side is Σ φ_k(z) A_k + K.

The φ_k are the symbols of the derivatives, and the matrices A_k are symmetric and semidefinite. At
a pole, multiplying the sum by its null vector on both sides gives Σ φ_k(z) a_k + λ = 0, with
numbers a_k ≥ 0 and a λ in the numerical range of K. The first part lies in the sector that the
φ_k(z) span. So for a symmetric K there is no pole until that sector reaches the negative axis, on
the ray arg z = π / the largest order. Orders above 1 thus have complex poles, and the order 2 has
them on the imaginary axis.

There is also no pole where the highest derivative outweighs all other terms.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...checks.machine import ROUNDING
from ...core.system import System
from ...linalg import (
    Constrained,
    LinearMap,
    MassMap,
    SparseMap,
    Spectrum,
    StiffnessMap,
    UserMass,
    largest_gain,
)
from ...memories.derivative import Derivative
from .diffusive import has_undamped_mode
from .poles import rightmost, staircase

# the directions tested against the spectrum, as fractions of the sector
_ANGLES = np.linspace(0, 1, 5)

_Solve: TypeAlias = Callable[[np.ndarray], np.ndarray]


class SectorPoles:
    """The `Singularities` of a `system` whose left side is K plus a term for each derivative."""

    def __init__(self, system: System, derivatives: Sequence[Derivative]) -> None:
        self.matrices, self.mass, self.derivatives = system.matrices, system.mass, derivatives
        self.stiffness, *self.terms = [(t.weight, each) for t, each in system.operators]
        self.highest = int(np.argmax([each.order for each in derivatives]))
        self.order = derivatives[self.highest].order

    def abscissa(self, system: System) -> float:
        return 0.0 if self._spectrum == Spectrum() else rightmost(self._may_be_pole)

    def decay(self, system: System, end: float) -> float:
        return 0.0

    def poles(self, system: System, shift: float, first: float, last: float) -> np.ndarray:
        if self.order == 2 and self._gains is None:
            raise _unknown("the coefficient of the order 2 vanishes somewhere, or is singular")
        return staircase(self._may_be_pole, shift, first, last)

    obstacles = poles

    def may_oscillate(self, system: System) -> bool:
        if self.order < 2:
            is_local = [each.kind for each in self.derivatives] == [1]
            return is_local and bool(self._spectrum.spin) and has_undamped_mode(system)
        damping = np.zeros(self.matrices.size)
        for weight, operator in self.terms[: self.highest] + self.terms[self.highest + 1 :]:
            damping = damping + abs(operator.assembled(weight).diagonal())  # type: ignore[union-attr]
        return not damping[self._free].all()

    def _may_be_pole(self, z: np.ndarray) -> np.ndarray:
        """Return for each z in the upper half-plane whether the bounds allow a pole there."""
        angles = np.array([each.angle(z) for each in self.derivatives])
        sizes = np.abs([each.symbol(z) for each in self.derivatives])
        low, high = angles.min(axis=0), angles.max(axis=0)
        inside = high >= np.pi * (1 - ROUNDING)
        if self._spectrum != Spectrum():
            # The bounds of a spectrum are convex and hold 0, so it is enough to test the points of
            # the sector that are nearest to 0.
            each_least, least_sum = self._least_weights
            nearest = np.maximum(np.tensordot(each_least, sizes, 1), least_sum * sizes.min(axis=0))
            nearest = nearest * np.cos(np.minimum(high - low, np.pi) / 2)
            for share in _ANGLES:
                angle = low + share * (high - low)
                inside |= self._spectrum.contains(-nearest * np.exp(1j * angle))
        if self._gains is not None:
            other_terms = self._gains[0] + np.tensordot(self._gains[1:], sizes, 1)
            inside &= sizes[self.highest] <= other_terms
        return inside

    @cached_property
    def _spectrum(self) -> Spectrum:
        """Bounds on the eigenvalues of K relative to the mass.

        This raises a ValueError for a sum whose poles cannot be bounded.
        """
        if any(np.iscomplexobj(w) or np.min(w) < 0 for w, _ in self.terms):
            raise _unknown("a coefficient is negative or complex")
        if all(each is self.mass and np.ndim(weight) == 0 for weight, each in self.terms):
            return self.mass.spectrum(self.matrices)
        if not all(self._is_semidefinite(each) for _, each in self.terms):
            raise _unknown("a matrix is not symmetric, or has a negative eigenvalue")
        spectrum = self.matrices.spectrum()
        if spectrum != Spectrum() and not self._least_weights[1]:
            raise _unknown("L has a drift or makes u grow, and the terms vanish on some modes")
        return spectrum

    @cached_property
    def _least_weights(self) -> tuple[np.ndarray, float]:
        """A lower bound for the matrix of each time derivative, and for their sum.

        Each bound is a multiple of the plain mass matrix.
        """
        quadrature = self.matrices.quadrature

        def least(weight: Any, operator: LinearMap) -> Any:
            if type(operator) is MassMap:
                return weight
            if (solve := self._inverse(weight, operator)) is None:
                return 0.0
            return 1 / largest_gain(lambda u: solve(quadrature.apply_mass(u)), quadrature)

        fields = [least(*term) for term in self.terms]
        return np.array(list(map(np.min, fields))), np.min(sum(fields))

    def _inverse(self, weight: Any, operator: LinearMap) -> _Solve | None:
        """Return a function that solves with a term's matrix, or None if that is singular.

        For a weighted mass the least weight is used everywhere, which gives a bound on the inverse.
        """
        if type(operator) is MassMap:
            least, solve = np.min(weight), self.matrices.quadrature.solve_mass
            return (lambda load: solve(load) / least) if least else None
        matrix = sparse.csr_matrix(operator.assembled(weight))
        return self.matrices.factorised(matrix) if self.matrices.is_regular(matrix) else None

    @cached_property
    def _gains(self) -> np.ndarray | None:
        """Estimates of the norms of B⁻¹ K and of each B⁻¹ A_k; B is the A of the highest order.

        The A_k are the matrices of the time derivatives, and K is the stiffness matrix. The entry
        for B itself is 0. The result is None if B is singular, or if no order is above 1.
        """
        if self.order <= 1 or (solve := self._inverse(*self.terms[self.highest])) is None:
            return None
        quadrature = self.matrices.quadrature

        def gain(weight: Any, operator: LinearMap) -> float:
            return largest_gain(lambda u: solve(operator.apply(weight, u)), quadrature)

        others = [0.0 if k == self.highest else gain(*each) for k, each in enumerate(self.terms)]
        return np.array([gain(*self.stiffness), *others])

    @cached_property
    def _free(self) -> np.ndarray:
        """The indices of the unknowns that no constraint fixes."""
        matrices = self.matrices
        return matrices.free if isinstance(matrices, Constrained) else np.arange(matrices.size)

    def _is_semidefinite(self, operator: LinearMap) -> bool:
        if isinstance(operator, StiffnessMap):
            return self.matrices.spectrum() == Spectrum()
        if not isinstance(operator, SparseMap | UserMass):
            return True
        matrix = operator.matrix[self._free][:, self._free]
        return Spectrum.measure(matrix, self.matrices.condensed.quadrature) == Spectrum()


def _unknown(cause: str) -> ValueError:
    """Return the error that says that the poles cannot be bounded, for this `cause`."""
    return ValueError(
        f"terms cannot be solved by Contour, which must know where the poles lie: {cause}. Give "
        "method=CQ(steps), and finite times."
    )

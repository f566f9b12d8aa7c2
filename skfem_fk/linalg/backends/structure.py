"""M and K, with what follows from them alone."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...checks.types import Shift
from ..direct.factorisation import Pencil
from ..null_modes import Deflation, NullModes
from ..quadrature import Quadrature
from ..spectrum.bounds import Spectrum
from ..stiffness.assembled import SparseStiffness
from ..stiffness.tensor.stiffness import TensorStiffness
from .multilevel.cycle import Hierarchy

# Costs in the units of `Budget`, as measured on meshes in 2-D and 3-D.
_BAND_COST = 25  # of a factorisation, for each entry of the band
_UNKNOWN_COST, _CALL_COST = 200, 100_000  # of a step of an iteration: per unknown, and overhead
_FEWEST_STEPS = 5  # that iterating takes for one system
_LEAST_PATIENCE = 70  # steps; a multilevel cycle that works at all needs fewer
_SLIM = 100  # in 3-D the square of the bandwidth outgrows the size by more than this


class Structure:
    def __init__(
        self, quadrature: Quadrature, stiffness: TensorStiffness | SparseStiffness
    ) -> None:
        self.quadrature, self.stiffness = quadrature, stiffness
        self.solve_cost = _UNKNOWN_COST * quadrature.size + _CALL_COST

    @cached_property
    def null(self) -> NullModes:
        return self.stiffness.null_modes(self.quadrature)

    def shifted(self, shift: Shift) -> Deflation:
        """Return shift M + K, as an iteration needs it."""
        return Deflation(self.null, partial(self.quadrature.weigh, shift), self.stiffness.apply)

    @cached_property
    def pencil(self) -> Pencil:
        """K plus the mass matrix with any weight."""
        return Pencil(self.stiffness.matrix, self.quadrature.pattern, self.null)

    def agreed(self, columns: np.ndarray) -> np.ndarray:
        """Return `columns` with the same entries on both sides of any cut between MPI ranks."""
        return columns

    def hierarchy(self, factorises: bool) -> Any:
        """Return the `Hierarchy` that makes rough inverses; one of a single level `factorises`."""
        coarse = list if factorises else self.stiffness.coarse
        return Hierarchy(self.stiffness.matrix, self.quadrature, self.null, coarse)

    @property
    def is_symmetric(self) -> bool:
        """Whether K is known to be real, symmetric and not negative."""
        return self.stiffness.is_real and self.stiffness.spectrum == Spectrum()

    @cached_property
    def imbalance(self) -> float:
        """The most that an error of size 1 adds to the rate of change of the mean; 0 if eᵀK = 0."""
        if self.null.left:
            return 0.0
        constant, quadrature = self.null.constant[:, None], self.quadrature
        sources = self.stiffness.transposed().apply(constant)
        sources = sources / quadrature.mass.diagonal()[:, None]
        return float(quadrature.norms(sources)[0] / quadrature.norms(constant)[0])

    @cached_property
    def factorisation_cost(self) -> int:
        return _BAND_COST * self.quadrature.size * self.stiffness.width

    @property
    def is_small(self) -> bool:
        """Whether it is fastest to factorise for every shift."""
        return self.factorisation_cost <= _FEWEST_STEPS * self.solve_cost

    @property
    def is_slim(self) -> bool:
        """Whether a factorisation would take no more memory than a subspace, as in 2-D."""
        return self.stiffness.width**2 <= _SLIM * self.quadrature.size

    @property
    def patience(self) -> int:
        """The steps of an iteration after which a factorisation would have been cheaper."""
        return max(self.factorisation_cost // self.solve_cost, _LEAST_PATIENCE)

    def __reduce__(self) -> tuple:
        # The receiver makes the rest faster than it could be sent.
        return Structure, (self.quadrature, self.stiffness)

"""The mass and stiffness matrices as the solvers see them, with null modes and cost estimates."""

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
_BAND_COST = 25  # the cost of a factorisation, for each entry of the band
_UNKNOWN_COST = 200  # the cost of one step of an iteration, for each unknown
_CALL_COST = 100_000  # the fixed overhead of one step
_FEWEST_STEPS = 5  # the fewest steps that an iteration takes for one system
_LEAST_PATIENCE = 70  # steps that are always allowed; a multilevel cycle that works needs fewer
_SLIM = 100  # the largest bandwidth² / unknowns of a slim matrix; in 3-D the ratio grows larger


class Structure:
    """The mass matrix M and stiffness matrix K, with what follows from them for any shift.

    `solve_cost` is the cost of one step of an iteration, in the units of `Budget`.
    """

    def __init__(
        self, quadrature: Quadrature, stiffness: TensorStiffness | SparseStiffness
    ) -> None:
        self.quadrature, self.stiffness = quadrature, stiffness
        self.solve_cost = _UNKNOWN_COST * quadrature.size + _CALL_COST

    @cached_property
    def null(self) -> NullModes:
        return self.stiffness.null_modes(self.quadrature)

    def shifted(self, shift: Shift) -> Deflation:
        """Return shift M + K with its null modes deflated, as an iteration needs it."""
        return Deflation(self.null, partial(self.quadrature.weigh, shift), self.stiffness.apply)

    @cached_property
    def pencil(self) -> Pencil:
        """The `Pencil` that factorises K plus the mass matrix with any weight."""
        return Pencil(self.stiffness.matrix, self.quadrature.pattern, self.null)

    def agreed(self, columns: np.ndarray) -> np.ndarray:
        """Return `columns` with equal entries on all MPI ranks that share an unknown."""
        return columns

    def hierarchy(self, factorises: bool) -> Any:
        """Return the `Hierarchy` that makes preconditioners; of one level, if it `factorises`."""
        coarse = list if factorises else self.stiffness.coarse
        return Hierarchy(self.stiffness.matrix, self.quadrature, self.null, coarse)

    @property
    def is_symmetric(self) -> bool:
        """Whether K is known to be real, symmetric and positive semidefinite."""
        return self.stiffness.is_real and self.stiffness.spectrum == Spectrum()

    @cached_property
    def imbalance(self) -> float:
        """The most that an error of size 1 adds to the mean's rate of change; 0 if eᵀK = 0.

        Here e is the constant on the closed parts of the domain; see `NullModes`.
        """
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
        """The most steps allowed to an iteration: about as many as cost one factorisation."""
        return max(self.factorisation_cost // self.solve_cost, _LEAST_PATIENCE)

    def __reduce__(self) -> tuple:
        # The receiver recomputes the cached properties faster than they could be sent.
        return Structure, (self.quadrature, self.stiffness)

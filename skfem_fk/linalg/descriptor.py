"""s C + K, where the user's matrix C stands for the mass and may be singular.

Nothing is known of such a pencil, so it is factorised for every shift. The quadrature still gives
the norms, and the loads of sources and reactions. States and loads are as in `constrained`.
"""

from collections import Counter
from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np
from scipy import sparse

from ..checks.threads import own_threads
from ..checks.types import Coefficients, Load, Shift, Values
from .columns import Linear, product
from .constrained import Constrained
from .matrices import Matrices
from .quadrature import Quadrature
from .solver import Solver
from .spectrum import Spectrum
from .systems import Solutions, Systems

_SINGULAR = 1e-4  # of a random load: a residual that no regular matrix leaves


class Descriptor(Constrained):
    """The `storage` matrix is C."""

    has_own_mass = True

    def __init__(
        self,
        quadrature: Quadrature,
        matrix: sparse.csr_matrix,
        fixed: np.ndarray,
        condensed: Matrices,
        storage: sparse.csr_matrix,
    ) -> None:
        super().__init__(quadrature, matrix, fixed, condensed)
        self.matrix, self.storage = matrix.copy(), storage.copy()
        for each in self.matrix, self.storage:
            each.resize(self.size, self.size)
        self.is_real = self.is_real and not np.iscomplexobj(storage)
        # A typical eigenvalue; the root keeps it off the one of a K that is a multiple of C.
        self.rate = np.sqrt(2) * (abs(matrix).sum() / abs(storage).sum() or 1.0)
        self.bounds: Spectrum | None = None

    def mass(self, u: Coefficients) -> Load:
        return product(self.storage, u)

    def stored(self, values: Values) -> Load:
        return self.mass(self.project(values))

    def solver(self) -> Solver:
        return _Factorising(self)

    def by_unknown(self, shift: Shift) -> np.ndarray:
        """Return the value of a shift in some cell of each unknown."""
        shifts = np.zeros(self.size + 1, np.result_type(shift))
        shifts[self.quadrature.dofs] = shift[:, :1] if isinstance(shift, np.ndarray) else shift
        return shifts[:-1]

    def allows(self, shift: Values) -> bool:
        """Whether a shift has one value for each unknown, and the same for those that C joins."""
        shifts, dofs, (rows, columns) = (
            self.by_unknown(shift),
            self.quadrature.dofs,
            self.storage.nonzero(),
        )
        in_cells = (np.append(shifts, 0)[dofs] == shift[:, :1]) | (dofs == self.size)
        is_piecewise = in_cells.all() and (shift == shift[:, :1]).all()
        return bool(is_piecewise and (shifts[rows] == shifts[columns]).all())

    def shifted(self, shift: Shift) -> sparse.spmatrix:
        return sparse.diags(self.by_unknown(shift)) @ self.storage

    def inverse(self, shift: Shift, slope: Shift = 0.0) -> Linear:
        """Return that of shift C + K − slope M."""
        matrix = self.shifted(shift) + self.matrix
        if np.any(slope):
            matrix = matrix - self.quadrature.weighted_mass(slope)
        return self.factorised(matrix)

    @np.errstate(all="ignore")
    def is_regular(self) -> bool:
        """Whether the equation decides all unknowns."""
        load = np.zeros(self.size)
        load[self.free] = np.random.default_rng(0).normal(size=len(self.free))
        try:
            u = self.inverse(self.rate)(load)
        except RuntimeError:  # SuperLU met a zero pivot
            return False
        residual = self.rate * self.mass(u) + self.matrix @ u - load
        return bool(np.abs(residual[self.free]).max() < _SINGULAR)

    def spectrum(self) -> Spectrum:
        if self.bounds is None:
            free = np.ix_(self.free, self.free)
            self.bounds = Spectrum.of_pencil(self.matrix[free], self.storage[free], self.rate)
        return self.bounds

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        return 0.0  # the estimate is one for diffusion

    def adjoint(self) -> Matrices:
        adjoint = copy(self)
        adjoint.matrix, adjoint.storage = self.matrix.T.tocsr(), self.storage.T.tocsr()
        return adjoint


class _Factorising(Solver):
    def __init__(self, matrices: Descriptor) -> None:
        self.matrices, self.counts = matrices, Counter(solves=0, factorisations=0)

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        return self.solve_linearised(shift, 0.0, load, accuracy)

    @own_threads()
    def solve_linearised(
        self, shift: Shift, slope: Shift, load: Load, accuracy: float
    ) -> Coefficients:
        self.counts.update(solves=1, factorisations=1)
        return self.matrices.inverse(shift, slope)(load)

    def solve_all(self, systems: Systems) -> Iterator[Solutions]:
        matrices, (of_density, of_loads) = self.matrices, systems.split_gains
        spread = partial(systems.partition.spread, shape=matrices.quadrature.dx.shape)
        for index, shifts in enumerate(systems.shifts):
            load = of_loads[index] @ systems.loads
            if systems.density is not None:
                load = load + matrices.stored(spread(of_density[index]) * systems.density)
            yield Solutions(np.array([index]), self.solve(spread(shifts), load, 0.0)[None])

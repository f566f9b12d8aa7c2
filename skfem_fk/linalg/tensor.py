"""Solve on a tensor mesh, where K is a sum of Kronecker products, one axis at a time."""

from dataclasses import replace
from functools import cached_property, partial, reduce
from math import prod

import numpy as np
from scipy import sparse

from .axes import Axis, Eigenbasis, FourierBasis
from .direct import Pencil
from .krylov import KrylovSolver
from .quadrature import Quadrature
from .spectrum import Spectrum

_FEWEST_FFT_CELLS = 40


class TensorStiffness:
    """K = Σ_i M_0 ⊗ … ⊗ K_i ⊗ …, in the numbering of a basis.

    Entry j of an array with one dimension per axis is ``signs[j] * u[order[j]]``.
    """

    path = "tensor"
    is_real = True

    def __init__(
        self, axes: list[Axis], order: np.ndarray, signs: np.ndarray, spectrum: Spectrum
    ) -> None:
        self.axes, self.order, self.spectrum = axes, order, spectrum
        self.signs = signs if (signs < 0).any() else None
        self.position = np.empty_like(order)
        self.position[order] = np.arange(len(order))
        self.shape = tuple(len(axis.mass) for axis in axes)
        self._fourier = [FourierBasis.of(axis) for axis in axes]
        self.banded_axes = self._choose_banded_axes()

    @property
    def is_solvable(self) -> bool:
        return len(self.banded_axes) <= 1

    def solver(self, quadrature: Quadrature) -> KrylovSolver:
        return KrylovSolver(self, quadrature)

    def diagonal(self) -> np.ndarray:
        rates = reduce(np.add.outer, [axis.stiffness.diagonal() / axis.mass for axis in self.axes])
        masses = reduce(np.multiply.outer, [axis.mass for axis in self.axes])
        return (rates * masses).take(self.position)

    def null_vectors(self, constant: np.ndarray) -> sparse.csc_matrix:
        count = int(all(axis.is_closed for axis in self.axes))
        return sparse.csc_matrix(constant[:, None][:, :count])

    def transposed(self) -> "TensorStiffness":
        if all(axis.is_symmetric for axis in self.axes):
            return self
        axes = [replace(axis, stiffness=axis.stiffness.T.tocsr()) for axis in self.axes]
        signs = np.ones(1) if self.signs is None else self.signs
        return TensorStiffness(axes, self.order, signs, self.spectrum)

    def matrix(self) -> sparse.csr_matrix:
        masses = [sparse.diags(axis.mass) for axis in self.axes]
        return sum(self.kronecker_terms([axis.stiffness for axis in self.axes], masses))

    def kronecker_terms(self, own: list, others: list) -> list[sparse.csr_matrix]:
        """Return others_0 ⊗ … ⊗ own_i ⊗ … for each axis i, in the numbering of the basis."""
        flip = sparse.diags(np.ones(len(self.order)) if self.signs is None else self.signs)
        kron = partial(sparse.kron, format="csr")
        terms = [reduce(kron, [*others[:i], own[i], *others[i + 1 :]]) for i in range(len(own))]
        return [(flip @ term @ flip).tocsr()[self.position][:, self.position] for term in terms]

    def solve(self, shift: complex, load: np.ndarray) -> np.ndarray:
        """Solve (shift M + K) u = load."""
        real = not np.iscomplexobj(load) and not np.iscomplexobj(shift)
        array = load.take(self.order)
        if self.signs is not None:
            array *= self.signs
        fourier = any(isinstance(basis, FourierBasis) for basis in self._bases.values())
        # The banded matrix is built for all frequencies, and a complex shift needs them all too.
        if not real or (fourier and self.banded_axes):
            array = array.astype(complex, copy=False)
        array = array.reshape(self.shape)
        was_real = {}
        for index, basis in self._bases.items():
            was_real[index] = not np.iscomplexobj(array)
            array = _restore(basis.analyse(_around(array, index)), array.shape, index)
        if self.banded_axes:
            array = self._solve_banded(shift, array)
        else:
            array *= 1 / (shift + self._eigenvalues[tuple(slice(n) for n in array.shape)])
        for index, basis in reversed(self._bases.items()):
            result = basis.synthesise(_around(array, index), was_real[index])
            array = _restore(result, array.shape, index)
        array = (array.real if real else array).ravel()
        return (array if self.signs is None else array * self.signs).take(self.position)

    def _choose_banded_axes(self) -> list[int]:
        """Keep an axis banded if its eigenvectors would be inaccurate, or else too many."""
        dense = [index for index, basis in enumerate(self._fourier) if basis is None]
        unsafe = [index for index in dense if not self.axes[index].has_safe_eigenvectors]
        if unsafe or not dense:
            return unsafe
        longest = max(dense, key=self.shape.__getitem__)
        length = self.shape[longest]
        return [longest] if length > min(1500, 250 + 8 * prod(self.shape) // length) else []

    @cached_property
    def _bases(self) -> dict[int, Eigenbasis | FourierBasis]:
        """The transform of each diagonalised axis. Dense ones go first, while arrays are real."""
        fourier = {
            index: basis
            for index, (axis, basis) in enumerate(zip(self.axes, self._fourier))
            if basis and (basis.cells >= _FEWEST_FFT_CELLS or not axis.has_safe_eigenvectors)
        }
        dense = [i for i in range(len(self.axes)) if i not in [*fourier, *self.banded_axes]]
        return {**{index: Eigenbasis(self.axes[index]) for index in dense}, **fourier}

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        """Their sums over the diagonalised axes; a banded axis has length one."""
        values = [
            self._bases[index].eigenvalues if index in self._bases else np.zeros(1)
            for index in range(len(self.axes))
        ]
        return reduce(np.add.outer, values)

    @cached_property
    def _lines(self) -> tuple[Pencil, np.ndarray]:
        """The banded axis once for every mode of the others, as one pencil and its mass."""
        axis, rates = self.axes[self.banded_axes[0]], self._eigenvalues.ravel()
        stiffness = sparse.kron(sparse.identity(len(rates)), axis.stiffness, format="csr")
        stiffness = stiffness + sparse.diags(np.outer(rates, axis.mass).ravel())
        diagonal = np.arange(stiffness.shape[0])
        pencil = Pencil(
            stiffness, (diagonal, diagonal), np.outer(rates == 0, axis.constant).ravel()
        )
        return pencil, np.tile(axis.mass, len(rates))

    def _solve_banded(self, shift: complex, array: np.ndarray) -> np.ndarray:
        pencil, mass = self._lines
        lines = np.moveaxis(array, self.banded_axes[0], -1)
        solved = pencil.factorise(shift * mass)(lines.ravel())
        return np.moveaxis(solved.reshape(lines.shape), -1, self.banded_axes[0])


def _around(array: np.ndarray, axis: int) -> np.ndarray:
    return array.reshape(prod(array.shape[:axis]), array.shape[axis], -1)


def _restore(array: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
    return array.reshape(*shape[:axis], -1, *shape[axis + 1 :])

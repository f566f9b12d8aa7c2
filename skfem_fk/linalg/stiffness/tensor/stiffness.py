"""Solve on a tensor mesh, where the stiffness matrix K is a sum of Kronecker products.

In the eigenvectors of each axis, s M + K is diagonal, with the entries s + λ_0 + λ_1 + …. Here s is
a constant shift, M is the mass matrix, and λ_i is an eigenvalue of axis i. This is the fast
diagonalisation of Lynch, Rice and Thomas (Numer. Math. 6, 1964). One axis may be left
undiagonalised, and solved as a banded system.
"""

from functools import cached_property, partial, reduce
from math import prod

import numpy as np
from scipy import sparse

from ...columns import Linear, product
from ...direct.factorisation import Pencil
from ...null_modes import NullModes
from ...quadrature import Quadrature
from ...spectrum.bounds import Spectrum
from .axes import Axis, Eigenbasis, FourierBasis

_FEWEST_FFT_CELLS = 40  # on fewer cells, a dense transform is faster than an FFT
# A dense eigenbasis costs the cube of the axis's length, which pays only if many grid lines share
# it. The longest axis is solved as a band if it has more unknowns than these allow.
_DENSE_LENGTH = 250  # unknowns that are always affordable
_DENSE_LENGTH_PER_LINE = 8  # further unknowns for each grid line along the axis
_LONGEST_DENSE = 1500  # the limit, however many lines there are


class TensorStiffness:
    """The stiffness matrix K = Σ_i M_0 ⊗ … ⊗ K_i ⊗ …, from the 1-D matrices of the `axes`.

    It acts on vectors u in the numbering of the basis. Entry j of the flattened tensor, an array
    with one dimension for each axis, is ``signs[j] * u[order[j]]``.
    """

    path = "tensor"
    is_real = has_inverse = True

    def __init__(
        self, axes: list[Axis], order: np.ndarray, signs: np.ndarray, spectrum: Spectrum
    ) -> None:
        self.axes, self.order, self.spectrum = axes, order, spectrum
        self.signs = signs if (signs < 0).any() else None
        self.position = np.empty_like(order)
        self.position[order] = np.arange(len(order))
        self.shape = tuple(len(axis.mass) for axis in axes)
        # The approximate bandwidth, on which the cost of a factorisation depends.
        self.width = 2 * axes[0].modes * len(order) // max(self.shape)

    @property
    def is_solvable(self) -> bool:
        """Whether the fast solver applies, which allows at most one banded axis."""
        return len(self.banded_axes) <= 1

    @cached_property
    def lowest_scale(self) -> float:
        """The size of the smallest non-zero eigenvalue, roughly."""
        return min(axis.lowest_scale for axis in self.axes)

    def coarse(self) -> list[sparse.csr_matrix]:
        """Return no prolongations, since the fast inverse needs no coarser spaces."""
        return []

    def diagonal(self) -> np.ndarray:
        stiffnesses, masses = zip(*([m.diagonal() for m in axis.given] for axis in self.axes))
        rates = reduce(np.add.outer, [k / m for k, m in zip(stiffnesses, masses)])
        return (rates * reduce(np.multiply.outer, masses)).take(self.position)

    def null_modes(self, quadrature: Quadrature) -> NullModes:
        right = all(axis.is_closed and axis.null.right for axis in self.axes)
        left = all(axis.is_closed and axis.null.left for axis in self.axes)
        return NullModes.of_whole(quadrature.constant, right, left)

    def transposed(self) -> "TensorStiffness":
        if all(axis.is_symmetric for axis in self.axes):
            return self
        axes = [axis.transposed() for axis in self.axes]
        signs = np.ones(1) if self.signs is None else self.signs
        return TensorStiffness(axes, self.order, signs, self.spectrum)

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Return K times each column."""
        signs = 1 if self.signs is None else self.signs[:, None]
        weighted = (columns.take(self.order, axis=0) * signs).reshape(*self.shape, -1)
        total = np.zeros_like(weighted)
        for index, (stiffness, mass) in enumerate(axis.given for axis in self.axes):
            total = _along(mass, total, index) + _along(stiffness, weighted, index)
            weighted = _along(mass, weighted, index)
        return (total.reshape(columns.shape) * signs).take(self.position, axis=0)

    def inverse(self, shift: complex) -> Linear:
        """Return a fast, exact solver for shift M + K, as a function of columns of loads."""

        def solve(loads: np.ndarray) -> np.ndarray:
            return np.column_stack([self._solve(shift, load) for load in loads.T])

        return solve

    @property
    def matrix(self) -> sparse.csr_matrix:
        """K as a sparse matrix, which is assembled on every access."""
        stiffnesses, masses = zip(*(axis.given for axis in self.axes))
        return sum(self.kronecker_terms(list(stiffnesses), list(masses)))

    def kronecker_terms(self, own: list, others: list) -> list[sparse.csr_matrix]:
        """Return others_0 ⊗ … ⊗ own_i ⊗ … for each axis i, in the numbering of the basis."""
        flip = sparse.diags(np.ones(len(self.order)) if self.signs is None else self.signs)
        kron = partial(sparse.kron, format="csr")
        terms = [reduce(kron, [*others[:i], own[i], *others[i + 1 :]]) for i in range(len(own))]
        return [(flip @ term @ flip).tocsr()[self.position][:, self.position] for term in terms]

    def _solve(self, shift: complex, load: np.ndarray) -> np.ndarray:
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
        changes = {i: axis.change for i, axis in enumerate(self.axes) if axis.change is not None}
        for index, change in changes.items():
            array = _along(change.T, array, index)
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
        for index, change in changes.items():
            array = _along(change, array, index)
        array = (array.real if real else array).ravel()
        return (array if self.signs is None else array * self.signs).take(self.position)

    @cached_property
    def _fourier(self) -> list[FourierBasis | None]:
        """The `FourierBasis` of each axis, or None where it has none."""
        return [FourierBasis.of(axis) for axis in self.axes]

    @cached_property
    def banded_axes(self) -> list[int]:
        """The axes that are not diagonalised: their eigenvectors are inaccurate or too many."""
        dense = [index for index, basis in enumerate(self._fourier) if basis is None]
        unsafe = [index for index in dense if not self.axes[index].has_safe_eigenvectors]
        if unsafe or not dense:
            return unsafe
        longest = max(dense, key=self.shape.__getitem__)
        length = self.shape[longest]
        affordable = _DENSE_LENGTH + _DENSE_LENGTH_PER_LINE * prod(self.shape) // length
        return [longest] if length > min(affordable, _LONGEST_DENSE) else []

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
        """The sums λ_0 + λ_1 + … over the diagonalised axes; a banded axis has length one."""
        values = [
            self._bases[index].eigenvalues if index in self._bases else np.zeros(1)
            for index in range(len(self.axes))
        ]
        return reduce(np.add.outer, values)

    @cached_property
    def _lines(self) -> tuple[Pencil, np.ndarray]:
        """The banded systems for all modes of the other axes, as one `Pencil` and its mass."""
        axis, rates = self.axes[self.banded_axes[0]], self._eigenvalues.ravel()
        stiffness = sparse.kron(sparse.identity(len(rates)), axis.stiffness, format="csr")
        stiffness = stiffness + sparse.diags(np.outer(rates, axis.mass).ravel())
        diagonal = np.arange(stiffness.shape[0])
        null = NullModes.find(stiffness, np.outer(rates == 0, axis.constant).ravel())
        return Pencil(stiffness, (diagonal, diagonal), null), np.tile(axis.mass, len(rates))

    def _solve_banded(self, shift: complex, array: np.ndarray) -> np.ndarray:
        """Solve along the banded axis, for loads that are transformed along all other axes."""
        pencil, mass = self._lines
        lines = np.moveaxis(array, self.banded_axes[0], -1)
        solved = pencil.factorise(shift * mass)(lines.ravel())
        return np.moveaxis(solved.reshape(lines.shape), -1, self.banded_axes[0])


def _along(matrix: sparse.spmatrix, array: np.ndarray, axis: int) -> np.ndarray:
    """Return `array` multiplied by `matrix` along one `axis`."""
    lines = np.moveaxis(array, axis, 0)
    result = product(matrix, lines.reshape(len(lines), -1))
    return np.moveaxis(result.reshape(lines.shape), 0, axis)


def _around(array: np.ndarray, axis: int) -> np.ndarray:
    """Return `array` reshaped to (earlier axes, this `axis`, later axes)."""
    return array.reshape(prod(array.shape[:axis]), array.shape[axis], -1)


def _restore(array: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Undo `_around`: return `array` in this `shape`, except for the length of `axis`."""
    return array.reshape(*shape[:axis], -1, *shape[axis + 1 :])

"""Diagonalise one axis of a tensor mesh: by FFT, or by a dense basis of eigenvectors."""

import numpy as np
import scipy  # it loads scipy.fft on first use, which is slow
from scipy import sparse

from ....checks.machine import ROUNDING
from ...null_modes import NullModes
from ...quadrature import block_diagonal

_REPEATS = 1e-11  # cells count as equal within this relative difference, as np.linspace's are
# The largest ratio of eigenvalues at which the slowest eigenvectors keep their digits.
_WIDEST_SPECTRUM = 1e12
_WORST_CONDITION = 1e3  # the largest condition number allowed for one frequency's eigenvectors
_FEWEST_CELLS = 5  # the fewest cells for an FFT; on fewer, a stencil wraps round onto itself


class Axis:
    """The 1-D stiffness and mass matrices along one axis of a tensor mesh.

    Each cell has `modes` shape functions, and the unknowns are ordered by cell and then by mode.
    `mass` is a diagonal, or a matrix with one block for each cell. In the second case the modes are
    made orthogonal, with the constant still first. The attributes `stiffness` and `mass` then
    belong to the new modes, `given` keeps the original pair, and `change` maps the new coefficients
    to the original ones.
    """

    def __init__(
        self, stiffness: sparse.spmatrix, mass: np.ndarray | sparse.spmatrix, modes: int
    ) -> None:
        matrix = sparse.csr_matrix(mass if sparse.issparse(mass) else sparse.diags(mass))
        self.stiffness, self.mass, self.modes = stiffness.tocsr(), matrix.diagonal(), modes
        self.given, self.change = (self.stiffness, matrix), None
        if (matrix - sparse.diags(self.mass)).count_nonzero():
            factors = np.linalg.cholesky(matrix.tobsr((modes, modes)).data)
            pivots = np.diagonal(factors, axis1=1, axis2=2)
            unit = np.triu(np.linalg.inv(factors.swapaxes(1, 2) / pivots[:, :, None]))
            self.change = block_diagonal(unit).tocsr()
            self.stiffness = (self.change.T @ self.stiffness @ self.change).tocsr()
            self.mass = pivots.ravel() ** 2
        self.null = NullModes.find(self.stiffness, self.constant)

    def transposed(self) -> "Axis":
        return Axis(self.given[0].T, self.given[1], self.modes)

    @property
    def constant(self) -> np.ndarray:
        """The coefficients of the function 1."""
        return (np.arange(len(self.mass)) % self.modes == 0).astype(float)

    @property
    def is_closed(self) -> bool:
        """Whether the constant on the whole axis is a left or right null vector of K."""
        return np.array_equal(self.null.constant, self.constant)

    @property
    def is_symmetric(self) -> bool:
        asymmetry = abs(self.stiffness - self.stiffness.T).max()
        return asymmetry <= ROUNDING * abs(self.stiffness).max()

    @property
    def lowest_scale(self) -> float:
        """A value of the size of the smallest eigenvalue that is not zero."""
        rates = self.stiffness.diagonal()[:: self.modes] / self.mass[:: self.modes]
        return float(rates[rates > 0].min() / len(self.mass) ** 2) if (rates > 0).any() else 1.0

    @property
    def has_safe_eigenvectors(self) -> bool:
        """Whether `Eigenbasis` gets the slowest modes to about ten digits."""
        fastest = (self.stiffness.diagonal() / self.mass).max()
        return self.is_symmetric and fastest < _WIDEST_SPECTRUM * self.lowest_scale


class Eigenbasis:
    """The eigenvalues and dense, mass-orthonormal eigenvectors of a symmetric axis.

    Its methods take arrays of the shape (earlier axes, this axis, later axes).
    """

    def __init__(self, axis: Axis) -> None:
        root = np.sqrt(axis.mass)
        lift = axis.lowest_scale  # added to the eigenvalues, so that a Cholesky factor exists
        scaled = axis.stiffness.toarray() / np.outer(root, root)
        # The singular values of a Cholesky factor span half the decades that the eigenvalues do.
        _, singular, rows = np.linalg.svd(np.linalg.cholesky(scaled + lift * np.eye(len(root))).T)
        values, vectors = np.maximum(singular[::-1] ** 2 - lift, 0), rows[::-1].T
        if axis.is_closed:
            constant = root * axis.constant
            others = np.arange(len(root)) != np.abs(constant @ vectors).argmax()
            vectors = np.linalg.qr(np.column_stack([constant, vectors[:, others]]))[0]
            values = np.append(0.0, values[others])
        self.eigenvalues, self.vectors = values, vectors / root[:, None]

    def analyse(self, array: np.ndarray) -> np.ndarray:
        """Return the loads in `array`, transformed to the eigenbasis along the middle axis."""
        return _multiply(self.vectors.T, array)

    def synthesise(self, array: np.ndarray, real: bool) -> np.ndarray:
        """Return the coefficients whose amplitudes in the eigenbasis are in `array`."""
        return _multiply(self.vectors, array)


class FourierBasis:
    """The eigenbasis of a uniform periodic axis: an FFT, then a small matrix for each frequency.

    `blocks` is the first block row of the stiffness matrix, (cells, modes, modes).
    """

    def __init__(self, axis: Axis, blocks: np.ndarray) -> None:
        self.cells, self.modes = len(blocks), axis.modes
        root = np.sqrt(axis.mass.reshape(self.cells, -1).mean(axis=0))
        symbols = self.cells * scipy.fft.ifft(blocks / np.outer(root, root), axis=0)
        symbols[0, 0, :] = symbols[0, :, 0] = 0  # conserve the mean exactly, without rounding
        if axis.is_symmetric:
            values, vectors = np.linalg.eigh(symbols)
            values = np.maximum(values, 0)
        else:
            values, vectors = np.linalg.eig(symbols)
        self.condition = np.linalg.cond(vectors).max()
        self.eigenvalues = values.ravel()
        self.from_modes = _PerFrequency(vectors / root[:, None])
        self.to_modes = _PerFrequency(np.linalg.pinv(vectors) / root)

    @classmethod
    def of(cls, axis: Axis) -> "FourierBasis | None":
        """Return the basis of `axis`; None if it does not repeat, or is ill conditioned."""
        modes, stiffness = axis.modes, axis.stiffness
        shifted = np.roll(np.arange(len(axis.mass)), modes)
        blocks = stiffness[:modes].toarray().reshape(modes, -1, modes).swapaxes(0, 1)
        change = abs(stiffness[shifted][:, shifted] - stiffness).max()
        repeats = (
            len(blocks) >= _FEWEST_CELLS
            and np.allclose(axis.mass[shifted], axis.mass, rtol=_REPEATS, atol=0)
            and change <= _REPEATS * abs(blocks).max()
        )
        basis = cls(axis, blocks) if repeats else None
        return basis if basis and basis.condition < _WORST_CONDITION else None

    def analyse(self, array: np.ndarray) -> np.ndarray:
        """Return the loads in `array`, transformed to the eigenbasis along the middle axis.

        A real array gives only the frequencies that are not negative.
        """
        before, _, after = array.shape
        transform = scipy.fft.fft if np.iscomplexobj(array) else scipy.fft.rfft
        waves = transform(array.reshape(before, self.cells, self.modes, after), axis=1)
        return self.to_modes(waves).reshape(before, -1, after)

    def synthesise(self, array: np.ndarray, real: bool) -> np.ndarray:
        """Return the coefficients whose amplitudes in the eigenbasis are in `array`.

        `real` says that `analyse` was given a real array.
        """
        before, _, after = array.shape
        waves = self.from_modes(array.reshape(before, -1, self.modes, after))
        transform = scipy.fft.irfft if real else scipy.fft.ifft
        return transform(waves, self.cells, axis=1, overwrite_x=True).reshape(before, -1, after)


def _multiply(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply a real matrix along the middle axis, in real arithmetic."""
    if array.shape[2] == 1:
        rows = array[:, :, 0]
        if np.iscomplexobj(rows):
            return (rows.real.copy() @ matrix.T + 1j * (rows.imag.copy() @ matrix.T))[:, :, None]
        return (rows @ matrix.T)[:, :, None]
    return (matrix @ np.ascontiguousarray(array).view(float)).view(array.dtype)


class _PerFrequency:
    """A map that multiplies the modes of each frequency by their own small complex matrix."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices = matrices
        # Acts from the right on interleaved real and imaginary parts, which BLAS does faster.
        transposed = matrices.swapaxes(1, 2)
        self.real = np.kron(transposed.real, np.eye(2)) + np.kron(
            transposed.imag, [[0, 1], [-1, 0]]
        )

    def __call__(self, waves: np.ndarray) -> np.ndarray:
        before, count, _, after = waves.shape
        if after > 1:
            return self.matrices[:count] @ waves
        rows = np.ascontiguousarray(waves).reshape(before, count, -1).view(float)
        result = np.empty_like(rows)
        np.matmul(rows.swapaxes(0, 1), self.real[:count], out=result.swapaxes(0, 1))
        return result.view(complex)[..., None]

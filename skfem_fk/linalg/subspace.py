"""A small M-orthonormal basis, and the equation projected onto it."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .null_modes import NullModes
from .quadrature import Quadrature

CAPACITY = 100


class Subspace:
    """At most `capacity` vectors. The null modes of K come first, and stay exact."""

    capacity = CAPACITY

    def __init__(
        self, stiffness: sparse.csr_matrix, quadrature: Quadrature, null: NullModes
    ) -> None:
        self.stiffness, self.quadrature, self.null = stiffness, quadrature, null
        self.vectors = np.empty((self.capacity, quadrature.size), stiffness.dtype)
        self.projected = np.zeros((self.capacity, self.capacity), stiffness.dtype)
        self.samples = np.empty((0, quadrature.dx.size))
        self.count = self.sampled = 0
        self.permanent = min(null.vectors.shape[1], self.capacity // 5)
        for index in range(self.permanent):
            self.extend(null.vectors[:, index].toarray().ravel())

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        return _product(coordinates, self.vectors[: len(coordinates)])

    def galerkin(self, shift: np.ndarray | complex, load: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the coordinates of the solution, anew each time that the subspace has grown."""
        dtype = np.result_type(shift, load, self.vectors)
        matrix, right = np.zeros(self.projected.shape, dtype), np.zeros(self.capacity, dtype)
        known = 0
        while True:
            count = self.count
            right[known:count] = _product(load, self.vectors[known:count].conj().T)
            if isinstance(shift, np.ndarray):
                samples, weights = self._samples(), (shift * self.quadrature.dx).ravel()
                fresh = samples[known:]
                matrix[:count, known:count] = _weighted(fresh, weights, samples.conj()).T
                matrix[known:count, :known] = _weighted(fresh.conj(), weights, samples[:known])
            else:
                matrix[:count, :count] = shift * np.eye(count)
            known = count
            yield np.linalg.solve((matrix + self.projected)[:count, :count], right[:count])

    def extend(self, direction: np.ndarray) -> float:
        """Add what is new in `direction`, and return the L² norm of that."""
        if np.iscomplexobj(direction) and not np.iscomplexobj(self.vectors):
            return float(np.hypot(self.extend(direction.real), self.extend(direction.imag)))
        scale = np.abs(direction).max()
        if not scale:
            return 0.0
        vector, basis, mass = (
            direction / scale,
            self.vectors[: self.count],
            self.quadrature.apply_mass,
        )
        lengths = []
        for _ in range(2):  # once is not enough when little is new
            vector = vector - (basis.conj() @ mass(vector)) @ basis
            lengths.append(np.sqrt(abs(np.vdot(vector, mass(vector)))))
        if lengths[1] > 0.5 * lengths[0]:
            self._append(vector / lengths[1])
        return scale * lengths[1]

    def shrink(self, keep: list[np.ndarray]) -> list[np.ndarray]:
        """Keep only the span of these coordinate vectors, and return them in the new basis."""
        count, permanent = self.count, self.permanent
        padded = np.array([np.pad(each, (0, count - len(each))) for each in keep])
        padded = padded.reshape(-1, count)
        wanted = padded[:, permanent:]
        if np.iscomplexobj(wanted) and not np.iscomplexobj(self.vectors):
            wanted = np.vstack([wanted.real, wanted.imag])
        free = np.linalg.qr(wanted.T)[0].T
        rotation = block_diag(np.eye(permanent), free)
        self.count, self.sampled = len(rotation), 0
        self.vectors[permanent : self.count] = free @ self.vectors[permanent:count]
        projected = rotation.conj() @ self.projected[:count, :count] @ rotation.T
        self.projected[: self.count, : self.count] = projected
        return list(padded @ rotation.conj().T)

    def _append(self, vector: np.ndarray) -> None:
        new = self.count
        self.vectors[new] = vector
        self.count += 1
        basis = self.vectors[: self.count]
        self.projected[: self.count, new] = basis.conj() @ (self.stiffness @ vector)
        self.projected[new, : self.count] = basis @ (self.stiffness.T @ vector.conj())
        if self.null.right:
            self.projected[:, : self.permanent] = 0
        if self.null.left:
            self.projected[: self.permanent] = 0

    def _samples(self) -> np.ndarray:
        """The vectors at the quadrature points; only a varying shift needs them."""
        if not len(self.samples):
            self.samples = np.empty((self.capacity, self.quadrature.dx.size), self.vectors.dtype)
        for index in range(self.sampled, self.count):
            self.samples[index] = self.quadrature.sample(self.vectors[index]).ravel()
        self.sampled = self.count
        return self.samples[: self.count]


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply without making a complex copy of a large real `right`."""
    if np.iscomplexobj(left) and not np.iscomplexobj(right):
        real, imaginary = np.array([left.real, left.imag]) @ right
        return real + 1j * imaginary
    return left @ right


def _weighted(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(weights) and not np.iscomplexobj(right):
        return (left * weights.real) @ right.T + 1j * ((left * weights.imag) @ right.T)
    return (left * weights) @ right.T

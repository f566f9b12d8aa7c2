"""The basis V of a reduced model, with K V and Vᴴ K V for the stiffness matrix K."""

import numpy as np
from scipy.linalg import block_diag

from ....checks import ranks
from ....checks.machine import ROUNDING
from ...columns import product, with_rows
from ..structure import Structure

# A direction that keeps less than this share of its squared length in the second pass of
# orthogonalisation was only rounding.
_LEAST_LEFT = 0.25
# The share of a direction's squared overlap with V that is added to its squared length, so that the
# overlap's rounding errors are not taken for a new direction.
_CANCELLATION = 0.1


class Subspace:
    """A small basis V, orthonormal in the L² inner product, whose vectors are stored as rows.

    The null modes of K come first, and stay exact. There is room for `capacity` more vectors. They
    are real if K is, and then span the real and imaginary parts of the solutions.
    """

    def __init__(self, structure: Structure, capacity: int) -> None:
        quadrature, null = structure.quadrature, structure.null
        self.apply_stiffness, self.quadrature, self.null = (
            structure.stiffness.apply,
            quadrature,
            null,
        )
        self.is_symmetric, self.agreed = structure.is_symmetric, structure.agreed
        dtype = float if structure.stiffness.is_real else complex
        self.capacity, self.count = capacity + null.count, 0
        self._vectors = np.empty((0, quadrature.size), dtype)
        self._images = np.empty_like(self._vectors)
        self._projected = np.zeros((self.capacity, self.capacity), dtype)
        if null.count:
            constants = null.vectors.toarray()
            self._append(constants / quadrature.norms(constants))

    @property
    def vectors(self) -> np.ndarray:
        """The basis, (vectors, unknowns)."""
        return self._vectors[: self.count]

    @property
    def projected(self) -> np.ndarray:
        """The stiffness matrix projected on the basis V of the subspace, Vᴴ K V."""
        return self._projected[: self.count, : self.count]

    @property
    def room(self) -> int:
        """The number of vectors that can still be added."""
        return self.capacity - self.count

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """Return V y, for the basis V and `coordinates` y that are a vector or columns."""
        return product(self._vectors[: len(coordinates)].T, coordinates)

    def image(self, coordinates: np.ndarray) -> np.ndarray:
        """Return K V y, for the stiffness matrix K, the basis V and `coordinates` y."""
        return product(self._images[: len(coordinates)].T, coordinates)

    def test(self, loads: np.ndarray) -> np.ndarray:
        """Return Vᴴ b, for the basis V and `loads` b."""
        return ranks.total(product(self.vectors.conj(), loads))

    def extend(self, directions: np.ndarray) -> None:
        """Orthonormalise the columns of `directions` against the basis, and add what is left."""
        if np.iscomplexobj(directions) and not np.iscomplexobj(self._vectors):
            directions = np.ascontiguousarray(directions).view(float)
        mass = self.quadrature.apply_mass
        for repeated in (False, True):  # one pass is not enough when little is new
            # The first pass magnifies rounding errors, so MPI ranks must agree again on the
            # unknowns that they share.
            directions = self.agreed(directions) if repeated else directions
            weighted = mass(directions)
            overlaps = self.test(weighted)
            directions = directions - self.combine(overlaps)
            # `weighted` need not be updated: the part removed is orthogonal to the directions.
            gram = ranks.total(directions.conj().T @ weighted)
            taken = (np.abs(overlaps) ** 2).sum(axis=0)
            lengths = np.sqrt(np.abs(gram.diagonal()) + _CANCELLATION * taken)
            scaling = np.ones(len(gram)) if repeated else 1 / np.where(lengths > 0, lengths, 1)
            values, rotation = np.linalg.eigh(gram * np.outer(scaling, scaling))
            kept = values > (_LEAST_LEFT if repeated else ROUNDING)
            directions = directions @ (scaling[:, None] * rotation[:, kept] / np.sqrt(values[kept]))
        if directions.shape[1]:
            self._append(directions)

    def shrink(self, keep: np.ndarray) -> np.ndarray:
        """Shrink the basis to the null modes and the span of `keep`, columns of coordinates.

        Return the coordinates of those columns in the new basis.
        """
        count, permanent = self.count, self.null.count
        wanted = keep[permanent:]
        if np.iscomplexobj(wanted) and not np.iscomplexobj(self._vectors):
            wanted = np.hstack([wanted.real, wanted.imag])
        free = np.linalg.qr(wanted)[0]
        rotation = block_diag(np.eye(permanent), free)
        projected = rotation.conj().T @ self.projected @ rotation
        self.count = len(projected)
        self.projected[:] = projected
        for rows in (self._vectors, self._images):
            rows[permanent : self.count] = free.T @ rows[permanent:count]
        return rotation.conj().T @ keep

    def _append(self, directions: np.ndarray) -> None:
        """Add orthonormal columns to the basis, and update K V and Vᴴ K V."""
        old, permanent = self.count, self.null.count
        images = self.apply_stiffness(directions)
        if old < permanent and self.null.right:
            images = np.zeros_like(images)
        self.count += directions.shape[1]
        self._vectors = with_rows(self._vectors, self.count)
        self._images = with_rows(self._images, self.count)
        self._vectors[old : self.count], self._images[old : self.count] = directions.T, images.T
        self.projected[:, old:] = self.test(images)
        if self.null.left:
            self.projected[:permanent] = 0
        if self.is_symmetric:
            self.projected[old:, :old] = self.projected[:old, old:].T
        else:
            tested = product(self._images[:old], directions.conj())
            self.projected[old:, :old] = ranks.total(tested).T

"""A small M-orthonormal basis V, with K V and the projection Vᴴ K V."""

import numpy as np
from scipy.linalg import block_diag

from ....checks import ranks
from ....checks.machine import ROUNDING
from ...columns import product, with_rows
from ..structure import Structure

_LEAST_LEFT = 0.25  # of a squared length; what a second pass shortens more was only rounding
_CANCELLATION = 0.1  # of a squared overlap, whose rounding errors must not pass for a direction


class Subspace:
    """At most `capacity` vectors, as rows. The null modes of K come first, and stay exact.

    They are real if K is, and then hold the real and imaginary parts of solutions.
    """

    def __init__(self, structure: Structure, capacity: int) -> None:
        quadrature, null = structure.quadrature, structure.null
        self.stiffen, self.quadrature, self.null = structure.stiffness.apply, quadrature, null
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
        return self._vectors[: self.count]

    @property
    def projected(self) -> np.ndarray:
        return self._projected[: self.count, : self.count]

    @property
    def room(self) -> int:
        return self.capacity - self.count

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """Return V y, for a vector or for columns."""
        return product(self._vectors[: len(coordinates)].T, coordinates)

    def image(self, coordinates: np.ndarray) -> np.ndarray:
        """Return K V y."""
        return product(self._images[: len(coordinates)].T, coordinates)

    def test(self, loads: np.ndarray) -> np.ndarray:
        """Return Vᴴ b."""
        return ranks.total(product(self.vectors.conj(), loads))

    def extend(self, directions: np.ndarray) -> None:
        """Add what is new in these columns."""
        if np.iscomplexobj(directions) and not np.iscomplexobj(self._vectors):
            directions = np.ascontiguousarray(directions).view(float)
        mass = self.quadrature.apply_mass
        for repeated in (False, True):  # once is not enough when little is new
            # The first pass magnifies rounding errors. Unequal ones would tear a vector at a cut.
            directions = self.agreed(directions) if repeated else directions
            weighted = mass(directions)
            overlaps = self.test(weighted)
            directions = directions - self.combine(overlaps)
            # What was taken away is orthogonal to them.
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
        """Keep only the null modes and these columns of coordinates; return their new ones."""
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
        old, permanent = self.count, self.null.count
        images = self.stiffen(directions)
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

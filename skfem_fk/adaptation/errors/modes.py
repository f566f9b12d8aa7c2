"""Read from the modal coefficients of a state what a lower degree would miss, and how smooth it is.

Quadrilaterals and hexahedra have a degree along each reference axis, and are read axis by axis.
Triangles and tetrahedra have one, the total degree. Both count as *directions* here.
Several species count together.
"""

import numpy as np
from skfem import CellBasis

from ...checks.types import Coefficients
from ...elements import ElementModal, is_simplex
from ...geometry.evaluation import mode_table


class Modes:
    """Measures states on the modal `basis` mode by mode.

    The excess modes are those that the `coarse` element lacks.
    """

    def __init__(self, basis: CellBasis, coarse: ElementModal) -> None:
        element, self.basis, self.degree = basis.elem, basis, coarse.degree
        indices = np.array(element.modes).T
        self.degrees = indices.sum(axis=0)[None] if is_simplex(element.refdom) else indices
        table = mode_table(element, basis.X)
        self.mean_squares = table**2 @ basis.W / basis.W.sum()
        self.shared = [element.modes.index(mode) for mode in coarse.modes]

    def embedded(self, u: Coefficients) -> Coefficients:
        """Return a state of the coarse element on the same mesh, as one of this basis."""
        local = np.zeros((len(u) // len(self.shared), len(self.mean_squares)), u.dtype)
        local[:, self.shared] = u.reshape(len(local), -1)
        return local.ravel()

    def size(self, u: Coefficients) -> np.ndarray:
        """Return the root mean square of `u` in each cell, relative to its largest coefficient."""
        return self._size(u, self.degrees[:1] >= 0)[0]

    def excess(self, u: Coefficients) -> np.ndarray:
        """Return the root mean square of the polynomial terms of `u` above the coarse degree.

        The shape is (directions, cells), with a direction for each reference axis of a box and one
        for a simplex. Like `size`, it is relative to the largest coefficient of `u`.
        """
        return self._size(u, self.degrees > self.degree)

    def decay(self, u: Coefficients) -> np.ndarray:
        """Return the factor, at most 1, by which the modal coefficients fall per degree.

        The shape is (directions, cells), as for `excess`.
        """
        step = self.basis.elem.degree - self.degree
        first = max(self.degree + 1 - step, min(self.degree, 1))  # a mean says nothing of a slope
        before = self._size(u, (self.degrees >= first) & (self.degrees <= self.degree))
        excess = self.excess(u)
        ratio = np.divide(excess, before, out=np.ones(excess.shape), where=excess < before)
        return ratio ** (1 / (self.degree + 1 - first))

    def _size(self, u: Coefficients, chosen: np.ndarray) -> np.ndarray:
        """Return the root mean square in each cell of some modal terms of `u`, (masks, cells).

        Each row of `chosen` is a mask of shape functions. The result is relative to the largest
        coefficient of `u`.
        """
        local = np.abs(u.reshape(-1, self.basis.nelems, chosen.shape[1])) / (np.abs(u).max() or 1.0)
        return np.sqrt((chosen * self.mean_squares) @ (local**2).sum(axis=0).T)

"""The base class of the discontinuous elements with orthogonal shape functions."""

from numbers import Integral

import numpy as np
from skfem.element import ElementH1

from .rules import gauss_rule


class ElementModal(ElementH1):
    """A discontinuous element whose shape functions, or modes, have one factor per axis.

    `modes` lists for each shape function the degree of each of its factors.
    """

    highest_degree: int  # beyond it, a single cell takes minutes or gigabytes
    degree: int
    modes: list[tuple[int, ...]]
    interior_dofs: int

    def __init__(self, degree: int) -> None:
        if isinstance(degree, bool) or not isinstance(degree, Integral):
            raise TypeError(f"degree must be an integer such as 2, not {degree!r}.")
        if degree < 0:
            raise ValueError(f"degree must be 0 or more, not {degree}.")
        if degree > self.highest_degree:
            raise ValueError(
                f"degree must be at most {self.highest_degree} for {type(self).__name__}, not "
                f"{degree}: a single cell would take minutes or gigabytes. Use more cells instead."
            )
        self.degree = int(degree)
        self.modes = self._modes()
        self.interior_dofs = len(self.modes)
        self.dofnames = ["u"] * len(self.modes)
        self.doflocs = np.tile(self.refdom.p.mean(axis=1), (len(self.modes), 1))
        # scikit-fem takes the rule of order 2 maxdeg, so an odd order needs a fractional maxdeg.
        order = self._default_order()
        self.maxdeg = order / 2 if order % 2 else order // 2

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a rule with positive weights for this degree, for ``Basis(..., quadrature=...)``.

        Returns
        -------
        points, weights
            Shaped (dim, n) and (n,), on the reference cell.

        Examples
        --------
        >>> element = fk.ElementTetDubiner(4)
        >>> basis = skfem.Basis(skfem.MeshTet(), element, quadrature=element.quadrature())
        >>> len(basis.W)
        216
        """
        return gauss_rule(self.refdom, self.degree + 2)

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate shape function `i` at the reference points `X`, shaped (dim, ...).

        Returns
        -------
        value, gradient
            Shaped like ``X[0]`` and like `X`.

        Examples
        --------
        >>> fk.ElementLineLegendre(1).lbasis(np.array([[0.0, 1.0]]), 1)
        (array([-1.,  1.]), array([[2., 2.]]))
        """
        if not 0 <= i < len(self.modes):
            raise ValueError(f"{self!r} has modes 0 to {len(self.modes) - 1}, not {i}.")
        value, gradient = np.ones(X.shape[1:]), np.zeros(X.shape)
        for axis in range(self.dim):
            factor, slope = self._factor(X, self.modes[i], axis)
            value, gradient = value * factor, gradient * factor + value * slope
        return value, gradient

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.degree})"

    def _default_order(self) -> int:
        """Return the order of the quadrature rule that scikit-fem is to choose by default."""
        return 2 * self.degree + 2

    def _modes(self) -> list[tuple[int, ...]]:
        """Return for each shape function, in order, the degrees of its factors."""
        raise NotImplementedError

    def _factor(
        self, X: np.ndarray, mode: tuple[int, ...], axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor of `mode` along `axis`, and its gradient, at reference points `X`."""
        raise NotImplementedError

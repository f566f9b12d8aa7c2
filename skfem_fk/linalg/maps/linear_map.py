"""The base class of the operators in an equation's terms."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load, Shift


class LinearMap:
    """A linear map from coefficients to a load (right-hand side), applied in two halves.

    The halves are `values` and `load`, and a term's scalar factor multiplies the values in between.
    If the map `is_pointwise`, the values are those at the quadrature points, and the factor may
    differ from point to point. Otherwise the factor is a number.
    """

    is_pointwise = False

    def values(self, u: Coefficients, offset: float = 0.0) -> np.ndarray:
        """Return the array that the factor multiplies, for the function u + `offset`."""
        raise NotImplementedError

    def load(self, values: np.ndarray) -> Load:
        """Return the load from `values` that have been multiplied by the factor."""
        return values

    @property
    def loader(self) -> "LinearMap":
        """The map whose `load` this one uses. Values with one loader can be added up first."""
        return self

    def apply(self, factor: Shift, u: Coefficients) -> Load:
        """Return the map with this `factor`, applied to `u`."""
        return self.load(factor * self.values(u))

    def transposed(self) -> "LinearMap":
        raise NotImplementedError

    def assembled(self, factor: Shift) -> sparse.spmatrix | None:
        """Return the matrix of `apply`, or None if that is not sparse."""
        return None


Summands: TypeAlias = Sequence[tuple[Any, LinearMap]]
"""The matrix Σ factor · map, as pairs. A factor is a `Shift`, or has a row for each system."""

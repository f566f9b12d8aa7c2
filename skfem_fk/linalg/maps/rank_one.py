"""A linear map of rank one, which reads one number from u and spreads it evenly in space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...checks.types import Coefficients, Load, Shift, Values
from .linear_map import LinearMap
from .masses import MassMap


@dataclass(frozen=True, eq=False)
class RankOne(LinearMap):
    """The map from u to the number `reader` · u, times the load of the factor under `mass`.

    `total` is what the reader gives for the function 1. It is stated separately, since a space with
    unknowns fixed at zero does not contain that function.
    """

    mass: MassMap
    reader: Load
    total: float
    is_transposed: bool = False

    is_pointwise = True

    def values(self, u: Coefficients, offset: float = 0.0) -> Values:
        assert not self.is_transposed  # its factor would act on the other side
        return np.full(self.mass.quadrature.dx.shape, self.reader @ u + offset * self.total)

    def load(self, values: Values) -> Load:
        return self.mass.load(values)

    @property
    def loader(self) -> LinearMap:
        return self.mass

    def apply(self, factor: Shift, u: Coefficients) -> Load:
        column, row = self.reader, self.feed(factor)
        return column * (row @ u) if self.is_transposed else row * (column @ u)

    def transposed(self) -> "RankOne":
        return replace(self, is_transposed=not self.is_transposed)

    def feed(self, factor: Shift) -> Load:
        """Return the load of the function `factor`, under this map's mass."""
        if isinstance(factor, np.ndarray):
            return self.mass.load(factor)
        return factor * self._load_of_one

    @cached_property
    def _load_of_one(self) -> Load:
        return self.mass.load(np.ones(self.mass.quadrature.dx.shape))

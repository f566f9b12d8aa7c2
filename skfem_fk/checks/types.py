"""Names for the kinds of value that pass between the layers, and for those that users give."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

Coefficients: TypeAlias = np.ndarray
"""The weights of the basis functions, (unknowns,)."""

Values: TypeAlias = np.ndarray
"""A function at the quadrature points, (cells, points)."""

Load: TypeAlias = np.ndarray
"""The integrals of a function against every basis function, (unknowns,)."""

Shift: TypeAlias = complex | Values
"""The s of (s M + K) u = b, and κ itself: one number, or one at each quadrature point."""


class Family(Protocol):
    """The sums Σ_j weights[:, j] · after_j u_j, where for each j

    (shift_j M + K) u_j = ∫ before_j · start + poles[j] · load.
    """

    @property
    def kappa(self) -> Shift: ...
    @property
    def start(self) -> Values: ...
    @property
    def load(self) -> Load | None: ...
    @property
    def poles(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray: ...
    @property
    def accuracies(self) -> np.ndarray: ...  # relative, for each u_j
    @property
    def real_part(self) -> bool: ...  # only that of the sums is wanted
    @property
    def reader(self) -> sparse.csr_matrix | None: ...  # is applied to each sum
    def factors(self, kappa: np.ndarray) -> np.ndarray:
        """Return shift, before and after at these values of κ, as (3, systems, values)."""


Name: TypeAlias = str | int
"""Of a boundary or a subdomain. A group without a name goes by its number."""

Region: TypeAlias = "Name | ArrayLike | Callable[[np.ndarray], ArrayLike] | None"
"""A subdomain's name, cell numbers, a test ``f(x)`` of the cells' centres, or None for all."""

Field: TypeAlias = "ArrayLike | Callable[..., ArrayLike] | Mapping[Name, Field]"
"""A function of space: a number, ``f(x)``, one value per cell, a coefficient vector, or a dict
of these by subdomain. Sources and wall data may also be ``f(x, t)``."""

PerAxis: TypeAlias = "Field | Sequence[Field] | Sequence[Sequence[Field]]"
"""A field, one field per axis, or a matrix of fields."""

WallCondition: TypeAlias = "Field | Mapping[Name, Field]"
"""``{boundary: g}``, or a bare g for every boundary that is not periodic."""

RobinCondition: TypeAlias = "tuple[Field, Field] | Mapping[Name, tuple[Field, Field]]"
"""``{boundary: (a, g)}``, or a bare pair, for D∇u·n + a u = g."""

Periodic: TypeAlias = bool | Sequence[int] | Sequence[bool]
"""All axes or none, axis numbers such as ``(0,)``, or one flag per axis."""

Reaction: TypeAlias = Callable[[np.ndarray, np.ndarray, float], ArrayLike]
"""``r(u, x, t)``, evaluated point by point."""

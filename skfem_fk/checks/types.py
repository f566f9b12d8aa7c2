"""Type aliases for the values that pass between the layers, and for those that users give."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Coefficients: TypeAlias = np.ndarray
"""The weights of the basis functions, (unknowns,)."""

Values: TypeAlias = np.ndarray
"""A function at the quadrature points, (cells, points)."""

Load: TypeAlias = np.ndarray
"""A right-hand side: the integrals of a function against every basis function, (unknowns,)."""

Shift: TypeAlias = complex | Values
"""One number, or one at each quadrature point: the factor s of the mass matrix in a system
(s M + K) u = b, or the rate κ."""

Name: TypeAlias = str | int
"""The name of a boundary or a subdomain. A group without a name goes by its number."""

Region: TypeAlias = "Name | ArrayLike | Callable[[np.ndarray], ArrayLike] | None"
"""A subdomain's name, cell numbers, a test ``f(x)`` of the cells' centres, or None for all."""

Field: TypeAlias = "ArrayLike | Callable[..., ArrayLike] | Mapping[Name, Field]"
"""A function of space: a number, ``f(x)``, one value per cell, a coefficient vector, or a dict
of these by subdomain. Sources and wall data may also be ``f(x, t)``."""

PerAxis: TypeAlias = "Field | Sequence[Field] | Sequence[Sequence[Field]]"
"""A coefficient with directions: a field, one field per axis, or a matrix of fields."""

WallCondition: TypeAlias = "Field | Mapping[Name, Field]"
"""Boundary data: ``{boundary: g}``, or a bare g for every boundary that is not periodic."""

RobinCondition: TypeAlias = "tuple[Field, Field] | Mapping[Name, tuple[Field, Field]]"
"""The data of the condition D∇u·n + a u = g: ``{boundary: (a, g)}``, or a bare pair."""

Periodic: TypeAlias = bool | Sequence[int] | Sequence[bool]
"""The periodic axes: all or none, axis numbers such as ``(0,)``, or one flag per axis."""

Reaction: TypeAlias = Callable[[np.ndarray, np.ndarray, float], ArrayLike]
"""A reaction term ``r(u, x, t)``, evaluated point by point."""

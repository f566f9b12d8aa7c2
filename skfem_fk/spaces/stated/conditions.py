"""Read the arguments that state boundary conditions and membranes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skfem import CellBasis

from ...checks.types import Name
from ...fields.expression import Expression
from .boundaries import require_one_wall


@dataclass(frozen=True)
class Condition:
    """One boundary condition or membrane, as the user stated it.

    It is u = data if `kind` is "dirichlet", and otherwise D∇u·n + coefficient · u = data. It holds
    on the named `boundary`, where None stands for every boundary that is not periodic. An "outlet"
    takes its coefficient from the drift. The coefficient of a "membrane" is its permeability.
    """

    kind: str
    boundary: Name | None
    data: Expression
    coefficient: Expression


def read_conditions(basis: CellBasis, **kinds: Any) -> tuple[Condition, ...]:
    """Return a condition for each entry of `dirichlet`, `neumann`, `robin` and `outlet`."""
    conditions = []
    for kind, given in kinds.items():
        if kind == "outlet" and given is not None:
            names = given if isinstance(given, tuple | list | set) else [given]
            given = {require_one_wall(name, kind): 0 for name in names}
        if isinstance(given, Mapping):
            conditions += [_condition(kind, key, basis, data) for key, data in given.items()]
        elif given is not None:
            conditions.append(_condition(kind, None, basis, given))
    return tuple(conditions)


def read_membranes(basis: CellBasis, given: object) -> tuple[Condition, ...]:
    """Return a condition for each entry of the argument `membrane`, ``{name: permeability}``."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"membrane must be a dict such as {{'skin': 0.5}}, not {given!r:.60}.")
    entries = (given or {}).items()
    return tuple(_condition("membrane", require_one_wall(key), basis, P) for key, P in entries)


def _condition(kind: str, boundary: Name | None, basis: CellBasis, data: Any) -> Condition:
    """Check the `data` that the user gave for one boundary, and return them as a `Condition`."""
    name, coefficient = kind if boundary is None else f"{kind}[{boundary!r}]", 0.0
    if kind == "robin":
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError(f"{name} must be a pair (a, g), for D∇u·n + a u = g; got {data!r:.60}.")
        coefficient, data = data
    elif kind == "membrane":
        coefficient, data = data, 0
    elif isinstance(data, bool | str | set) or (
        isinstance(data, list | tuple) and any(isinstance(each, str) for each in data)
    ):
        raise TypeError(f"{name} must give values, as in {kind}={{'left': 0}}; got {data!r:.60}.")
    return Condition(
        kind,
        boundary,
        Expression(name, data, basis, may_take_time=True, may_vary=kind != "dirichlet"),
        Expression(f"the coefficient of {name}", coefficient, basis, may_vary=kind == "robin"),
    )

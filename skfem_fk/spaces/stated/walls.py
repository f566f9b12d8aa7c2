"""Place boundary conditions and membranes on the facets of one basis."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from skfem import CellBasis, Mesh

from ...fields.expression import Expression
from ...fields.state import LocalState
from ...geometry.facets import wall_basis
from ...geometry.periodic import format_point
from ...geometry.points import Points
from .boundaries import (
    boundary_facets,
    inner_facets,
    lies_on_other_ranks,
    named_facets,
    open_facets,
    require_facets,
)
from .conditions import Condition

_NOTHING = np.zeros((1, 1))


class Wall:
    """A boundary condition or a membrane, placed on some `facets` of one basis.

    `transfer` holds its Robin coefficient or permeability at the quadrature `points` of the facets.
    Data or a coefficient that must be evaluated anew for each state (their `varies` is true) count
    as zero, until `at` supplies a state.
    """

    def __init__(self, condition: Condition, cell_basis: CellBasis, facets: np.ndarray) -> None:
        self.condition, self.cell_basis = condition, cell_basis
        self.name, self.is_dirichlet = condition.data.name, condition.kind == "dirichlet"
        self.is_outlet, self.basis = condition.kind == "outlet", wall_basis(cell_basis, facets)
        self.facets, self.points = self.basis.side.facets, Points(self.basis)
        coefficient = condition.coefficient
        self.transfer = _NOTHING if coefficient.varies else _transfer(coefficient, self.points, 0.0)
        self.is_steady = condition.data.is_steady
        self.is_homogeneous = condition.data.varies or (
            not condition.data.takes_time and not condition.data.at(self.points).any()
        )

    def open_to(self, approach: np.ndarray) -> None:
        """Set the Robin coefficient of an outlet to max(b·n, 0), given `approach` = b·n."""
        if approach.max() <= 0:
            raise ValueError(
                f"{self.name} lets nothing out, since drift does not point out of that wall. For "
                "paths that leave by diffusion, use dirichlet or robin."
            )
        self.transfer = np.maximum(approach, 0)

    def values(self, t: float) -> np.ndarray:
        """Return the boundary data at the wall's quadrature points, at the time `t`."""
        if self.condition.data.varies and self.points.u is None:
            return _NOTHING
        return self.condition.data.factor(t) * self.condition.data.at(self.points, t)

    def at(self, u: LocalState, t: float, strict: bool) -> "Wall":
        """Return the wall with its data and its coefficient evaluated for the state `u` at `t`.

        Unless `strict`, invalid values are let through, as they may occur at a poor Newton guess.
        """
        data, coefficient = self.condition.data, self.condition.coefficient
        if not data.varies and not coefficient.varies:
            return copy(self) if self.is_outlet else self  # an outlet follows the drift
        wall = copy(self)
        wall.points = self.points.at_state(u.values(self.points.of_cells), strict)
        wall.is_homogeneous &= not data.varies
        wall.transfer = (
            _transfer(coefficient, wall.points, t) if coefficient.varies else self.transfer
        )
        if strict:
            wall.values(t)
        return wall


def _transfer(coefficient: Expression, points: Points, t: float) -> np.ndarray:
    """Return a Robin coefficient or a permeability at `points`, after checking that it is real."""
    if np.iscomplexobj(values := coefficient.at(points, t)):
        raise TypeError(f"T{coefficient.name[1:]} must be real.")
    return values


def placed_membranes(conditions: Sequence[Condition], basis: CellBasis) -> list[Wall]:
    """Return a `Wall` for each membrane, after checking its facets and its permeability."""
    walls: list[Wall] = []
    for condition in conditions:
        name, mesh = condition.data.name, basis.mesh
        assert condition.boundary is not None
        facets = boundary_facets("membrane", condition.boundary, mesh)
        advice = "is not inside the mesh. On an outer wall, use robin"
        require_facets(name, facets[mesh.f2t[1, facets] < 0], mesh, advice)
        _check_facets(name, facets, mesh, walls, facets)
        walls.append(Wall(condition, basis, named_facets("membrane", condition.boundary, mesh)))
        if (least := walls[-1].transfer.min()) < 0:
            raise ValueError(f"{name} is a permeability and must not be negative; got {least:g}.")
    return walls


def placed(conditions: Sequence[Condition], basis: CellBasis, axes: tuple[int, ...]) -> list[Wall]:
    """Return a `Wall` for each boundary condition; `axes` are the periodic axes."""
    walls: list[Wall] = []
    available = open_facets(basis.mesh, axes) if conditions else np.empty(0, int)
    for condition in conditions:
        facets = available
        if condition.boundary is not None:
            facets = boundary_facets(condition.kind, condition.boundary, basis.mesh)
        if len(facets) or not lies_on_other_ranks(condition.boundary, basis.mesh):
            _check_facets(condition.data.name, facets, basis.mesh, walls, available)
        walls.append(Wall(condition, basis, facets))
    return walls


def _check_facets(
    name: str, facets: np.ndarray, mesh: Mesh, earlier: list[Wall], available: np.ndarray
) -> None:
    """Refuse `facets` that are empty, are not all `available`, or overlap an `earlier` wall."""
    if not len(facets):
        raise ValueError(
            f"{name} applies to no facet: the boundary is empty or all periodic. On a closed "
            "surface, cut a target out with mesh.remove_elements, or absorb with kappa."
        )
    stray, advice = np.setdiff1d(facets, available), "Conditions go on outer facets"
    require_facets(name, inner_facets(stray, mesh), mesh, f"is inside the mesh. {advice}")
    require_facets(name, stray, mesh, f"is periodic. {advice} that are not periodic")
    for other in earlier:
        if (shared := np.intersect1d(facets, other.facets)).size:
            place = format_point(mesh.p[:, mesh.facets[:, shared[0]]].mean(axis=1))
            raise ValueError(
                f"{other.name} and {name} both apply to the facet at {place}. "
                "Give each facet one condition, by naming boundaries that do not overlap."
            )

"""Move a task to a finer mesh or a higher degree."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, cast

import numpy as np
from skfem import CellBasis

from ..checks.types import Field
from ..elements import ElementModal
from ..geometry.evaluation import mode_table
from ..geometry.refinement import halved
from ..geometry.subdivision import Subdivision
from ..spaces.space import Discretisation, Scheme, discretisation
from .bases import basis_like
from .mending import Mender
from .task import Answer, Result, Task

_MISFIT = 0.05  # of their range: values that a cell's polynomial misses by more hold a jump
_CONDUCTING = ("diffusivity", "weight")
_ON_WALLS = ("dirichlet", "neumann", "robin")


@dataclass(frozen=True)
class Solved(Generic[Result]):
    space: Discretisation
    answer: Answer[Result]


@dataclass(frozen=True)
class Stage(Generic[Result]):
    """A task on a `subdivision` of the user's mesh, with elements of `degree`."""

    task: Task[Result]
    subdivision: Subdivision
    degree: int
    is_rival: bool = False  # it only checks another stage, and no user will see its basis

    @classmethod
    def first(cls, task: Task[Result], purpose: str) -> "Stage[Result]":
        """Return the user's own space as a stage, or refuse it in the name of `purpose`."""
        space = discretisation(task.space)
        obstacle, basis = space.obstacle, space.basis
        if basis.mapping is not basis.mesh.mapping():
            obstacle = obstacle or "a basis with a mapping of its own (move the mesh's nodes)"
        if obstacle:
            raise ValueError(f"{purpose} builds the space anew, and cannot do so with {obstacle}.")
        return cls(task, Subdivision.trivial(basis.mesh), basis.elem.degree)

    @cached_property
    def element(self) -> ElementModal:
        return type(self._origin.basis.elem)(self.degree)

    @property
    def unknowns(self) -> int:
        return self.subdivision.mesh.nelements * self.element.interior_dofs

    @property
    def reads_functions(self) -> bool:
        found: list[Callable] = []
        _each_function([self._scheme.recipe.arguments, self.task.fields], found.append)
        return bool(found)

    @cached_property
    def basis(self) -> CellBasis:
        mesh, original = self.subdivision.mesh, self._origin.basis
        if mesh is original.mesh and self.degree == original.elem.degree:
            return original
        needs_gradients = not self.is_rival or bool(self._scheme.recipe.terms)
        return basis_like(original, mesh, self.element, needs_gradients)

    @property
    def is_first(self) -> bool:
        return self.basis is self._origin.basis

    def halved(self) -> "Stage[Result]":
        mesh = self.subdivision.mesh
        finer = halved(mesh, np.ones(mesh.nelements, bool), self._origin.periodic)
        return replace(self, subdivision=self.subdivision.then(finer))

    def solve(self, tol: float) -> Solved[Result]:
        """Run the task here; on the user's own basis, with what the user built."""
        if not self.is_first:
            return self.solve_anew(tol)
        return Solved(self._origin, self.task.run(self.task.space, self.task.fields, tol, False))

    def solve_anew(self, tol: float, mender: Mender | None = None) -> Solved[Result]:
        """Build the space and read the fields again, through `mender` if there is one."""
        recipe, fields = self._scheme.recipe, self.task.fields
        if mender:
            arguments = {
                name: _each_function(
                    value,
                    partial(
                        mender.mended, on_walls=name in _ON_WALLS, conducts=name in _CONDUCTING
                    ),
                )
                for name, value in (recipe.arguments or {}).items()
            }
            recipe = replace(recipe, arguments=arguments)
            fields = _each_function(fields, mender.mended)
        space = recipe.follow(self._scheme.make, self.basis, self._carried)
        fields = {name: self._followed(field) for name, field in fields.items()}
        return Solved(discretisation(space), self.task.run(space, fields, tol, False))

    @property
    def _origin(self) -> Discretisation:
        return discretisation(self.task.space)

    @property
    def _scheme(self) -> Scheme:
        return cast(Scheme, self._origin.scheme)  # `first` has refused a space without one

    def _followed(self, field: Field) -> Field:
        if isinstance(field, Mapping):
            return {name: self._followed(part) for name, part in field.items()}
        is_array = isinstance(field, np.ndarray | list | tuple) and np.shape(np.asarray(field))
        return self._carried(np.asarray(field)) if is_array else field

    def _carried(self, array: np.ndarray) -> np.ndarray:
        """Read any array as one polynomial in each of the user's cells, and evaluate these."""
        original, parents = self._origin.basis, self.subdivision.parents
        if self.is_first:
            return array
        values = self._origin.values("field", array)
        if (values == values[:, :1]).all():
            return values[parents, :1]
        table = mode_table(original.elem, original.X)
        modes = values @ np.linalg.pinv(table)
        X = self.subdivision.in_parents(self.basis.X)
        carried = np.zeros(X.shape[1:], values.dtype)
        for i, mode in enumerate(modes.T):
            carried += mode[parents, None] * original.elem.lbasis(X, i)[0]
        if np.iscomplexobj(values):
            return carried
        # At a jump the polynomial overshoots, and could make a diffusivity negative.
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        has_jump = (np.abs(modes @ table - values) > _MISFIT * (high - low)).any(axis=1)
        return np.where(has_jump[parents, None], carried.clip(low[parents], high[parents]), carried)


def _each_function(value: Any, change: Callable[[Callable], object]) -> Any:
    """Apply `change` to the functions within a field or an argument of a space."""
    if isinstance(value, Mapping):
        return {key: _each_function(part, change) for key, part in value.items()}
    if isinstance(value, tuple | list):
        parts = [_each_function(part, change) for part in value]
        return tuple(parts) if isinstance(value, tuple) else parts
    return change(value) if callable(value) else value

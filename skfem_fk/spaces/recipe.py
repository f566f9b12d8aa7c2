"""What the user gave to make an `LDG`, kept so that it can be made again on another basis."""

from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from skfem import BilinearForm, CellBasis, asm

from ..checks.arguments import can_pickle
from ..checks.types import Field, Name
from ..fields.sampling import sample
from ..geometry.facets import facet_pairs, wall_basis
from ..geometry.points import Points
from .scheme.medium import Medium
from .tables import quadrature_of
from .walls import boundary_facets

Carry: TypeAlias = Callable[[np.ndarray], Field]
"""Turns an array that is a field on the old basis into a field on the new one."""

_AXES_OF = {"diffusivity": 2, "drift": 1}  # how deeply an argument may nest one entry per axis
_NOT_FIELDS = ("sigma", "periodic")


@dataclass(frozen=True)
class Term:
    """One call of `LDG.with_form`; `form` is None for a matrix."""

    form: BilinearForm | None
    over: Name
    parameters: dict[str, Any]  # as for skfem.asm

    @classmethod
    def of(cls, form: object, over: Name, parameters: dict[str, object]) -> "Term":
        return cls(form if callable(form) else None, over, deepcopy(parameters))

    def assembled(self, medium: Medium) -> sparse.csr_matrix:
        """Integrate the form in the measure w dx; across a jump of w, with its mean."""
        basis, weight = medium.basis, medium.weight
        if self.over == "cells":
            bases, factor = [copy(basis)], weight.values
        elif self.over == "facets":
            bases = facet_pairs(basis, medium.axes)
            factor = (weight.on(bases[0].side) + weight.on(bases[1].side)) / 2
        else:
            bases = [wall_basis(basis, boundary_facets("over", self.over, basis.mesh))]
            factor = weight.on(bases[0].side)
        for each in bases:
            each.dx = each.dx * factor
        # In a real form, scikit-fem would drop an imaginary part.
        matrix = asm(BilinearForm(self.form, dtype=complex), bases, bases, **self.parameters)
        return matrix if matrix.imag.count_nonzero() else matrix.real

    def obstacle(self, basis: CellBasis) -> str | None:
        if self.form is None:
            return "the matrix given to with_form, which belongs to one mesh (give the form)"
        for name, value in self.parameters.items():
            if _is_constant(value) or np.shape(value) == (basis.N,):
                continue
            is_on_cells = self.over == "cells" and np.shape(value)[-2:] == basis.dx.shape
            if not is_on_cells or getattr(value, "grad", None) is not None:
                return (
                    f"the parameter {name} of with_form, which holds values at the points of one "
                    "mesh (give a coefficient vector, or compute it from w.x in the form)"
                )
        return None

    def carried(self, basis: CellBasis, carry: Carry) -> "Term":
        def values(name: str, array: np.ndarray) -> np.ndarray:
            if array.ndim > 2:
                return np.array([values(name, part) for part in array])
            return np.broadcast_to(sample(name, carry(array), Points(basis)), basis.dx.shape)

        parameters = dict(self.parameters)
        for name, value in self.parameters.items():
            if not _is_constant(value):
                moved = values(name, np.asarray(value))
                parameters[name] = moved if value.ndim > 1 else quadrature_of(basis).project(moved)
        return replace(self, parameters=parameters)


@dataclass(frozen=True)
class Recipe:
    """The keyword `arguments` of `LDG`, or None if they were lost, and the added `terms`."""

    basis: CellBasis
    arguments: dict[str, Any] | None
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, basis: CellBasis, **arguments: object) -> "Recipe":
        """Copy the arrays, since the user may write to them afterwards."""
        return cls(basis, cls(basis, arguments).carried_arguments(np.array))

    def with_term(self, term: Term) -> "Recipe":
        return replace(self, terms=(*self.terms, term))

    @property
    def obstacle(self) -> str | None:
        """Name what cannot follow to another basis."""
        if self.arguments is None:
            return "a space that lost its functions when it was pickled (build it again)"
        return next(filter(None, (term.obstacle(self.basis) for term in self.terms)), None)

    def follow(self, make: Callable[..., Any], basis: CellBasis, carry: Carry) -> Any:
        """Return the space that `make`, which is `LDG`, gives on another `basis`."""
        space = make(basis, **self.carried_arguments(carry))
        for term in self.terms:
            space = space.with_form(term.form, term.over, **term.carried(basis, carry).parameters)
        return space

    def carried_arguments(self, carry: Carry) -> dict[str, Any]:
        def follow(name: str, value: Any, axes: int) -> object:
            if isinstance(value, Mapping):
                return {key: follow(name, part, axes) for key, part in value.items()}
            if name == "robin" and value is not None:
                return tuple(follow("", part, 0) for part in value)
            if name in _NOT_FIELDS or value is None or callable(value):
                return value
            if axes and self._is_per_axis(value):
                return tuple(follow(name, part, axes - 1) for part in value)
            return carry(np.asarray(value)) if np.ndim(value) else np.asarray(value).item()

        arguments = self.arguments or {}
        return {name: follow(name, each, _AXES_OF.get(name, 0)) for name, each in arguments.items()}

    def _is_per_axis(self, value: object) -> bool:
        if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) == 0:
            return False
        one_field = (self.basis.dx.shape, (self.basis.nelems, 1))
        return len(value) == self.basis.mesh.dim() and getattr(value, "shape", ()) not in one_field

    def __reduce__(self) -> tuple[type, tuple]:
        """A lambda cannot be pickled, and must not keep a solution from being stored."""
        if not can_pickle((self.arguments, self.terms)):
            return Recipe, (self.basis, None)
        return Recipe, (self.basis, self.arguments, self.terms)


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(part) for part in value)
    return isinstance(value, Number | str)

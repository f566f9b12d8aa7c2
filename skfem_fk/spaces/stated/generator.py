"""The terms of the operator L and its boundary conditions, before they are discretised.

L is called the generator, since it generates the motion of the paths. Refinement discretises the
same `Generator` again on other meshes.
"""

from copy import copy
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse
from skfem import BilinearForm, CellBasis, asm

from ...checks.pickling import SheddingFunctions
from ...checks.types import Name
from ...fields.expression import Expression
from ...fields.sampling import sample
from ...geometry.facets import facet_pairs, wall_basis
from ...geometry.points import Points
from ...geometry.tables import quadrature_of
from .boundaries import named_facets
from .conditions import Condition
from .weights import Weight


@dataclass(frozen=True)
class UserForm(SheddingFunctions):
    """A term that the user added by one call of `with_form`.

    `form` is None if the user gave a matrix. Any arrays among the `parameters` belong to `basis`.
    """

    form: BilinearForm | None
    over: Name
    parameters: dict[str, Any]  # as for skfem.asm
    basis: CellBasis

    def assembled(
        self, basis: CellBasis, weight: Weight, periodic: tuple[int, ...]
    ) -> sparse.csr_matrix:
        """Return the matrix of the form on `basis`, in the measure w dx.

        On a facet across which the `weight` w jumps, the mean of its two values is used.
        """
        if self.over == "cells":
            bases, factor = [copy(basis)], weight.values
        elif self.over == "facets":
            bases = facet_pairs(basis, periodic)
            factor = (weight.on(bases[0].side) + weight.on(bases[1].side)) / 2
        else:
            bases = [wall_basis(basis, named_facets("over", self.over, basis.mesh))]
            factor = weight.on(bases[0].side)
        for each in bases:
            each.dx = each.dx * factor
        parameters = {
            name: self._parameter_on(basis, name, each) for name, each in self.parameters.items()
        }
        # In a real form, scikit-fem would drop an imaginary part.
        matrix = asm(BilinearForm(self.form, dtype=complex), bases, bases, **parameters)
        return matrix if matrix.imag.count_nonzero() else matrix.real

    @property
    def obstacle(self) -> str | None:
        """What keeps the term from being assembled on another basis, for a message; or None."""
        if self.form is None:
            return (
                "the matrix given to with_form, which belongs to one mesh (give the form), or a "
                "form that was lost when the space was pickled (build it again)"
            )
        for name, value in self.parameters.items():
            if _is_constant(value) or np.shape(value) == (self.basis.N,):
                continue
            is_on_cells = self.over == "cells" and np.shape(value)[-2:] == self.basis.dx.shape
            if not is_on_cells or getattr(value, "grad", None) is not None:
                return (
                    f"the parameter {name} of with_form, which holds values at the points of one "
                    "mesh (give a coefficient vector, or compute it from w.x in the form)"
                )
        return None

    def without_functions(self) -> dict[str, object]:
        return {"form": None, "parameters": {}}

    @property
    def functions(self) -> object:
        return self.form, self.parameters

    def _parameter_on(self, basis: CellBasis, name: str, value: Any) -> object:
        """Return the `value` of the parameter `name`, carried over to another `basis`."""
        if basis is self.basis or _is_constant(value):
            return value
        if value.ndim > 2:
            return np.array([self._parameter_on(basis, name, part) for part in np.asarray(value)])
        values = sample(name, np.asarray(value), Points(basis).on(self.basis))
        values = np.broadcast_to(values, basis.dx.shape)
        return values if value.ndim == 2 else quadrature_of(basis).project(values)


@dataclass(frozen=True)
class Generator:
    """The operator L u = (1/w) ∇·(w D∇u) + b·∇u, with its boundary `conditions`.

    D is the `diffusivity`, b the `drift` and w the `weight`. The user's own `terms` are subtracted
    from L. `sigma` holds the weight of the LDG flux for each axis.
    """

    diffusivity: Expression
    drift: Expression
    weight: Expression
    periodic: tuple[int, ...]  # the periodic axes
    conditions: tuple[Condition, ...]
    sigma: tuple[float, ...]
    terms: tuple[UserForm, ...] = ()
    membranes: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Mixture:
    """The operator of several species: (L u)_i = L_i u_i + Σ_j ``exchange[i][j]`` u_j.

    L_i is ``generators[i]``, the operator of the species ``names[i]``.
    """

    names: tuple[str, ...]
    generators: tuple[Generator, ...]
    exchange: tuple[tuple[Expression, ...], ...]

    @property
    def terms(self) -> tuple[UserForm, ...]:
        return tuple(term for generator in self.generators for term in generator.terms)


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(part) for part in value)
    return isinstance(value, Number | str)

"""Right-hand sides as scikit-fem users write them: vectors, functions of t, and linear forms."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis, LinearForm
from skfem.assembly.form.form import FormExtraParams

from ..checks.arguments import numbers
from ..checks.types import Load, Name
from ..fields.callables import argument_count
from ..geometry.facets import require_cell_basis, wall_basis
from ..geometry.stacked import stacked_like, unstacked
from .walls import boundary_facets

FIRST_INSTANT = 1e-12  # when a function is tried out; it may be singular at t = 0

GivenLoad: TypeAlias = "ArrayLike | Callable[[float], ArrayLike] | LinearForm | Mapping"


class Vector:
    """One entry for each unknown of a basis, or one number for all; or a function of t for that."""

    def __init__(self, name: str, given: Any, size: int) -> None:
        self.name, self.size, self.is_steady = name, size, not callable(given)
        if callable(given):
            argument_count(name, given, {1: f"{name}(t)"})
        self.given: Any = given if callable(given) else numbers(name, given).copy()
        try:
            self.at(FIRST_INSTANT)
        except (TypeError, IndexError) as error:
            raise TypeError(f"{name}(t) gets only the time, and failed on it: {error}.") from error

    def on(self, basis: CellBasis) -> "Vector":
        """It belongs to one basis."""
        return self

    def at(self, t: float) -> np.ndarray:
        name = self.name if self.is_steady else f"{self.name}({t:.6g})"
        vector = self.given if self.is_steady else numbers(name, self.given(t))
        if vector.shape != (self.size,) and (vector.ndim or self.name == "load"):
            raise ValueError(
                f"{name} has shape {vector.shape}, but must be a vector of length {self.size}, one "
                "entry for each unknown of the basis. Do not condense it; a field is a source=."
            )
        return np.broadcast_to(vector, self.size)


class Forms:
    """Linear forms by ``"cells"`` and boundary names. They take the time if they read ``w.t``."""

    def __init__(self, forms: Mapping[Name, LinearForm], basis: CellBasis) -> None:
        self.forms, self.basis, self.is_steady = dict(forms), basis, True
        self.bases = []
        for over, form in forms.items():
            if not isinstance(form, LinearForm):
                raise TypeError(f"load[{over!r}] must be a skfem.LinearForm, not {form!r:.60}.")
            if over != "cells":
                facets = boundary_facets("load", over, require_cell_basis(unstacked(basis)).mesh)
            self.bases.append(
                basis
                if over == "cells"
                else stacked_like(wall_basis(unstacked(basis), facets), basis)
            )
        self.first = self._assembled(FIRST_INSTANT)

    def on(self, basis: CellBasis) -> "Forms":
        return self if basis is self.basis else Forms(self.forms, basis)

    def at(self, t: float) -> Load:
        return self.first if self.is_steady else self._assembled(t)

    def _assembled(self, t: float) -> Load:
        parts = (self._part(*pair, t) for pair in zip(self.forms.values(), self.bases))
        load = sum(parts, np.zeros(self.basis.N))
        return numbers(f"load at t = {t:.6g}", load if load.imag.any() else load.real)

    def _part(self, form: LinearForm, basis: CellBasis, t: float) -> Load:
        def integrand(*arguments: Any) -> np.ndarray:
            w = _Watched(arguments[-1], t=t)
            values = form.form(*arguments[:-1], w)
            self.is_steady &= not w.has_read_time
            return values

        # In a real form, scikit-fem would drop an imaginary part.
        return LinearForm(integrand, dtype=complex).assemble(basis)


class _Watched(FormExtraParams):
    has_read_time = False

    def __getitem__(self, name: str) -> Any:
        self.has_read_time |= name == "t"
        if name not in self:
            raise ValueError(
                f"load reads w.{name}, but a form gets only w.t, w.x, w.h and on walls w.n. "
                "Dependence on u goes into reaction=, or if it is linear, into the matrix."
            )
        return super().__getitem__(name)

    def get(self, name: str, default: object = None) -> Any:
        return self[name] if name in self or name == "u" else default

    __getattr__ = __getitem__


def read_load(load: object, basis: CellBasis) -> Vector | Forms:
    if isinstance(load, LinearForm | Mapping):
        return Forms(load if isinstance(load, Mapping) else {"cells": load}, basis)
    return Vector("load", load, basis.N)

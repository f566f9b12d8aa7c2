"""Read the argument `load`: a right-hand side as a vector, a function of t, or linear forms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis, DiscreteField, LinearForm, Mesh
from skfem.assembly.basis import AbstractBasis
from skfem.assembly.form.form import FormExtraParams

from ...checks import ranks
from ...checks.arguments import numbers
from ...checks.machine import LATE_TIME
from ...checks.types import Coefficients, Load, Name
from ...core.run import widened
from ...fields.callables import argument_count
from ...fields.sampling import masked_as_nan
from ...geometry.facets import require_cell_basis, wall_basis
from ...geometry.sides import Side
from ...geometry.stacked import stacked_like, unstacked
from ...linalg import Quadrature, real_if_possible
from ...signals.forcing import Forcing, Varying
from ...signals.record import Record, value_of
from .boundaries import named_facets

FIRST_INSTANT = 1e-12  # the time at which a function is tried out, since it may be singular at 0

GivenLoad: TypeAlias = "ArrayLike | Callable[[float], ArrayLike] | LinearForm | Mapping | Record"


class Vector:
    """A user's vector with one entry for each unknown of a basis, which may depend on time.

    It is given as an array, a function of t, or a `Record`. Except in a load, one number may stand
    for all entries. For a `Record`, `at` returns the fixed shape, and `record` is the factor in
    time that multiplies it.
    """

    takes_state = False

    def __init__(self, name: str, given: Any, size: int) -> None:
        self.record = (
            Record(given.times, given.values, 1, given.hold) if isinstance(given, Record) else None
        )
        given = given.shape if self.record else given
        self.name, self.size, self.is_steady = name, size, not callable(given)
        if self.record and callable(given):
            raise TypeError(f"{name} is a Record, whose shape must be a vector, and no function.")
        if callable(given):
            argument_count(name, given, {1: f"{name}(t)"})
        self.given: Any = given if callable(given) else numbers(name, given).copy()
        try:
            self.at(FIRST_INSTANT)
        except (TypeError, IndexError) as error:
            raise TypeError(f"{name}(t) gets only the time, and failed on it: {error}.") from error

    def on(self, basis: CellBasis) -> "Vector":
        """Return the vector unchanged, since it cannot be carried over to another basis."""
        return self

    def forcing(self, to_load: Callable[[np.ndarray], Load], labels: np.ndarray | None) -> Forcing:
        """Return the `Forcing` whose load is the linear map `to_load` of this vector.

        `labels` gives the component of each entry, or is None if there is only one.
        """
        return Forcing.of(Varying(self.at, to_load, labels), not self.is_steady, self.record)

    def at(self, t: float) -> np.ndarray:
        """Return the vector at the time `t`, without the factor of a `record`."""
        name = self.name if self.is_steady else f"{self.name}({t:.6g})"
        vector = self.given if self.is_steady else numbers(name, self.given(t))
        if vector.shape != (self.size,) and (vector.ndim or self.name == "load"):
            raise ValueError(
                f"{name} has shape {vector.shape}, but must be a vector of length {self.size}, one "
                "entry for each unknown of the basis. Do not condense it; a field is a source=."
            )
        return np.broadcast_to(vector, self.size)


@dataclass(frozen=True)
class Supply:
    """The amounts that one boundary form of a load feeds in through each of its `facets`.

    `cells` holds, for each facet, the cell on whose side the form is integrated.
    """

    facets: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray  # (species, times, facets)

    def feeds(self, wall: Name, mesh: Mesh) -> bool:
        """Return whether anything is fed in through the named `wall`, on any MPI rank."""
        facets = named_facets("wall", wall, mesh)
        return bool(ranks.anywhere(self.amounts[..., np.isin(self.facets, facets)].any()))

    def of_species(self, number: int) -> "Supply":
        return replace(self, amounts=self.amounts[number : number + 1])


class Forms:
    """A load given as linear forms, keyed by ``"cells"`` or by the name of a boundary.

    The forms may read ``w.t`` and ``w.u``; `takes_state` says whether any reads ``w.u``. Each form
    may also be the shape of a `Record`, and `tables` lists those records.
    """

    def __init__(self, forms: Mapping[Name, Any], basis: CellBasis) -> None:
        self.forms, self.basis = dict(forms), basis
        self.parts: list[_PlacedForm] = []
        for over, given in forms.items():
            form, record = (given.shape, given) if isinstance(given, Record) else (given, None)
            if not isinstance(form, LinearForm):
                raise TypeError(f"load[{over!r}] must be a skfem.LinearForm, not {form!r:.60}.")
            own = basis
            if over != "cells":
                scalar = require_cell_basis(unstacked(basis))
                facets = named_facets("load", over, scalar.mesh)
                own = stacked_like(wall_basis(scalar, facets), basis)
            self.parts.append(_PlacedForm(form, own, record))
        first = self.assembled(np.zeros(basis.N), FIRST_INSTANT)
        names = set().union(*(part.names for part in self.parts))
        self.takes_state = "u" in names
        self.tables = [part.record for part in self.parts if part.record]
        # The integrals of a form that reads neither u nor t are computed only once.
        self.first = [
            part.by_cell(None, FIRST_INSTANT, 1.0) if not part.names & {"u", "t"} else None
            for part in self.parts
        ]
        if not self.takes_state:
            numbers("load", first)

    def on(self, basis: CellBasis) -> "Forms":
        """Return the same forms, placed on another `basis`."""
        return self if basis is self.basis else Forms(self.forms, basis)

    def forcing(self, to_load: Callable[[np.ndarray], Load], labels: np.ndarray | None) -> Forcing:
        """Return the `Forcing` whose load is the linear map `to_load` of the assembled forms.

        `labels` gives the component of each coefficient, or is None if there is only one.
        """
        total = Forcing()
        for part, first in zip(self.parts, self.first):
            at = partial(self._of_part, part, first)
            total += Forcing.of(Varying(at, to_load, labels), first is None, part.record)
        return total

    @np.errstate(all="ignore")
    def _of_part(self, part: "_PlacedForm", first: np.ndarray | None, t: float) -> Load:
        """Return the load vector of one form at the time `t`.

        If the form reads neither u nor t, `first` holds its integrals, without the factor of a
        record. Otherwise `first` is None.
        """
        local = real_if_possible(part.by_cell(None, t) if first is None else first)
        np.add.at(load := np.zeros(self.basis.N, local.dtype), part.basis.element_dofs, local)
        return numbers(f"load at t = {t:.6g}", load)

    @np.errstate(all="ignore")
    def assembled(self, u: Coefficients | None, t: float) -> Load:
        """Return the load vector of all the forms, for the coefficients `u` at the time `t`."""
        dofs = self.basis.element_dofs.T
        local = self.in_cells(None if u is None else u[dofs], t)
        np.add.at(load := np.zeros(self.basis.N, local.dtype), dofs, local)
        return load

    def in_cells(self, local: np.ndarray | None, t: float) -> np.ndarray:
        """Return each cell's part of the load vector, given the coefficients `local` of u.

        Both arrays are (cells, functions).
        """
        loads = np.zeros((self.basis.nelems, self.basis.Nbfun))
        for part in self.parts:
            own = real_if_possible(part.by_cell(local, t)).T
            loads = widened(loads, own)
            if isinstance(part.cells, slice):
                loads += own
            else:
                np.add.at(loads, part.cells, own)
        return loads

    @np.errstate(all="ignore")
    def supplies(self, times: np.ndarray, states: np.ndarray, whole: Quadrature) -> list[Supply]:
        """Return a `Supply` for each form on facets, by testing it with the function 1.

        The forms are evaluated at each of the `times`, with the matching row of `states` as u.
        """
        moments = np.where(times == 0, FIRST_INSTANT, np.minimum(times, LATE_TIME))
        found = []
        species = len(getattr(self.basis, "names", [""]))
        for over, part in zip(self.forms, self.parts):
            if over == "cells":
                continue
            side, tests = unstacked(part.basis).side, whole.constant[part.basis.element_dofs]
            tested = [
                tests * part.by_cell(u, t)
                for t, u in zip(moments, states[:, self.basis.element_dofs.T])
            ]
            amounts = np.reshape(tested, (len(times), species, side.basis.Nbfun, len(side.facets)))
            amounts = real_if_possible(amounts)
            found.append(Supply(side.facets, side.cells, amounts.sum(axis=2).swapaxes(0, 1)))
        return found


class _PlacedForm:
    """A linear `form` on a cell or facet `basis`, with the `names` that it has read from w.

    Newton's method assembles the form thousands of times, so this class keeps the tables that
    scikit-fem would recompute.
    """

    def __init__(self, form: LinearForm, basis: AbstractBasis, record: Record | None) -> None:
        self.record = record and Record(record.times, record.values, 1, record.hold)
        self.form, self.basis, self.defaults = form, basis, basis.default_parameters()
        self.names: set[str] = set()
        side = getattr(unstacked(basis), "side", None)
        self.cells = side.cells if isinstance(side, Side) else slice(None)

    def by_cell(self, u: np.ndarray | None, t: float, factor: Any = None) -> np.ndarray:
        """Return the integrals over each cell or facet, shaped like ``basis.element_dofs``.

        `u` holds the coefficients in each cell of the mesh. A `factor` replaces that of a record.
        """
        w = _Watched(self.defaults, t=t, u=partial(self._interpolated, u), _names=self.names)
        integrands = (masked_as_nan(self.form.form(*v, w)) for v in self.basis.basis)
        if factor is None:
            factor = value_of(self.record, t) if self.record else 1.0
        return factor * np.array([(each * self.basis.dx).sum(axis=1) for each in integrands])

    def _interpolated(self, u: np.ndarray | None) -> DiscreteField | tuple[DiscreteField, ...]:
        """Return ``w.u`` as scikit-fem would interpolate it, from the coefficients in each cell."""
        if u is None:
            raise ValueError("load reads w.u only at some times. Read it first, outside any if.")
        combine = partial(np.einsum, "ic,i...cq->...cq", u[self.cells].T)
        fields = [
            DiscreteField(*(None if table is None else combine(table) for table in tables))
            for tables in self._tables
        ]
        return tuple(fields) if len(fields) > 1 else fields[0]

    @cached_property
    def _tables(self) -> list[list[np.ndarray | None]]:
        """For each component, the values of all shape functions, their gradients, and so on."""
        components = [zip(*(f.astuple for f in shapes)) for shapes in zip(*self.basis.basis)]
        return [[None if t[0] is None else np.array(t) for t in each] for each in components]


class _Watched(FormExtraParams):
    """A form's argument w, which records the names that are read, and interpolates u on demand."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise ValueError(
                f"load reads w.{name}, but a form gets only w.u, w.t, w.x, w.h and on walls w.n."
            )
        super().__getitem__("_names").add(name)
        if isinstance(value := super().__getitem__(name), partial):
            self[name] = value = value()
        return value

    def get(self, name: str, default: object = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401  (so the read is recorded)

    __getattr__ = __getitem__


def read_load(load: object, basis: CellBasis) -> Vector | Forms:
    """Return the user's `load` as `Forms` if it consists of linear forms, or else as a `Vector`."""
    if isinstance(load, Record) and isinstance(load.shape, Mapping):
        load = {
            key: Record(load.times, load.values, form, load.hold)
            for key, form in load.shape.items()
        }
    if isinstance(load.shape if isinstance(load, Record) else load, LinearForm | Mapping):
        return Forms(load if isinstance(load, Mapping) else {"cells": load}, basis)
    return Vector("load", load, basis.N)

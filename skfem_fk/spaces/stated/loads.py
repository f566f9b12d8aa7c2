"""Right-hand sides as scikit-fem users write them: vectors, functions of t, and linear forms."""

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

FIRST_INSTANT = 1e-12  # when a function is tried out; it may be singular at t = 0

GivenLoad: TypeAlias = "ArrayLike | Callable[[float], ArrayLike] | LinearForm | Mapping | Record"


class Vector:
    """One entry for each unknown of a basis, or one number for all; or a function of t for that."""

    takes_state = False

    def __init__(self, name: str, given: Any, size: int) -> None:
        """If it is a `Record`, `at` gives the shape, which the `record` multiplies."""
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
        """It belongs to one basis."""
        return self

    def forcing(self, to_load: Callable[[np.ndarray], Load], labels: np.ndarray | None) -> Forcing:
        """Return it after a linear map; `labels` are the components of its entries."""
        return Forcing.of(Varying(self.at, to_load, labels), not self.is_steady, self.record)

    def at(self, t: float) -> np.ndarray:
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
    """What a form of a load feeds in through each of its `facets`, from the side of `cells`."""

    facets: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray  # (species, times, facets)

    def feeds(self, wall: Name, mesh: Mesh) -> bool:
        facets = named_facets("wall", wall, mesh)
        return bool(ranks.anywhere(self.amounts[..., np.isin(self.facets, facets)].any()))

    def of_species(self, number: int) -> "Supply":
        return replace(self, amounts=self.amounts[number : number + 1])


class Forms:
    """Linear forms by ``"cells"`` and boundary names. They may read ``w.t`` and ``w.u``.

    Each may also be the shape of a `Record`.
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
        self.first = [
            part.by_cell(None, FIRST_INSTANT, 1.0) if not part.names & {"u", "t"} else None
            for part in self.parts
        ]
        if not self.takes_state:
            numbers("load", first)

    def on(self, basis: CellBasis) -> "Forms":
        return self if basis is self.basis else Forms(self.forms, basis)

    def forcing(self, to_load: Callable[[np.ndarray], Load], labels: np.ndarray | None) -> Forcing:
        """Return it after a linear map; `labels` are the components of its entries."""
        total = Forcing()
        for part, first in zip(self.parts, self.first):
            at = partial(self._of_part, part, first)
            total += Forcing.of(Varying(at, to_load, labels), first is None, part.record)
        return total

    @np.errstate(all="ignore")
    def _of_part(self, part: "_PlacedForm", first: np.ndarray | None, t: float) -> Load:
        local = real_if_possible(part.by_cell(None, t) if first is None else first)
        np.add.at(load := np.zeros(self.basis.N, local.dtype), part.basis.element_dofs, local)
        return numbers(f"load at t = {t:.6g}", load)

    @np.errstate(all="ignore")
    def assembled(self, u: Coefficients | None, t: float) -> Load:
        dofs = self.basis.element_dofs.T
        local = self.in_cells(None if u is None else u[dofs], t)
        np.add.at(load := np.zeros(self.basis.N, local.dtype), dofs, local)
        return load

    def in_cells(self, local: np.ndarray | None, t: float) -> np.ndarray:
        """Return each cell's part of that, given its coefficients; both are (cells, functions)."""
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
        """Test each form on facets with the function 1, for each of the `states`."""
        moments = np.where(times == 0, FIRST_INSTANT, np.minimum(times, LATE_TIME))
        found, species = [], len(getattr(self.basis, "names", [""]))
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
    """A `form` on a cell or facet `basis`, and the `names` that it has read from w.

    Newton's method assembles it thousands of times, so this keeps what scikit-fem would recompute.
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
    """It notes what is read, and interpolates u only then."""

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
        return self[name] if name in self else default  # noqa: SIM401  (it must be noted)

    __getattr__ = __getitem__


def read_load(load: object, basis: CellBasis) -> Vector | Forms:
    if isinstance(load, Record) and isinstance(load.shape, Mapping):
        load = {
            key: Record(load.times, load.values, form, load.hold)
            for key, form in load.shape.items()
        }
    if isinstance(load.shape if isinstance(load, Record) else load, LinearForm | Mapping):
        return Forms(load if isinstance(load, Mapping) else {"cells": load}, basis)
    return Vector("load", load, basis.N)

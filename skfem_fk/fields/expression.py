"""A field as the user stated it, which can be sampled on any basis."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from skfem import CellBasis

from ..checks.machine import LATE_TIME
from ..checks.pickling import SheddingFunctions
from ..geometry.points import Points
from ..signals.record import Record, value_of
from .callables import argument_count, call_on_points
from .delta import Delta
from .sampling import (
    OF_SPACE_AND_TIME,
    OF_STATE,
    depends_on_time,
    misplaced_record,
    returned_values,
    sample,
)

_Holder = TypeVar("_Holder")


class Expression(SheddingFunctions):
    """The field that the user has `given` for the argument `name`.

    Arrays in the field belong to `basis`. The field is read once at the quadrature points of that
    basis, and those values are kept: a closure or an array that the user changes afterwards does
    not change the model.

    Parameters
    ----------
    read
        The function that turns what was given into values, as `sample` does. The values of a
        vector or a matrix have leading axes.
    may_take_time
        Whether a function may be ``f(x, t)``. The field may then also be a `Record`. In that case
        `at` returns the record's shape in space, and `factor` its value in time.
    conducts
        Whether the field is a conductivity, like D. Its values then act in series too, so that
        the mean of their reciprocal matters.
    may_vary
        Whether a function may also be ``f(u, x, t)``, and ``f(x, t)`` in any case. The field
        `varies`, so that the operator L changes in the course of a run, if it holds a function
        with more arguments than `may_take_time` allows. It also varies if it holds any `Record`;
        those are listed in `tables`.
    """

    def __init__(
        self,
        name: str,
        given: object,
        basis: CellBasis,
        may_take_time: bool = False,
        read: Callable[..., np.ndarray] = sample,
        conducts: bool = False,
        may_vary: bool = False,
    ) -> None:
        self.record = None
        if may_take_time and isinstance(given, Record):
            # Split the record into its factor in time and its shape, which is then the field.
            self.record = Record(given.times, given.values, 1, given.hold)
            given, may_take_time = given.shape, False
        self.name, self.given, self.basis, self.read = name, _copied(given), basis, read
        usual = 1 + may_take_time  # the number of arguments that do not make the field vary
        functions = filter(callable, _leaves(given) if may_vary else ())
        counts = [argument_count(name, each, OF_STATE, usual) for each in functions]
        self.tables = [leaf for leaf in _leaves(self.given) if isinstance(leaf, Record)]
        if self.tables and (may_take_time or not may_vary or self.record):
            raise misplaced_record(name)
        self.varies = self.record is None and (max(counts, default=0) > usual or bool(self.tables))
        self.takes_state = self.varies and 3 in counts  # a function is f(u, x, t)
        self.conducts = conducts
        self.takes_time = self.varies or (may_take_time and depends_on_time(name, given))
        self.first_reading: tuple[Points, np.ndarray] | None = None
        self.is_lost = self._is_vetted = False

    def at(self, points: Points, t: float = 0.0) -> np.ndarray:
        """Return the field's values at `points` and the time `t`; they broadcast to the points.

        The points may belong to the field's own basis or to a finer one.
        """
        is_own = (
            points.cell_basis is self.basis and points.are_quadrature_points and points.rows is None
        )
        if self.takes_time or not is_own:
            return self._sample(points, LATE_TIME if t == np.inf else t)
        if self.first_reading is None:
            self.first_reading = points, self._sample(points, t).copy()
        return self.first_reading[1]

    def everywhere(self, points: Points, t: float = 0.0) -> np.ndarray:
        """Return the field's values as `at` does, but in the full shape ``points.shape``."""
        values = self.at(points, t)
        return values if values.shape == points.shape else np.full(points.shape, values)

    @property
    def is_steady(self) -> bool:
        return not self.takes_time and self.record is None

    def factor(self, t: Any) -> Any:
        """Return the record's value at `t`, which multiplies the values of `at`; 1 if none."""
        return 1.0 if self.record is None else value_of(self.record, t)

    @property
    def point_masses(self) -> list[Delta]:
        return [leaf for leaf in _leaves(self.given) if isinstance(leaf, Delta)]

    @property
    def callables(self) -> list[Callable[..., object]]:
        return list(filter(callable, _leaves(self.given)))

    @cached_property
    def holds_function(self) -> bool:
        return bool(self.callables)

    def has_changed(self) -> bool:
        """Return whether a function in the field gives other values than at its first reading."""
        if self.first_reading is None or not self.holds_function:
            return False
        points, values = self.first_reading
        return not np.array_equal(self._sample(points, 0.0), values)

    def as_read(self) -> "Expression":
        """Return an expression that gives the values of the first reading, on the cells.

        That is this expression itself, unless its function was lost in pickling or has changed.
        Then it is a new one that holds the stored values.
        """
        if self.first_reading is None or not (self.is_lost or self.has_changed()):
            return self
        values = self.first_reading[1]
        values = np.broadcast_to(values, (*values.shape[:-2], *self.basis.dx.shape))
        return Expression(self.name, values, self.basis, read=self.read)

    def without_functions(self) -> dict[str, object]:
        lost = {"given": None, "is_lost": True, "holds_function": False}
        return {} if self.takes_time and not self.varies else dict(lost)

    @property
    def functions(self) -> object:
        return self.given

    def _sample(self, points: Points, t: float) -> np.ndarray:
        """Return the field's values at `points`, without using the stored first reading."""
        if self.varies and self.is_lost:
            raise ValueError(f"{self.name} lost its functions when it was pickled; build it again.")
        if points.cell_basis is not self.basis and self._holds_array:
            points = points.on(self.basis)
        if self._is_vetted:  # a function of time is called thousands of times, so check it once
            result = call_on_points(self.name, self.given, points.x, t)
            return returned_values(self.name, result, points, t)
        if points.u is not None and not self.takes_state:  # or a function of *args would get u
            points = replace(points, u=None)
        values = self.read(self.name, self.given, points, *[t] * self.takes_time)
        is_plain = (
            self.takes_time and callable(self.given) and not self.varies and self.read is sample
        )
        self._is_vetted = is_plain and not points.are_extra
        return values

    @cached_property
    def _holds_array(self) -> bool:
        return any(np.ndim(leaf) for leaf in _leaves(self.given))


def expressions(holder: object) -> list[Expression]:
    """Return every `Expression` in a frozen dataclass, and in its tuples and dataclasses."""
    found: list[Expression] = []

    def note(expression: Expression) -> Expression:
        found.append(expression)
        return expression

    with_expressions(holder, note)
    return found


def with_expressions(holder: _Holder, change: Callable[[Expression], Expression]) -> _Holder:
    """Return a copy of a dataclass, with `change` applied to every `Expression` nested in it."""

    def changed(part: Any) -> Any:
        if isinstance(part, Expression):
            return change(part)
        if isinstance(part, tuple):
            return tuple(map(changed, part))
        if not is_dataclass(part) or isinstance(part, type) or callable(part):
            return part
        return replace(part, **{f.name: changed(getattr(part, f.name)) for f in fields(part)})

    return changed(holder)


def as_sum(given: Any) -> list[Any]:
    """Return a list of summands of a field, none of which is a sum or mixes laws in time.

    A list that holds a function, a `Record` or a `Delta` is a sum. ``{"a": Record(...), "b": 1}``
    becomes ``{"a": 0, "b": 1}``, and that record with the shape ``{"a": its own shape, "b": 0}``.
    """

    def mapped(part: Any, change: Callable[[Any], Any]) -> Any:
        if isinstance(part, Mapping):
            return {key: mapped(each, change) for key, each in part.items()}
        if isinstance(part, tuple):
            return tuple(mapped(each, change) for each in part)
        return change(part)

    def alone(entry: Any, value: Any) -> Any:
        return mapped(given, lambda other: value if other is entry else 0)

    def summands(entry: Any) -> list[Any]:
        if isinstance(entry, Record):
            return [Record(entry.times, entry.values, alone(entry, entry.shape), entry.hold)]
        return [summand for each in entry for summand in as_sum(alone(entry, each))]

    def is_split_off(entry: Any) -> bool:
        is_sum = isinstance(entry, list) and any(
            callable(leaf) or isinstance(leaf, Record | Delta) for leaf in _leaves(entry)
        )
        return is_sum or isinstance(entry, Record)

    if is_split_off(given):
        return summands(given)
    entries = {id(leaf): leaf for leaf in _leaves(given, into_lists=False) if is_split_off(leaf)}
    rest = mapped(given, lambda entry: 0 if id(entry) in entries else entry)
    return [rest, *(summand for entry in entries.values() for summand in summands(entry))]


def takes_time(name: str, given: object) -> bool:
    """Return whether a summand is a `Record`, or holds a function ``f(x, t)``.

    A function of ``*args`` counts as one of x alone.
    """
    functions = filter(callable, _leaves(given))
    counts = (argument_count(name, each, OF_SPACE_AND_TIME, usual=1) for each in functions)
    return isinstance(given, Record) or 2 in counts


def _copied(given: object) -> Any:
    """Return a copy of a field's containers, arrays and records; its functions are shared."""
    if isinstance(given, Mapping):
        return {key: _copied(part) for key, part in given.items()}
    if isinstance(given, tuple | list):
        return (tuple if isinstance(given, tuple) else list)(map(_copied, given))
    if isinstance(given, Record):
        return Record(given.times.copy(), given.values, _copied(given.shape), given.hold)
    if np.ma.is_masked(given):  # keep the mask, so that the array is refused when it is read
        return deepcopy(given)
    return np.array(given) if isinstance(given, np.ndarray) else given


def _leaves(given: object, into_lists: bool = True) -> Iterator[Any]:
    """Yield the functions, arrays, records and numbers in a field, and the dicts that hold them.

    With `into_lists`, lists and the shapes of records are searched too, and each list or tuple also
    yields an empty array, since it may stand for an array.
    """
    if isinstance(given, Mapping | tuple) or (into_lists and isinstance(given, list)):
        for part in given.values() if isinstance(given, Mapping) else given:
            yield from _leaves(part, into_lists)
    if into_lists and isinstance(given, Record):
        yield from _leaves(given.shape)
    yield np.empty(0) if into_lists and isinstance(given, tuple | list) else given

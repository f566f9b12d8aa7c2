"""Collect the numbers and arrays in a user's arguments, for a checkpoint to compare.

They are stored, and not hashed, since a script may compute them with `np.exp`, whose last bit
depends on the processor. Their names are the user's arguments, and part of the checkpoint format.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..core.snapshots import Snapshot
from ..equation.memories import StatedMemory
from ..fields.delta import Delta
from ..fields.expression import Expression
from ..memories.families import MultiRate, MultiTerm, PowerLaw, Tempered, TruncatedPowerLaw
from ..signals.record import Record
from ..spaces.levy import Levy
from ..spaces.operator import Operator
from ..spaces.space import Space, discretisation
from ..spaces.stated.generator import Mixture, UserForm
from ..spaces.stated.loads import Forms, Vector
from ..temporal.fingerprint import agree, pattern

# How much rounding may change a computed array, relative to the largest entry of each row.
_AGREEMENT = 1e-12
# The memories (the laws of the waiting times) that consist of numbers. The others hold functions.
_MEMORIES = PowerLaw, MultiTerm, Tempered, MultiRate, TruncatedPowerLaw

_Entries: TypeAlias = Iterator[tuple[str, np.ndarray]]


def stated_arrays(model: object, space: Space, times: np.ndarray, points: object) -> Snapshot:
    """Return all numbers and arrays in a `Model`, its space and the outputs, by name."""
    mesh, discrete = space.basis.mesh, discretisation(space)
    others = {"times": times, "points": points, "mesh": mesh.doflocs, "cells": mesh.t}
    if isinstance(space, Operator):  # a model holds no matrices
        others |= {"stiffness": space.stiffness, "mass": space.mass}
        others["values"] = discrete.fixed_values
    if isinstance(space, Levy):
        others |= {"beta": space.beta, "diffusivity": space.diffusivity}
    for number, part in enumerate(discrete.parts):
        if part.generator and any(term.form is None for term in part.generator.terms):
            others[f"matrix of with_form{f' in species {number}' * bool(number)}"] = part.added  # type: ignore[attr-defined]
    arrays, seen = {}, Counter[str]()
    for given_name, given in {"model": model, **others}.items():
        for name, array in _entries(given_name, given):
            seen[name] += 1
            is_times = name.endswith("times")  # one row per time, so each has its own scale
            shape = (-1, 1) if is_times else (1, -1) if array.ndim else ()
            arrays[name if seen[name] == 1 else f"{name} ({seen[name]})"] = array.reshape(shape)
    return arrays


def first_difference(stored: Snapshot, stated: Snapshot) -> str | None:
    """Return the name of the first array that differs by more than rounding, or None.

    A scalar that is in only one of `stored` and `stated` is ignored: it may be the default of an
    argument that is newer than the file.
    """
    for name, array in (stored | stated).items():
        if name not in stored or name not in stated:
            if array.ndim:
                return name
        elif not agree(np.atleast_2d(stored[name]), np.atleast_2d(array), _AGREEMENT):
            return name
    return None


def _entries(name: str, given: Any) -> _Entries:
    """Yield the name and the array of all numbers within `given`, with 0 for any not finite."""
    if (parts := _parts(name, given)) is not None:
        for own, part in parts:
            yield from _entries(own, part)
    elif sparse.issparse(given):  # a product is far smaller, and still depends on every entry
        yield name, given @ pattern(given.shape[1], 0)
    elif isinstance(given, Number | list | tuple) or hasattr(given, "__array__"):
        array = np.asarray(given)
        if array.size and array.dtype.kind in "biufc":
            yield name, np.where(np.isfinite(array), array, np.float64(0))


def _parts(name: str, given: Any) -> list[tuple[str, Any]] | None:
    """Return the named parts of a container, or None for a number, an array or a function."""
    if isinstance(given, Expression):
        return [(given.name, given.given), (given.name, given.record)]
    if isinstance(given, Vector):
        return [(given.name, given.given), (given.name, given.record)]
    if isinstance(given, Forms):
        return [("load", each) for each in given.tables]
    if isinstance(given, UserForm):
        return [("with_form", given.parameters)]
    if isinstance(given, Mixture):
        own = zip(given.names, given.generators)
        species = [(f"{key}: {n}", array) for key, each in own for n, array in _entries(key, each)]
        return [*species, ("exchange", given.exchange)]
    if isinstance(given, StatedMemory):
        return [("memory", each) for each in (given.field, *given.kinds)]
    if isinstance(given, Record | Delta) or type(given) in _MEMORIES:
        return [(f"{name}.{key}", part) for key, part in vars(given).items()]
    if isinstance(given, Mapping):
        return [(f"{name}[{str(key)!r}]", part) for key, part in given.items()]
    if isinstance(given, list | tuple) and not all(isinstance(each, Number) for each in given):
        return [(f"{name}[{number}]", part) for number, part in enumerate(given)]
    if is_dataclass(given) and not callable(given):
        return [(each.name, getattr(given, each.name)) for each in fields(given)]
    return None

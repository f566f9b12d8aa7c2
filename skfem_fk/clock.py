"""Read `reset` and `age`, which `Problem` and `PathFunctional` share."""

from dataclasses import replace

import numpy as np

from .checks.arguments import not_negative
from .fields.delta import warn_if_a_place
from .model import Model, density_load
from .spaces.discretisation import Discretisation
from .spaces.memories import memory_on
from .temporal.memories import is_linear, mean_wait
from .temporal.varying import MemoryField, members


def with_clock(model: Model, space: Discretisation, reset: object, age: object) -> Model:
    """Return `model` with the user's `reset` and `age`; either is dropped if it has no effect."""
    age = np.inf if isinstance(age, float) and age == np.inf else not_negative("age", age)
    if reset is None and not age:
        return model
    if reset is not None and age:
        raise ValueError("age does not go with reset, which restarts the clock. Leave one out.")
    name = "age" if age else "reset"
    space.require_fixed(name)
    is_forced = model.reaction or model.load or space.forcing(model.sources, None)
    if is_forced or space.matrices.has_own_mass:
        raise ValueError(
            f"{name} describes independent paths, so it takes no source, "
            "load, reaction, wall data or mass matrix. Give a linear reaction as kappa."
        )
    return _aged(model, space, age) if age else _reset(model, space, reset)


def _reset(model: Model, space: Discretisation, reset: object) -> Model:
    if not isinstance(reset, tuple | list) or len(reset) != 2:
        raise TypeError(f"reset must be a pair such as (2, Delta(0.5)); got {reset!r:.60}.")
    rate = not_negative("the rate of reset", reset[0])
    where = space.field("reset", reset[1], masses=True)
    density_load(space, where)  # to fail now
    warn_if_a_place("reset[1]", reset[1], space.basis.mesh.p)
    if model.forward:
        space.require_spreading("reset", reset[1])
    return replace(model, reset=(rate, where)) if rate else model


def _aged(model: Model, space: Discretisation, age: float) -> Model:
    memory = memory_on(space, model.memory)
    if model.initial.point_masses:
        raise ValueError(
            f"age does not go with a Delta as {model.initial.name}: the paths that have not moved "
            "would keep it a point mass. Give a narrow box."
        )
    if all(map(is_linear, members(memory))):
        return model
    if isinstance(memory, MemoryField):
        raise ValueError(
            "age needs one memory everywhere, since the wait at t = 0 would otherwise depend on "
            "where the path had been. Give alpha as a number, or one memory."
        )
    if age == np.inf and mean_wait(memory) == np.inf:
        raise ValueError(
            f"age=inf needs a finite mean wait, and with {memory!r} no path would ever move. Give "
            "a finite age, or a memory such as Tempered(alpha, rate)."
        )
    return replace(model, age=age)

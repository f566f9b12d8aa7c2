"""The equation to be solved."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks.arguments import flag
from .fields.callables import argument_count, call
from .fields.sampling import SampledField, as_values, depends_on_time, returned_values
from .geometry.points import Points
from .spaces.space import Space, discretisation
from .temporal.equation import Equation
from .temporal.memories import Memory, is_linear, memory_from
from .temporal.rounding import with_rounding


class Problem:
    """e^(−κt) ∂_t^α (e^(κt) u) = L u + source + reaction, with u(0) = initial.

    Parameters
    ----------
    space
        An `LDG` or an `Operator`, which gives L and the walls.
    alpha
        The order, 0 < α ≤ 1. Give this or `memory`.
    kappa
        A field; it may be negative or complex.
    initial
        A field, which is projected in L².
    source
        A field, or ``f(x, t)``.
    reaction
        ``r(u, x, t)``, evaluated point by point and added to the source.
    memory
        A `Tempered`, `MultiTerm`, `DistributedOrder` or `Memory`, in place of `alpha`.
    forward
        Evolve `initial` as a density, by the adjoint equation. There can then be no source,
        reaction or wall data other than zero.

    Attributes
    ----------
    space, memory, forward
        As given; `alpha` becomes a memory.
    """

    def __init__(
        self,
        space: Space,
        *,
        alpha: float | None = None,
        kappa: Any = 0,
        initial: Any = 0,
        source: Any = None,
        reaction: Callable[[np.ndarray, np.ndarray, float], Any] | None = None,
        memory: Memory | None = None,
        forward: bool = False,
    ) -> None:
        self.space, self._discrete = space, discretisation(space)
        self.forward, discrete = flag("forward", forward), self._discrete
        self.memory = memory_from(alpha, memory)
        self._kappa = SampledField(kappa, _simplified(discrete.values("kappa", kappa)))
        start = discrete.values("initial", initial)
        self._source, self._source_load = None, None
        if depends_on_time("source", source):
            self._source = source
        elif source is not None and (values := discrete.values("source", source, 0.0)).any():
            self._source_load = discrete.system.load(values)
        self._reaction = None if reaction is None else _pointwise(reaction, space, start)

        walls = discrete.wall_loads
        self._is_forced = self._source is not None or self._source_load is not None or bool(walls)
        self._is_steady = self._source is None and (not walls or walls.is_steady)
        if self.forward and (self._is_forced or self._reaction):
            raise ValueError(
                "forward=True evolves a density, and takes no source, reaction or wall data other "
                "than zero. Leave those out, or solve the backward equation."
            )
        self._initial = discrete.system.project(start)

    def __repr__(self) -> str:
        kappa = "varies" if np.ndim(self._kappa.values) else f"= {self._kappa.values:g}"
        extras = {"forced": self._is_forced, "reaction": self._reaction, "forward": self.forward}
        present = "".join(f", {name}" for name, value in extras.items() if value)
        return f"Problem({self.space!r}, {self.memory!r}, kappa {kappa}{present})"

    def _equation(self, end: float, tol: float, points: ArrayLike | None = None) -> Equation:
        """State the problem for one run up to `end`."""
        system = self._discrete.system.adjoint() if self.forward else self._discrete.system
        equation = Equation(
            system,
            system.solver(),
            self.memory,
            self._kappa.values,
            self._initial,
            self._forcing if self._is_forced else None,
            self._is_steady,
            self._reaction,
            self.forward and not is_linear(self.memory),  # else transposing L is all there is
            None if points is None else self._discrete.probe(points),
        )
        return with_rounding(equation, end, tol)

    def _forcing(self, t: float) -> np.ndarray:
        discrete = self._discrete
        load = 0 if self._source_load is None else self._source_load
        if self._source is not None:
            load = discrete.system.load(discrete.values("source", self._source, t))
        return load + discrete.wall_loads.load(t) if discrete.wall_loads else np.asarray(load)


def _simplified(values: np.ndarray) -> Any:
    """Return a constant field as a number, and a complex one as real if it can be."""
    values = values if values.imag.any() else values.real
    return values[0, 0] if (values == values[0, 0]).all() else values.copy()


def _pointwise(
    reaction: Any, space: Space, start: np.ndarray
) -> Callable[[np.ndarray, float], np.ndarray]:
    if not callable(reaction):
        raise TypeError(f"reaction must be a function r(u, x, t), not {reaction!r:.60}.")
    argument_count("reaction", reaction, {3: "r(u, x, t)"})
    points = Points(space.basis)
    returned_values("reaction", call("reaction", reaction, start, points.x, 1e-12), points)

    def at_points(u: np.ndarray, t: float) -> np.ndarray:
        result = call("reaction", reaction, np.broadcast_to(u, u.shape), points.x, t)
        return np.broadcast_to(as_values("reaction", result, points.shape), u.shape)

    return at_points

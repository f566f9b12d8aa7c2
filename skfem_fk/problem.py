"""The equation to be solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from .checks.arguments import can_pickle, flag
from .checks.types import Field, Load, Reaction, Values
from .fields.callables import argument_count, call
from .fields.delta import Delta
from .fields.sampling import SampledField, as_values, depends_on_time, returned_values
from .geometry.points import Points
from .spaces.space import Space, discretisation
from .temporal.forward import adjoint
from .temporal.memories import Memory, memory_from
from .temporal.rounding import with_rounding
from .temporal.system import System

_FIRST_INSTANT = 1e-12  # when a reaction is tried out; it may be singular at t = 0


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
        A field or a `Delta`, which is projected in L².
    source
        A field, ``f(x, t)``, or a `Delta`.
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

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(2), fk.ElementLineLegendre(2)))
    >>> fk.Problem(space, alpha=0.5, kappa=lambda x: x[0], initial=1)
    Problem(LDG(ElementLineLegendre(2) on 4 cells, 12 unknowns), alpha=0.5, kappa varies)
    """

    def __init__(
        self,
        space: Space,
        *,
        alpha: float | None = None,
        kappa: Field = 0,
        initial: "Field | Delta" = 0,
        source: "Field | Delta | None" = None,
        reaction: Reaction | None = None,
        memory: Memory | None = None,
        forward: bool = False,
    ) -> None:
        self._discrete = discrete = discretisation(space)
        self.space, self.forward = space, flag("forward", forward)
        self.memory = memory_from(alpha, memory)
        self._kappa = SampledField(kappa, _simplified(discrete.values("kappa", kappa)))
        self._initial = discrete.project("initial", initial)
        self._source: Field | None = None  # if it takes the time; else its load is kept
        self._source_load: Load | None = None
        if depends_on_time("source", source):
            self._source = cast(Field, source)
        elif source is not None and (load := discrete.load("source", source, 0.0)).any():
            self._source_load = load
        self._reaction = None
        if reaction is not None:
            # A projection overshoots at a jump, where a reaction such as sqrt(u) would fail.
            start = discrete.values("initial", 1 if isinstance(initial, Delta) else initial)
            self._reaction = _pointwise(reaction, space, start)

        walls = discrete.wall_loads
        self._is_forced = self._source is not None or self._source_load is not None or bool(walls)
        self._is_steady = self._source is None and (not walls or walls.is_steady)
        if self.forward and (self._is_forced or self._reaction):
            raise ValueError(
                "forward=True evolves a density, and takes no source, reaction or wall data other "
                "than zero. Leave those out, or solve the backward equation."
            )
        fields = {"kappa": kappa, "initial": initial} | (
            {} if source is None else {"source": source}
        )
        self._given = _Given(_copied(fields), reaction)

    def __repr__(self) -> str:
        kappa = "varies" if np.ndim(self._kappa.values) else f"= {self._kappa.values:g}"
        extras = {"forced": self._is_forced, "reaction": self._reaction, "forward": self.forward}
        present = "".join(f", {name}" for name, value in extras.items() if value)
        return f"Problem({self.space!r}, {self.memory!r}, kappa {kappa}{present})"

    @property
    def _fields(self) -> Mapping[str, Field]:
        """κ and the data as they were given; empty if pickling lost them."""
        return self._given.fields

    def _on(self, space: Space, fields: Mapping[str, Field]) -> "Problem":
        """Return the same equation on another space, with `fields` that suit it."""
        if space is self.space and fields is self._fields:
            return self
        if not fields:
            raise ValueError("problem lost its functions when it was pickled. Build it again.")
        return Problem(
            space,
            kappa=fields["kappa"],
            initial=fields["initial"],
            source=fields.get("source"),
            reaction=self._given.reaction,
            memory=self.memory,
            forward=self.forward,
        )

    def _system(self, end: float, tol: float) -> System:
        """State the problem for one run up to `end`."""
        matrices = self._discrete.matrices
        system = System(
            matrices,
            matrices.solver(),
            self.memory,
            self._kappa.values,
            self._initial,
            self._forcing if self._is_forced else None,
            self._is_steady,
            self._reaction,
        )
        system = adjoint(system) if self.forward else system
        self._discrete.warn_of_growth(self._kappa.values, self.memory, end)
        return with_rounding(system, end, tol)

    def _forcing(self, t: float) -> Load:
        discrete = self._discrete
        load = 0 if self._source_load is None else self._source_load
        if self._source is not None:
            load = discrete.matrices.load(discrete.values("source", self._source, t))
        return load + discrete.wall_loads.load(t) if discrete.wall_loads else np.asarray(load)


@dataclass(frozen=True)
class _Given:
    """What it takes to state a problem again on another mesh."""

    fields: Mapping[str, Field]
    reaction: Reaction | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        """A lambda cannot be pickled, and must not keep a problem from being sent."""
        if not can_pickle((self.fields, self.reaction)):
            return _Given, ({},)
        return _Given, (self.fields, self.reaction)


def _copied(fields: Mapping) -> dict:
    """Copy the arrays, since the user may write to them afterwards."""
    copies = dict(fields)
    for name, field in fields.items():
        if isinstance(field, Mapping):
            copies[name] = _copied(field)
        elif isinstance(field, np.ndarray | list):
            copies[name] = np.array(field)
    return copies


def _simplified(values: Values) -> Values:
    """Return a constant field as a number, and a complex one as real if it can be."""
    values = values if values.imag.any() else values.real
    return values[0, 0] if (values == values[0, 0]).all() else values.copy()


def _pointwise(
    reaction: Reaction, space: Space, start: Values
) -> Callable[[Values, float], Values]:
    if not callable(reaction):
        raise TypeError(f"reaction must be a function r(u, x, t), not {reaction!r:.60}.")
    argument_count("reaction", reaction, {3: "r(u, x, t)"})
    points = Points(space.basis)
    returned_values("reaction", call("reaction", reaction, start, points.x, _FIRST_INSTANT), points)

    def at_points(u: Values, t: float) -> Values:
        result = call("reaction", reaction, np.broadcast_to(u, u.shape), points.x, t)
        return np.broadcast_to(as_values("reaction", result, points.shape), u.shape)

    return at_points

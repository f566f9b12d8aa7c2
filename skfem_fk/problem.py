"""The equation to be solved."""

from .checks.arguments import flag
from .checks.types import Field, Reaction
from .fields.callables import argument_count, call
from .fields.delta import Delta
from .fields.expression import Expression
from .fields.sampling import returned_values
from .model import Model
from .spaces.discretisation import Discretisation
from .spaces.space import Space, discretisation
from .temporal.memories import Memory, memory_from
from .temporal.record import Record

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
        A field, ``f(x, t)``, a `Record` or a `Delta`.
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
        source: "Field | Record | Delta | None" = None,
        reaction: Reaction | None = None,
        memory: Memory | None = None,
        forward: bool = False,
    ) -> None:
        discrete = discretisation(space)
        self.space, self.forward = space, flag("forward", forward)
        self.memory, basis = memory_from(alpha, memory), space.basis
        self._model = model = Model(
            discrete.generator,
            self.memory,
            Expression("kappa", kappa, basis),
            Expression("initial", initial, basis),
            source=None
            if source is None
            else Expression("source", source, basis, may_take_time=True),
            reaction=reaction,
            forward=self.forward,
        )
        # Read the data now, so that bad ones fail here.
        self._kappa = discrete.values(model.potential)
        discrete.load(model.initial)
        self._is_forced = bool(discrete.forcing(model.source))
        if reaction is not None:
            _try_out(reaction, model.initial, discrete)
        if self.forward and (self._is_forced or reaction is not None):
            raise ValueError(
                "forward=True evolves a density, and takes no source, reaction or wall data other "
                "than zero. Leave those out, or solve the backward equation."
            )

    def __repr__(self) -> str:
        first = self._kappa[0, 0]
        kappa = (
            "varies"
            if (self._kappa != first).any()
            else f"= {first.real if not first.imag else first:g}"
        )
        extras = {
            "forced": self._is_forced,
            "reaction": self._model.reaction,
            "forward": self.forward,
        }
        present = "".join(f", {name}" for name, value in extras.items() if value)
        return f"Problem({self.space!r}, {self.memory!r}, kappa {kappa}{present})"


def model_of(problem: Problem) -> Model:
    """Check that the user gave a problem, and return what it states."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(space, ...), not {type(problem).__name__}.")
    return problem._model  # noqa: SLF001  (the one way in, which users are not offered)


def _try_out(reaction: Reaction, initial: Expression, space: Discretisation) -> None:
    if not callable(reaction):
        raise TypeError(f"reaction must be a function r(u, x, t), not {reaction!r:.60}.")
    argument_count("reaction", reaction, {3: "r(u, x, t)"})
    # A projection overshoots at a jump, where a reaction such as sqrt(u) would fail.
    is_point = isinstance(initial.given, Delta)
    u = space.values(Expression("initial", 1, space.basis) if is_point else initial)
    rates = call("reaction", reaction, u, space.points.x, _FIRST_INSTANT)
    returned_values("reaction", rates, space.points)

"""`Problem`: the user's equation, whose arguments are checked and stored as a `Model`."""

from collections.abc import Mapping

from scipy import sparse

from .checks import ranks
from .checks.arguments import flag
from .checks.types import Field, Reaction
from .equation.aging import read_age
from .equation.derivatives import read_terms
from .equation.memories import GivenMemory, is_above_one
from .equation.model import Model, require_uniform
from .equation.reaction import reaction_rates
from .equation.resetting import read_reset
from .fields.callables import argument_count
from .fields.delta import Delta
from .fields.expression import Expression, as_sum, expressions, takes_time
from .fields.misreadings import warn_if_rows_are_picked
from .memories.derivative import Derivative
from .memories.memory import Memory
from .signals.record import Record
from .spaces.discrete.discretisation import Discretisation
from .spaces.discrete.remainder import remainder
from .spaces.space import Space, discretisation
from .spaces.stated.loads import FIRST_INSTANT, GivenLoad, read_load


class Problem:
    """The equation e^(−κt) ∂_t^α (e^(κt) u) = L u + source + load + reaction, with u(0) = initial.

    On `Species`, or a vector or composite basis, each argument is one value for all components, or
    a dict by their names or numbers; a reaction gets and returns one row for each component.

    Parameters
    ----------
    space
        An `LDG`, `Continuous`, `Species` or `Operator`, which gives L and the walls (the
        boundary conditions).
    alpha
        The order, 0 < α ≤ 1, which may be any field. A number up to 2 gives a wave, and means
        ``terms={alpha: 1}``. Give one of `alpha`, `memory` and `terms`.
    kappa
        A field, ``f(x, t)`` or a `Record`; it may be negative or complex. With K = ∫ κ dt, the
        derivative is e^(−K) ∂_t^α e^K. A list that holds a function or a `Record` is a sum.
    initial
        A field or a `Delta`, which is projected in L².
    source
        A field, ``f(x, t)``, a `Record` or a `Delta`; or a dict of these by component. A list
        that holds a function, a `Record` or a `Delta` is a sum.
    reaction
        ``r(u, x, t)``, evaluated point by point and added to the source.
    memory
        A `Tempered`, `MultiRate` or any other `Memory`, or a dict of them by subdomain, in place
        of `alpha`.
    forward
        Evolve `initial` as a density g, by the adjoint equation ∂g/∂t = L* m − κ g + source + load.
        Data are then rates of injection, and walls act on the mobile part m; see
        `Solution.mobile`. A reaction r(g, x, t) is added to ∂g/∂t, as a source is.
    load
        A right-hand side as in scikit-fem: a vector of length ``basis.N``, ``load(t)``, a
        ``LinearForm``, or a dict of those forms by ``"cells"`` and boundary names. A form gets the
        time as ``w.t`` and the solution as ``w.u``, in which it may be nonlinear. No
        `weight` or `mass` multiplies it. A vector or a form may be the shape of a `Record`.
    reset
        ``(rate, where)``: at that rate a path restarts from `where`, and begins a new wait.
        `where` is a `Delta` or a density, which is normalised.
    age
        How long the paths' clock had already run at t = 0. It may be ``inf`` if the mean wait is
        finite. `age` and `reset` cannot be combined with each other, with data other than
        `initial`, or with a stepping method.
    terms
        A dict ``{a: A}``, for the equation Σ A ∂_t^a u = L u + data, with Caputo's derivatives. A
        key is an order in (0, 2] or a `Memory`. A value is a field, which multiplies the space's
        mass, or a matrix such as ``0.1 * space.stiffness``. Such a sum describes no paths, so it
        takes no `kappa`, `forward`, `reset` or `age`.
    velocity
        ∂u/∂t at t = 0, given as `initial` is. Only orders above 1 have one.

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

    @ranks.collective
    def __init__(
        self,
        space: Space,
        *,
        alpha: "Field | None" = None,
        kappa: "Field | Record" = 0,
        initial: "Field | Delta" = 0,
        source: "Field | Record | Delta | None" = None,
        reaction: Reaction | None = None,
        memory: "GivenMemory | None" = None,
        forward: bool = False,
        load: "GivenLoad | None" = None,
        reset: "tuple[float, Field | Delta] | None" = None,
        age: float = 0,
        terms: "Mapping[float | Memory, Field | sparse.spmatrix] | None" = None,
        velocity: "Field | Delta" = 0,
    ) -> None:
        discrete = discretisation(space)
        self.space, self.forward = space, flag("forward", forward)
        self._space = discrete = discrete.adjoint() if self.forward else discrete
        self._comm = discrete.comm
        if discrete.comm:
            given = {"reaction": reaction, "reset": reset, "age": age, "terms": terms}
            for name in [name for name, value in given.items() if value]:
                discrete.require_serial(name)
            if is_above_one(alpha):
                discrete.require_serial("alpha above 1")
        summed, self.memory = read_terms(discrete, alpha, memory, terms)
        kappas = [discrete.field("kappa", k, takes_time("kappa", k)) for k in as_sum(kappa)]
        potential = kappas.pop(0) if kappas[0].is_steady else discrete.field("kappa", 0)
        self._model = model = Model(
            discrete.generator,
            self.memory,
            potential,
            discrete.field("initial", initial, masses=True),
            kappas=tuple(kappas),
            sources=tuple(
                discrete.field("source", each, may_take_time=True, masses=True)
                for each in ([] if source is None else as_sum(source))
            ),
            load=None if load is None else read_load(load, space.basis),
            reaction=reaction,
            forward=self.forward,
            terms=summed,
            velocity=_read_velocity(discrete, velocity, [order for order, _ in summed]),
        )
        if not all(each.is_steady for each in kappas):
            discrete.require_serial("A kappa that depends on t")
        if model.load and ranks.anywhere(model.load.takes_state):
            discrete.require_serial("A load that reads w.u")
        # Read the data now, so that bad ones fail here.
        others = (discrete.values(each, FIRST_INSTANT) for each in kappas)
        self._kappa = sum(others, discrete.values(potential))
        self._kappa_takes_time = not all(each.is_steady for each in kappas)
        if summed:
            of_paths = {
                "kappa": self._kappa.any() or self._kappa_takes_time,
                "forward": forward,
                "reset": reset,
                "age": age,
            }
            _require_no_paths([name for name, value in of_paths.items() if value])
        discrete.load(model.initial)
        discrete.require_spreading("initial", initial)
        for each in model.sources:
            discrete.require_spreading("source", each.given)
        require_uniform(
            discrete, "kappa and the memory", [potential, *kappas, *expressions(self.memory)]
        )
        self._is_forced = bool(discrete.forcing(model.sources, model.load))
        if reaction is not None:
            _try_out_reaction(reaction, model.initial, discrete)
        _try_out_terms(model, discrete)
        self._model = read_reset(read_age(model, discrete, age), discrete, reset)

    def __repr__(self) -> str:
        first = self._kappa[0, 0]
        kappa = (
            "varies"
            if self._kappa_takes_time or (self._kappa != first).any()
            else f"= {first.real if not first.imag else first:g}"
        )
        extras = {
            "forced": self._is_forced,
            "reaction": self._model.reaction,
            "forward": self.forward,
            "reset": self._model.reset,
            "aged": self._model.age,
        }
        present = "".join(f", {name}" for name, value in extras.items() if value)
        return f"Problem({self.space!r}, {self.memory!r}, kappa {kappa}{present})"


def model_of(problem: Problem) -> tuple[Model, Discretisation]:
    """Check that the user gave a `Problem`, and return its model and its discretisation."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(space, ...), not {type(problem).__name__}.")
    return problem._model, problem._space  # noqa: SLF001  (the one way in, which users are not offered)


def _read_velocity(
    space: Discretisation, given: object, derivatives: list[Derivative]
) -> Expression | None:
    """Check the user's initial velocity, and return it as a field; or None if it is zero."""
    velocity = space.field("velocity", given, masses=True)
    if not ranks.anywhere(space.load(velocity).any()):
        return None
    if not any(each.order > 1 for each in derivatives):
        raise ValueError(
            "velocity is ∂u/∂t at t = 0, which only an order above 1 leaves free. Leave it out, "
            "or raise alpha."
        )
    space.require_spreading("velocity", given)
    return velocity


def _require_no_paths(given: list[str]) -> None:
    """Refuse the arguments named in `given`: they describe paths, which `terms` does not."""
    if given:
        raise ValueError(
            f"{given[0]} is about paths, and terms or an alpha above 1 describe none. Leave it "
            "out; for damping add an order to terms, and for a term −k u use with_form."
        )


def _try_out_terms(model: Model, space: Discretisation) -> None:
    """Evaluate the coefficients that depend on u or t at the start, so that bad ones fail early."""
    nonlinear = [each.name for each in space.varying if each.takes_state]
    nonlinear += ["load"] * bool(model.load and model.load.takes_state)
    if model.forward and nonlinear:
        raise ValueError(
            f"forward=True evolves the density of independent paths, so {nonlinear[0]} cannot "
            "depend on u. Let it depend on (x, t) only, or give the term as a reaction."
        )
    if terms := remainder(space, None):
        terms.check(space.matrices.quadrature.solve_mass(space.load(model.initial)), FIRST_INSTANT)
    for field, points in space.state_fields() if space.components.is_scalar else ():
        for function in field.callables:
            warn_if_rows_are_picked(field.name, function, points)


def _try_out_reaction(reaction: Reaction, initial: Expression, space: Discretisation) -> None:
    """Call the user's `reaction` on the initial value, so that a bad one fails early."""
    if not callable(reaction):
        raise TypeError(f"reaction must be a function r(u, x, t), not {reaction!r:.60}.")
    argument_count("reaction", reaction, {3: "r(u, x, t)"})
    # A projection overshoots at a jump, where a reaction such as sqrt(u) would fail.
    is_point = isinstance(initial.given, Delta)
    u = space.values(space.field("initial", 1) if is_point else initial)
    reaction_rates(reaction, space.components, space.points, u, FIRST_INSTANT)
    if space.components.is_scalar:
        warn_if_rows_are_picked("reaction", reaction, space.points)

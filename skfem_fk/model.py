"""What the user stated, with functions and names but no matrices; and its discretisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .checks.types import Load, Name, Reaction, Values
from .fields.callables import call
from .fields.components import Components
from .fields.delta import Delta
from .fields.expression import Expression, expressions
from .geometry.points import Points
from .spaces.contact import contact_matrix
from .spaces.discretisation import Discretisation
from .spaces.generator import Generator, Mixture
from .spaces.loads import FIRST_INSTANT, Forms, Vector
from .spaces.memories import StatedMemory, memory_on
from .spaces.remainder import remainder
from .temporal.age import Age
from .temporal.contact import Contact
from .temporal.forward import adjoint
from .temporal.memories import Memory
from .temporal.reset import Reset
from .temporal.system import System

_UNDERSHOOT = 0.05  # the negative mass that the projection of a density may have


@dataclass(frozen=True)
class Absorber:
    """The wall at which paths are counted as they leave; None stands for any way out."""

    wall: Name | None


@dataclass(frozen=True)
class Model:
    """φ(∂_t + κ) u = L u + source + load + reaction from `initial`, with κ = rate · potential.

    The `generator` L is None for an `Operator`, which is only a matrix.
    """

    generator: Generator | Mixture | None
    memory: Memory | StatedMemory
    potential: Expression
    initial: Expression
    rate: complex = 1.0
    sources: tuple[Expression, ...] = ()  # their sum
    reaction: Reaction | None = None
    forward: bool = False
    absorber: Absorber | None = None
    start: Expression | None = None  # the density of starting points that a law is averaged over
    load: Vector | Forms | None = None
    mobile: bool = False  # whether a forward model asks for m in place of g
    reset: tuple[float, Expression] | None = None  # the rate, and where paths start afresh
    age: float = 0.0
    contact: Name | None = None  # the wall whose local time ℓ weighs paths by exp(−rate · ℓ)

    @property
    def data(self) -> list[Expression]:
        """The fields that are not part of L."""
        given = self.potential, self.initial, *self.sources, self.start
        return [each for each in given if each] + expressions((self.memory, self.reset))

    @property
    def point_masses(self) -> dict[str, np.ndarray]:
        """The place of each field that is one, by its name."""
        return {each.name: delta.x for each in self.data for delta in each.point_masses}


def discretise(model: Model, space: Discretisation) -> System:
    """State `model` on a `space` that was made from its generator."""
    matrices, potential = space.matrices, space.values(model.potential)
    system = System(
        matrices,
        matrices.solver(),
        memory_on(space, model.memory),
        _simplified(model.rate * potential),
        matrices.quadrature.solve_mass(space.load(model.initial)),
        space.forcing(model.sources, model.load, model.forward),
        None if model.reaction is None else _at_points(model.reaction, space),
        potential,
        None if model.absorber is None else space.exit_load(model.absorber.wall),
        space.unprojected(model.initial),
        remainder=remainder(space, model.load, model.forward, model.reaction is not None),
    )
    if system.remainder:  # a space for mesh_tol may refuse what the user's own took
        system.remainder.check(system.initial, FIRST_INSTANT)
    if model.reset:
        (rate, where), one = model.reset, np.ones(potential.shape)
        reset = Reset(rate, density_load(space, where), matrices.load(one), one)
        system = replace(system, reset=reset)
    if model.age:
        system = replace(system, age=Age(system.memory, model.age))
    if model.contact is not None:
        contact = Contact.of(contact_matrix(space, model.contact), matrices)
        system = replace(system, contact=contact).touching(model.rate)
    return adjoint(system, model.mobile) if model.forward else system


def density_load(space: Discretisation, field: Expression) -> Load:
    """Return the load of a user's density, normalised."""
    deltas = [each[0] for each in space.components.point_masses(field.name, field.given)]
    if wrong := [delta for delta in deltas if delta.mass <= 0]:
        raise ValueError(f"{field.name} must have a positive mass, unlike {wrong[0]!r}.")
    density = np.zeros(1) if isinstance(field.given, Delta) else space.values(field)
    masses = np.append(density.real * space.whole.dx, [delta.mass for delta in deltas])
    if density.imag.any() or not -masses[masses < 0].sum() < _UNDERSHOOT * masses.sum():
        raise ValueError(
            f"{field.name} must be a density: real, not negative, and positive somewhere on the "
            "mesh. For one place, give a Delta."
        )
    return space.load(field).real / masses.sum()


def _simplified(values: Values) -> Values:
    """Return a constant field as a number, and a complex one as real if it can be."""
    values = values if values.imag.any() else values.real
    return values[0, 0] if (values == values[0, 0]).all() else np.ascontiguousarray(values)


def _at_points(reaction: Reaction, space: Discretisation) -> Callable[[Values, float], Values]:
    points = replace(space.points, are_extra=True)  # the methods deal with a NaN
    return partial(reaction_rates, reaction, space.components, points)


def reaction_rates(
    reaction: Reaction, components: Components, points: Points, u: Values, t: float
) -> Values:
    """Call a reaction, with one row of u for each of the `components`."""
    rows = components.broadcast(u.reshape(-1, *points.shape), points)
    try:
        result = call("reaction", reaction, components.nested(rows), points.x, t)
    except AttributeError as error:
        if "numpy.ndarray" not in str(error):
            raise
        raise TypeError(
            f"reaction gets only the values of u, as a plain array: {error}. A term with a "
            "derivative of u is a form: a LinearForm for load=, or if it is linear, a drift or a "
            "BilinearForm for with_form."
        ) from error
    return components.stacked("reaction", result, points).reshape(u.shape)

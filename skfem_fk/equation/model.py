"""`Model`: the equation as the user stated it, in functions and names, independent of any basis."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..checks.types import Name, Reaction
from ..fields.expression import Expression, expressions
from ..memories.derivative import Derivative
from ..memories.memory import Memory
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.stated.generator import Generator, Mixture
from ..spaces.stated.loads import Forms, Vector
from .memories import StatedMemory

_SOME_TIMES = np.geomspace(1e-9, 1e9, 19).tolist()  # the times at which a function of t is checked


@dataclass(frozen=True)
class Absorber:
    """The wall (boundary) at which paths are counted as they leave; None stands for any exit."""

    wall: Name | None


@dataclass(frozen=True)
class Model:
    """The equation φ(∂_t + κ) u = L u + source + load + reaction, with u(0) = `initial`.

    φ is the symbol of the `memory`, and κ is rate · potential plus the `kappas`. The `generator` L
    is None for an `Operator`, which is only a matrix.
    """

    generator: Generator | Mixture | None
    memory: Memory | StatedMemory
    potential: Expression
    initial: Expression
    rate: complex = 1.0
    kappas: tuple[Expression, ...] = ()  # further summands of κ, which may depend on t
    sources: tuple[Expression, ...] = ()  # the source is their sum
    reaction: Reaction | None = None
    forward: bool = False
    absorber: Absorber | None = None
    start: Expression | None = None  # the density of starting points that a law is averaged over
    load: Vector | Forms | None = None
    mobile: bool = False  # whether a forward model asks for the mobile part, not the density
    reset: tuple[float, Expression] | None = None  # the rate, and where paths start afresh
    age: float = 0.0
    contact: Name | None = None  # the wall whose local time ℓ weighs paths by exp(−rate · ℓ)
    # Pairs (∂^a, A). With these, the left side is Σ A ∂^a u, and `memory` only gives its magnitude.
    terms: tuple[tuple[Derivative, Expression | sparse.csr_matrix], ...] = ()
    velocity: Expression | None = None

    @property
    def data(self) -> list[Expression]:
        """The fields that are not part of L."""
        given = self.potential, self.initial, self.velocity, *self.kappas, *self.sources, self.start
        return [each for each in given if each] + expressions((self.memory, self.reset, self.terms))

    @property
    def has_matrix_term(self) -> bool:
        """Whether a coefficient in `terms` is a matrix."""
        return any(sparse.issparse(coefficient) for _, coefficient in self.terms)

    @property
    def change_of_clock(self) -> str | None:
        """The argument that changes the waiting times of the paths: "age", "reset" or None."""
        return "age" if self.age else "reset" if self.reset else None

    @property
    def point_masses(self) -> list[tuple[str, np.ndarray]]:
        """Each `Delta` in the data, as the name of the field that holds it and its position."""
        return [(each.name, delta.x) for each in self.data for delta in each.point_masses]

    def poles(self, has_memory: bool) -> list[tuple[str, np.ndarray]]:
        """Return the `point_masses` at which u is infinite in two or more dimensions.

        Those are the point sources; and, with a memory or with resetting, the points at which paths
        start.
        """
        lasts = self.reset or has_memory
        return [
            (name, x)
            for name, x in self.point_masses
            if (name == "source" or lasts) and (name != "reset" or self.forward)
        ]


def require_independent_paths(name: str, model: Model, space: Discretisation) -> None:
    """Refuse data that have no meaning together with the argument `name`, which changes paths."""
    space.require_constant_operator(name)
    if any(not each.is_steady for each in model.kappas):
        raise ValueError(
            f"{name} needs a kappa that does not depend on t. Give a function of x alone."
        )
    if model.reaction or model.load or space.forcing(model.sources, None):
        raise ValueError(
            f"{name} describes independent paths, so it takes no source, load, reaction or wall "
            "data. Give a linear reaction as kappa."
        )


def require_uniform(space: Discretisation, names: str, fields: list[Expression]) -> None:
    """Refuse `fields` that vary in space, if they are to multiply the user's own mass matrix.

    `names` names the fields in the error message.
    """
    mass = space.user_mass
    if mass and any(
        mass.assembled(space.values(field, t)) is None
        for field in fields
        for t in (_SOME_TIMES if field.takes_time else [0.0])
    ):
        raise ValueError(
            f"{names} must be constant with a mass matrix, and the same in components that the "
            "matrix couples. For one that varies, give mass as a field."
        )

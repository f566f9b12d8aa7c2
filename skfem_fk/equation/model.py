"""What the user stated, with functions and names. It belongs to no basis."""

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

_SOME_TIMES = np.geomspace(1e-9, 1e9, 19).tolist()  # at which a function of t is looked at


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
    kappas: tuple[Expression, ...] = ()  # further summands of κ, which may depend on t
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
    # With these, the left side is Σ A ∂^a u, and `memory` only tells its size.
    terms: tuple[tuple[Derivative, Expression | sparse.csr_matrix], ...] = ()
    velocity: Expression | None = None

    @property
    def data(self) -> list[Expression]:
        """The fields that are not part of L."""
        given = self.potential, self.initial, self.velocity, *self.kappas, *self.sources, self.start
        return [each for each in given if each] + expressions((self.memory, self.reset, self.terms))

    @property
    def has_matrix_term(self) -> bool:
        return any(sparse.issparse(coefficient) for _, coefficient in self.terms)

    @property
    def change_of_clock(self) -> str | None:
        """The name of the argument that interferes with the waits, if there is one."""
        return "age" if self.age else "reset" if self.reset else None

    @property
    def point_masses(self) -> list[tuple[str, np.ndarray]]:
        """The place of each, with the name of the field that holds it."""
        return [(each.name, delta.x) for each in self.data for delta in each.point_masses]

    def poles(self, has_memory: bool) -> list[tuple[str, np.ndarray]]:
        """Return the point masses at which u is infinite, unless the mesh has one dimension.

        Those are point sources; and point starts, with a memory or resetting.
        """
        lasts = self.reset or has_memory
        return [
            (name, x)
            for name, x in self.point_masses
            if (name == "source" or lasts) and (name != "reset" or self.forward)
        ]


def require_independent_paths(name: str, model: Model, space: Discretisation) -> None:
    """Refuse data that have no meaning beside the argument `name`, which changes the paths."""
    space.require_fixed(name)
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
    """Refuse `fields` that vary, if they are to multiply a mass matrix."""
    mass = space.own_mass
    if mass and any(
        mass.assembled(space.values(field, t)) is None
        for field in fields
        for t in (_SOME_TIMES if field.takes_time else [0.0])
    ):
        raise ValueError(
            f"{names} must be constant with a mass matrix, and the same in components that the "
            "matrix couples. For one that varies, give mass as a field."
        )

"""What the states of a solution stand for, and so which readings on the walls have a meaning."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..job import Answer
from ..memories.varying import MemoryField
from ..spaces.discrete.discretisation import Discretisation

CONDITIONAL = MEAN, VARIANCE = "mean of A", "variance of A"
MOBILE = "mobile density"


@dataclass(frozen=True)
class Quantity:
    """What the states of a solution stand for: their `name`, and facts about their equation.

    The facts decide which fluxes and gradients have a meaning. They are kept here since a pickled
    solution loses its equation.
    """

    name: str = "u"
    is_at_exit: bool = False
    is_aged: bool = False
    has_local_time: bool = False
    has_matrix_term: bool = False
    has_varying_memory: bool = False
    has_waiting_part: bool = False  # whether a density differs from its mobile part

    @classmethod
    def of(cls, name: str, answer: Answer) -> "Quantity":
        """Return the quantity called `name`, with the facts read from a run's `answer`."""
        model, system = answer.job.model, answer.system
        return cls(
            name,
            is_at_exit=bool(model.absorber and np.isinf(answer.times).any()),
            is_aged=bool(model.age),
            has_local_time=model.contact is not None,
            has_matrix_term=model.has_matrix_term,
            has_varying_memory=isinstance(system.memory, MemoryField),
            has_waiting_part=answer.space.is_adjoint and bool(system.output),
        )

    def is_density(self, space: Discretisation) -> bool:
        """Return whether the states are a forward density g, rather than its mobile part m.

        The wall conditions of a forward equation act on m.
        """
        return space.is_adjoint and self.name != MOBILE

    def require_wall_values(
        self, reading: str, space: Discretisation, kinds: Collection[str] = ("dirichlet",)
    ) -> None:
        """Refuse a `reading` if the states do not obey the space's conditions of these `kinds`."""
        if self.is_density(space) and space.wall_data & set(kinds):
            raise _acts_on_mobile_part(reading)
        if self.is_aged and self.name != MOBILE:
            raise ValueError(
                f"{reading} needs the conditions on the walls, and with age the paths that have "
                "not moved do not obey them. Use first_passage, or forward=True and outflow."
            )
        if self.is_at_exit:
            raise ValueError(
                f"{reading} needs the values on the walls, and a solution from at_exit has others "
                "than its space. Solve a Problem with those wall values, up to a late time."
            )

    def require_flux(self, space: Discretisation, is_loaded: bool) -> None:
        """Raise if the flux obeys no balance; `is_loaded` says whether a load acts on the wall."""
        self.require_wall_values("flux", space, space.wall_data)
        if is_loaded and self.has_waiting_part:
            raise _acts_on_mobile_part("flux")
        if self.has_local_time:
            raise ValueError("flux does not know the wall term of a LocalTime. Give it as robin=.")
        if self.has_matrix_term:
            raise ValueError(
                "flux cannot tell what a matrix in terms carries through a wall. Integrate the "
                "gradient, or take the balance of integrate()."
            )
        if self.has_varying_memory and self.is_density(space):
            raise ValueError(
                "flux of a density has no meaning if the memory varies, since g may jump. The mass "
                "that leaves per unit time is outflow."
            )
        if self.name in CONDITIONAL:
            raise ValueError(
                f"flux has no meaning for the {self.name}, which is divided by the survival "
                "and obeys no balance. Take it of moment(1, times)."
            )
        if self.is_density(space) and space.varying:
            raise ValueError("flux of a density has no meaning if L depends on t. Use outflow.")


def _acts_on_mobile_part(reading: str) -> ValueError:
    """Return the error for a `reading` that needs a density's values on the walls."""
    return ValueError(
        f"{reading} needs the values of a density on the walls, but their data act on its "
        "mobile part. Take it of mobile(); the mass that leaves per unit time is outflow."
    )

"""The local time on a wall, as a quantity that accumulates along a path."""

from dataclasses import dataclass

from ..checks.types import Name
from ..spaces.stated.boundaries import require_one_wall


@dataclass(frozen=True)
class LocalTime:
    """The local time ℓ of a path on a wall, to give as the `potential` of a `PathFunctional`.

    The functional A is then ℓ, which is a length and measures contact. A Robin wall with the
    coefficient a would absorb the path when ℓ exceeds an exponential variable with the mean
    n·Dn / a, where n is the normal and D the diffusivity. ℓ does not grow while a path waits.

    Parameters
    ----------
    wall
        The name of a boundary that is not a Dirichlet one.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
    >>> contact = fk.PathFunctional(space, alpha=1, potential=fk.LocalTime("left"))
    >>> contact.mean(3).probe([0.0]).round(4)  # t + 1/3
    array([[3.3333]])
    """

    wall: Name

    def __post_init__(self) -> None:
        require_one_wall(self.wall)

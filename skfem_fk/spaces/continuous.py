"""The space of scikit-fem's own continuous elements."""

from collections.abc import Sequence

from skfem import CellBasis

from ..checks.types import Field, Name, PerAxis, Periodic, RobinCondition, WallCondition
from .diffusion import Diffusion, read_generator
from .discrete.galerkin import Galerkin
from .stated.conditions import read_conditions
from .suitability import require_lagrange_basis


class Continuous(Diffusion):
    """The L and the walls of `LDG` on continuous elements, which need far fewer unknowns.

    Parameters
    ----------
    basis
        A scikit-fem basis with a scalar Lagrange element, such as ``ElementTriP2``. Its mesh may
        be a `MeshSurface` or a `MeshNetwork`.
    periodic, diffusivity, drift, dirichlet, neumann, robin, weight, outlet
        As for `LDG`. Dirichlet values are taken at the nodes; where walls meet, their mean.

    Attributes
    ----------
    basis
        As given.

    Warns
    -----
    AccuracyWarning
        If the mesh is so coarse for the drift that u may oscillate.

    Examples
    --------
    >>> basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP2())
    >>> space = fk.Continuous(basis, diffusivity=3, dirichlet={"left": 1, "right": 0})
    >>> fk.solve(fk.Problem(space, alpha=1), 9).flux("right").round(4)
    array([3.])
    """

    def __init__(
        self,
        basis: CellBasis,
        *,
        periodic: Periodic = False,
        diffusivity: PerAxis = 1,
        drift: "PerAxis | None" = None,
        dirichlet: "WallCondition | None" = None,
        neumann: "WallCondition | None" = None,
        robin: "RobinCondition | None" = None,
        weight: Field = 1,
        outlet: Name | Sequence[Name] = (),
    ) -> None:
        require_lagrange_basis(basis)
        walls = read_conditions(
            basis, dirichlet=dirichlet, neumann=neumann, robin=robin, outlet=outlet
        )
        generator = read_generator(basis, periodic, diffusivity, drift, weight, walls)
        super().__init__(Galerkin(generator, basis))

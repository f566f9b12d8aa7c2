"""`Continuous`, the space that discretises L with scikit-fem's Lagrange elements."""

from collections.abc import Sequence

from skfem import CellBasis

from ..checks import ranks
from ..checks.types import Field, Name, PerAxis, Periodic, RobinCondition, WallCondition
from .diffusion import Diffusion, read_generator
from .discrete.galerkin import Galerkin
from .distributed.galerkin import DistributedGalerkin
from .distributed.parts import as_part, shared_unknowns
from .stated.conditions import read_conditions
from .suitability import require_lagrange_basis


class Continuous(Diffusion):
    """L u = (1/w) ∇·(w D∇u) + b·∇u, discretised with continuous Lagrange elements.

    It takes the same coefficients and boundary conditions as `LDG`, and needs far fewer unknowns.

    Parameters
    ----------
    basis
        A scikit-fem basis with a scalar Lagrange element, such as ``ElementTriP2``. Its mesh may
        be a `MeshSurface` or a `MeshNetwork`.
    periodic, diffusivity, drift, dirichlet, neumann, robin, weight, outlet
        As for `LDG`. Dirichlet values are taken at the nodes. A node where several boundaries meet
        takes the mean of their values.
    comm
        An MPI communicator of petsc4py or mpi4py. Each rank then gives its own basis, from
        scikit-fem's ``Dofs.decompose``, and all ranks call `solve` and the solution's methods
        together. The problem must be linear, without drift or periodic sides.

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

    @ranks.collective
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
        comm: object = None,
    ) -> None:
        require_lagrange_basis(basis)
        shared = None if comm is None else shared_unknowns(basis, ranks.communicator(comm))
        basis = as_part(basis, shared) if shared else basis
        walls = read_conditions(
            basis, dirichlet=dirichlet, neumann=neumann, robin=robin, outlet=outlet
        )
        generator = read_generator(basis, periodic, diffusivity, drift, weight, walls)
        super().__init__(
            DistributedGalerkin(generator, basis, shared) if shared else Galerkin(generator, basis)
        )

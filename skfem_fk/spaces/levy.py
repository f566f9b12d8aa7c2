"""`Levy`, the space whose operator is the fractional Laplacian of Lévy flights."""

from scipy import sparse
from skfem import CellBasis

from ..checks.arguments import positive_number, real_number
from .discrete.flights import Flights
from .space import Space
from .suitability import require_linear_basis


class Levy(Space):
    """Lévy flights, with L = −D (−Δ)^(β/2): paths that jump, and end on landing outside the mesh.

    The lengths r of the jumps have the tail r^(−β), so a path can leap over a hole or a gap in the
    mesh. This is the integral fractional Laplacian, with u = 0 everywhere outside. Its matrix is
    dense, which limits it to some thousands of unknowns. It has no walls, fluxes or `mesh_tol`.

    Parameters
    ----------
    basis
        A scikit-fem basis with ``ElementLineP1`` or ``ElementTriP1``. At the boundary, u falls as
        the power β / 2 of the distance, so it pays to grade the mesh towards the boundary.
    beta
        The index β of the flights, 0 < β < 2. Towards 2 they become Brownian motion.
    diffusivity
        The number D, in length^β per unit of time^α.

    Attributes
    ----------
    basis, beta, diffusivity
        As given.

    Raises
    ------
    MemoryError
        Before any work, if the matrix would not fit.

    Examples
    --------
    The mean time that a Cauchy flight takes from 0 to leave (−1, 1) is 1:

    >>> mesh = skfem.MeshLine(-np.cos(np.linspace(0, np.pi, 101)))
    >>> space = fk.Levy(skfem.Basis(mesh, skfem.ElementLineP1()), beta=1)
    >>> fk.solve(fk.Problem(space, alpha=1, source=1), np.inf).probe(0).round(3)
    array([[1.]])
    """

    _discretisation: Flights

    def __init__(self, basis: CellBasis, beta: float, diffusivity: float = 1) -> None:
        self.beta = real_number("beta", beta)
        if not 0 < self.beta < 2:
            raise ValueError(
                f"beta must lie between 0 and 2; got {self.beta:g}. For Brownian motion, which has "
                "beta = 2, use Continuous(basis, dirichlet=0)."
            )
        self.diffusivity = positive_number("diffusivity", diffusivity)
        super().__init__(Flights(require_linear_basis(basis), self.beta, self.diffusivity))

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, the vertices on the boundary included.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(), skfem.ElementLineP1())
        >>> 6 * fk.Levy(basis, beta=1).mass.diagonal()
        array([1., 1., 2.])
        """
        return self._discretisation.whole.mass

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L, with zero rows and columns for the vertices on the boundary.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(), skfem.ElementLineP1())
        >>> fk.Levy(basis, beta=1).stiffness.diagonal().round(4)  # 4 log(2) / π
        array([0.    , 0.    , 0.8825])
        """
        return self._discretisation.fixed_stiffness

    def __repr__(self) -> str:
        return f"Levy({self._describe()}, beta={self.beta:g})"

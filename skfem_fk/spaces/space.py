"""The base class of all spaces. A space checks its arguments, and discretises L once."""

from ..checks.types import Coefficients
from .discrete.discretisation import Discretisation
from .equilibrium import stationary_density


class Space:
    """A scikit-fem basis with the spatial operator L on it; the base class of all spaces.

    Its public attributes are for users only. The package itself works with the `Discretisation`
    that the space holds.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(2)))
    >>> int(space.basis.N)
    3
    """

    def __init__(self, discrete: Discretisation) -> None:
        self.basis, self._discretisation = discrete.basis, discrete
        self._comm = discrete.comm

    def equilibrium(self) -> Coefficients:
        """Compute the stationary density, to which the paths settle whatever their memory.

        No boundary may absorb.

        Returns
        -------
        ndarray
            The coefficients of the density, (basis.N,). Its integral is 1, in the measure w dx.

        Warns
        -----
        AccuracyWarning
            If paths hardly pass between parts of the domain, so that the start matters.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(4))
        >>> density = fk.LDG(basis, drift=-2).equilibrium()  # 2 exp(−2 x) / (1 − exp(−2))
        >>> (basis.probes(np.array([[0.0]])) @ density).round(4)
        array([2.313])
        """
        self._discretisation.require_serial("equilibrium")
        self._discretisation.require_constant_operator("equilibrium")
        return self._discretisation.expand(stationary_density(self._discretisation.matrices))

    def _describe(self) -> str:
        """Return the element and the numbers of cells and unknowns, for ``repr``."""
        element = self.basis.elem
        name = repr(element) if hasattr(element, "degree") else type(element).__name__
        return f"{name} on {self.basis.nelems:,} cells, {self.basis.N:,} unknowns"


def discretisation(space: Space) -> Discretisation:
    """Check that the user gave a `Space`, and return its `Discretisation`."""
    if not isinstance(space, Space):
        raise TypeError(
            "space must be LDG(basis), Continuous(basis) or Operator(basis, stiffness), or a "
            f"Levy or a Species, not {type(space).__name__}."
        )
    return space._discretisation  # noqa: SLF001  (the only access; it is hidden from users)

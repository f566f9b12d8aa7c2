"""The arguments and the methods that `LDG` and `Continuous` have in common."""

from collections.abc import Callable
from copy import copy, deepcopy
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import BilinearForm, CellBasis, Functional, LinearForm

from ..checks import ranks
from ..checks.arguments import real_number, require_unmasked, square_matrix
from ..checks.types import Field, Name, PerAxis, Periodic
from ..fields.coefficients import diffusivity_matrix, drift_vector
from ..fields.expression import Expression
from ..fields.sampling import coefficient_vector
from ..geometry.periodic import periodic_axes
from .discrete.generated import Generated
from .space import Space
from .stated.conditions import Condition
from .stated.generator import Generator, UserForm

_SameSpace = TypeVar("_SameSpace", bound="Diffusion")


class Diffusion(Space):
    """The base class of `LDG` and `Continuous`, which assemble L u = (1/w) ∇·(w D∇u) + b·∇u.

    D is the diffusivity, b the drift, and w the weight of the measure w dx.

    Examples
    --------
    >>> fk.Continuous(skfem.Basis(skfem.MeshLine(), skfem.ElementLineP2()), periodic=True)
    Continuous(ElementLineP2 on 1 cells, 3 unknowns, periodic=(0,))
    """

    _discretisation: Generated

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, in the measure w dx.

        Examples
        --------
        >>> fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))).mass.diagonal()
        array([1.        , 0.33333333])
        """
        return self._discretisation.whole.mass

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L in the measure w dx, with no Dirichlet unknowns condensed out.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
        >>> space.stiffness.toarray()
        array([[0., 0.],
               [0., 4.]])
        """
        self._discretisation.require_constant_operator("stiffness")
        return self._discretisation.stiffness

    @ranks.collective
    def gradient(self, u: ArrayLike, t: float | None = None) -> np.ndarray:
        """Compute the gradient of `u`, with each component expanded in the space's basis.

        `LDG` returns the scheme's discrete gradient, which includes the jumps of `u` between cells.
        `Continuous` returns the L² projection of the gradient.

        Parameters
        ----------
        u
            A coefficient vector.
        t
            The time at which `u` holds. It is needed if the Dirichlet values depend on time.

        Returns
        -------
        ndarray
            The coefficients of each component, (dim, basis.N).

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
        >>> fk.LDG(basis).gradient(basis.project(lambda x: 3 * x[0]))
        array([[3., 0.]])
        """
        t = None if t is None else real_number("t", t)
        return self._discretisation.gradient(coefficient_vector(u, self.basis), t)

    @ranks.collective
    def with_form(
        self: _SameSpace,
        form: "BilinearForm | Callable[..., ArrayLike] | sparse.spmatrix | np.ndarray",
        over: Name = "cells",
        **parameters: object,
    ) -> _SameSpace:
        """Return a copy of the space with a term of your own added to the matrix of −L.

        Parameters
        ----------
        form
            A scikit-fem ``BilinearForm``, which is integrated in the measure w dx, or a matrix
            that you assembled.
        over
            ``"cells"``, ``"facets"`` for the interior and periodic facets, or a boundary's name.
        **parameters
            Passed on to ``skfem.asm``.

        Returns
        -------
        LDG or Continuous
            A copy with the term. It is solved with sparse matrices, even on a tensor mesh.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(0)))
        >>> space.with_form(lambda u, v, w: w.rate * u * v, rate=5).stiffness.toarray()
        array([[5.]])
        """
        if isinstance(form, LinearForm | Functional):
            raise TypeError("form must be a BilinearForm. Give a right-hand side as load=.")
        for name, value in parameters.items():
            require_unmasked(name, value)
        term = UserForm(form if callable(form) else None, over, deepcopy(parameters), self.basis)
        discrete, space = copy(self._discretisation), copy(self)
        matrix = form if term.form is None else discrete.matrix_of(term)
        discrete.add(term, square_matrix("form", matrix, self.basis.N))
        Space.__init__(space, discrete)
        return space

    def __repr__(self) -> str:
        medium = self._discretisation.medium
        axes = f", periodic={medium.axes}" if medium.axes else ""
        walls = "".join(f", {wall.name}" for wall in [*medium.walls, *medium.membranes])
        weight = ", weighted" if (medium.weight.values != 1).any() else ""
        return f"{type(self).__name__}({self._describe()}{axes}{walls}{weight})"


def read_generator(
    basis: CellBasis,
    periodic: Periodic,
    diffusivity: PerAxis,
    drift: "PerAxis | None",
    weight: Field,
    conditions: tuple[Condition, ...],
) -> Generator:
    """Collect the user's coefficients and conditions in a `Generator`, with σ = 1 on every axis."""
    return Generator(
        Expression(
            "diffusivity", diffusivity, basis, read=diffusivity_matrix, conducts=True, may_vary=True
        ),
        Expression("drift", 0 if drift is None else drift, basis, read=drift_vector, may_vary=True),
        Expression("weight", weight, basis, conducts=True),
        periodic_axes(periodic, len(basis.mesh.p)),
        conditions,
        (1.0,) * basis.mesh.dim(),
    )

"""`Species`, the space for several coupled unknown functions on one mesh."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks.types import Field
from ..fields.expression import Expression
from ..fields.misreadings import picked_rows
from ..geometry.equality import have_same_cells, have_same_names
from .diffusion import Diffusion
from .discrete.coupled import Coupled
from .discrete.generated import Generated
from .space import Space, discretisation
from .stated.generator import Mixture


class Species(Space):
    """Several species on one mesh, each with its own L and boundary conditions, and an exchange.

    An argument of `Problem` or `PathFunctional` is then one value for all species, or a dict by
    their names. A reaction gets and returns one row for each species, and ``solution[name]`` picks
    one species. In a coefficient or in boundary data, u holds the values of the species that it
    belongs to, and ``u[name]`` those of another.

    Parameters
    ----------
    spaces
        A dict of two or more `LDG` or `Continuous` spaces, with equal meshes, elements, quadratures
        and periodic axes. A species with ``diffusivity=0`` is immobile.
    exchange
        A matrix of real fields: Σ_j ``exchange[i][j]`` u_j is added to L u_i. For paths,
        ``exchange[i][j]`` is the rate from i to j, and ``forward=True`` transposes it. Like all of
        L it acts only when a wait ends, so with a memory it is not a rate in real time.

    Attributes
    ----------
    basis
        scikit-fem's ``basis * basis``, whose unknowns go species by species.

    Examples
    --------
    >>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
    >>> spaces = {"free": fk.LDG(basis), "bound": fk.LDG(basis, diffusivity=0)}
    >>> binding = fk.Species(spaces, exchange=[[-3, 3], [1, -1]])
    >>> problem = fk.Problem(binding, alpha=1, initial={"free": 1}, forward=True)
    >>> fk.solve(problem, 9)["bound"].integrate().round(4)
    array([0.75])
    """

    _discretisation: Coupled

    def __init__(
        self,
        spaces: Mapping[str, Diffusion],
        exchange: "Sequence[Sequence[Field]] | ArrayLike | None" = None,
    ) -> None:
        parts = _parts(spaces)
        fields = tuple(
            tuple(Expression(f"exchange[{i}][{j}]", field, parts[0].basis) for j, field in row)
            for i, row in enumerate(map(enumerate, _exchange_rows(exchange, len(parts))))
        )
        mixture = Mixture(tuple(spaces), tuple(part.generator for part in parts), fields)
        super().__init__(Coupled(mixture, parts))

    @property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrices of the species, as blocks on the diagonal.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(0)))
        >>> fk.Species({"a": space, "b": space}).mass.diagonal()
        array([1., 1.])
        """
        return self._discretisation.whole.mass

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L, including the exchange, with no Dirichlet unknowns condensed out.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(0)))
        >>> fk.Species({"a": space, "b": space}, [[-3, 3], [1, -1]]).stiffness.toarray()
        array([[ 3., -3.],
               [-1.,  1.]])
        """
        self._discretisation.require_constant_operator("stiffness")
        return self._discretisation.stiffness

    def __repr__(self) -> str:
        return f"Species({', '.join(self.basis.names)}; {self._describe()})"


def _parts(spaces: object) -> list[Generated]:
    """Check that the `spaces` can be coupled, and return the discretisation of each."""
    is_named = isinstance(spaces, Mapping) and all(isinstance(key, str) and key for key in spaces)
    if not isinstance(spaces, Mapping) or not is_named or len(spaces) < 2:
        raise TypeError(
            "spaces must be a dict of two or more spaces by name, such as {'free': LDG(basis), "
            f"'bound': LDG(basis, diffusivity=0)}}, not {spaces!r:.60}."
        )
    parts: list[Generated] = []
    for name, space in spaces.items():
        if not isinstance(space, Diffusion):
            raise TypeError(
                f"spaces[{name!r}] must be an LDG or a Continuous, not {type(space).__name__}. For "
                "matrices of your own, give one Operator a composite basis."
            )
        part = discretisation(space)
        assert isinstance(part, Generated)
        part.require_serial("Species")
        parts.append(part)
        _require_own_values(name, part, is_first=len(parts) == 1)
        if difference := _difference(part, parts[0]):
            raise ValueError(
                f"spaces[{name!r}] differs from the first space in its {difference}. Build all of "
                "them on one basis."
            )
    return parts


def _require_own_values(name: str, space: Generated, is_first: bool) -> None:
    """Refuse a coefficient that reads ``u[i]`` as species i, which only a reaction may do."""
    for field, points in space.state_fields():
        # On a single facet, u[0] of the first species is the same however it is meant.
        harmless = {0} if is_first and points.shape[0] == 1 else set()
        for function in field.callables:
            if rows := picked_rows(function, points) - harmless:
                raise ValueError(
                    f"{field.name} of spaces[{name!r}] reads u[{min(rows)}], but its u holds the "
                    "values of that species alone, with one row for each cell or facet. Use u "
                    "whole, and u['name'] for another species."
                )


def _difference(space: Generated, other: Generated) -> str | None:
    """Name the first property that species must share and two spaces do not, or return None."""
    own, first = space.basis, other.basis
    agreements = {
        "mesh": have_same_cells(own.mesh, first.mesh),
        "names of boundaries or subdomains": have_same_names(own.mesh, first.mesh),
        "element": type(own.elem) is type(first.elem) and own.N == first.N,
        "quadrature": np.array_equal(own.X, first.X),
        "periodic axes": space.periodic == other.periodic,
    }
    return next((name for name, agrees in agreements.items() if not agrees), None)


def _exchange_rows(exchange: object, count: int) -> list[list]:
    """Check that `exchange` is `count` by `count`, and return its rows; None gives zeros."""
    rows = np.zeros((count, count)) if exchange is None else exchange
    try:
        lists = [list(row) for row in rows]  # type: ignore[attr-defined]
    except TypeError:
        lists = []
    if [len(row) for row in lists] != [count] * count:
        raise ValueError(
            f"exchange must have {count} rows of {count} fields, one for each species."
        )
    return lists

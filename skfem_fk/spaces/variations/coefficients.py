"""Build the `Variation`, the derivative of a reading, for each coefficient of L."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import product

import numpy as np

from ..discrete.generated import Generated
from ..scheme.medium import Medium
from ..stated.walls import Wall
from .cells import diffusion_in_cells, drift_in_cells, mass_in_cells
from .facets import facet_integrals
from .pairing import Pairing, Variation

# The step of the central differences, relative to the size of the coefficient. The facet terms are
# linear in the coefficient, or nearly so, and rounding is therefore the main error.
_STEP = 1e-5


def variation(parts: Sequence[Generated], number: int, name: str) -> Variation:
    """Return the `Variation` by the coefficient `name` of the species ``parts[number]``.

    `name` is "diffusivity", "drift", or the kind of condition ("robin" or "membrane") whose
    coefficient varies. It may also be "exchange", for the rates between all the species.
    """
    space = parts[number]
    mesh, cells = space.basis.mesh, space.basis.nelems
    if name == "exchange":
        return Variation((len(parts), len(parts), cells), list(_by_exchange(parts)))
    shape: tuple[int, ...]
    if name == "diffusivity":
        shape, pairings = (cells,), _by_diffusivity(space)
    elif name == "drift":
        shape, pairings = (len(mesh.p), cells), _by_drift(space)
    else:
        shape, pairings = (mesh.nfacets,), _by_transfer(space, name)
    return Variation(shape, [each._replace(species=(number, number)) for each in pairings])


def _by_exchange(parts: Sequence[Generated]) -> Iterator[Pairing]:
    """Yield the pairings for the derivative by each entry of the exchange matrix, in each cell."""
    masses = [mass_in_cells(part) for part in parts]
    for index, (i, j) in enumerate(product(range(len(parts)), repeat=2)):
        species = (j, i) if parts[i].is_adjoint else (i, j)
        yield _shifted(masses[i], index * parts[i].basis.nelems)._replace(species=species)


def _by_diffusivity(space: Generated) -> Iterator[Pairing]:
    """Yield the pairings for the derivative by D in each cell, for an isotropic change of D."""
    medium, steps = space.medium, _STEP * _least_diffusivity(space)
    change = np.eye(len(medium.drift))[:, :, None, None] * steps[:, None]

    def changed(sign: int) -> Medium:
        return medium.with_fields(medium.diffusivity + sign * change, medium.drift, medium.walls)

    yield diffusion_in_cells(space)
    yield from _on_facets(space, changed, steps, "diffusivity")


def _by_drift(space: Generated) -> Iterator[Pairing]:
    """Yield the pairings for the derivative by each component of the drift, in each cell."""
    medium, steps = space.medium, _STEP * _speeds(space)
    for axis, unit in enumerate(np.eye(len(medium.drift))[:, :, None, None]):

        def changed(sign: int, change: np.ndarray = unit * steps[:, None]) -> Medium:
            walls = [copy(wall) for wall in medium.walls]
            other = medium.with_fields(medium.diffusivity, medium.drift + sign * change, walls)
            for wall in walls:
                if wall.is_outlet:
                    wall.transfer = np.maximum(other.approach(other.outer)[other.rows(wall)], 0)
            return other

        for each in drift_in_cells(space, axis), *_on_facets(space, changed, steps, "drift"):
            yield _shifted(each, axis * len(steps))


def _by_transfer(space: Generated, kind: str) -> Iterator[Pairing]:
    """Yield the pairings for the derivative by the coefficient of walls of a `kind`, per facet.

    That is the Robin coefficient for "robin", and the permeability for "membrane".
    """
    medium = space.medium
    steps = _STEP * _speeds(space)[space.basis.mesh.f2t[0]]
    for wall in *medium.walls, *medium.membranes:
        steps[wall.facets] += _STEP * np.abs(wall.transfer).max(axis=1)

    def changed(sign: int) -> Medium:
        def moved(wall: Wall) -> Wall:
            if wall.condition.kind == kind:
                wall = copy(wall)
                wall.transfer = wall.transfer + sign * steps[wall.facets, None]
            return wall

        walls, membranes = list(map(moved, medium.walls)), list(map(moved, medium.membranes))
        return medium.with_fields(medium.diffusivity, medium.drift, walls, membranes)

    return _on_facets(space, changed, steps, kind)


def _on_facets(
    space: Generated, changed: Callable[[int], Medium], steps: np.ndarray, name: str
) -> Iterator[Pairing]:
    """Yield the pairings of the facet terms for the coefficient `name`, by central differences.

    ``changed(sign)`` returns the medium with that coefficient moved by ``sign * steps``. Where the
    drift runs along a facet, the upwind flux has a kink, and the result is the mean of the two
    one-sided derivatives.
    """
    inner = name == "drift"
    space.medium.outer  # noqa: B018  (computed once, for both media)
    above, below = (facet_integrals(space, changed(sign), inner) for sign in (1, -1))
    for high, low in zip(above, below):
        faces = high.faces
        owners = faces.cells if name in ("diffusivity", "drift") else faces.side.facets
        density = (high.density - low.density) / (2 * steps[owners, None]) * faces.W
        if density.any():
            yield Pairing(high.of_adjoint, high.of_state, density, owners)


def _shifted(pairing: Pairing, offset: int) -> Pairing:
    """Return the `pairing` with its results moved by `offset` entries in the flat derivative."""
    return pairing._replace(owners=pairing.owners + offset)


def _least_diffusivity(space: Generated) -> np.ndarray:
    """Return the least diagonal entry of D in each cell."""
    diagonal = np.einsum("ii...->i...", space.medium.diffusivity)
    return diagonal.min(axis=(0, 2)) + np.zeros(space.basis.nelems)


def _speeds(space: Generated) -> np.ndarray:
    """Return D / h + |b| in each cell of size h: the scale for a drift or a Robin coefficient."""
    sizes = space.basis.dx.sum(axis=1) ** (1 / space.basis.mesh.dim())
    return _least_diffusivity(space) / sizes + np.abs(space.medium.drift).max(axis=(0, 2))

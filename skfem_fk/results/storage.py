"""Write the `Readings` of a solution to an ``.npz`` archive, and read them back."""

from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from ..io.archive import Archive, StoredStates, read_archive, with_fluxes, write_archive
from ..spaces.stated.boundaries import wall_names
from .quantity import Quantity
from .readings import Readings


def store(
    path: Path, readings: Readings, mobile: Readings | None, mesh_errors: np.ndarray | None
) -> None:
    """Write `readings` to `path`, with a density's `mobile` part and the mesh errors, if known."""
    space = readings.space
    kappa = readings.kappa.as_read().at(space.points) if readings.kappa else None
    states = _stored(readings), _stored(mobile) if mobile else None
    write_archive(path, Archive(space, readings.t, *states, kappa, mesh_errors))


def restore(path: Path) -> tuple[Readings, Readings | None, np.ndarray | None]:
    """Return the readings, the mobile part and the mesh errors that `store` wrote to `path`."""
    space, t, states, mobile, values, mesh_errors = read_archive(path)
    kappa = None if values is None else space.field("kappa", values)

    def readings(stored: StoredStates) -> Readings:
        own, quantity = with_fluxes(space, stored.fluxes), Quantity(stored.quantity)
        return Readings(own, t, stored.u, stored.stats, quantity, kappa, stored.gaps)

    return readings(states), readings(mobile) if mobile else None, mesh_errors


def _stored(readings: Readings) -> StoredStates:
    """Return the states of `readings` for an archive, with their fluxes through named walls.

    A file does not hold the generator L, so each species' fluxes must be computed before it is
    saved.
    """
    species = list(map(readings.component, readings.space.components.names)) or [readings]
    fluxes: list[dict[str, np.ndarray]] = [{} for _ in species]
    for (known, each), wall in product(zip(fluxes, species), wall_names(readings.space.basis.mesh)):
        with suppress(TypeError, ValueError):  # not every name and every space has a flux
            known[str(wall)] = each.flux(wall)
    return StoredStates(readings.quantity.name, readings.u, readings.gaps, readings.stats, fluxes)

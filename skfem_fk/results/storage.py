"""Put the readings of a solution into an archive, and take them out again."""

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
    """Write them, with those of the `mobile` part of a density."""
    space = readings.space
    kappa = readings.kappa.as_read().at(space.points) if readings.kappa else None
    states = _stored(readings), _stored(mobile) if mobile else None
    write_archive(path, Archive(space, readings.t, *states, kappa, mesh_errors))


def restore(path: Path) -> tuple[Readings, Readings | None, np.ndarray | None]:
    """Return what `store` was given."""
    space, t, states, mobile, values, mesh_errors = read_archive(path)
    kappa = None if values is None else space.field("kappa", values)

    def readings(stored: StoredStates) -> Readings:
        own, quantity = with_fluxes(space, stored.fluxes), Quantity(stored.quantity)
        return Readings(own, t, stored.u, stored.stats, quantity, kappa, stored.gaps)

    return readings(states), readings(mobile) if mobile else None, mesh_errors


def _stored(readings: Readings) -> StoredStates:
    """A file holds no L, so the flux of each species through each named wall is taken now."""
    species = list(map(readings.component, readings.space.components.names)) or [readings]
    fluxes: list[dict[str, np.ndarray]] = [{} for _ in species]
    for (known, each), wall in product(zip(fluxes, species), wall_names(readings.space.basis.mesh)):
        with suppress(TypeError, ValueError):  # not every name and every space has a flux
            known[str(wall)] = each.flux(wall)
    return StoredStates(readings.quantity.name, readings.u, readings.gaps, readings.stats, fluxes)

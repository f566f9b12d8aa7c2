"""A reading of a solution, as the right-hand side of the adjoint equation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...checks.arguments import numbers
from ...checks.types import Name, Region
from ...job import Answer
from ...spaces.discrete.readings import Integral
from ...spaces.stated.boundaries import require_one_wall
from .request import species_of


class Readers(NamedTuple):
    """The `loads` (right-hand sides) of the adjoint problems, a row for each number read.

    If there is one flux, `data` holds the adjoint's wall data, for all species in a row.
    """

    loads: sparse.csr_matrix
    data: np.ndarray | None = None


@dataclass(frozen=True)
class Observable:
    """A reading to differentiate: point values, an integral or a flux.

    `shape` is its shape at one time. `readers` serve t > 0, and `at_start` serves t = 0. If it
    `is_of_density`, it reads the forward density g, and not its mobile part m.
    """

    shape: tuple[int, ...]
    readers: Readers
    at_start: Readers
    is_of_density: bool

    @classmethod
    def of(
        cls, answer: Answer, number: int, points: ArrayLike | None, over: Region, wall: Name | None
    ) -> "Observable":
        """Return the reading of the species `number`: at `points`, on a `wall`, or else `over`."""
        given = {"points": points, "over": over, "wall": wall}
        if len(names := [name for name, value in given.items() if value is not None]) > 1:
            raise ValueError(
                f"{' and '.join(names)} name different readings. Give one of them in each call."
            )
        space, part = answer.space, species_of(answer)[number]
        embedding = space.embedding(number).T.tocsr()
        if wall is not None:

            def of_flux(is_start: bool) -> Readers:
                load, own = part.flux_reading(require_one_wall(wall), is_start)
                data = [np.zeros(count) for count in wall_points(answer)]
                data[number] = own.ravel()
                return Readers(sparse.csr_matrix(load) @ embedding, np.concatenate(data))

            return cls((), of_flux(False), of_flux(True), False)
        shape: tuple[int, ...] = ()
        if points is None:
            rows = sparse.csr_matrix(part.matrices.load(Integral(part, 1, over).factor(0.0)))
        else:
            places = numbers("points", points, real=True)
            rows = part.probe(places.reshape(len(places), -1) if places.ndim > 2 else places)
            shape = places.shape[1:] if places.ndim > 2 else rows.shape[:1]
        readers = Readers(rows @ embedding)
        return cls(shape, readers, readers, space.is_adjoint and not answer.job.model.mobile)


def wall_points(answer: Answer) -> list[int]:
    """Return the number of quadrature points on the walls of each species."""
    return [len(p.medium.outer.cells) * len(p.medium.outer.W) for p in species_of(answer)]

"""The Laplace transforms of a solution and of its wall data, from which a sensitivity is made."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks.threads import slices
from ...core.resolve import resolve
from ...core.terms import Datum
from ...linalg import gathered
from ...temporal.laplace.transform import Transform

_MOST_VALUES = 20_000_000  # the most values at quadrature points that are held at once


class Transformed(NamedTuple):
    """The transforms `u` at z = `nodes` + `centre`, a row for each, and those of the wall `data`.

    `has_start` says which of them hold the initial value and the data that are constant in time.
    """

    nodes: np.ndarray
    centre: complex
    accuracies: np.ndarray
    u: np.ndarray
    data: np.ndarray
    has_start: np.ndarray

    def part(self, chosen: slice | np.ndarray) -> "Transformed":
        """Return the transforms in the `chosen` rows."""
        rows = self.accuracies[chosen], self.u[chosen], self.data[chosen], self.has_start[chosen]
        return Transformed(self.nodes[chosen], self.centre, *rows)


class SplitTransform:
    """A `whole` transform whose loads have wall data appended, split into those two parts.

    Each load has `length` entries. The first `size` are the right-hand side, which goes to
    `system`, and the rest are the wall `data`.
    """

    def __init__(self, whole: Transform, size: int, length: int, centre: complex) -> None:
        self.whole, self.centre = whole, centre
        start, *terms = whole.system.right
        loads = [term.operand.vector for term in terms if isinstance(term.operand, Datum)]
        plain = (replace(term, operand=Datum(load[:size])) for term, load in zip(terms, loads))
        self.system = replace(whole.system, right=(start, *plain))
        self.data = whole.selection[:, 1:] @ np.reshape(loads, (-1, length))[:, size:]

    def states(self, nodes: np.ndarray, accuracies: np.ndarray) -> Transformed:
        """Return the transforms at `nodes`, with a row for each part of `whole` at each node."""
        selection = np.tile(self.whole.selection, (len(nodes), 1))
        data, nodes = np.tile(self.data, (len(nodes), 1)), nodes.repeat(self.whole.parts)
        u = gathered(resolve(self.system, nodes, accuracies, self.centre, selection=selection))
        is_constant = selection[:, 0] & data.any(axis=1)  # otherwise see `Duhamel`
        data = data / (nodes + self.centre * is_constant)[:, None]
        return Transformed(nodes, self.centre, accuracies, u, data, selection[:, 0])

    def in_chunks(
        self, nodes: np.ndarray, accuracies: np.ndarray
    ) -> Iterator[tuple[slice, Transformed]]:
        """Yield a slice of rows and their `states`, for as many nodes as fit in memory at once."""
        parts = self.whole.parts
        for some in slices(len(nodes), _MOST_VALUES // (parts * self.system.matrices.points)):
            columns = slice(some.start * parts, some.stop * parts)
            yield columns, self.states(nodes[some], accuracies[columns])

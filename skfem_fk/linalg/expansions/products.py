"""Interpolation in two fields that vary independently, such as a smooth κ and a smooth α.

In f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), the ψ_l are the products of `Pieces` in the first fields and of a
`Polynomial` in the last field. There are many, but they serve all Fourier harmonics of a
distribution.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..batch import Partition
from .lines import FieldFunction, Polynomial
from .pieces import Pieces


@dataclass(frozen=True)
class Product:
    """A tensor-product expansion: piecewise `along` the first fields, and `across` the last."""

    along: Pieces
    across: Polynomial

    @classmethod
    def of(
        cls, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray, most: float
    ) -> "Product | None":
        """Return a tensor-product interpolation of a `function` of the `fields`, or None.

        It is one polynomial in the last field, and piecewise in the others, with up to `most` nodes
        there. The result is None if that cannot meet the `accuracies`.
        """
        if len(fields) < 2:
            return None
        along = Pieces.of(fields[:-1])
        of_last = partial(_of_last, function, along.nodes(fields[:-1]))
        across = Polynomial.of(fields[-1:], of_last, accuracies)
        return cls(along, across).refined(fields, function, accuracies, most) if across else None

    def refined(
        self, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray, most: float
    ) -> "Product | None":
        """Return this interpolation, refined until `function` meets `accuracies`, or None.

        Only the intervals of the first fields are halved, up to `most` interpolation nodes.
        """
        if len(fields) < 2:
            return None
        first, last = fields[:-1], fields[-1:]
        of_first = partial(_of_first, function, self.across.nodes(last))
        if not (along := self.along.refined(first, of_first, accuracies, most)):
            return None
        of_last = partial(_of_last, function, along.nodes(first))
        if not self.across.refined(last, of_last, accuracies, most):
            return None
        return self if along is self.along else replace(self, along=along)

    def nodes(self, fields: np.ndarray) -> np.ndarray:
        """Return the values p_l of the `fields` at the interpolation nodes, (fields, l)."""
        return _pairs(self.along.nodes(fields[:-1]), self.across.nodes(fields[-1:]))

    @cached_property
    def partition(self) -> Partition:
        pieces = self.along.partition
        shapes = pieces.shapes[:, None] * pieces.in_order(self.across.partition.shapes)
        return replace(pieces, shapes=shapes.reshape(-1, len(pieces.order)))


def _pairs(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return each column of `first` above each column of `last`."""
    return np.vstack([first.repeat(last.shape[1], axis=1), np.tile(last, first.shape[1])])


def _on_grid(function: FieldFunction, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return `function` at all pairs of `first` and `last` values, (..., first, last)."""
    values = function(_pairs(first, last))
    return values.reshape(*values.shape[:-1], first.shape[1], last.shape[1])


def _of_first(function: FieldFunction, last: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return `function` at the `first` values, with a leading axis for the `last` values."""
    return np.moveaxis(_on_grid(function, first, last), -1, 0)


def _of_last(function: FieldFunction, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return `function` at the `last` values, with a leading axis for the `first` values."""
    return np.moveaxis(_on_grid(function, first, last), -2, 0)

"""Choose the ψ_l in f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), for a function f of some fields p."""

from weakref import WeakKeyDictionary

import numpy as np

from ..backends.backend import MOST_TERMS
from ..batch import Partition
from ..quadrature import Quadrature
from .lines import FieldFunction, Polynomial
from .pieces import Pieces
from .products import Product
from .skeleton import skeleton

# A solver keeps its work for the pieces that it has seen, so the last ones are tried first.
_last: WeakKeyDictionary[Quadrature, Pieces | Polynomial | Product] = WeakKeyDictionary()


def expansion(
    quadrature: Quadrature,
    fields: np.ndarray,
    function: FieldFunction,
    accuracies: np.ndarray,
    most: float = MOST_TERMS,
    is_dear: bool = False,
    must_last: bool = False,
) -> tuple[Partition, np.ndarray]:
    """Return the ψ_l and the p_l that give a `function` of `fields` to relative `accuracies`.

    If interpolating along a line takes more than `most` terms, or two fields vary independently,
    the last resort is a piece for each point. Where that `is_dear`, a skeleton is tried first; or
    a product, if the ψ_l `must_last` for other functions too.
    """
    fields, earlier = fields.reshape(len(fields), -1), _last.get(quadrature)
    found = earlier and earlier.refined(fields, function, accuracies, most)
    if not found and most:
        found = Polynomial.of(fields, function, accuracies)
    found = found or Pieces.of(fields).refined(fields, function, accuracies, most)
    if not found and is_dear and must_last:
        found = Product.of(fields, function, accuracies, most)
    if found:
        _last[quadrature] = found
        return found.partition, found.nodes(fields)
    points = skeleton(fields, function, accuracies) if is_dear else None
    return points or (Partition.of_labels(np.arange(fields.shape[1])), fields)

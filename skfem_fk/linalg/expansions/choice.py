"""Choose an expansion f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), for a function f of some fields p.

The fields are coefficients such as κ and α. The ψ_l are functions of space that add up to 1, and
the p_l are sample values of the fields.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..backends.backend import MOST_TERMS
from ..batch import Partition
from ..quadrature import Quadrature
from .lines import FieldFunction, Polynomial
from .pieces import Pieces
from .products import Product
from .skeleton import skeleton

# The last expansion on each quadrature. It is tried first, since a solver keeps its work for the
# pieces that it has seen.
_last: WeakKeyDictionary[Quadrature, Pieces | Polynomial | Product] = WeakKeyDictionary()


def expansion(
    quadrature: Quadrature,
    fields: np.ndarray,
    function: FieldFunction,
    accuracies: np.ndarray,
    most: float = MOST_TERMS,
    is_expensive: bool = False,
    must_last: bool = False,
) -> tuple[Partition, np.ndarray]:
    """Return the ψ_l and p_l with f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), for a `function` f of `fields` p.

    `fields` has each field's values at the quadrature points, and the p_l are (fields, l).
    `accuracies` has the relative error allowed for each system that `function` returns.

    Interpolation along a line fails if it takes more than `most` terms, or if two fields vary
    independently. The last resort is then one ψ for each point. If that `is_expensive`, a
    `skeleton` is tried first. Before that, a `Product` is tried if the ψ_l have to serve other
    functions too (`must_last`).
    """
    fields = fields.reshape(len(fields), -1)
    earlier = _last.get(quadrature)
    found = earlier and earlier.refined(fields, function, accuracies, most)
    if not found and most:
        found = Polynomial.of(fields, function, accuracies)
    found = found or Pieces.of(fields).refined(fields, function, accuracies, most)
    if not found and is_expensive and must_last:
        found = Product.of(fields, function, accuracies, most)
    if found:
        _last[quadrature] = found
        return found.partition, found.nodes(fields)
    points = skeleton(fields, function, accuracies) if is_expensive else None
    return points or (Partition.of_labels(np.arange(fields.shape[1])), fields)

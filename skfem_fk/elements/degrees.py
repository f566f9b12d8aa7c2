"""The degree of any scikit-fem element, and the modal element for each kind of cell."""

from skfem import Element

from .dubiner import ElementTetDubiner, ElementTriDubiner
from .legendre import ElementHexLegendre, ElementLineLegendre, ElementQuadLegendre
from .modal import ElementModal
from .rules import is_simplex

MODAL_ELEMENTS = {
    element.refdom: element
    for element in (
        ElementLineLegendre,
        ElementQuadLegendre,
        ElementHexLegendre,
        ElementTriDubiner,
        ElementTetDubiner,
    )
}


def degree_of(element: Element) -> int:
    """Return an element's degree: the total one on a simplex, and that along each axis on a box."""
    if isinstance(element, ElementModal):
        return element.degree
    if parts := getattr(element, "elems", [element.elem] if hasattr(element, "elem") else None):
        return max(map(degree_of, parts))
    if is_simplex(element.refdom):
        return element.maxdeg
    # On a box, maxdeg is the sum over the axes.
    count, dim = len(element.doflocs), len(element.refdom.p)
    return next(degree for degree in range(count) if (degree + 1) ** dim >= count)

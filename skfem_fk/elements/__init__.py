"""Discontinuous elements with orthogonal shape functions, and quadrature rules for them."""

from .degrees import MODAL_ELEMENTS, degree_of
from .dubiner import ElementTetDubiner, ElementTriDubiner
from .legendre import ElementHexLegendre, ElementLineLegendre, ElementQuadLegendre
from .modal import ElementModal
from .rules import gauss_rule, is_simplex

__all__ = [
    "MODAL_ELEMENTS",
    "ElementHexLegendre",
    "ElementLineLegendre",
    "ElementModal",
    "ElementQuadLegendre",
    "ElementTetDubiner",
    "ElementTriDubiner",
    "degree_of",
    "gauss_rule",
    "is_simplex",
]

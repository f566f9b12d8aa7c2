"""Shape functions on reference cells."""

from .dubiner import ElementTetDubiner, ElementTriDubiner
from .legendre import ElementHexLegendre, ElementLineLegendre, ElementQuadLegendre
from .modal import ElementModal
from .rules import gauss_rule, is_simplex

__all__ = [
    "ElementHexLegendre",
    "ElementLineLegendre",
    "ElementModal",
    "ElementQuadLegendre",
    "ElementTetDubiner",
    "ElementTriDubiner",
    "gauss_rule",
    "is_simplex",
]

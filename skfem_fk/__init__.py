"""The fractional Feynman-Kac equation, solved on scikit-fem."""

from . import forms, temporal
from .elements import (
    ElementHexLegendre,
    ElementLineLegendre,
    ElementQuadLegendre,
    ElementTetDubiner,
    ElementTriDubiner,
)
from .functionals import PathFunctional, sample_paths
from .io.checkpoint import Checkpoint
from .io.meshes import load_mesh
from .io.series import Series
from .problem import Problem
from .solution import Solution
from .solver import solve, steps
from .spatial.facets import facet_pairs
from .spatial.ldg import LDG
from .spatial.operator import Operator
from .temporal.adaptive import Adaptive
from .temporal.contour import Contour
from .temporal.fixed_steps import L1, L2
from .temporal.limits import AccuracyWarning
from .temporal.memories import DistributedOrder, Memory, MultiTerm, Tempered

__all__ = [
    "L1",
    "L2",
    "LDG",
    "AccuracyWarning",
    "Adaptive",
    "Checkpoint",
    "Contour",
    "DistributedOrder",
    "ElementHexLegendre",
    "ElementLineLegendre",
    "ElementQuadLegendre",
    "ElementTetDubiner",
    "ElementTriDubiner",
    "Memory",
    "MultiTerm",
    "Operator",
    "PathFunctional",
    "Problem",
    "Series",
    "Solution",
    "Tempered",
    "facet_pairs",
    "forms",
    "load_mesh",
    "sample_paths",
    "solve",
    "steps",
    "temporal",
]

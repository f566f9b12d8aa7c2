"""The fractional Feynman-Kac equation, solved on scikit-fem."""

from . import forms, temporal
from .checks.accuracy import AccuracyWarning
from .elements import (
    ElementHexLegendre,
    ElementLineLegendre,
    ElementQuadLegendre,
    ElementTetDubiner,
    ElementTriDubiner,
)
from .fields.delta import Delta
from .functionals import LocalTime, PathFunctional, sample_paths
from .geometry.embedded import MeshNetwork, MeshSurface
from .geometry.facets import facet_pairs
from .geometry.refining.refinement import refine
from .io.checkpoint import Checkpoint
from .io.readers.meshes import load_mesh
from .io.writers.series import Series
from .memories.families import DistributedOrder, MultiRate, MultiTerm, Tempered, TruncatedPowerLaw
from .memories.memory import Memory
from .problem import Problem
from .results.solution import Solution, load_solution
from .signals.record import Record
from .solver import response, solve, steps
from .spaces.continuous import Continuous
from .spaces.ldg import LDG
from .spaces.levy import Levy
from .spaces.operator import Operator
from .spaces.species import Species
from .temporal.laplace.contour import Contour
from .temporal.stepping.adaptive.method import Adaptive
from .temporal.stepping.cq.method import CQ
from .temporal.stepping.graded.methods import L1, L2

__all__ = [
    "CQ",
    "L1",
    "L2",
    "LDG",
    "AccuracyWarning",
    "Adaptive",
    "Checkpoint",
    "Continuous",
    "Contour",
    "Delta",
    "DistributedOrder",
    "ElementHexLegendre",
    "ElementLineLegendre",
    "ElementQuadLegendre",
    "ElementTetDubiner",
    "ElementTriDubiner",
    "Levy",
    "LocalTime",
    "Memory",
    "MeshNetwork",
    "MeshSurface",
    "MultiRate",
    "MultiTerm",
    "Operator",
    "PathFunctional",
    "Problem",
    "Record",
    "Series",
    "Solution",
    "Species",
    "Tempered",
    "TruncatedPowerLaw",
    "facet_pairs",
    "forms",
    "load_mesh",
    "load_solution",
    "refine",
    "response",
    "sample_paths",
    "solve",
    "steps",
    "temporal",
]

"""Estimate the mesh's error, and refine until it is small enough."""

from .control import MeshSearch
from .estimate import mesh_errors
from .resolution import resolution_of

__all__ = ["MeshSearch", "mesh_errors", "resolution_of"]

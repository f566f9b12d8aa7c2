"""Estimate the mesh's error, and refine until it is small enough."""

from .control import MeshSearch
from .estimate import mesh_errors
from .resolution import Resolution, resolutions_of

__all__ = ["MeshSearch", "Resolution", "mesh_errors", "resolutions_of"]

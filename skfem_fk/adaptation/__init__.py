"""Estimate the mesh's error, and refine until it is small enough."""

from .loop import Adapted, adapt, mesh_errors
from .task import Answer, Task

__all__ = ["Adapted", "Answer", "Task", "adapt", "mesh_errors"]

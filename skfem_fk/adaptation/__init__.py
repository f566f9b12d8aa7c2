"""Estimate the mesh's error, and refine until it is small enough."""

from .control import Adapted, adapt
from .estimate import mesh_errors
from .task import Answer, Task

__all__ = ["Adapted", "Answer", "Task", "adapt", "mesh_errors"]

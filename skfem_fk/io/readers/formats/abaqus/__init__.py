"""Read the input files of Abaqus and CalculiX."""

from .model import is_abaqus, read

__all__ = ["is_abaqus", "read"]

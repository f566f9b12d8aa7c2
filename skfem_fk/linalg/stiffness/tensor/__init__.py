"""Solve on a tensor mesh, one axis at a time."""

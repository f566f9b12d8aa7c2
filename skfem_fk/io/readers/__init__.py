"""Mesh files in: one reader per format."""

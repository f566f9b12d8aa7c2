"""Solve on a tensor-product mesh, one axis at a time."""

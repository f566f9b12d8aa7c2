"""Spaces: a scikit-fem basis with the operator L on it."""

"""Invert s M + K roughly, at a cost in proportion to its size."""

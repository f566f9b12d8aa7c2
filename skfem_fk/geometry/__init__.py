"""Tensor grids, facet pairs, periodic sides, point location and refinement."""
